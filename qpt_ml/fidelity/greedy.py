"""The compiled decision rule of Zhu, Pike-Burke and Mintert (Phys. Rev. A 109, 062404)."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from ..compiling import cached_njit

BOUNDS = ("bernstein", "dichotomic", "modified")
"""Their Eqs. 3, 5 and 7. Eq. 5 needs the true variance, so the empirical one stands in."""
_BERNSTEIN, _DICHOTOMIC = BOUNDS.index("bernstein"), BOUNDS.index("dichotomic")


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


@cached_njit(error_model="numpy")
def deviation(bound: int, shots: float, variance: float, delta: float) -> float:
    """ε(n, δ) for an observable with the values ±1."""
    one_sided, two_sided = math.log(1 / delta), math.log(2 / delta)
    if bound == _BERNSTEIN:
        return math.sqrt(2 * variance * two_sided / shots) + 7 * two_sided / (3 * (shots - 1))
    spread = math.sqrt(2 * variance * one_sided / shots)
    return spread if bound == _DICHOTOMIC else spread + ((1 - variance) * two_sided + 1) / shots


@cached_njit(error_model="numpy")
def _term(
    bound: int, delta: float, quadratic: bool, shots: float, mean: float, later: float
) -> float:
    """ε, or ε (2|mean| + ε) of Eq. A3, once there are ``later`` shots with the same variance."""
    epsilon = deviation(bound, later, (1 - mean * mean) * shots / (shots - 1), delta)
    return epsilon * (2 * abs(mean) + epsilon) if quadratic else epsilon


@cached_njit(error_model="numpy")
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


@cached_njit(error_model="numpy")
def _advance(rule: Any, shots: Any, sums: Any, steps: int, cumulative: Any, chosen: Any) -> None:
    """`advance` for one realisation. A shot changes d strings, so only those are scored again."""
    sizes, strings, starts, holders, signs, bound, delta, quadratic = rule
    n_inputs = len(chosen)
    planned = shots.copy()  # (inputs, d²): with the shots that are chosen but not drawn
    gains = np.zeros(shots.shape)  # what one more shot of a string would take off the bound
    scores = np.zeros(chosen.shape)  # (inputs, bases): the sum of the gains that a setting measures
    best_scores = np.zeros(n_inputs)
    for step in range(-n_inputs, steps):
        is_filling_in = step < 0  # the first steps only score every string of each input
        k = step + n_inputs if is_filling_in else np.argmax(best_scores)
        basis = np.argmax(scores[k])
        if not is_filling_in:
            chosen[k, basis] += 1
            outcome = -1
            if len(cumulative):
                edges = cumulative[k, basis, :-1]
                outcome = int(np.searchsorted(edges, np.random.random(), "right"))
            for position, p in enumerate(strings[basis]):
                planned[k, p] += 1
                if outcome >= 0:
                    shots[k, p] += 1
                    sums[k, p] += signs[outcome, position]
        for position in range(shots.shape[1] if is_filling_in else strings.shape[1]):
            p = position if is_filling_in else strings[basis, position]
            if sizes[k, p]:
                n, mean = shots[k, p], sums[k, p] / shots[k, p]
                before = _term(bound, delta, quadratic, n, mean, planned[k, p])
                after = _term(bound, delta, quadratic, n, mean, planned[k, p] + 1)
                gain = sizes[k, p] * (before - after)
                for holder in range(starts[p], starts[p + 1]):
                    scores[k, holders[holder]] += gain - gains[k, p]
                gains[k, p] = gain
        best_scores[k] = scores[k].max()


@cached_njit(parallel=True)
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
