"""Warnings in plain words: what a user must know before quoting a result."""

from torch import Tensor

from ..channels.representations import choi_to_pauli
from ..io.interop import reverse_qubits
from .methods import Estimate, Experiment

_FAR_BETTER = 0.15


def fit_warnings(experiment: Experiment, estimate: Estimate) -> list[str]:
    """On convergence, completeness and goodness of fit."""
    warnings, side, goodness = [], len(estimate.choi), estimate.goodness
    if not estimate.converged:
        warnings.append("The fit did not converge, so it is not the optimum. Raise max_iterations.")
    if (determined := experiment.inversion.determined) < side * side - side:
        warnings.append(
            f"The data do not determine the channel: these settings fix {determined:,} of its "
            f"{side * side - side:,} parameters. The rest come from positivity and the method."
        )
    if not goodness.acceptable:
        figure = f"predictions are off by {goodness.total_variation:.1%} in total variation"
        if goodness.p_value is not None:
            expected = goodness.degrees_of_freedom
            figure = f"deviance {goodness.deviance:,.0f} where {expected:,.0f} is expected"
        caveat = "" if goodness.p_value is None else " Intervals cover shot noise only."
        warnings.append(
            f"The channel does not explain the counts ({figure}). {estimate.cause}{caveat}"
        )
    return warnings


def order_warnings(experiment: Experiment, choi: Tensor, target: Tensor) -> list[str]:
    """If another order of bits or qubits fits a unitary target far better."""
    counts, n = experiment.counts, experiment.counts.n_qubits
    functional = choi_to_pauli(target) / len(target)

    def overlap(matrix: Tensor) -> float:
        return float((choi_to_pauli(matrix) * functional).sum())

    if n == 1 or (found := overlap(choi)) > 1 - _FAR_BETTER:
        return []
    # The ridge keeps an incomplete design from blowing up, and treats both orders alike.
    plain, flipped = (
        float((experiment.inversion.ridge(x / x.sum(1, keepdim=True), 1)[0] * functional).sum())
        for x in (counts.values, counts.with_reversed_bits().values)
    )
    reversed_fit, swapped = flipped + float(functional[0, 0]), overlap(reverse_qubits(choi))
    if flipped > plain + _FAR_BETTER and reversed_fit > max(found + _FAR_BETTER, swapped):
        return [
            f"With the bit order reversed the fidelity would be about {min(reversed_fit, 1):.2f}, "
            f"not {found:.2f}. Here qubit 0 is the leftmost bit, and in Qiskit the rightmost: "
            "check whether you need --reverse-bits."
        ]
    if swapped > found + _FAR_BETTER:
        return [
            f"With the qubit order reversed the fidelity would be {swapped:.2f}, not {found:.2f}. "
            "Here qubit 0 is the leftmost tensor factor, and in Qiskit the rightmost: check the "
            f"target, or add --qubits {','.join(map(str, reversed(range(n))))}."
        ]
    return []


def readout_warnings(corrected: Estimate, uncorrected: Estimate) -> list[str]:
    """What a calibration cannot do, and why it may have lowered the likelihood."""
    warnings = [
        "Readout error is corrected for. Preparation and readout error cannot be told apart here: "
        "a calibration counts both as readout error."
    ]
    after, before = (x.goodness.negative_log_likelihood for x in (corrected, uncorrected))
    if after > before + 1e-6 and not corrected.goodness.acceptable:
        warnings.append(
            f"The calibration does not improve the likelihood ({after:.6f} per shot, against "
            f"{before:.6f} without). Without it the channel is free to absorb readout error; with "
            "it, no outcome can be sharper than in the calibration. The readout may have drifted "
            "between the two, or part of its error comes from the preparation."
        )
    return warnings
