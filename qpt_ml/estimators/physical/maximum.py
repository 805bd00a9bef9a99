"""The maximum of a model's likelihood, found with no starting guess."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch

from ...errors import InputError, check_choice
from ...fitting.batched import Minima, minimize_batch
from ...fitting.goodness import GoodnessOfFit, assess
from ...fitting.search import distinct, draws_needed, revivals, search
from ...progress import working
from ...seeding import generator
from .large import LargeLikelihood
from .likelihood import ModelLikelihood
from .stages import sketch, stages, turning_rates

RIVAL = 4.5
"""Another optimum is about as good if its loss is within this of the best: three sigma."""

_FIRST_SIZES = (2, 1, 4, 2, 8, 1)  # of the first stage in each round; see `stages`
_SEARCH_ENTRIES = 6e7  # for one Jacobian of all the starts
_FEWEST_STARTS, _MOST_STARTS, _STARTS_PER_PARAMETER = 6, 128, 12
_MOST_NODES, _MOST_OPTIMA = 127, 32
_TIE = 0.5
_SCAN_POINTS = 32


@dataclass(frozen=True)
class Maximum:
    """The outcome of a search.

    Attributes:
        likelihood: with as many nodes as its spreads turned out to need.
        optima: the best, and then the others that come near it.
        rounds: the loss that each round of the search reached.
        is_resolved: whether the quadrature over the spreads has converged.
    """

    likelihood: ModelLikelihood
    optima: Minima
    rounds: list[float]
    is_resolved: bool = True


def goodness(likelihood: ModelLikelihood, point: np.ndarray, n_fitted: float) -> GoodnessOfFit:
    """The test of fit at one point."""
    predicted = likelihood.probabilities(likelihood.values(point[None]))[0]
    return assess(likelihood.rows.counts, predicted.clamp(min=0), n_fitted)


def descend(
    likelihood: ModelLikelihood,
    starts: np.ndarray,
    max_steps: int = 80,
    tolerance: float | None = None,
) -> Minima:
    """The nearest maximum of the likelihood from each start."""
    tolerance = tolerance or likelihood.tolerance
    if isinstance(likelihood, LargeLikelihood):
        return Minima.joined([likelihood.descend(start, tolerance) for start in starts])
    return minimize_batch(
        lambda points, _: likelihood.expansion(points),
        starts,
        likelihood.space,
        tolerance=tolerance,
        max_steps=max_steps,
        damping=0.01,
    )


def points_of(likelihood: ModelLikelihood, guesses: Sequence[Mapping[str, Any]]) -> np.ndarray:
    """Named values as points. What one leaves out is at its prior's median."""
    space = likelihood.space
    values = space.to_values(np.zeros((len(guesses), space.size)))
    for vector, guess in zip(values, guesses, strict=True):
        for name, value in guess.items():
            if name not in likelihood.model.fixed and name not in likelihood.fixed_chances:
                place = space.slices[check_choice("guess", name, space.slices)]
                vector[place] = torch.as_tensor(value, dtype=torch.float64).flatten().numpy()
    return space.to_points(values).clip(space.low, space.high)


def _first_that_fits(
    likelihood: ModelLikelihood, guesses: np.ndarray, rng: np.random.Generator
) -> list[Minima]:
    """Descend from each guess in turn, until one explains the counts.

    The first is trusted to have the right number of turns. The others are led through the stages.
    """
    found: list[Minima] = []
    for point in guesses:
        if found:
            ladder = stages(likelihood, turning_rates(likelihood, rng, point), 2, rng)
        else:  # the likelihood is wild where a perfect apparatus predicts an outcome never to occur
            ladder = [] if likelihood.is_physical else [sketch(likelihood)]
        for stage in ladder:
            point = descend(stage, point[None], tolerance=len(point) / 20).points[0]
        found.append(descend(likelihood, point[None]))
        if len(found) < len(guesses) and found[-1].converged[0]:
            test = goodness(likelihood, found[-1].points[0], likelihood.model.space.size)
            if test.acceptable:
                break
    return found


def _dispersion(likelihood: ModelLikelihood, loss: float) -> float:
    """The deviance for each independent frequency, and at least 1."""
    n_settings, n_outcomes = likelihood.rows.counts.shape
    return max(2 * loss / (n_settings * (n_outcomes - 1)), 1.0)


def _near_best(likelihood: ModelLikelihood, found: Minima, most: int, margin: float) -> Minima:
    return found.take(distinct(found, most, margin * _dispersion(likelihood, found.losses.min())))


def _resolved(likelihood: ModelLikelihood, optima: Minima) -> tuple[ModelLikelihood, Minima, bool]:
    """Refit with more nodes for the spreads, until further ones change nothing."""
    while likelihood.model.varied:
        n_nodes = 2 * likelihood.n_nodes + 1
        if n_nodes > _MOST_NODES or n_nodes ** len(likelihood.model.varied) > 20_000:
            return likelihood, optima, False
        finer = likelihood.on(likelihood.rows, n_nodes)
        coarse, fine = (
            x.probabilities(x.values(optima.points[:1]))[0].numpy() for x in (likelihood, finer)
        )
        weights = likelihood.loss.derivatives(fine)[1]
        if not (weights * (fine - coarse) ** 2).sum() > 0.02:  # in squared standard errors
            break
        likelihood, optima = finer, descend(finer, optima.points)
    return likelihood, optima, True


