"""Importance sampling: any proposal's draws, weighted by prior × likelihood / proposal.

The weights correct the proposal, and their spread shows how good it was.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .mixture import Mixture, log_sum
from .target import Target, is_inside

GOOD_EFFICIENCY = 0.5

_MOST_TRIED = 1000  # for each draw that is wanted, if the rest fall outside the box
_MOST_REFITS, _FAIR_EFFICIENCY = 5, 0.3
_NEW_COMPONENTS = 3


class Proposal(Protocol):
    """A normalised density of points, which can be drawn from."""

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Shape (count, size)."""

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Shape (batch,)."""


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    """Weights that add up to 1; all zero if no point has any."""
    if not np.isfinite(log_weights).any():
        return np.zeros(len(log_weights))
    return np.exp(log_weights - log_sum(log_weights))


def _effective(weights: np.ndarray) -> float:
    return float(1 / np.square(weights).sum()) if weights.any() else 0.0


@dataclass(frozen=True)
class Weighted:
    """The draws of one proposal that fell inside the box.

    Attributes:
        log_target, log_proposal: the two densities at each point.
        n_tried: the number of draws, with those that fell outside.
    """

    proposal: Proposal
    points: np.ndarray
    log_target: np.ndarray
    log_proposal: np.ndarray
    n_tried: int

    @classmethod
    def draw(
        cls, target: Target, proposal: Proposal, count: int, rng: np.random.Generator
    ) -> "Weighted":
        """It evaluates the likelihood ``count`` times, or less if nearly all draws fall outside."""
        parts, n_tried, missing = [], 0, count
        while missing and n_tried < _MOST_TRIED * count:
            size = min(int(1.2 * missing * (n_tried + 1) / (count - missing + 1)) + 16, 2**15)
            tried = proposal.sample(size, rng)
            inside = np.flatnonzero(is_inside(target.space, tried))[:missing]
            parts.append(tried[inside])
            missing -= len(inside)
            n_tried += size if missing else int(inside[-1]) + 1
        points = np.concatenate(parts)
        log_proposal = proposal.log_density(points) if len(points) else np.zeros(0)
        return cls(proposal, points, target.log_density(points), log_proposal, n_tried)

    @property
    def weights(self) -> np.ndarray:
        """They add up to 1."""
        return _normalised(self.log_target - self.log_proposal)

    @property
    def effective_size(self) -> float:
        """(Σw)² / Σw²: how many independent draws these are worth."""
        return _effective(self.weights)

    @property
    def efficiency(self) -> float:
        """The same for each evaluation of the likelihood."""
        return self.effective_size / max(len(self.points), 1)

    def log_evidence(self) -> tuple[float, float]:
        """The log of the mean weight, and its Monte Carlo error."""
        mean = float(log_sum(self.log_target - self.log_proposal)) - math.log(self.n_tried)
        return mean, math.sqrt(max(1 / self.effective_size - 1 / self.n_tried, 0))

    def resampled(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The indices of equally weighted draws, picked systematically and then shuffled."""
        places = (np.arange(count) + rng.random()) / count
        picks = np.searchsorted(self.weights.cumsum(), places).clip(max=len(self.points) - 1)
        return rng.permutation(picks)

    def topped_up(self, target: Target, wanted: int, rng: np.random.Generator) -> "Weighted":
        """With more draws, until they are worth ``wanted``, or prove to be too poor for that."""
        found = self
        while found.effective_size < wanted and found.efficiency >= GOOD_EFFICIENCY / 5:
            missing = 1.03 * (wanted - found.effective_size) / found.efficiency
            more = Weighted.draw(target, self.proposal, int(missing) + 16, rng)
            found = Weighted(
                self.proposal,
                np.concatenate([found.points, more.points]),
                np.concatenate([found.log_target, more.log_target]),
                np.concatenate([found.log_proposal, more.log_proposal]),
                found.n_tried + more.n_tried,
            )
        return found


def _pooled(rounds: Sequence[Weighted]) -> tuple[np.ndarray, np.ndarray]:
    """All points, with log weights as if the mean of the proposals had drawn each."""
    points = np.concatenate([x.points for x in rounds])
    densities = [math.log(x.n_tried) + x.proposal.log_density(points) for x in rounds]
    return points, np.concatenate([x.log_target for x in rounds]) - log_sum(np.array(densities))


def tempered(log_weights: np.ndarray, wanted: float) -> np.ndarray:
    """w^β, normalised, for the largest β ≤ 1 that leaves ``wanted`` effective draws.

    They describe a density between the proposal and the posterior, which a fit can still learn.
    """
    power = 1.0
    while _effective(weights := _normalised(power * log_weights)) < wanted and power > 1e-9:
        power *= 0.8
    return weights


def adapt(
    target: Target, start: Mixture, earlier: Sequence[Weighted], rng: np.random.Generator
) -> list[Weighted]:
    """Refit a mixture to the tempered weights of all rounds so far, until it is efficient.

    A part of ``start`` stays in every proposal, so that one which has shrunk onto a piece of the
    posterior is found out.

    Returns:
        The new rounds, the first of which draws from ``start``.
    """
    space, fitted = target.space, start
    count = 1000 + 60 * space.size
    rounds = [Weighted.draw(target, start.guarded(space), count, rng)]
    for _ in range(_MOST_REFITS):
        *before, latest = (x.efficiency for x in rounds)
        has_levelled_off = _FAIR_EFFICIENCY <= latest < 1.1 * max(before, default=0)
        if latest >= GOOD_EFFICIENCY or has_levelled_off:
            break
        points, log_weights = _pooled([*earlier, *rounds])
        weights = tempered(log_weights, count / 8)
        if not weights.any():
            break
        is_felt = weights > 1e-3 / len(weights)
        points, weights = points[is_felt], weights[is_felt] / weights[is_felt].sum()
        centres = points[rng.choice(len(points), _NEW_COMPONENTS, p=weights)]
        fitted = fitted.with_more(centres).refitted(space, points, weights)
        proposal = Mixture.joined([fitted.guarded(space), start], [0.9, 0.1])
        rounds.append(Weighted.draw(target, proposal, count, rng))
    return rounds
