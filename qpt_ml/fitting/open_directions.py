"""The directions in which no data hold a fit, and what they mean in words."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..errors import listing

_FLAT = 0.1
"""A direction is flat if one width of the priors along it is fewer standard errors than this."""

_ROUNDING = 1e-9  # of a Jacobian from differences, as a share of its largest singular value
_POWERS = {1: "{}", 2: "{}²", -1: "1/{}"}


@dataclass(frozen=True)
class OpenDirections:
    """The singular vectors of a fit's Jacobian, split in two.

    Attributes:
        flat: orthonormal columns that change no prediction, shape (size, flat).
        root: R Rᵀ is the covariance within the rest, shape (size, size - flat).
    """

    flat: np.ndarray
    root: np.ndarray

    @classmethod
    def of(cls, weighted_jacobian: np.ndarray) -> "OpenDirections":
        """From J, of shape (data, size), for which JᵀJ is the information about a point."""
        size = weighted_jacobian.shape[1]
        padded = np.pad(weighted_jacobian, [(0, max(size - len(weighted_jacobian), 0)), (0, 0)])
        _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
        is_flat = strengths < max(_FLAT, _ROUNDING * strengths.max(initial=0))
        return cls(directions[is_flat].T, directions[~is_flat].T / strengths[~is_flat])

    def moves(self, gradients: np.ndarray) -> np.ndarray:
        """Whether the flat directions move each figure (figures, size) more than the noise."""
        noise = np.linalg.norm(gradients @ self.root, axis=1)
        return np.linalg.norm(gradients @ self.flat, axis=1) > noise

    def groups(self, n_first: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """The sets among the first coordinates that are open together.

        Returns:
            For each set its members, and as rows the combinations of them that are fixed.
        """
        members = np.flatnonzero(self.moves(np.eye(n_first, len(self.flat))))
        lengths = np.linalg.norm(self.flat[members], axis=1)
        units = self.flat[members] / lengths[:, None]
        n_sets, set_of = connected_components(abs(units @ units.T) > 1e-2, directed=False)
        found = []
        for own in (set_of == k for k in range(n_sets)):
            combinations, strengths, _ = np.linalg.svd(units[own])
            fixed = combinations[:, (strengths > 1e-2).sum() :].T / lengths[own]
            found.append((members[own], fixed))
        return found


def _echelon(rows: np.ndarray) -> np.ndarray:
    """The reduced row echelon form, whose rows have few entries."""
    rows = rows / abs(rows).max(1, keepdims=True)
    for k in range(len(rows)):
        sizes = abs(rows[k:]).max(0)
        column = int(np.argmax(sizes > 1e-3 * sizes.max()))
        pivot = k + int(abs(rows[k:, column]).argmax())
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] /= rows[k, column]
        others = np.arange(len(rows)) != k
        rows[others] -= np.outer(rows[others, column], rows[k])
    return rows


def _whole_ratios(numbers: np.ndarray) -> list[int] | None:
    """Small whole numbers in the same ratios, the first positive, if there are any."""
    ratios = numbers / numbers[0]
    if not np.isfinite(ratios).all():
        return None
    fractions = [Fraction(ratio).limit_denominator(4) for ratio in ratios.tolist()]
    if not all(
        x and abs(x) <= 4 and abs(x / ratio - 1) < 1e-3
        for x, ratio in zip(fractions, ratios.tolist(), strict=True)
    ):
        return None
    common = int(np.lcm.reduce([x.denominator for x in fractions]))
    return [int(x * common) for x in fractions]


def _sum(terms: list[str], weights: list[float]) -> str:
    parts = [
        ("− " if weight < 0 else "+ ")
        + ("" if abs(weight) == 1 else f"{abs(weight):.3g} × ")
        + term
        for term, weight in zip(terms, weights, strict=True)
    ]
    return " ".join(parts).removeprefix("+ ").replace(" × 1/", "/")


def _product(names: list[str], exponents: list[int]) -> str:
    parts = [
        ("/ " if power < 0 else "× ") + name + " ²³⁴"[abs(power) - 1 :][:1].strip()
        for name, power in zip(names, exponents, strict=True)
    ]
    return " ".join(parts).removeprefix("× ")


def _formula(names: list[str], slopes: np.ndarray, values: np.ndarray) -> str:
    """The simplest function with these slopes at these values, or else the linear one.

    A sum can match a product's slopes by chance, but then it has the larger whole numbers.

    >>> _formula(["rate", "gain"], np.array([1.2, 2.8]), np.array([2.8, 1.2]))
    'rate × gain'
    """
    matches: list[tuple[list[int], str]] = []
    with np.errstate(divide="ignore", invalid="ignore"):
        if weights := _whole_ratios(slopes):
            matches.append((weights, _sum(names, list(weights))))
        if (exponents := _whole_ratios(slopes * values)) and max(map(abs, exponents)) <= 4:
            matches.append((exponents, _product(names, exponents)))
        for power in (2, -1):
            if weights := _whole_ratios(slopes / values ** (power - 1)):
                terms = [_POWERS[power].format(name) for name in names]
                matches.append((weights, _sum(terms, list(weights))))
    if not matches:
        return f"{_sum(names, (slopes / slopes[0]).tolist())} (near the fit)"
    return min(matches, key=lambda match: sum(map(abs, match[0])))[1]


def in_words(names: list[str], fixed: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> str:
    """Say what is fixed of some parameters, from one of `OpenDirections.groups`.

    Args:
        slopes: the derivative of each value by its coordinate.

    >>> in_words(["rate", "gain"], np.array([[2.1, 5.3]]), np.array([5.3, 2.1]), np.ones(2))
    'of rate and gain, only rate × gain is fixed'
    """
    formulas = []
    for row in _echelon(fixed):
        used = np.flatnonzero(abs(row) > 1e-5 * abs(row).max())
        formulas.append(_formula([names[k] for k in used], (row / slopes)[used], values[used]))
    verb = "is" if len(formulas) == 1 else "are"
    return f"of {listing(names, 'and')}, only {listing(formulas, 'and')} {verb} fixed"
