"""A result's figures as text, the same in the terminal and in the report."""

import math

from ..estimators.result import ChannelResult


def with_interval(value: float, interval: tuple[float, float] | None) -> tuple[str, str]:
    """A value and its 95% interval, to at least two digits of the interval's width."""
    if interval is None:
        return f"{value:.4f}", ""
    low, high = interval
    digits = min(max(1 - math.floor(math.log10(max(high - low, 1e-9))), 4), 8)
    return f"{value:.{digits}f}", f"95% interval {low:.{digits}f} to {high:.{digits}f}"


def describe_data(result: ChannelResult) -> str:
    """What was estimated, how, and from how much."""
    amount = "intensities" if result.shots is None else f"{result.shots:,} shots"
    settings = f"{result.n_settings:,} settings"
    return f"{result.n_qubits}-qubit channel by {result.method}: {settings}, {amount}"


def figures_of_merit(result: ChannelResult, diamond: bool) -> list[tuple[str, str, str]]:
    """Rows of name, value and remark. The diamond distance takes a second or two to solve."""
    rows = []
    if result.process_fidelity is None or result.average_gate_fidelity is None:
        rows.append(("process fidelity", "", "needs --target"))
    else:
        average = with_interval(result.average_gate_fidelity, result.average_gate_fidelity_interval)
        rows.append(
            (
                "process fidelity",
                *with_interval(result.process_fidelity, result.process_fidelity_interval),
            )
        )
        if result.process_fidelity_corrected is not None:
            value = with_interval(
                result.process_fidelity_corrected, result.process_fidelity_interval
            )[0]
            rows.append(("corrected for bias", value, f"by {result.interval_method}"))
        rows.append(("average gate fidelity", *average))
    if diamond and result.diamond_distance is not None:
        rows.append(("diamond distance", f"{result.diamond_distance:.4f}", "from 0 to 2"))
    if result.pauli_errors is not None:
        (first, rate), *others = result.pauli_errors.items()
        following = ", ".join(f"{name} {x:.4f}" for name, x in others[:3])
        rows += [
            (
                "coherent infidelity",
                f"{result.coherent_infidelity:.4f}",
                "a unitary correction removes it",
            ),
            ("incoherent infidelity", f"{result.incoherent_infidelity:.4f}", ""),
            (f"largest Pauli error, {first}", f"{rate:.4f}", f"then {following}"),
        ]
    rows.append(("unitarity", f"{result.unitarity:.4f}", ""))
    if result.readout is not None:
        before, remark = (
            result.readout["uncorrected_process_fidelity"],
            f"{result.readout['model']} model",
        )
        remark += "" if before is None else f"; process fidelity without it {before:.4f}"
        rows.append(("readout fidelity", f"{result.readout['assignment_fidelity']:.4f}", remark))
    fit = result.goodness_of_fit
    rows.append(("negative log-likelihood", f"{fit.negative_log_likelihood:.6f}", "per shot"))
    if fit.p_value is None:
        return [
            *rows,
            ("total variation", f"{fit.total_variation:.4f}", "of the fit; no test without shots"),
        ]
    chance = "p < 1e-12" if fit.p_value < 1e-12 else f"p = {fit.p_value:.2g}"
    return [
        *rows,
        ("deviance", f"{fit.deviance:,.1f}", f"{fit.degrees_of_freedom:,.1f} expected, {chance}"),
    ]