def _plainest_first(likelihood: ModelLikelihood, optima: Minima) -> Minima:
    """Of optima that tie, as aliases do, lead with the likeliest by the priors, or the slowest."""
    tied = np.flatnonzero(optima.losses <= optima.losses[0] + _TIE)
    space, n_own = likelihood.model.space, likelihood.model.space.size
    values = likelihood.values(optima.points[tied])[:, :n_own]
    sizes = np.linalg.norm(values.numpy() / space.widths * ~space.is_logarithmic, axis=1)
    first = tied[np.argmax(space.log_prior(values).numpy() - sizes / (sizes.max() + 1e-12))]
    return optima.take([first, *(k for k in range(len(optima.losses)) if k != first)])


class Search:
    """A search in rounds, each from fresh draws. Ranks can run rounds side by side.

    Attributes:
        rounds: the loss that each has reached.
    """

    def __init__(
        self,
        likelihood: ModelLikelihood,
        guesses: np.ndarray,
        seed: int,
        rounds: Sequence[float] = (),
    ) -> None:
        """``guesses`` are points to descend from too, such as the optima of ``rounds``."""
        self.likelihood, self.seed, self.rounds = likelihood, seed, list(rounds)
        self._is_wanted = likelihood.model.module.starts != 0 and likelihood.model.space.size > 0
        if not (len(guesses) or self._is_wanted):
            guesses = np.zeros((1, likelihood.space.size))
        if likelihood.model.module.is_one_descent:
            self._found = _first_that_fits(likelihood, guesses, generator(seed, "guesses"))
        else:
            self._found = [descend(likelihood, guesses)] if len(guesses) else []

    @cached_property
    def _rates(self) -> np.ndarray:
        return turning_rates(self.likelihood, generator(self.seed, "rates"))

    def run_round(self, number: int) -> Minima:
        """Later rounds have more starts, and first stages of other sizes."""
        likelihood, rng = self.likelihood, generator(self.seed, "search", number)
        ladder = stages(likelihood, self._rates, _FIRST_SIZES[number % len(_FIRST_SIZES)], rng)
        n_own = likelihood.model.space.size
        affordable = _SEARCH_ENTRIES / (ladder[0].predictor.entries * (1 + n_own))
        wanted = np.clip(_STARTS_PER_PARAMETER * n_own, 32, _MOST_STARTS) * 2 ** min(number, 3)
        n_starts = likelihood.model.module.starts or int(
            max(min(wanted, affordable), _FEWEST_STARTS)
        )
        draws = likelihood.space.points_of_any_size(draws_needed(n_starts), rng)
        draws[:, n_own:] = 0  # a typical apparatus, so that the draws compete on their physics
        if self.rounds:
            draws[: n_starts // 3] = self._hops(n_starts // 3)
        found = search(ladder, draws, likelihood.space, most_kept=max(n_starts // 3, 2))
        losses = likelihood.losses(found.points)
        optima = descend(likelihood, found.points[losses <= 1.5 * losses.min() + 50])
        if _SCAN_POINTS * n_own * ladder[-1].predictor.entries > _SEARCH_ENTRIES:
            return optima
        grid = np.quantile(draws[1::2], np.linspace(0, 1, _SCAN_POINTS), axis=0)[:, :n_own]
        others = revivals(ladder[-1], optima.points[optima.losses.argmin()], grid)
        return Minima.joined([optima, descend(likelihood, others)]) if len(others) else optima

    def _hops(self, count: int) -> np.ndarray:
        """The best point so far, each time with one parameter from a draw.

        A false optimum is often right in all but one, such as a time offset that is a turn off.
        """
        found, members = Minima.joined(self._found), np.arange(count)
        hops = np.tile(found.points[found.losses.argmin()], (count, 1))
        redrawn = members % self.likelihood.model.space.size
        hops[members, redrawn] = self.likelihood.space.random_points(
            count, generator(self.seed, "hops", len(self.rounds))
        )[members, redrawn]
        return hops

    def add(self, optima: Minima) -> None:
        """Take in what a round found."""
        self._found.append(optima)
        self.rounds.append(float(optima.losses.min()))

    def is_settled(self) -> bool:
        """Whether the best optimum explains the counts, or enough rounds have ended at it."""
        if not self._is_wanted or len(self.rounds) >= len(_FIRST_SIZES):
            return True
        if not self.rounds:
            return False
        best = _near_best(self.likelihood, Minima.joined(self._found), 1, 0)
        if not np.isfinite(loss := best.losses[0]):
            return True
        dispersion = _dispersion(self.likelihood, loss)
        n_agreeing = sum(reached < loss + dispersion for reached in self.rounds)
        if n_agreeing >= (2 if dispersion < 1.4 else 4):
            return True
        test = goodness(self.likelihood, best.points[0], self.likelihood.model.space.size)
        return n_agreeing > 0 and (test.p_value or 0) > 0.01

    def finish(self) -> Maximum:
        """The best optimum so far, and those that come near it."""
        likelihood, optima = self.likelihood, Minima.joined(self._found)
        if not np.isfinite(optima.losses.min()):
            raise InputError(
                f"{likelihood.model.name}.forward: returns NaN or no channel for some row at every "
                "start. Check it at the extremes of the columns, such as a duration of 0."
            )
        optima = _near_best(likelihood, optima, _MOST_OPTIMA, 4 * RIVAL)
        likelihood, optima, is_resolved = _resolved(likelihood, optima)
        optima = _plainest_first(likelihood, _near_best(likelihood, optima, _MOST_OPTIMA, RIVAL))
        return Maximum(likelihood, optima, self.rounds, is_resolved)


def maximize(likelihood: ModelLikelihood, guesses: np.ndarray, seed: int) -> Maximum:
    """Run a `Search` until it has settled."""
    found = Search(likelihood, guesses, seed)
    with working("Searching the priors"):
        while not found.is_settled():
            found.add(found.run_round(len(found.rounds)))
        return found.finish()
