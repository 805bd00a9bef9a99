"""Minimising a function over channels, by L-BFGS on a factor L of the Choi matrix J = L L†.

The factor is rescaled at every point (Ma et al., Eq. 11), so each iterate is a channel.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ..lbfgs import Evaluation, minimize
from .arrays import identity_like, kron
from .physical import Rescaling, trace_output, trace_preserving
from .representations import factor_to_choi

_DAMPING = 0.03  # keeps the preconditioner finite on light columns
_HISTORY = 6
_STAGE_STEPS = 40
_SPARE_COLUMNS = 8
_NEGLIGIBLE = 1e-5  # an eigenvalue of J below this marks a column as unused
_START_FLOOR = 0.1  # over d, added to each eigenvalue of a guess: a zero column could never grow

LARGE_SIDE = 4**4
"""From this side of the Choi matrix on, it pays to leave out unused columns."""

FactorCost = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
"""Takes trace-preserving factors (batch, d², rank) and the problems (batch,) that they belong to.
Returns the costs, and K L, where K is minus the cost's derivative with respect to J."""

ChoiCost = Callable[[Tensor], tuple[Tensor, Tensor]]
"""Takes one Choi matrix (1, d², d²); returns its cost and K, computed in the matrix's precision."""


class Descent(NamedTuple):
    """Trace-preserving factors (batch, d², rank), whether each converged, and the steps taken."""

    factor: Tensor
    converged: Tensor
    steps: int


def starting_factor(values: Tensor, vectors: Tensor, rank: int) -> Tensor:
    """A trace-preserving factor (..., d², rank) from the spectrum of a guess, largest first."""
    side = vectors.shape[-1]
    weights = values[..., :rank].clamp(min=0) + _START_FLOOR / math.isqrt(side)
    leading = (vectors[..., :rank] * weights.sqrt()[..., None, :]).to(torch.complex128)
    # The leading eigenvectors may miss an input altogether, and then cannot be rescaled. A small
    # fixed factor in general position fills that in.
    steps = torch.arange(side * rank, dtype=torch.float64, device=vectors.device).view(side, rank)
    return trace_preserving(leading + 1e-3 * torch.exp(1j * steps.square()) / side)


def thin_rank(values: Tensor) -> int | None:
    """Ample columns for the channel nearest to a noisy guess, or None if they would not be few.

    With the trace alone held fixed, the guess's eigenvalues (largest first) above one level would
    survive. The channel has up to three times as many.
    """
    side = len(values)
    levels = (values.cumsum(0) - math.isqrt(side)) / torch.arange(1, side + 1).to(values)
    rank = 3 * int((values > levels.max()).sum()) + 3 * _SPARE_COLUMNS
    return rank if rank <= side // 2 else None


