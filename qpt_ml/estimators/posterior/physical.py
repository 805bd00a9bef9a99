"""Draws from the posterior of a physical model: by Markov chains, or by checking a network's."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...fitting.batched import Minima
from ...fitting.sampling.importance import GOOD_EFFICIENCY, Proposal, Weighted, adapt
from ...fitting.sampling.metropolis import run_chains
from ...fitting.sampling.mixing import Mixing
from ...fitting.sampling.mixture import Mixture
from ...fitting.sampling.peaks import climb, distinct_peaks, laplace, scouts
from ...fitting.sampling.ridges import Ridges
from ...fitting.sampling.target import Target
from ...seeding import generator
from ..physical.likelihood import ModelLikelihood
from ..physical.maximum import Maximum, goodness

POOR_EFFICIENCY = 0.2
"""Below this, even after adapting, the weights are not trusted and Markov chains take over."""

_PILOT, _FURTHER_COUNTS = 256, 2
_SCOUTS, _STEPS_FROM_A_DRAW = 5, 12
_STARTS = (10, 14, 24)  # in turn, until every peak has been reached often enough
_ENOUGH_HITS = 8  # a mode as heavy as one with so many is missed with a chance of 2⁻⁸
_MOST_STEPS, _FEWEST_STEPS, _MOST_CHAIN_ENTRIES = 3000, 900, 2e9


@dataclass(frozen=True)
class Round:
    """One round of weighting: what proposed its draws, how many, and with what efficiency."""

    proposal: str
    draws: int
    efficiency: float


@dataclass(frozen=True)
class Draws:
    """Equally weighted points.

    Attributes:
        points: shape (chains, steps, size). Weighted draws count as one chain.
        log_target: shape (chains, steps).
        weighted: the last round of weighting.
        mixing: None unless Markov chains made the draws.
    """

    points: np.ndarray
    log_target: np.ndarray
    weighted: Weighted
    mixing: Mixing | None = None


def _information(likelihood: ModelLikelihood, points: np.ndarray) -> np.ndarray:
    """Fisher's, as if each outcome had a few more counts: one never seen is not ruled out."""
    probabilities, jacobians = map(np.nan_to_num, likelihood.jacobians(points))
    shots = likelihood.shots[:, None]
    weights = shots / np.sqrt(shots * probabilities.clip(0) + _FURTHER_COUNTS)
    weighted = (jacobians * weights[:, None]).reshape(*points.shape, -1)
    return weighted @ weighted.mT


