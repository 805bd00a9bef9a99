"""Maximum-likelihood estimation (MLE) over channels."""

import torch
from torch import Tensor

from ..channels.arrays import identity_like
from ..channels.physical import Rescaling, trace_preserving
from ..channels.representations import factor_to_choi, spectrum
from ..lbfgs import Evaluation, minimize
from ..measurement.born import BornMap
from .fit import Fit, in_chunks
from .linear import linear_inversion

_SMALLEST_PROBABILITY = 1e-30
_START_FLOOR = 0.1  # over d, added to each eigenvalue: a zero column could never grow
_DAMPING = 0.03  # keeps the preconditioner finite on light columns


def negative_log_likelihood(probabilities: Tensor, counts: Tensor) -> Tensor:
    """The multinomial -Σ n log p over (..., settings, d), without its constant term."""
    return -(counts * probabilities.clamp(min=_SMALLEST_PROBABILITY).log()).sum((-2, -1))


def _score(born: BornMap, factor: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The negative log-likelihood, and K L with K = Σ (n / p) ρᵀ ⊗ Π (Ma et al., Eq. 7)."""
    probabilities = born(factor_to_choi(factor)).clamp_(min=_SMALLEST_PROBABILITY)
    operator = born.adjoint(weights / probabilities)
    return negative_log_likelihood(probabilities, weights), operator @ factor


def _climb(born: BornMap, counts: Tensor, guess: Tensor, rank: int, max_iterations: int) -> Fit:
    """L-BFGS on a factor of ``rank`` columns, from the leading eigenvectors of ``guess``.

    The curvature along a column is proportional to its eigenvalue, and near a unitary these span
    orders of magnitude. Dividing by them is the preconditioner.
    """
    side, d = guess.shape[-1], counts.shape[-1]
    values, vectors = spectrum(guess)
    start = (vectors * (values + _START_FLOOR / d).sqrt()[:, None])[..., :rank]
    # The leading eigenvectors may miss an input altogether, and then cannot be rescaled.
    start = trace_preserving(start + 1e-3 * _spread(side, rank).to(start.device))
    column_scales = 1 / (start.abs().square().sum(-2)[:, None, :, None] + _DAMPING)
    shots = counts.sum((-2, -1), keepdim=True)
    weights = counts / shots

    def objective(point: Tensor, rows: Tensor) -> Evaluation:
        shape, scales = (len(point), side, rank, 2), column_scales[rows]
        rescaling = Rescaling(torch.view_as_complex(point.view(shape)))
        value, ascent = _score(
            born, rescaling.factor, weights if len(rows) == len(weights) else weights[rows]
        )
        gradient = torch.view_as_real(rescaling.pull_back(ascent)).flatten(1).mul_(-2)
        return Evaluation(value, gradient, lambda vector: (vector.view(shape) * scales).flatten(1))

    # Shot noise moves the log-likelihood by half the number of parameters; stop far below that.
    tolerance = min(max(1e-5 * side * rank / float(shots.max()), 1e-14), 1e-8)
    found = minimize(
        objective,
        torch.view_as_real(start).flatten(1),
        max_iterations=max_iterations,
        tolerance=tolerance,
        history=6,
    )
    factor = torch.view_as_complex(found.point.view(-1, side, rank, 2))
    return Fit(factor_to_choi(trace_preserving(factor)), found.converged)


def _spread(side: int, rank: int) -> Tensor:
    """A fixed factor in general position, with entries of size 1 / side."""
    steps = torch.arange(side * rank, dtype=torch.float64).view(side, rank)
    return torch.exp(1j * steps.square()) / side


def fit_mle(
    born: BornMap, counts: Tensor, *, rank: int | None = None, max_iterations: int = 5000
) -> Fit:
    """Maximise the multinomial likelihood over channels with at most ``rank`` Kraus operators.

    The unknown is a factor rescaled as in Ma et al.'s Eq. 11, so every iterate is CPTP. At full
    rank the problem is convex in J. With a lower rank it is not, and the maximum is a local one.

    Args:
        counts: shape (batch, settings, d).
    """
    side = born.inputs.shape[1]
    rank = rank or side
    has_gaps = bool((born.coverage(counts[0].sum(-1)) == 0).any()) or len(born.inputs) < side

    def estimate(chunk: Tensor) -> Fit:
        guess = linear_inversion(born, chunk)
        if rank < side and has_gaps:  # positivity fills the gaps better than least squares
            guess = _climb(born, chunk, guess, side, min(max_iterations, 100)).choi
        return _climb(born, chunk, guess, rank, max_iterations)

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
    converged = torch.zeros(len(counts), dtype=torch.bool, device=counts.device)
    for _ in range(max_iterations):
        # The small multiple of L changes no fixed point, and keeps unprobed inputs in Eq. 8.
        ascent = _score(born, factor, counts / counts.sum((-2, -1), keepdim=True))[1]
        factor = Rescaling(ascent + 1e-4 / side * factor).factor
        previous, choi = choi, factor_to_choi(factor)
        converged = torch.linalg.matrix_norm(choi - previous) < 1e-8
        if converged.all():
            break
    return Fit(choi, converged)