def rough_spectrum(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Eigenvalues, largest first, and their vectors, in single precision: enough for a start."""
    values, vectors = torch.linalg.eigh(matrix.to(torch.complex64))
    return values.flip(-1), vectors.flip(-1)


def descend(
    cost: FactorCost,
    start: Tensor,
    *,
    tolerance: float,
    max_steps: int,
) -> Descent:
    """Minimise each problem of a batch at the rank of ``start``, shape (batch, d², rank).

    The curvature along a column is proportional to its eigenvalue, and near a unitary these span
    orders of magnitude. Dividing by them is the preconditioner.

    Args:
        tolerance: stop when ten steps gain no more than this.
    """
    side, rank = start.shape[1:]
    column_scales = 1 / (start.abs().square().sum(1, keepdim=True) + _DAMPING)

    def as_factor(point: Tensor) -> Tensor:
        return torch.view_as_complex(point.view(-1, side, rank, 2))

    def as_point(factor: Tensor) -> Tensor:
        return torch.view_as_real(factor).flatten(1)

    def objective(point: Tensor, rows: Tensor) -> Evaluation:
        rescaling, scales = Rescaling(as_factor(point)), column_scales[rows][..., None]
        value, ascent = cost(rescaling.factor, rows)
        gradient = as_point(rescaling.pull_back(ascent.to(start.dtype))).mul_(-2)

        def precondition(vector: Tensor) -> Tensor:
            return (vector.view(-1, side, rank, 2) * scales).flatten(1)

        return Evaluation(value, gradient, precondition)

    found = minimize(
        objective, as_point(start), max_iterations=max_steps, tolerance=tolerance, history=_HISTORY
    )
    factor = trace_preserving(as_factor(found.point))
    return Descent(factor, found.converged, int(found.iterations.min()))


def _orthogonal_columns(factor: Tensor) -> tuple[Tensor, Tensor]:
    """The same J with orthogonal columns, lightest first, and their eigenvalues."""
    eigenvalues, turn = torch.linalg.eigh(factor.mH @ factor)
    return factor @ turn, eigenvalues


def _gains(cost: ChoiCost, factor: Tensor) -> Tensor:
    """Z = K - Λ ⊗ I: how fast the cost falls as each vector joins J, with the trace held fixed.

    At the minimum over all channels Z has no positive eigenvalue.
    """
    choi = factor_to_choi(factor.to(torch.complex64))
    operator = cost(choi[None])[1][0]
    multiplier = trace_output(operator @ choi)
    return operator - kron([(multiplier + multiplier.mH) / 2, identity_like(multiplier)])


def _resized(cost: ChoiCost, factor: Tensor) -> Tensor:
    """Drop the columns that have died out, and add those along which the cost falls."""
    columns, eigenvalues = _orthogonal_columns(factor)
    alive = columns[:, eigenvalues > _NEGLIGIBLE]
    if factor.shape[1] - alive.shape[1] >= _SPARE_COLUMNS or len(factor) == factor.shape[1]:
        return columns[:, -alive.shape[1] - _SPARE_COLUMNS :]
    gains = _gains(cost, factor)
    span = (alive / alive.norm(dim=0)).to(gains.dtype)
    outside = gains - span @ (span.mH @ gains)
    slopes, vectors = torch.linalg.eigh(outside - (outside @ span) @ span.mH)
    room = len(factor) - alive.shape[1]
    n_new = min(int((slopes > 1e-3 * slopes.abs().max()).sum()) + _SPARE_COLUMNS, room)
    seed_size = math.sqrt(10 * _NEGLIGIBLE)
    return torch.cat([alive, seed_size * vectors[:, -n_new:].to(alive.dtype)], 1)


def descend_at_any_rank(
    cost: ChoiCost,
    start: Tensor,
    *,
    tolerance: float,
    max_steps: int,
    shortcut: Callable[[Tensor], tuple[Tensor, Tensor]] | None = None,
) -> Descent:
    """The minimum of one convex cost over all channels, from a thin factor (d², rank).

    Most eigenvalues of a large minimum are zero, and a step costs in proportion to the columns.
    So the descent goes in stages, between which the factor is resized. A minimum that leaves
    columns unused is the minimum at every rank (Burer and Monteiro, Math. Program. 103, 427).
    All stages but the last score in single precision.

    Args:
        shortcut: gives the cost and K L from L (1, d², rank), where that is quicker than through J.
    """

    def through_choi(factors: Tensor) -> tuple[Tensor, Tensor]:
        value, operator = cost(factor_to_choi(factors))
        return value, operator @ factors

    def stage(factor: Tensor, dtype: torch.dtype, steps: int) -> Descent:
        def of_factor(factors: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
            return (shortcut or through_choi)(factors.to(dtype))

        return descend(of_factor, factor[None], tolerance=tolerance, max_steps=steps)

    factor, steps_left = start, max_steps
    while steps_left > 0:
        found = stage(factor, torch.complex64, min(_STAGE_STEPS, steps_left))
        steps_left -= found.steps
        rank = factor.shape[1]
        factor = trace_preserving(_resized(cost, found.factor[0]))
        if found.converged and factor.shape[1] <= rank + _SPARE_COLUMNS:
            break
    last = stage(factor, torch.complex128, max(steps_left, 1))
    return last._replace(steps=max_steps - steps_left + last.steps)
