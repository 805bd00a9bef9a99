"""Figures of merit for channels."""

import math
from typing import TypeVar

import torch
from torch import Tensor

from ..errors import InputError
from .arrays import Array, as_square
from .physical import cptp_violation
from .representations import choi_to_factor, choi_to_pauli

TOLERANCE = 1e-5
"""How far a given unitary or channel may be from exact; single precision passes."""

_Number = TypeVar("_Number", float, Tensor)


def factor_fidelity(first: Tensor, second: Tensor) -> Tensor:
    """The process fidelity (‖A†B‖₁ / d)² from factors of shape (..., d², rank); differentiable."""
    return torch.linalg.svdvals(first.mH @ second).sum(-1).square() / first.shape[-2]


def unitary_fidelity(estimate: Tensor, unitary: Tensor) -> Tensor:
    """`factor_fidelity` at rank one, |Tr U†V|² / d², for unitaries of shape (..., d, d)."""
    overlap = (estimate.conj() * unitary).sum((-2, -1))
    return (overlap.abs() / unitary.shape[-1]).square().clamp(max=1)


def as_channel(array: Array, name: str) -> Tensor:
    choi = as_square(array, name, 4)
    if (cptp_violation(choi) > TOLERANCE).any():
        raise InputError(
            f"{name}: not the Choi matrix of a channel (positive, input first, trace d). "
            "Convert a unitary with unitary_to_choi."
        )
    return choi


def channel_pair(choi: Array, target: Array) -> tuple[Tensor, Tensor]:
    """Two checked Choi matrices of one size, on one device."""
    first, second = as_channel(choi, "choi"), as_channel(target, "target")
    if first.shape[-1] != second.shape[-1]:
        raise InputError(
            f"choi has shape {tuple(first.shape)} and target {tuple(second.shape)}. "
            "Both must act on the same number of qubits."
        )
    return first, second.to(first.device)


def process_fidelity(choi: Array, target: Array) -> Tensor:
    """The squared Uhlmann fidelity (Tr √(√ρ σ √ρ))² of ρ = choi / d and σ = target / d.

    Both are Choi matrices of shape (..., d², d²).

    >>> from qpt_ml import ptm_to_choi
    >>> noisy = ptm_to_choi(torch.tensor([1, 0.9, 0.9, 0.9]).diag())
    >>> round(float(process_fidelity(noisy, ptm_to_choi(torch.eye(4)))), 6)
    0.925
    """
    first, second = channel_pair(choi, target)
    return factor_fidelity(choi_to_factor(first), choi_to_factor(second)).clamp(max=1)


def process_to_average(fidelity: _Number, d: int) -> _Number:
    """(d F + 1) / (d + 1) (Nielsen, Phys. Lett. A 303, 249)."""
    return (d * fidelity + 1) / (d + 1)


def average_gate_fidelity(choi: Array, target: Array) -> Tensor:
    """(d F + 1) / (d + 1), with F the `process_fidelity`.

    When the target is unitary, this is the output fidelity averaged over pure inputs.
    """
    matrix = as_square(choi, "choi", 4)
    return process_to_average(process_fidelity(matrix, target), math.isqrt(matrix.shape[-1]))


def unitarity(choi: Array) -> Tensor:
    """‖R'‖² / (d² - 1), where R' is the transfer matrix without its first row and column.

    It is 1 for a unitary and 0 for complete depolarisation (Wallman et al., arXiv:1503.07865).

    >>> from qpt_ml import ptm_to_choi
    >>> round(float(unitarity(ptm_to_choi(torch.tensor([1, 0.9, 0.9, 0.9]).diag()))), 6)
    0.81
    """
    block = choi_to_pauli(as_channel(choi, "choi"))[..., 1:, 1:]
    return block.square().sum((-2, -1)) / block.shape[-1]


def similarity(estimate: Tensor, unitary: Tensor, up_to_phase: bool = False) -> Tensor:
    """1 - ‖C - U‖ / (2‖U‖) in the Frobenius norm (Xue et al., Eq. 10), for shape (..., d, d).

    It depends on the global phase, unless ``up_to_phase`` first picks the best one.
    """
    if up_to_phase:
        angle = (estimate.conj() * unitary).sum((-2, -1), keepdim=True).angle()
        estimate = estimate * torch.exp(1j * angle)
    return 1 - torch.linalg.matrix_norm(estimate - unitary) / (2 * unitary.shape[-1] ** 0.5)
