"""`reconstruct` for counts with repeats: the gate alone, with the apparatus's errors beside it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ...channels.error_budget import as_unitary
from ...channels.metrics import process_to_average
from ...errors import InputError, listing
from ...estimators.directed.leakage import CAUSE as LEAKAGE
from ...estimators.directed.search import run_directed_tests
from ...estimators.sequences.algebra import from_choi, to_choi
from ...estimators.sequences.estimate import SequenceEstimate
from ...estimators.sequences.gate_set import WRONG_TARGET
from ...estimators.sequences.physical import PRIORS
from ...estimators.sequences.repeated import fit_repeated
from ...estimators.sequences.repeated_model import RepeatedModel
from ...estimators.tune_up.table import AFTER_VIRTUAL_Z
from ...fitting.estimate import Estimate
from ...fitting.priors import gaussian_priors
from ...io.interop import reverse_qubits
from ...measurement.counts import Counts
from .. import channel_fields
from ..diagnosis import outlier_warnings
from ..request import Request, run_times
from .diagnosis import sequence_warnings
from .findings import corrected_for, finding_warnings, limit_notes
from .result import SequenceReconstruction, gate_fields

_GAUGE = (
    "Counts cannot tell a tilted gate from a tilted preparation and measurement; this freedom is "
    "called the gauge. Here each qubit's axes are those nearest to the intended inputs and "
    "measurements, and the gate is as near to a unitary as the data allow. The target has no part "
    "in that."
)
_RIGHT_BUT_FOR_Z = 0.8
_CAUSES = (
    "Drift, leakage, errors that depend on earlier gates, or readout errors that are correlated "
    "between qubits can cause this."
)


def _check_options(request: Request) -> None:
    unused = [*request.options, *(["lossy"] if request.lossy else [])]
    if request.method != "mle":
        unused.insert(0, f"method '{request.method}'")
    if unused:
        raise InputError(
            f"{listing(unused, 'and')}: cannot be used on counts with repeats, which have a "
            "likelihood fit of their own. Leave that out, or keep only the rows with repeats 1."
        )


def _what_to_add(counts: Counts) -> str:
    """A sentence for data that leave parameters open."""
    design = counts.design
    for qubit in range(design.n_qubits):
        inputs = design.bloch_vectors[:, qubit]
        if np.linalg.matrix_rank(inputs - inputs[0], tol=1e-6) < 3:
            return f"Add inputs of qubit {qubit} that span the Bloch ball, such as 0, 1, + and +i."
        if np.linalg.matrix_rank(design.axes[:, qubit], tol=1e-6) < 3:
            return f"Measure qubit {qubit} along all of X, Y and Z."
    return (
        "Measure every input in every basis with repeats 0 and with repeats 1, as listed by "
        f"qpt-ml design --qubits {design.n_qubits} --repeats 0,1."
    )


def _order_warnings(counts: Counts, estimate: SequenceEstimate) -> list[str]:
    """If the bits look reversed. That explains any other warning, so it goes first."""
    if counts.n_qubits > 1 and not estimate.goodness.acceptable and 0 in counts.design.repeats:
        reference = counts.take(torch.from_numpy(np.flatnonzero(counts.design.repeats == 0)))
        model = RepeatedModel(reference.design)
        ideal = model.probabilities(model.layout.packed(np.eye(model.layout.side)[None]))
        orders = (reference, reference.with_reversed_bits())
        as_given, reversed_bits = (np.vdot(ideal, x.values.numpy()) for x in orders)
        if reversed_bits > 1.05 * as_given:
            return [
                "The rows with repeats 0 agree better with their inputs if the bit order is "
                "reversed. Here qubit 0 is the leftmost bit: check whether you need --reverse-bits."
            ]
    return []


def _target_warnings(
    estimate: SequenceEstimate, request: Request, after_z: Estimate | None
) -> list[str]:
    """If the gate is far from its target."""
    target, choi = request.target, to_choi(estimate.gates[0])
    if target is None or as_unitary(target) is None:
        return []
    found, swapped = (channel_fields.fidelity_to(x, target) for x in (choi, reverse_qubits(choi)))
    if found >= WRONG_TARGET * float(torch.linalg.eigvalsh(choi)[-1]) / math.isqrt(len(choi)):
        return []
    hint = "Check the target."
    if after_z is not None and after_z.value > max(swapped, _RIGHT_BUT_FOR_Z):
        hint = f"Check the target, or its Z phases: after virtual Z it is {after_z.value:.4f}."
    elif swapped > found + 0.15:
        hint = f"With the qubit order reversed it would be {swapped:.2f}."
    far = f"The gate is far from its target (fidelity {found:.2f}), which has not pulled the fit."
    return [f"{far} {hint}"]


def _survival_per_gate(counts: Counts) -> Estimate | None:
    """The s of kept share = a · s^repeats, if shots are known to have leaked or been lost."""
    kept = counts.values.sum(1)
    sent = kept if counts.leaked is None else kept + counts.leaked
    sent = sent if counts.sent is None else torch.maximum(sent, counts.sent)
    if counts.intensities or torch.equal(sent, kept):
        return None
    lengths, group = np.unique(counts.design.repeats, return_inverse=True)
    stayed, total = (np.bincount(group, x.numpy()) + 0.5 for x in (kept, sent))
    precision = np.sqrt(stayed * total / (total - stayed + 0.5))  # 1 / the error of the logarithm
    logarithms = np.log(stayed / total)
    line, covariance = np.polyfit(lengths, logarithms, 1, w=precision, cov="unscaled")
    scatter = np.square((logarithms - np.polyval(line, lengths)) * precision).sum()
    method = "the decay of the share of shots kept"
    slope = Estimate.gaussian(line[0], math.sqrt(covariance[0, 0]), method)
    slope = slope.widened(math.sqrt(max(scatter / max(len(lengths) - 2, 1), 1)))
    return slope.transformed(lambda rate: math.exp(min(rate, 0)))


def _with_losses(fields: dict[str, Any], survival: Estimate, is_leakage: bool) -> dict[str, Any]:
    """Count the shots that one gate loses as its errors."""
    kept, d = survival.value, 2 ** fields["n_qubits"]
    fields = fields | {
        "missing_shots": "leaked" if is_leakage else "lost",
        "survival": kept,
        "leakage": 1 - kept if is_leakage else None,
        "choi": kept * fields["choi"],
        "ptm_interval": None,
    }
    estimates = {"survival": survival}
    if fields["postselected_fidelity"] is not None:
        fields["process_fidelity"] = fidelity = kept * fields["postselected_fidelity"]
        fields["average_gate_fidelity"] = process_to_average(fidelity, d, kept)
    if selected := fields.get("estimates", {}).get("process_fidelity"):
        total = replace(
            selected,
            value=kept * selected.value,
            low=survival.low * selected.low,
            high=survival.high * selected.high,
            standard_error=math.hypot(selected.standard_error, survival.standard_error),
        )
        average = replace(
            total.transformed(lambda value: process_to_average(value, d, kept)),
            low=process_to_average(total.low, d, survival.low),
            high=process_to_average(total.high, d, survival.high),
        )
        estimates["postselected_fidelity"] = selected
        estimates |= {"process_fidelity": total, "average_gate_fidelity": average}
    after_z = {k: x for k, x in fields.get("estimates", {}).items() if k == AFTER_VIRTUAL_Z}
    return (
        fields
        | channel_fields.interval_fields(estimates, fields)
        | {"estimates": estimates | after_z}
    )


def _notes(fields: dict[str, Any], longest: int) -> list[str]:
    notes = ["These figures are free of preparation and readout error (SPAM)."]
    suggested = fields["sequence_fit"].suggested_lengths
    if suggested[-1] >= 4 * longest:
        lengths = ",".join(map(str, suggested))
        command = f"qpt-ml design --qubits {fields['n_qubits']} --repeats {lengths}"
        notes.append(f"Longer sequences would narrow the intervals: {command}")
    return notes


def reconstruct_repeated(request: Request) -> SequenceReconstruction:
    """Fit the gate together with each qubit's real input states and measurement effects."""
    _check_options(request)
    as_run = request.counts.as_read()
    merged = as_run.without_columns().merged()
    counts = merged.take(merged.values.sum(1).nonzero()[:, 0])
    counts = replace(counts, calibration=None)
    priors = gaussian_priors(PRIORS, request.priors)
    start = None if request.target is None else from_choi(request.target)
    estimate = fit_repeated(counts, start, priors)

    unitary = None if request.target is None else as_unitary(request.target)
    times = run_times(as_run, request.time)
    tests = run_directed_tests(
        estimate, as_run, times, None if unitary is None else unitary.numpy()
    )
    findings = [] if tests is None else tests.findings
    survival = _survival_per_gate(merged)
    leakage = next((x for x in findings if x.cause == LEAKAGE), None)
    if leakage is not None and merged.sent is None:
        survival = leakage.size.transformed(lambda share: min(1 - share, 1))

    has_intervals = request.intervals and not counts.intensities
    fields = gate_fields(
        estimate, 0, request.target, _GAUGE, has_intervals, survival, request.duration
    )
    if not has_intervals:  # as in plain tomography
        fields.pop("estimates", None)
    elif unitary is not None:
        fields = corrected_for(findings, fields, unitary.numpy(), request.duration)
    of_order = _order_warnings(counts, estimate)
    after_z = fields.get("estimates", {}).get(AFTER_VIRTUAL_Z)
    warnings = [
        *of_order,
        *finding_warnings(findings, counts, request),
        *sequence_warnings(
            estimate, "The cause is named above." if findings else _CAUSES, _what_to_add(counts)
        ),
        *([] if of_order else _target_warnings(estimate, request, after_z)),
        *counts.warnings,
        *outlier_warnings(counts, estimate.probabilities),
    ]
    if request.readout is not None:
        warnings.append("The calibration is not used: with repeats, the readout is fitted.")
    notes = _notes(fields, int(counts.design.repeats.max()))
    notes += limit_notes(tests, as_run, times)
    if survival is not None:
        fields = _with_losses(fields, survival, is_leakage=merged.sent is None)
    if survival is not None and (merged.leaked is not None or merged.sent is not None):
        notes.append(
            "The gate is fitted to the shots that were kept, and taken to lose all states alike."
        )
    return SequenceReconstruction(
        shots=merged.shots,
        provenance=request.provenance,
        warnings=warnings,
        notes=notes,
        counts=counts,
        unmodelled=findings,
        **fields,
    )
