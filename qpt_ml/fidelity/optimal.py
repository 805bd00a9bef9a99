"""The default strategy: weights tuned to the target, in a few rounds that are each unbiased.

A round fixes its shots before it sees any of its own counts, so it has no bias however it was
planned, and neither has a mean of rounds with weights set in advance. A setting that is worth less
than one shot is drawn by lot and weighted up (Horvitz and Thompson), so any budget suffices.
"""

import math
from functools import lru_cache

import torch
from torch import Tensor

from ..errors import InputError
from ..measurement.intervals import central_moments, score_interval
from ..seeding import generator
from .quantity import Quantity
from .strategy import Budget, Estimate, Strategy

MIN_SHOTS = 20
_FIRST_NOISE = 0.03  # the depolarizing strength that the first round is planned for
_LEAST_NOISE = 0.003
_PRIOR_SHOTS = 100  # what the depolarized target counts for beside a setting's own counts
_SHOTS_PER_ROUND = 300
_TUNING_STEPS = 24


def _depolarized(quantity: Quantity, noise: float) -> Tensor:
    """The expectations of the target under white noise; with no target, of white noise."""
    ideal = torch.zeros_like(quantity.terms) if quantity.ideal is None else quantity.ideal
    expectations = (1 - noise) * ideal
    expectations[:, 0] = 1
    return expectations


def _least_variance(quantity: Quantity, precision: Tensor) -> Tensor | None:
    """Other coefficients for the same Q, with the least variance at these precisions.

    Inputs beyond four per qubit are redundant, which leaves a choice for every output string.
    """
    inputs = quantity.born.inputs
    wanted, columns = inputs.T @ quantity.terms, []
    for goal, weights in zip(wanted.T, precision.T, strict=True):
        weighted = inputs * (weights / weights.max().clamp(min=1e-300))[:, None]
        gram = inputs.T @ weighted + 1e-11 * torch.eye(len(goal))
        columns.append(weighted @ torch.linalg.solve(gram, goal))
    terms = torch.stack(columns, 1)
    return terms if (inputs.T @ terms - wanted).abs().sum() < 1e-9 else None


@lru_cache(maxsize=8)
def tuned_weights(quantity: Quantity) -> Tensor:
    """A weight for each outcome, (settings, d), whose means add up to Q for every channel.

    Shots, the sharing of strings among settings, and coefficients are improved in turn.
    """
    born, expected = quantity.born, _depolarized(quantity, _FIRST_NOISE)
    probabilities, terms = born.of_expectations(expected), quantity.terms
    shares, best, least = quantity.groups.double(), terms, math.inf
    for step in range(_TUNING_STEPS):
        coverage = born.coverage(shares).clamp(min=1e-300)
        if len(terms) > 1 and step % 4 == 3:
            better = _least_variance(quantity, coverage / (1 - expected.square()).clamp(min=1e-9))
            terms = terms if better is None else better
        weights = born.spread(terms / coverage) * shares[:, None] @ born.signs.T
        shares = central_moments(weights, probabilities)[1].sqrt()
        if shares.sum() < least:
            best, least = weights, float(shares.sum())
    return best


class Optimal(Strategy):
    """Shots go to settings in proportion to the spread of their weights, as last estimated."""

    def __init__(self, quantity: Quantity, budget: Budget, seed: int) -> None:
        super().__init__(quantity, budget)
        if quantity.quadratic:
            raise InputError("strategy: 'optimal' is for linear sums. Use adaptive or uniform.")
        if budget.shots < MIN_SHOTS:
            raise InputError(f"shots: {budget.shots} are too few. Use at least {MIN_SHOTS}.")
        self._seed, self._weights = seed, tuned_weights(quantity)
        self._counts = torch.zeros_like(self._weights)
        self._moments: list[Tensor] = []  # each round's planned shots, value, κ₂ and κ₃
        usual = 10 if budget.accuracy else min(3, -(-budget.shots // _SHOTS_PER_ROUND))
        self._last = min(budget.rounds or usual, budget.shots // MIN_SHOTS)

    def _model(self) -> Tensor:
        """The target under the white noise that the value so far implies, updated by the counts."""
        noise, quantity = _FIRST_NOISE, self.quantity
        if self._moments and quantity.ideal is not None:
            value, variance, _ = self._combined()
            implied = float(1 - value + variance.sqrt()) / (1 - quantity.constant)
            noise = min(max(implied, _LEAST_NOISE), 1)
        prior = quantity.born.of_expectations(_depolarized(quantity, noise))
        padded = self._counts + (_PRIOR_SHOTS if quantity.ideal is not None else 4) * prior
        return padded / padded.sum(1, keepdim=True)

    def _size(self) -> int:
        """Rounds grow, so that most shots are planned with the most knowledge."""
        left, remaining = self.budget.shots - self.spent, self._last - self.rounds
        if self.budget.accuracy is None:
            return left // (2 ** min(remaining, 4) - 1 + max(remaining - 4, 0) * 8) or left
        if not self._moments:
            return min(left, max(int(0.5 / self.budget.accuracy), 200)) if remaining > 1 else left
        low, high = score_interval(*self._combined())
        ratio = float(high - low) / 2 / self.budget.accuracy
        if ratio <= 1:
            return 0
        wanted = math.ceil(self.spent * max(1.05 * ratio**2 - 1, 0.1))
        return min(left, wanted if remaining == 1 else min(wanted, 4 * self.spent))

    def plan(self) -> Tensor | None:
        """Whole shots by systematic sampling, which keeps their total and each expected number."""
        if self.rounds >= self._last or (size := self._size()) <= 0:
            return None
        self._planned, rng = size, generator(self._seed, "lots", self.rounds)
        self._guess, variances, _ = central_moments(self._weights, self._model())
        spreads = variances.sqrt()
        expected = size * spreads / spreads.sum()
        self._chances = expected.clamp(max=1)
        order = torch.from_numpy(rng.permutation(len(expected)))
        edges = (expected[order].cumsum(0) + rng.random()).floor().long().clamp(max=size)
        edges[-1] = size
        return edges.diff(prepend=edges.new_zeros(1))[order.argsort()]

    def _learn(self, counts: Tensor) -> None:
        seen = counts.any(1)
        shots, chances = counts[seen].sum(1), self._chances[seen]
        # A quarter of a shot of white noise keeps the interval open when no error was seen.
        white = 0.25 / shots.sum() / self._last
        frequencies = counts[seen] / shots[:, None]
        surprises = (self._weights[seen] - self._guess[seen, None]) / chances[:, None]
        means = (surprises * frequencies).sum(1)
        smoothed = (1 - white) * frequencies + white / counts.shape[1]
        _, variances, thirds = central_moments(surprises, smoothed)
        alone = (shots == 1) | (chances < 1)  # these have only the guess to be compared with
        variances = torch.where(alone, variances + means**2, variances / (shots - 1).clamp(min=1))
        thirds = torch.where(alone, thirds + means**3, thirds / shots**2)
        value = self.quantity.constant + self._guess.sum() + means.sum()
        figures = [value.new_tensor(self._planned), value, variances.sum(), thirds.sum()]
        self._moments.append(torch.stack(figures))
        self._counts += counts

    def _combined(self) -> tuple[Tensor, Tensor, Tensor]:
        sizes, values, variances, thirds = torch.stack(self._moments).T
        shares = sizes / sizes.sum()
        return shares @ values, shares**2 @ variances, shares**3 @ thirds

    def estimate(self) -> Estimate:
        """The mean of the rounds, weighted by their planned shots."""
        value, variance, third = self._combined()
        return self._result("optimal", value, score_interval(value, variance, third), variance)
