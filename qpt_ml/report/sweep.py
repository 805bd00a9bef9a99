"""A sweep's table, warnings and page."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import torch

from ..channels.error_budget import as_unitary, pauli_error_rates, pauli_names
from ..estimators.idle import IdleFigure, IdleFit
from ..estimators.result import ChannelResult
from .figures_of_merit import Row, chance, small, with_interval
from .svg import COLOURS, PLOT_SIZE, Axis, Plot, document
from .templates import write_page

Results = Mapping[float | str, ChannelResult]

_ERRORS_SHOWN = 4
_VALUES_NAMED = 5


def _label(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def describe_sweep(by: str, results: Results) -> str:
    """What was estimated, and from how much."""
    sizes = " and ".join(map(str, sorted({result.n_qubits for result in results.values()})))
    shots = [result.shots for result in results.values()]
    amount = "intensities" if None in shots else f"{sum(filter(None, shots)):,} shots"
    return f"{len(results):,} values of {by}: {sizes}-qubit channels, {amount}"


def _fidelity(result: ChannelResult) -> tuple[float, tuple[float, float] | None]:
    """The estimate with its own interval, or else the fitted channel's fidelity alone."""
    if found := result.estimates.get("process_fidelity"):
        return found.value, found.interval
    return result.process_fidelity or 0.0, None


def _cells(result: ChannelResult) -> dict[str, str]:
    cells = {}
    if result.process_fidelity is not None:
        value, interval = with_interval(*_fidelity(result))
        cells = {"process fidelity": value, "95% interval": interval.removeprefix("95% interval ")}
    if result.survival is not None:
        cells["relative survival" if result.missing_shots == "unknown" else "survival"] = (
            f"{result.survival:.4f}"
        )
    if result.pauli_errors is not None:
        name, rate = next(iter(result.pauli_errors.items()))
        cells["coherent"] = small(result.coherent_infidelity or 0.0)
        cells["incoherent"] = small(result.incoherent_infidelity or 0.0)
        cells["largest error"] = f"{name} {small(rate)}"
    cells["unitarity"] = f"{result.unitarity:.4f}"
    if result.goodness_of_fit.p_value is not None:
        cells["fit"] = chance(result.goodness_of_fit.p_value)
    return cells


def sweep_table(by: str, results: Results) -> tuple[list[str], list[list[str]]]:
    """The header, and a row for each value."""
    cells = {value: _cells(result) for value, result in results.items()}
    columns = list(dict.fromkeys(name for row in cells.values() for name in row))
    rows = [[_label(value), *(row.get(x, "") for x in columns)] for value, row in cells.items()]
    return [by, *columns], rows


def sweep_warnings(by: str, results: Results, idle: IdleFit | None) -> list[str]:
    """Each kind of warning once, in the words of the first value that drew it."""
    kinds: dict[str, tuple[str, list[str]]] = {}
    for value, result in results.items():
        for warning in result.warnings:
            without_figures = "".join(x for x in warning if x.isalpha())
            kinds.setdefault(without_figures, (warning, []))[1].append(_label(value))
    warnings = list(idle.warnings) if idle else []
    for warning, values in kinds.values():
        others = f" and {len(values) - _VALUES_NAMED} more" if len(values) > _VALUES_NAMED else ""
        where = f"At {by} = {', '.join(values[:_VALUES_NAMED])}{others}"
        warnings.append(f"{f'At every {by}' if len(values) == len(results) else where}: {warning}")
    return warnings


def sweep_notes(results: Results, idle: IdleFit | None, notes: Sequence[str]) -> list[str]:
    """The sweep's own notes, and those of its first result of each size."""
    firsts = {result.n_qubits: result for result in reversed(list(results.values()))}
    own = list(dict.fromkeys(note for result in firsts.values() for note in result.notes))
    if idle is not None:
        own = [
            "The fidelities include preparation and readout error; the generator's figures do not. "
            "A phase is taken to turn by less than half a cycle between the two nearest times."
        ]
    if any(result.missing_shots == "unknown" for result in results.values()):
        own.append(
            "Each value's survival is relative to its own best input, so it shows how unequal the "
            "loss is, not how large. To compare values, add the column 'sent'."
        )
    return [*notes, *own]


