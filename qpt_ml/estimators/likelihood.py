"""Maximum-likelihood estimation (MLE) over channels."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from ..channels.arrays import identity_like
from ..channels.physical import Rescaling, trace_preserving
from ..channels.representations import factor_to_choi, spectrum
from ..lbfgs import Evaluation, minimize
from ..measurement.born import BornMap
from .fit import Fit, in_chunks
from .linear import inversion_for, linear_choi

_START_FLOOR = 0.1  # over d, added to each eigenvalue: a zero column could never grow
_DAMPING = 0.03  # keeps the preconditioner finite on light columns
_SINGLE_FROM = 16  # from this d on, all but the last steps score in single precision
MAX_ITERATIONS = 5000
PRECISION = 1e-4

Bonus = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
"""Takes Choi matrices and their rows in the batch; returns what to add to the log-likelihood per
shot, and its derivative with respect to the matrices."""


def climb(
    born: BornMap,
    counts: Tensor,
    guess: Tensor,
    rank: int,
    max_iterations: int = MAX_ITERATIONS,
    *,
    bonus: Bonus | None = None,
    precision: float = PRECISION,
) -> Fit:
    """L-BFGS on a factor of ``rank`` columns, from the leading eigenvectors of ``guess``.

    The curvature along a column is proportional to its eigenvalue, and near a unitary these span
    orders of magnitude. Dividing by them is the preconditioner.

    Args:
        precision: stop when ten steps gain this much log-likelihood per parameter. Shot noise
            moves it by a half.
    """
    side, d = guess.shape[-1], counts.shape[-1]
    values, vectors = spectrum(guess)
    start = (vectors * (values + _START_FLOOR / d).sqrt()[:, None])[..., :rank]
    # The leading eigenvectors may miss an input altogether, and then cannot be rescaled.
    start = trace_preserving(start + 1e-3 * _spread(side, rank).to(start.device))
    column_scales = 1 / (start.abs().square().sum(-2)[:, None, :, None] + _DAMPING)
    shots = counts.sum((-2, -1), keepdim=True)
    weights = counts / shots

    def objective(weights: Tensor, point: Tensor, rows: Tensor) -> Evaluation:
        shape, scales = (len(point), side, rank, 2), column_scales[rows]
        rescaling = Rescaling(torch.view_as_complex(point.view(shape)))
        factor = rescaling.factor.to(weights.dtype.to_complex())
        choi = factor_to_choi(factor)
        value, operator = born.score(choi, weights if len(rows) == len(weights) else weights[rows])
        if bonus is not None:
            gain, slope = bonus(choi, rows)
            value, operator = value - gain, operator + slope
        ascent = rescaling.pull_back((operator @ factor).to(start.dtype))
        gradient = torch.view_as_real(ascent).flatten(1).mul_(-2)
        return Evaluation(value, gradient, lambda vector: (vector.view(shape) * scales).flatten(1))

    tolerance = precision * min(max(side * rank / float(shots.max()), 1e-9), 1e-3)
    point, left = torch.view_as_real(start).flatten(1), max_iterations
    for data in [weights.float(), weights] if d >= _SINGLE_FROM else [weights]:
        found = minimize(
            partial(objective, data), point, max_iterations=left, tolerance=tolerance, history=6
        )
        point, left = found.point, max(left - int(found.iterations.min()), 1)
    factor = torch.view_as_complex(found.point.view(-1, side, rank, 2))
    return Fit(factor_to_choi(trace_preserving(factor)), found.converged)


def _spread(side: int, rank: int) -> Tensor:
    """A fixed factor in general position, with entries of size 1 / side."""
    steps = torch.arange(side * rank, dtype=torch.float64).view(side, rank)
    return torch.exp(1j * steps.square()) / side


def fit_mle(
    born: BornMap,
    counts: Tensor,
    *,
    rank: int | None = None,
    max_iterations: int = MAX_ITERATIONS,
    precision: float = PRECISION,
) -> Fit:
    """Maximise the multinomial likelihood over channels with at most ``rank`` Kraus operators.

    The unknown is a factor rescaled as in Ma et al.'s Eq. 11, so every iterate is CPTP. At full
    rank the problem is convex in J. With a lower rank it is not, and the maximum is a local one.

    Args:
        counts: shape (batch, settings, d).
    """
    side, inversion = born.inputs.shape[1], inversion_for(born, counts)
    columns, has_gaps = rank or side, inversion.determined < side * side - side

    def estimate(chunk: Tensor) -> Fit:
        guess = linear_choi(inversion, chunk)
        if has_gaps:  # a barely determined direction can be far out; no channel is
            guess = guess / (torch.linalg.matrix_norm(guess, keepdim=True) / side**0.5).clamp(min=1)
        if columns < side and has_gaps:  # positivity fills the gaps better than least squares
            guess = climb(born, chunk, guess, side, min(max_iterations, 100)).choi
        return climb(born, chunk, guess, columns, max_iterations, precision=precision)

    return in_chunks(estimate, counts)


def fit_mle_iterative(born: BornMap, counts: Tensor, *, max_iterations: int = 100_000) -> Fit:
    """The fixed-point iteration of Ma et al., Eqs. 7 and 8: the same optimum, far more slowly.

    It starts from the completely depolarizing channel and stops, as in the paper, when a step
    moves J by less than 1e-8.
    """
    side = born.inputs.shape[1]
    identity = identity_like(born.inputs).to(torch.complex128).expand(len(counts), side, side)
    factor = trace_preserving(identity)
    choi = factor_to_choi(factor)
    weights = counts / counts.sum((-2, -1), keepdim=True)
    converged = torch.zeros(len(counts), dtype=torch.bool, device=counts.device)
    for _ in range(max_iterations):
        # The small multiple of L changes no fixed point, and keeps unprobed inputs in Eq. 8.
        ascent = born.score(choi, weights)[1] @ factor
        factor = Rescaling(ascent + 1e-4 / side * factor).factor
        previous, choi = choi, factor_to_choi(factor)
        converged = torch.linalg.matrix_norm(choi - previous) < 1e-8
        if converged.all():
            break
    return Fit(choi, converged)
