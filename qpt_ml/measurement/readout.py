"""Readout error, as the assignment matrix M[read, true] whose columns add up to one."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..channels.arrays import Array, as_complex, kron
from ..errors import InputError, check_choice
from ..seeding import generator
from .born import sample_counts
from .counts import Counts

_REPLICAS = 100
_EM_STEPS = 60
_LARGEST_CONDITION = 1e3


@dataclass(frozen=True)
class Readout:
    """An assignment matrix of shape (d, d).

    Attributes:
        model: ``local`` or ``correlated``.
        replicas: shape (replicas, d, d), as other calibrations with the same shots might have
            found it; None if its uncertainty is not known.
    """

    matrix: Tensor
    model: str
    replicas: Tensor | None = None

    def __post_init__(self) -> None:
        if not torch.linalg.cond(self.matrix) < _LARGEST_CONDITION:
            raise InputError(
                "calibration: the readout hardly tells its outcomes apart, so it cannot be undone. "
                "Check that these are counts without the gate."
            )


def check_assignments(array: Array, n_qubits: int, place: str) -> Tensor:
    """One (d, d) matrix, a (2, 2) matrix for each qubit, or one (2, 2) for all; normalised."""
    given, d = as_complex(array, place), 2**n_qubits
    if given.shape not in ((d, d), (n_qubits, 2, 2), (2, 2)):
        raise InputError(
            f"{place}: shape {tuple(given.shape)} is not that of an assignment matrix. Give "
            f"({d}, {d}), or ({n_qubits}, 2, 2) with a matrix for each qubit."
        )
    matrices = given.real.detach().cpu()
    if given.imag.any() or (matrices < 0).any() or ((matrices.sum(-2) - 1).abs() > 2e-3).any():
        transposed = ((matrices.sum(-1) - 1).abs() <= 2e-3).all()
        raise InputError(
            f"{place}: each column must hold the probabilities of the readings of one true "
            f"outcome, and add up to 1.{' Its rows do: transpose it.' if transposed else ''}"
        )
    return matrices / matrices.sum(-2, keepdim=True)


def readout_from_matrices(array: Array, n_qubits: int, place: str) -> Readout:
    """From any form that `check_assignments` takes."""
    matrices, d = check_assignments(array, n_qubits, place), 2**n_qubits
    if n_qubits > 1 and matrices.shape == (d, d):
        return Readout(matrices, "correlated")
    return Readout(kron(matrices.expand(n_qubits, 2, 2)), "local")


def _ideal(counts: Counts) -> Tensor:
    """What perfect readout would give with no gate, shape (settings, d)."""
    design = counts.design
    overlaps = torch.from_numpy((design.bloch_vectors * design.axes).sum(-1))  # (settings, n)
    along = overlaps.T[..., None, None]
    return kron(torch.cat([1 + along, 1 - along], -1) / 2)[:, 0]


def agreement(counts: Counts) -> float:
    """The share of the counts, taken with no gate, that perfect readout would have given too."""
    expected = _ideal(counts) * counts.values.sum(1, keepdim=True)
    return float(torch.minimum(expected, counts.values).sum() / counts.values.sum())


def _is_determined(counts: Counts) -> bool:
    return int(torch.linalg.matrix_rank(_ideal(counts), rtol=1e-6)) == counts.design.n_outcomes


def _fit(counts: Counts, values: Tensor) -> Tensor:
    """Maximum likelihood by expectation-maximisation from least squares, for a batch of values."""
    ideal, shots = _ideal(counts), values.sum(-1, keepdim=True)
    matrix = (torch.linalg.pinv(ideal) @ (values / shots)).mT.clamp(min=0) + 1 / values[0].sum()
    for _ in range(_EM_STEPS):
        matrix = matrix * ((values / (ideal @ matrix.mT).clamp(min=1e-300)).mT @ ideal)
        matrix = matrix / matrix.sum(-2, keepdim=True)
    return matrix


def _fit_with_replicas(counts: Counts, stream: int) -> Tensor:
    """The estimate, followed by its replicas if the counts have shots."""
    matrix = _fit(counts, counts.values[None])
    if counts.intensities:
        return matrix
    shots = counts.values.sum(1)
    # Half a count in each setting, since an error that was never seen is not impossible.
    expected = _ideal(counts) @ matrix.mT + 0.5 / shots[:, None] / matrix.shape[-1]
    size = min(_REPLICAS, max(20, 2**22 // expected.numel()))
    drawn = sample_counts(expected.expand(size, -1, -1), shots, generator(0, "readout", stream))
    return torch.cat([matrix, _fit(counts, drawn)])


def readout_from_counts(counts: Counts, model: str | None = None) -> Readout:
    """Fit counts that were taken with no gate; by default correlated, if they determine that."""
    counts = counts.as_read().take(counts.values.any(1)).merged()
    if model is None:
        model = "correlated" if counts.n_qubits > 1 and _is_determined(counts) else "local"
    parts = [counts]
    if check_choice("readout_model", model, ["local", "correlated"]) == "local":
        parts = [counts.on_qubits([qubit]) for qubit in range(counts.n_qubits)]
    if not all(map(_is_determined, parts)):
        needed = "each qubit in 0 and in 1" if model == "local" else "every basis state"
        raise InputError(f"calibration: a {model} model needs {needed}, read in Z.")
    fits = [_fit_with_replicas(part, k) for k, part in enumerate(parts)]
    matrices = kron(fit[: min(map(len, fits))] for fit in fits)
    return Readout(matrices[0], model, matrices[1:] if len(matrices) > 1 else None)