@dataclass
class Sampler:
    """The steps that lead to a model's posterior, with a record of those that were taken.

    Attributes:
        search: the global search for the likelihood's maxima, which runs only if it is needed.
        wanted: effective draws.
        peaks: where all climbs have ended.
        maximum: what the search found, if it has run.
    """

    likelihood: ModelLikelihood
    search: Callable[[], Maximum]
    wanted: int
    seed: int
    rounds: list[Round] = field(default_factory=list)
    peaks: list[Minima] = field(default_factory=list)
    maximum: Maximum | None = None

    def __post_init__(self) -> None:
        self._rng = generator(self.seed, "posterior")

    @property
    def target(self) -> Target:
        """The posterior's density."""
        return Target(self.likelihood.space, self.likelihood.log_likelihood)

    @property
    def best_peak(self) -> np.ndarray:
        """The highest that any climb has reached, as a point."""
        found = Minima.joined(self.peaks)
        return found.points[found.losses.argmin()]

    def _noted(self, name: str, found: Weighted) -> Weighted:
        self.rounds.append(Round(name, len(found.points), found.efficiency))
        return found

    def _weighted(self, name: str, proposal: Proposal, promising: float = 0.8) -> Weighted:
        """A pilot, which is carried on only if it has so many times a good efficiency."""
        found = Weighted.draw(self.target, proposal, _PILOT, self._rng)
        if found.efficiency >= promising * GOOD_EFFICIENCY:
            found = found.topped_up(self.target, self.wanted, self._rng)
        return self._noted(name, found)

    def search_the_priors(self, starts: np.ndarray | None = None) -> None:
        """Add the peaks at the likelihood's maxima, and those that the prior may favour."""
        self.maximum = self.search()
        self.likelihood = self.maximum.likelihood  # its quadrature may be finer
        pilot = self.likelihood.space.random_points(2 * _PILOT, self._rng)
        pilot = pilot if starts is None else np.concatenate([starts, pilot])
        favoured = pilot[np.argsort(-self.target.log_density(pilot))[: _STARTS[0]]]
        earlier = [distinct_peaks(Minima.joined(self.peaks))[0].points] if self.peaks else []
        starts = np.concatenate([self.maximum.optima.points, favoured, *earlier])
        self.peaks = [climb(self.target, self.likelihood, starts)]

    def _climb_from(self, pilot: Weighted) -> bool:
        """Whether a proposal's draws lead to the same peaks again and again, which fit well.

        The starts are its better half, taken as they come: the very best favour the widest mode.
        A few `scouts` join them, for a mode that the proposal has slighted.
        """
        is_good = pilot.log_target >= np.quantile(pilot.log_target, 0.5, method="lower")
        batches = np.split(pilot.points[is_good], np.cumsum(_STARTS))[:-1]
        own = pilot.points[:, : self.likelihood.model.space.size]
        batches[0] = np.vstack([batches[0], pilot.points[scouts(own, pilot.log_target, _SCOUTS)]])
        for starts in batches:
            if not len(starts):
                break
            self.peaks.append(climb(self.target, self.likelihood, starts, None, _STEPS_FROM_A_DRAW))
            if not np.isfinite(Minima.joined(self.peaks).losses.min()):
                break
            peaks, hits = distinct_peaks(Minima.joined(self.peaks))
            if hits[peaks.losses < peaks.losses[0] + 3].min() >= _ENOUGH_HITS:
                n_fitted = self.likelihood.model.space.size
                return (goodness(self.likelihood, self.best_peak, n_fitted).p_value or 0) > 1e-3
        return False

    def _adapted(self) -> Weighted:
        """Gaussians at the peaks; and if those are not enough, a mixture fitted to the weights."""
        target, peaks = self.target, distinct_peaks(Minima.joined(self.peaks))[0]
        at_peaks = laplace(target, peaks, _information(self.likelihood, peaks.points))
        first = self._weighted("Gaussians at the peaks", at_peaks.guarded(target.space))
        if first.efficiency >= GOOD_EFFICIENCY:
            return first
        ridges = Ridges.through(peaks, target, self.likelihood, self._rng)
        if ridges.is_bent.any():
            tiles = ridges.tiled(self._rng).guarded(target.space)
            tiled = self._weighted("Gaussians along the ridge", tiles)
            if tiled.efficiency >= 1.5 * POOR_EFFICIENCY:
                return tiled
        start = Mixture.joined([at_peaks, ridges.scattered], [0.5, 0.5])
        rounds = [
            self._noted("a fitted mixture", x) for x in adapt(target, start, [first], self._rng)
        ]
        return max([first, *rounds[-2:]], key=lambda found: found.efficiency)

    def _resampled(self, found: Weighted) -> Draws:
        picks = found.resampled(len(found.points), self._rng)[None]
        return Draws(found.points[picks], found.log_target[picks], found)

    def _chains(self, start: Weighted) -> Draws:
        affordable = _MOST_CHAIN_ENTRIES / 64 / self.likelihood.predictor.entries
        most_steps = np.clip(affordable, _FEWEST_STEPS, _MOST_STEPS) * max(self.wanted / 1000, 1)
        found = run_chains(self.target, start, self.wanted, int(most_steps), self._rng)
        return Draws(found.points, found.log_target, found.jumps, found.mixing)

    def by_chains(self) -> Draws:
        """The reference, which needs no network."""
        self.search_the_priors()
        return self._chains(self._adapted())

    def by_weights(self) -> Draws:
        """From the peaks found so far. Chains take over if the weights stay poor."""
        found = self._adapted()
        if found.effective_size < self.wanted and found.efficiency >= POOR_EFFICIENCY:
            # The best of several rounds was partly lucky, so its proposal draws afresh.
            fresh = Weighted.draw(self.target, found.proposal, self.wanted, self._rng)
            found = fresh.topped_up(self.target, self.wanted, self._rng)
            self._noted("the best of these", found)
        is_trusted = found.efficiency >= POOR_EFFICIENCY and found.effective_size >= self.wanted
        return self._resampled(found) if is_trusted else self._chains(found)

    def by_network(self, network: Proposal) -> Draws:
        """Its own draws if their weights are good; else `by_weights` from the peaks that they find.

        The priors are searched too, if the draws do not settle on peaks that explain the counts.
        """
        pilot = self._weighted("the network", network, promising=1.2)  # its tails show late
        # The quadrature over a spread is checked by the search alone.
        if not len(pilot.points) or not self._climb_from(pilot) or self.likelihood.model.varied:
            self.search_the_priors()
        elif pilot.efficiency >= GOOD_EFFICIENCY and pilot.effective_size >= self.wanted:
            return self._resampled(pilot)
        return self.by_weights()