def idle_rows(idle: IdleFit) -> list[Row]:
    """The generator's figures."""
    unit = idle.unit or "units"
    frequency = {"ns": "GHz", "us": "MHz", "µs": "MHz", "μs": "MHz", "ms": "kHz", "s": "Hz"}
    per_time = frequency.get(unit, f"cycles per {idle.unit or 'unit'}")

    def row(name: str, figure: IdleFigure, suffix: str) -> Row:
        ends = (figure.value, figure.low, figure.high)
        if ends == (None, None, None):
            return name, "not determined", ""
        value, low, high = ("∞" if x is None else f"{x:.5g}" for x in ends)
        return name, f"{value} {suffix}", f"95% interval {low} to {high}"

    rows = []
    for qubit, (t1, t2, detuning) in enumerate(zip(idle.t1, idle.t2, idle.detuning, strict=True)):
        where = f" of qubit {qubit}" if len(idle.t1) > 1 else ""
        rows += [row(f"T1{where}", t1, unit), row(f"T2{where}", t2, unit)]
        rows.append(row(f"detuning{where}", detuning, per_time))
    if idle.zz is not None:
        rows.append(row("ZZ", idle.zz, per_time))
    for name, figure in idle.other_terms.items():
        rows.append(row(f"H term {name}", figure, f"rad per {idle.unit or 'unit'}"))
    fit = idle.goodness_of_fit
    test = f"deviance {fit.deviance:,.0f}, {fit.degrees_of_freedom:,.0f} expected"
    if idle.explains_all_times is None:
        return [
            *rows,
            (
                "one generator explains all",
                "not tested",
                "that needs more times, or a fit that converges",
            ),
        ]
    verdict = "yes" if idle.explains_all_times else "no"
    return [*rows, ("one generator explains all", verdict, f"{test}, {chance(fit.p_value or 0)}")]


def _pauli_errors(results: Results) -> dict[str, np.ndarray]:
    """The rates at every value of the Pauli errors that are largest at any."""
    first = next(iter(results.values()))
    if any(x.pauli_errors is None or x.n_qubits != first.n_qubits for x in results.values()):
        return {}
    unitary = as_unitary(torch.from_numpy(first.target))
    assert unitary is not None
    chois = torch.from_numpy(np.stack([result.choi for result in results.values()]))
    weights = pauli_error_rates(chois, unitary)
    rates = (weights / weights.sum(1, keepdim=True))[:, 1:].numpy()
    names = pauli_names(first.n_qubits)[1:]
    return {names[k]: rates[:, k] for k in rates.max(0).argsort()[::-1][:_ERRORS_SHOWN]}


def _drawings(by: str, results: Results) -> dict[str, str]:
    """The figures that every value has, against the parameter."""
    is_numeric = not any(isinstance(value, str) for value in results)
    x = np.array(list(results) if is_numeric else range(len(results)), dtype=float)
    names = [_label(value)[:20] for value in results]
    across = Axis.around(by, x) if is_numeric else Axis(by, -0.5, len(x) - 0.5, names=names)

    def trend(label: str, curves: Mapping[str, Sequence[float] | np.ndarray]) -> str:
        plot = Plot(across, Axis.around(label, np.concatenate([*map(np.asarray, curves.values())])))
        for (name, y), colour in zip(curves.items(), COLOURS, strict=False):
            plot.points(x, np.asarray(y), colour)
            if is_numeric:
                plot.line(np.sort(x), np.asarray(y)[x.argsort()], colour)
            if len(curves) > 1:
                plot.name(name, colour)
        return document([plot.drawing()], PLOT_SIZE)

    def field(name: str) -> list[float]:
        values = [getattr(result, name) for result in results.values()]
        return [] if None in values else values

    drawings = {}
    if field("process_fidelity"):
        found = [_fidelity(result) for result in results.values()]
        ends = np.array([interval or (value, value) for value, interval in found])
        plot = Plot(across, Axis.around("process fidelity", ends))
        plot.points(x, np.array([value for value, _ in found]), COLOURS[0], ends)
        drawings["fidelity"] = document([plot.drawing()], PLOT_SIZE)
    if errors := _pauli_errors(results):
        drawings["errors"] = trend("Pauli error rate", errors)
        split = {kind: field(f"{kind}_infidelity") for kind in ("coherent", "incoherent")}
        drawings["split"] = trend("infidelity", split)
    for name in ("survival", "unitarity"):
        if values := field(name):
            drawings[name] = trend(name, {name: values})
    return drawings


def write_sweep_report(
    by: str, results: Results, idle: IdleFit | None, notes: Sequence[str], folder: Path
) -> None:
    """Write ``report.html`` and its figures."""
    options = dict(next(iter(results.values())).provenance)
    options.pop("part", None)
    header, rows = sweep_table(by, results)
    write_page(
        folder,
        "sweep.html",
        _drawings(by, results),
        title=f"Process tomography of {options.get('name', 'counts')} against {by}",
        summary=describe_sweep(by, results),
        warnings=sweep_warnings(by, results, idle),
        notes=sweep_notes(results, idle, notes),
        idle=idle_rows(idle) if idle else [],
        header=header,
        rows=rows,
        options=options,
    )
