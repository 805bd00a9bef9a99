"""The compiled decision rule of Zhu, Pike-Burke and Mintert (Phys. Rev. A 109, 062404)."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

BOUNDS = ("bernstein", "dichotomic", "modified")
"""Their Eqs. 3, 5 and 7. Eq. 5 needs the true variance, so the empirical one stands in."""


class Rule(NamedTuple):
    """A quantity as arrays, with settings as (input, basis).

    Attributes:
        sizes: |coefficient| of each input and string.
        strings: shape (bases, d), the strings that a basis measures.
        starts, holders: the bases that measure string p are ``holders[starts[p] : starts[p + 1]]``.
        signs: shape (outcomes, d), what an outcome says of each of those strings.
        bound: a position in `BOUNDS`.
    """

    sizes: np.ndarray
    strings: np.ndarray
    starts: np.ndarray
    holders: np.ndarray
    signs: np.ndarray
    bound: int
    delta: float
    quadratic: bool


@njit(cache=True, error_model="numpy")
def deviation(bound: int, shots: float, variance: float, delta: float) -> float:
    """ε(n, δ) for an observable with the values ±1."""
    one, two = math.log(1 / delta), math.log(2 / delta)
    if bound == 0:
        return math.sqrt(2 * variance * two / shots) + 7 * two / (3 * (shots - 1))
    spread = math.sqrt(2 * variance * one / shots)
    return spread if bound == 1 else spread + ((1 - variance) * two + 1) / shots


@njit(cache=True, error_model="numpy")
def _term(
    bound: int, delta: float, quadratic: bool, shots: float, mean: float, later: float
) -> float:
    """ε, or ε (2|mean| + ε) of Eq. A3, once there are ``later`` shots with the same variance."""
    epsilon = deviation(bound, later, (1 - mean * mean) * shots / (shots - 1), delta)
    return epsilon * (2 * abs(mean) + epsilon) if quadratic else epsilon


@njit(cache=True, error_model="numpy")
def total_bound(rule: Any, shots: Any, sums: Any) -> float:
    """The right-hand side of Eq. 8 or A3, from each string's shots and sum of signs."""
    total = 0.0
    for k, p in np.ndindex(shots.shape):
        if rule.sizes[k, p]:
            n = shots[k, p]
            total += rule.sizes[k, p] * _term(
                rule.bound, rule.delta, rule.quadratic, n, sums[k, p] / n, n
            )
    return total


@njit(cache=True, error_model="numpy")
def _advance(rule: Any, shots: Any, sums: Any, steps: int, cumulative: Any, chosen: Any) -> None:
    sizes, strings, starts, holders, signs, bound, delta, quadratic = rule
    later, gains, scores = shots.copy(), np.zeros(shots.shape), np.zeros(chosen.shape)
    tops = np.zeros(len(chosen))
    for step in range(-len(chosen), steps):  # the first steps fill in the scores of each input
        k = step + len(chosen) if step < 0 else np.argmax(tops)
        basis = np.argmax(scores[k])
        if step >= 0:
            chosen[k, basis] += 1
            outcome = -1
            if len(cumulative):
                edges = cumulative[k, basis, :-1]
                outcome = int(np.searchsorted(edges, np.random.random(), "right"))
            for position, p in enumerate(strings[basis]):
                later[k, p] += 1
                if outcome >= 0:
                    shots[k, p] += 1
                    sums[k, p] += signs[outcome, position]
        for position in range(shots.shape[1] if step < 0 else strings.shape[1]):
            p = position if step < 0 else strings[basis, position]
            if sizes[k, p]:
                n, mean = shots[k, p], sums[k, p] / shots[k, p]
                now = _term(bound, delta, quadratic, n, mean, later[k, p])
                gain = sizes[k, p] * (
                    now - _term(bound, delta, quadratic, n, mean, later[k, p] + 1)
                )
                for holder in range(starts[p], starts[p + 1]):
                    scores[k, holders[holder]] += gain - gains[k, p]
                gains[k, p] = gain
        tops[k] = scores[k].max()


@njit(cache=True, parallel=True)
def advance(rule: Any, shots: Any, sums: Any, steps: int, cumulative: Any, seeds: Any) -> Any:
    """Give ``steps`` shots, one at a time, to the group with the largest reduction (Eq. 10).

    Args:
        shots, sums: shape (realisations, inputs, d²).
        cumulative: outcome probabilities (inputs, bases, d), summed up. Each shot is then drawn
            and added to ``shots`` and ``sums``. If it is empty, shots are only planned.

    Returns:
        The shots given to each setting, shape (realisations, inputs, bases).
    """
    chosen = np.zeros((len(shots), shots.shape[1], len(rule.strings)), np.int64)
    for k in prange(len(shots)):
        np.random.seed(seeds[k])
        _advance(rule, shots[k], sums[k], steps, cumulative, chosen[k])
    return chosen
