"""From counts to a checked result."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ..channels.arrays import count_qubits
from ..channels.error_budget import (
    nearest_unitary,
    pauli_error_rates,
    pauli_names,
    split_infidelity,
)
from ..channels.metrics import process_fidelity, process_to_average, unitarity
from ..errors import InputError, check_flag
from ..estimators import uncertainty
from ..estimators.fit import MAX_QUBITS
from ..io.calibration import read_calibration
from ..io.counts import read_counts
from ..io.files import PathLike
from ..io.targets import target_choi
from ..measurement.counts import Counts
from .diagnosis import fit_warnings, order_warnings, readout_warnings
from .methods import Experiment, check_options
from .result import Reconstruction

_LEADING_ERRORS = 6


def _is_unitary(choi: Tensor) -> bool:
    return bool(torch.linalg.matrix_norm(choi) ** 2 > (1 - 1e-5) * len(choi))


def _against_target(
    choi: Tensor, target: Tensor, spread: uncertainty.Uncertainty | None
) -> dict[str, Any]:
    """The fields of a result that need a target."""
    fidelity, n = float(process_fidelity(choi, target)), count_qubits(len(choi), 4)
    figures: dict[str, Any] = {
        "process_fidelity": fidelity,
        "average_gate_fidelity": process_to_average(fidelity, 2**n),
    }
    if spread and (found := spread.fidelity(target, _is_unitary(target))):
        ends = (min(found.low, fidelity), max(found.high, fidelity))
        figures |= {
            "process_fidelity_interval": ends,
            "process_fidelity_corrected": found.corrected,
            "average_gate_fidelity_interval": tuple(process_to_average(x, 2**n) for x in ends),
            "interval_method": found.method,
        }
    if _is_unitary(target):
        unitary = nearest_unitary(target, steps=0)
        coherent, incoherent = split_infidelity(choi, unitary)
        rates = dict(
            zip(pauli_names(n)[1:], pauli_error_rates(choi, unitary)[1:].tolist(), strict=True)
        )
        leading = sorted(rates, key=rates.__getitem__, reverse=True)[:_LEADING_ERRORS]
        figures |= {
            "coherent_infidelity": coherent,
            "incoherent_infidelity": incoherent,
            "pauli_errors": {name: rates[name] for name in leading},
        }
    return figures


def _provenance(given: Mapping[str, Any]) -> dict[str, str]:
    """Files by their names alone, so that a shared report shows no private path."""

    def text(value: Any) -> str:
        if isinstance(value, str | os.PathLike):
            return Path(value).name
        plain = isinstance(value, int | Mapping) or (
            isinstance(value, list | tuple) and len(str(value)) < 60
        )
        return str(value) if plain else f"a {type(value).__name__} given in Python"

    return {key: text(x) for key, x in given.items() if x is not None and x is not False}


@torch.inference_mode()
def reconstruct(
    counts: Any,
    *,
    method: str = "mle",
    target: Any = None,
    calibration: Any = None,
    readout_model: str | None = None,
    intervals: bool = True,
    rank: int | None = None,
    max_iterations: int | None = None,
    checkpoint: PathLike | None = None,
    network: Any = None,
) -> Reconstruction:
    """Estimate the channel behind measured counts. The estimate is always CPTP.

    Args:
        counts: `Counts`, or anything that `read_counts` reads without options.
        method: ``mle``, ``lre``, ``neural``, or ``mle-iterative`` for Ma et al.'s iteration.
        target: a gate name, a unitary, a Choi matrix, a ``.npy`` or ``.qasm`` file, or a Qiskit
            or QuTiP object. It is used for the figures alone, never in the fit.
        calibration: counts taken without the gate, or assignment matrices, or a file of either.
            By default those that came with ``counts``; False ignores them.
        readout_model: ``local`` or ``correlated``; by default the latter if the counts allow.
        intervals: False skips them.
        rank: the most Kraus operators that ``mle`` may use.
        max_iterations: a limit for the likelihood methods.
        checkpoint: a trained network for ``neural``, in place of the one that is shipped.
        network: the class of the checkpoint's network, if it is not built in.
    """
    counts = counts if isinstance(counts, Counts) else read_counts(counts, max_qubits=MAX_QUBITS)
    n = counts.n_qubits
    if n > MAX_QUBITS:
        raise InputError(
            f"The counts are of {n} qubits, and a full channel is estimated for at most "
            f"{MAX_QUBITS}. Keep fewer with --qubits, or fit a circuit: model=vqc data=counts."
        )
    options = check_options(
        method, n, rank=rank, max_iterations=max_iterations, checkpoint=checkpoint, network=network
    )
    ideal = None if target is None else target_choi(target, n)
    source = counts.calibration if calibration is None else calibration
    readout = (
        None
        if source is None or source is False
        else read_calibration(source, counts, readout_model)
    )
    if readout_model is not None and readout is None:
        raise InputError("readout_model: needs a calibration.")
    counts = (counts.as_read() if readout else counts.on_positive_axes()).merged()
    experiment = Experiment(counts, readout.matrix if readout else None)
    estimate = experiment.estimate(method, options)
    choi = estimate.choi
    warnings = [*counts.warnings, *estimate.warnings, *fit_warnings(experiment, estimate)]

    spread = None
    if check_flag("intervals", intervals) and not counts.intensities:
        fitted = experiment.mle.choi if n <= uncertainty.MAX_QUBITS else choi
        replicas = readout.replicas if readout else None
        spread = uncertainty.Uncertainty(experiment.inversion, counts.values, fitted, replicas)
    figures = {} if ideal is None else _against_target(choi, ideal, spread)
    if ideal is not None and spread and "interval_method" not in figures:
        warnings.append(
            "The fidelity has no interval. That needs a unitary target and complete settings; up "
            f"to {uncertainty.MAX_QUBITS} qubits, one of the two is enough."
        )
    if ideal is not None and _is_unitary(ideal):
        warnings += order_warnings(experiment, choi, ideal)

    correction = None
    if readout is not None:
        plain = Experiment(counts).estimate(
            estimate.method, options if estimate.method == method else {}
        )
        warnings += readout_warnings(estimate, plain)
        correction = {
            "model": readout.model,
            "assignment_fidelity": float(readout.matrix.diagonal().mean()),
            "uncorrected_process_fidelity": None
            if ideal is None
            else float(process_fidelity(plain.choi, ideal)),
            "uncorrected_negative_log_likelihood": plain.goodness.negative_log_likelihood,
        }
    given = {**counts.source, "method": method, "target": target, "calibration": source, **options}
    return Reconstruction(
        method=estimate.method,
        n_qubits=n,
        n_settings=counts.design.n_settings,
        shots=counts.shots,
        unitarity=float(unitarity(choi)),
        converged=estimate.converged,
        goodness_of_fit=estimate.goodness,
        readout=correction,
        provenance=_provenance(given),
        warnings=warnings,
        choi=choi.numpy(),
        ptm_interval=spread.transfer_matrix().numpy()
        if spread and n <= uncertainty.MAX_QUBITS
        else None,
        target=None if ideal is None else ideal.numpy(),
        counts=counts,
        probabilities=experiment.born(choi).numpy(),
        **figures,
    )
