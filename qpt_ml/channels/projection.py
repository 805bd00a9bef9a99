"""The channel nearest to a Hermitian matrix J in Frobenius norm.

It is the positive part of J + Y ⊗ I, for the one Hermitian Y that makes this trace preserving.
Y minimises a smooth convex function of d² numbers, the dual problem. Each evaluation of that
function takes a spectrum of J + Y ⊗ I, which on 5 qubits takes a second. There the distance
is minimised directly instead, over a factor with few columns.
"""

import torch
from torch import Tensor

from ..lbfgs import Evaluation, minimize
from .arrays import identity_like, kron, pack_hermitian, unpack_hermitian
from .descent import Descent, descend_at_any_rank, rough_spectrum, starting_factor, thin_rank
from .physical import trace_output, trace_preserving
from .representations import choi_to_factor, factor_to_choi

_THIN_FROM_SIDE = 4**5


def _shifted(matrix: Tensor, shift: Tensor) -> Tensor:
    """J + Y ⊗ I."""
    return matrix + kron([shift, identity_like(shift)])


def _by_dual(matrix: Tensor, max_iterations: int) -> tuple[Tensor, Tensor]:
    """Factors of the positive parts, and whether each converged; for a batch, by L-BFGS."""
    marginal = trace_output(matrix)
    d, identity = marginal.shape[-1], identity_like(marginal)

    def positive_part(point: Tensor, rows: Tensor | slice) -> Tensor:
        return choi_to_factor(_shifted(matrix[rows], unpack_hermitian(point.view(-1, d, d))))

    def dual(point: Tensor, rows: Tensor) -> Evaluation:
        factor = positive_part(point, rows)
        eigenvalues = torch.view_as_real(factor).square().sum((-3, -1))
        trace_of_shift = point[:, :: d + 1].sum(-1)
        by_input = factor.reshape(len(factor), d, -1)
        excess = by_input @ by_input.mH - identity  # of Tr_out
        value = eigenvalues.square().sum(-1) / 2 - trace_of_shift
        return Evaluation(value, pack_hermitian(excess).flatten(1))

    point = pack_hermitian(identity - marginal).flatten(1) / d
    found = minimize(dual, point, max_iterations=max_iterations, tolerance=1e-12 * d * d)
    return positive_part(found.point, slice(None)), found.converged


def _by_thin_factor(matrix: Tensor) -> Descent | None:
    """For one large matrix, or None if the nearest channel promises to have a high rank."""
    side = len(matrix)
    values, vectors = rough_spectrum(matrix)
    if (rank := thin_rank(values)) is None:
        return None
    copies = {dtype: matrix.to(dtype) for dtype in (torch.complex64, torch.complex128)}

    def distance(choi: Tensor) -> tuple[Tensor, Tensor]:
        """‖J - M‖² / 2, without the large constant ‖M‖² / 2 that would swamp its changes."""
        residual = copies[choi.dtype] - choi
        products = torch.view_as_real(choi) * torch.view_as_real(residual + choi / 2)
        return -products.sum((2, 3)).sum(1, dtype=torch.float64), residual

    def of_factor(factor: Tensor) -> tuple[Tensor, Tensor]:
        """The same, and (M - J) L, without forming J = L L†."""
        by_matrix, by_choi = copies[factor.dtype] @ factor, factor @ (factor.mH @ factor)
        products = torch.view_as_real(factor) * torch.view_as_real(by_matrix - by_choi / 2)
        return -products.sum((2, 3)).sum(1, dtype=torch.float64), by_matrix - by_choi

    start = starting_factor(values - values[rank // 3], vectors, rank)
    return descend_at_any_rank(
        distance, start, tolerance=1e-7 * side, max_steps=1000, shortcut=of_factor
    )


def project_cptp(matrix: Tensor, *, max_iterations: int = 500) -> tuple[Tensor, Tensor]:
    """The nearest channels to matrices of shape (batch, d², d²), and whether each converged."""
    if len(matrix) == 1 and matrix.shape[-1] >= _THIN_FROM_SIDE:
        found = _by_thin_factor(matrix[0])
        if found is not None:
            return factor_to_choi(found.factor), found.converged
    factor, converged = _by_dual(matrix, max_iterations)
    return factor_to_choi(trace_preserving(factor)), converged
