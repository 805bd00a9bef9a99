"""Does a channel explain the counts?"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..seeding import generator
from .born import SMALLEST_PROBABILITY, sample_counts
from .counts import Counts

SIGNIFICANCE = 1e-3
"""A fit whose p-value is below this draws a warning."""

INTENSITY_MISFIT = 0.05
"""Intensities allow no test; a mean total variation above this draws the warning instead."""

_REPLICA_ENTRIES = 100_000


@dataclass(frozen=True, kw_only=True)
class GoodnessOfFit:
    """How far the counts are from a channel's predictions. The last three need real shots.

    Attributes:
        negative_log_likelihood: per shot.
        total_variation: between measured and predicted outcomes, averaged over shots.
        deviance: 2 Σ n log(n / expected n).
        degrees_of_freedom: the deviance to expect if the model is right.
        p_value: the chance of so large a deviance if the model is right.
    """

    negative_log_likelihood: float
    total_variation: float
    deviance: float | None = None
    degrees_of_freedom: float | None = None
    p_value: float | None = None

    @property
    def acceptable(self) -> bool:
        """Whether the channel explains the counts."""
        if self.p_value is None:
            return self.total_variation <= INTENSITY_MISFIT
        return self.p_value >= SIGNIFICANCE


def negative_log_likelihood(probabilities: Tensor, counts: Tensor) -> Tensor:
    """The multinomial -Σ n log p over (..., settings, d), without its constant term."""
    return -(counts * probabilities.clamp(min=SMALLEST_PROBABILITY).log()).sum((-2, -1))


def deviances(counts: Tensor, probabilities: Tensor) -> Tensor:
    """The deviance of each setting, shape (..., settings)."""
    expected = counts.sum(-1, keepdim=True) * probabilities.clamp(min=SMALLEST_PROBABILITY)
    return 2 * torch.xlogy(counts, counts / expected).sum(-1)


def fitted_parameters(choi: Tensor, shots: float) -> float:
    """By how much a likelihood fit lowers the deviance below that of the true channel.

    At full rank this is the number of parameters. Below it positivity holds the fit back, and the
    dimension of the rank overstates the gain up to threefold. Scaling it by the share of the full
    rank errs on the side of accepting. An eigenvalue worth less than a shot counts as zero.
    """
    side = choi.shape[-1]
    rank = int((torch.linalg.eigvalsh(choi) > min(side**0.5 / shots, 1e-3) * side**0.5).sum())
    return (rank * (2 * side - rank) - side) * rank / side


def goodness_of_fit(counts: Counts, probabilities: Tensor, n_fitted: float) -> GoodnessOfFit:
    """Test predictions that ``n_fitted`` free parameters were tuned to give.

    With rare outcomes the deviance is not χ². Its mean and variance are therefore measured on
    counts simulated from the predictions, and a scaled χ² with those moments gives the p-value.
    """
    values = counts.values
    shots = values.sum(1)
    likelihood = float(negative_log_likelihood(probabilities, values) / shots.sum())
    variation = float((values - shots[:, None] * probabilities).abs().sum() / shots.sum() / 2)
    if counts.shots is None:
        return GoodnessOfFit(negative_log_likelihood=likelihood, total_variation=variation)
    n_replicas = min(max(_REPLICA_ENTRIES // values.numel(), 2), 500)
    # One pseudo-count per setting: a fit calls an unseen outcome impossible, which it rarely is.
    smoothed = probabilities.clamp(min=0) * shots[:, None] + 1 / values.shape[1]
    smoothed /= smoothed.sum(1, keepdim=True)
    replicas = sample_counts(smoothed.expand(n_replicas, -1, -1), shots, generator(0, "replicas"))
    simulated = deviances(replicas, smoothed)
    mean, variance = float(simulated.mean(0).sum()), float(simulated.var(0).sum())
    freedom = max(mean - n_fitted, 1.0)
    spread = max(variance - 2 * n_fitted, 2 * freedom) + variance / n_replicas
    deviance = max(float(deviances(values, probabilities).sum()), 0.0)
    shape, level = torch.tensor([freedom, deviance], dtype=torch.float64) * freedom / spread
    return GoodnessOfFit(
        negative_log_likelihood=likelihood,
        total_variation=variation,
        deviance=deviance,
        degrees_of_freedom=freedom,
        p_value=float(torch.special.gammaincc(shape, level)),
    )
