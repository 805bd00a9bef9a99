"""Acquisition functions over settings: which to run next, and with what shares of the shots.

QBC, EMCM and GS are those of Yang, Xu and Xie (arXiv:2412.20925), with a predicted distribution
of outcomes wherever the paper has a predicted state. They score the same candidates as `fisher`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from ..errors import InputError, check_choice
from ..importing import import_callable
from ..measurement.design import Design
from .belief import Belief
from .candidates import Menu, distinct, random_settings
from .forecast import best_shares

_CANDIDATES_PER_SETTING = 4
_FEWEST_CANDIDATES = 400
_CHUNK = 2048


@dataclass(frozen=True)
class Order:
    """What a round may spend: ``shots`` in all, on at most ``n_settings`` from the ``menu``."""

    shots: int
    n_settings: int
    menu: Menu


Strategy = Callable[[Belief, Order], tuple[Design, Tensor]]
"""Returns distinct settings, and their shares of the shots."""

Score = Callable[[Belief, Design], Tensor]
"""Returns a number for each candidate. The highest are measured, with equal shots."""


def _candidates(belief: Belief, order: Order) -> Design:
    size = max(_CANDIDATES_PER_SETTING * order.n_settings, _FEWEST_CANDIDATES)
    return distinct(belief.candidates(size, order.menu))


def _evenly(settings: Design) -> tuple[Design, Tensor]:
    return settings, torch.ones(settings.n_settings, dtype=torch.float64) / settings.n_settings


def fisher(belief: Belief, order: Order) -> tuple[Design, Tensor]:
    """The settings and shares whose Fisher information promises the smallest error."""
    candidates = _candidates(belief, order)
    forecast = belief.forecast(candidates)
    rows, shares = best_shares(forecast, candidates.n_settings, order.n_settings, order.shots)
    return candidates.take(rows), shares


def disagreement(belief: Belief, candidates: Design) -> Tensor:
    """QBC, Eq. 4: the mean distance of the members' unit vectors √p from their normalised sum."""
    votes = belief.committee(candidates).sqrt()
    consensus = torch.nn.functional.normalize(votes.sum(0), dim=-1)
    return (votes - consensus).norm(dim=-1).mean(0)


def expected_change(belief: Belief, candidates: Design) -> Tensor:
    """EMCM, Eqs. 7 and 8: the mean length of the gradient of -Σ q log p, over the members' q."""
    slopes = belief.committee(candidates) / belief.probabilities(candidates) - 1
    return belief.gradient_norms(candidates, slopes).mean(0)


def highest(score: Score) -> Strategy:
    """The strategy that measures the candidates with the highest scores."""

    def strategy(belief: Belief, order: Order) -> tuple[Design, Tensor]:
        candidates = _candidates(belief, order)
        scores = torch.as_tensor(score(belief, candidates)).detach().cpu().reshape(-1)
        is_real = not scores.is_complex() and scores.isfinite().all()
        if len(scores) != candidates.n_settings or not is_real:
            raise InputError("strategy: must return one finite real score for each setting.")
        best = scores.double().topk(min(order.n_settings, len(scores))).indices
        return _evenly(candidates.take(best.sort().values))

    return strategy


def _features(belief: Belief, settings: Design) -> Tensor:
    """The inputs, the axes, and the committee's √p."""
    vectors = [torch.from_numpy(x).flatten(1) / 2 for x in (settings.bloch_vectors, settings.axes)]
    return torch.cat([*vectors, belief.committee(settings).mean(0).sqrt()], 1).float()


def greedy(belief: Belief, order: Order) -> tuple[Design, Tensor]:
    """GS, Eq. 9: again and again, the candidate that is farthest from all that are taken."""
    candidates = _candidates(belief, order)
    features, taken = _features(belief, candidates), _features(belief, belief.counts.design)
    nearest = torch.cat([torch.cdist(part, taken).amin(1) for part in features.split(_CHUNK)])
    picks: list[int] = []
    for _ in range(min(order.n_settings, len(features))):
        picks.append(int(nearest.argmax()))
        nearest = torch.minimum(nearest, (features - features[picks[-1]]).norm(dim=1))
        nearest[picks[-1]] = -1
    return _evenly(candidates.take(torch.tensor(sorted(picks))))


def at_random(belief: Belief, order: Order) -> tuple[Design, Tensor]:
    """Random inputs and random axes, whatever has been seen."""
    drawn = random_settings(belief.counts.n_qubits, order.n_settings, order.menu, belief.rng)
    return _evenly(distinct(drawn))


STRATEGIES: dict[str, Strategy] = {
    "fisher": fisher,
    "qbc": highest(disagreement),
    "emcm": highest(expected_change),
    "gs": greedy,
    "random": at_random,
}


def setting_strategy(place: str, given: str | Score) -> Strategy:
    """A strategy by its name, or from a `Score` or its import path."""
    if isinstance(given, str) and "." not in given:
        return STRATEGIES[check_choice(place, given, STRATEGIES)]
    return highest(import_callable(place, given))
