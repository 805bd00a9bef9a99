"""The Bayes-optimal estimate: on average over a family, no method has a lower infidelity."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from ..channels.metrics import factor_fidelity, unchecked_fidelity
from ..channels.physical import trace_preserving
from ..channels.representations import choi_to_factor, factor_to_choi
from ..estimators.batched import maximum_likelihood
from ..fitting.goodness import deviances
from ..measurement.born import born_map
from ..seeding import generator
from .suite import Case
from .tempering import posterior_draws

TOLERANCE = 0.1
"""The largest Monte Carlo error of a family that has converged, as a share of its Bayes risk."""

_DRAWS = 96  # of each of the two runs
_ASCENTS = 8
_GROSS_MISFIT = 1e-4
_ROUNDING = 1e-9


class Effort(NamedTuple):
    """The chains and steps of `posterior_draws`.

    Attributes:
        share: of the experiments that may get this effort.
        p_value: below which a fit is poor enough to ask for it.
    """

    chains: int
    steps: int
    share: float = 1.0
    p_value: float = 0.0


EFFORTS = (Effort(40, 16), Effort(64, 40, 0.3, 0.35), Effort(96, 100, 0.04, 0.003))


def most_faithful(draws: Tensor) -> Tensor:
    """The factor of the channel with the highest mean fidelity to factors (batch, draws, d², d²).

    That is not their mean, which has every error that any draw has. Each step turns the draws'
    factors to face the estimate's, and takes the trace-preserving factor nearest to their weighted
    sum. No step lowers the fidelity, which is concave in the channel and so has no false peak.
    """
    factor = choi_to_factor(factor_to_choi(draws).mean(1))
    for _ in range(_ASCENTS):
        left, overlaps, right = torch.linalg.svd(draws.mH @ factor[:, None])
        factor = trace_preserving((draws @ left @ right * overlaps.sum(-1)[..., None, None]).sum(1))
    return factor


class Bayes(NamedTuple):
    """The estimates of a batch of experiments.

    Attributes:
        draws: factors from each posterior, shape (batch, draws, d², d²).
        risk: the infidelity of ``choi`` that the posterior expects.
        monte_carlo_error: by how much that exceeds the least, for want of a perfect sampler.
    """

    choi: Tensor
    draws: Tensor
    risk: Tensor
    monte_carlo_error: Tensor

    @classmethod
    def of_two_runs(cls, first: Tensor, second: Tensor) -> Self:
        """From independent runs of a sampler, as Choi matrices (batch, draws, d², d²).

        The estimate of both is off by half the distance between their own estimates, and an
        infidelity is a squared distance.
        """
        runs = choi_to_factor(first), choi_to_factor(second)
        draws = torch.cat(runs, 1)
        factor = most_faithful(draws)
        risk = 1 - factor_fidelity(factor[:, None], draws).mean(1)
        gap = 1 - factor_fidelity(*map(most_faithful, runs))
        return cls(factor_to_choi(factor), draws, risk.clamp(min=0), gap.clamp(min=0) / 4)

    @property
    def allowed_error(self) -> float:
        """Up to this mean Monte Carlo error, the estimates may stand for the family's bound."""
        return TOLERANCE * float(self.risk.mean()) + _ROUNDING


def _p_values(case: Case, choi: Tensor) -> Tensor:
    """Of each estimate's deviance, if it were the true channel."""
    _, n_settings, d = case.counts.shape
    misfits = deviances(case.counts, born_map(case.design)(choi)).sum(1).clamp(min=0)
    return torch.special.gammaincc(misfits.new_tensor(n_settings * (d - 1) / 2), misfits / 2)


def bayes_estimate(case: Case, efforts: Sequence[Effort] = EFFORTS, seed: int = 0) -> Bayes:
    """Doubtful experiments are sampled anew, with each further effort.

    Two runs may differ. They may also agree on too simple a kind of noise, which shows as a poor
    fit. If a gross misfit stays, the distance to the MLE counts as Monte Carlo error.
    """
    rng = generator(seed, "bayes")

    def sampled(some: Case, effort: Effort) -> Bayes:
        runs = (posterior_draws(some, _DRAWS, effort.chains, effort.steps, rng) for _ in range(2))
        return Bayes.of_two_runs(*runs)

    found = sampled(case, efforts[0])
    for effort in efforts[1:]:
        roughness = found.monte_carlo_error / found.allowed_error
        doubts = roughness.maximum(effort.p_value / _p_values(case, found.choi))
        if n_doubtful := min(int((doubts > 1).sum()), math.ceil(effort.share * len(doubts))):
            rows = doubts.topk(n_doubtful).indices
            again = sampled(replace(case, counts=case.counts[rows]), effort)
            for whole, part in zip(found, again, strict=True):
                whole[rows] = part
    if (is_lost := _p_values(case, found.choi) < _GROSS_MISFIT).any():
        mle = maximum_likelihood(case.counts[is_lost], case.design)
        found.monte_carlo_error[is_lost] += 1 - unchecked_fidelity(found.choi[is_lost], mle)
    return found
