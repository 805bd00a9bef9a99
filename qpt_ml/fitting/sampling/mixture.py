"""Mixtures of Gaussians: the proposals that are adapted to a posterior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from ..space import ParameterSpace
from .target import is_inside

_TRIAL_DRAWS = 512  # of each component, to see how much of it lies in the box
_EM_STEPS = 6
_SMALLEST_SHARE = 2e-3
_WIDER, _WIDER_SHARE, _PRIOR_SHARE = 1.5, 0.1, 0.02


def log_sum(logs: np.ndarray) -> np.ndarray:
    """log Σ exp over the first axis."""
    peak = logs.max(0).clip(min=-1e300)
    with np.errstate(divide="ignore"):
        return peak + np.log(np.exp(logs - peak).sum(0))


@dataclass(frozen=True)
class Mixture:
    """Gaussians that may reach beyond the box.

    Attributes:
        means: shape (components, size).
        roots: shape (components, size, size). R Rᵀ is a covariance.
        shares: of each component among the draws that fall inside the box.
        kept: about what part of each component's own draws does so.
    """

    means: np.ndarray
    roots: np.ndarray
    shares: np.ndarray
    kept: np.ndarray

    @classmethod
    def within(
        cls, space: ParameterSpace, means: np.ndarray, roots: np.ndarray, shares: np.ndarray
    ) -> "Mixture":
        """``kept`` only shapes the proposal, so its noise biases no weight."""
        noise = np.random.default_rng(0).standard_normal((_TRIAL_DRAWS, space.size))
        kept = is_inside(space, means[:, None] + noise @ roots.swapaxes(1, 2)).mean(1)
        return cls(means, roots, shares / shares.sum(), kept.clip(min=1 / _TRIAL_DRAWS))

    @classmethod
    def joined(cls, parts: Sequence["Mixture"], shares: Sequence[float]) -> "Mixture":
        """Several mixtures as one."""
        return cls(
            np.concatenate([part.means for part in parts]),
            np.concatenate([part.roots for part in parts]),
            np.concatenate([x * part.shares for part, x in zip(parts, shares, strict=True)]),
            np.concatenate([part.kept for part in parts]),
        )

    @cached_property
    def _weights(self) -> np.ndarray:
        return self.shares / self.kept / (self.shares / self.kept).sum()

    @cached_property
    def _whitening(self) -> tuple[np.ndarray, np.ndarray]:
        """Each R⁻ᵀ, and the log of each weighted density at its mean."""
        volumes = np.linalg.slogdet(self.roots)[1] + self.means.shape[1] * math.log(2 * math.pi) / 2
        return np.linalg.inv(self.roots).swapaxes(1, 2), np.log(self._weights + 1e-300) - volumes

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points (count, size), in a random order."""
        points = rng.standard_normal((count, self.means.shape[1]))
        ends = rng.multinomial(count, self._weights).cumsum()
        for own, mean, root in zip(np.split(points, ends), self.means, self.roots, strict=False):
            own[:] = mean + own @ root.T
        return points[rng.permutation(count)]

    def take(self, members: np.ndarray) -> "Mixture":
        """These components alone."""
        return Mixture(*(x[members] for x in (self.means, self.roots, self.shares, self.kept)))

    def squared_distances(self, points: np.ndarray) -> np.ndarray:
        """From each component's mean, in its standard deviations: shape (components, batch)."""
        squares = np.empty((len(self.means), len(points)))
        size = max(2**18 // self.means.size, 1)
        for start in range(0, len(points), size):
            white = (points[start : start + size] - self.means[:, None]) @ self._whitening[0]
            squares[:, start : start + size] = np.einsum("kbi,kbi->kb", white, white)
        return squares

    def log_parts(self, points: np.ndarray) -> np.ndarray:
        """Each component's term of the density, shape (components, batch)."""
        return self._whitening[1][:, None] - self.squared_distances(points) / 2

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Shape (batch,). It is normalised over all of space, not over the box."""
        return log_sum(self.log_parts(points))

    def guarded(self, space: ParameterSpace) -> "Mixture":
        """With wider copies and a stand-in for the prior, so that tails show in the weights."""
        wider = Mixture.within(space, self.means, _WIDER * self.roots, self.shares)
        broad = Mixture.within(space, 0 * self.means[:1], np.eye(space.size)[None], np.ones(1))
        shares = 1 - _WIDER_SHARE - _PRIOR_SHARE, _WIDER_SHARE, _PRIOR_SHARE
        return Mixture.joined([self, wider, broad], shares)

    def with_more(self, centres: np.ndarray) -> "Mixture":
        """With a further component at each point, narrower than the one that covers it best."""
        nearest = self.log_parts(centres).argmax(0)
        even = np.full(len(centres), 1 / len(centres))
        added = Mixture(centres, 0.8 * self.roots[nearest], even, self.kept[nearest])
        return Mixture.joined([self, added], [0.7, 0.3])

    def refitted(self, space: ParameterSpace, points: np.ndarray, weights: np.ndarray) -> "Mixture":
        """By expectation-maximisation on weighted points, which adds up to 1.

        A component's old covariance counts as a few draws, so one with little data keeps its shape.
        """
        effective = 1 / np.square(weights).sum()
        fitted = replace(self, kept=np.ones_like(self.kept))
        before = self.roots @ self.roots.swapaxes(1, 2)
        for _ in range(_EM_STEPS):
            owned = softmax(fitted.log_parts(points), 0) * weights  # (components, batch)
            shares = owned.sum(1)
            is_needed = shares >= min(_SMALLEST_SHARE, shares.max())
            owned, shares, before = owned[is_needed], shares[is_needed], before[is_needed]
            means = owned @ points / shares[:, None]
            covariances = np.empty_like(before)
            for k, (own, mean) in enumerate(zip(owned, means, strict=True)):
                scatter = effective * (own * (points - mean).T) @ (points - mean)
                inertia = space.size + 4
                covariances[k] = (scatter + inertia * before[k]) / (effective * shares[k] + inertia)
            fitted = Mixture(means, matrix_roots(covariances), shares, np.ones(len(shares)))
        return Mixture.within(space, fitted.means, fitted.roots, fitted.shares)


def matrix_roots(matrices: np.ndarray, power: float = 0.5) -> np.ndarray:
    """R with R Rᵀ = M, or with ``power=-0.5`` M⁻¹. Rounding cannot make it fail."""
    scales = np.sqrt(matrices.diagonal(0, 1, 2))
    values, vectors = np.linalg.eigh(matrices / scales[:, None] / scales[..., None])
    return scales[..., None] ** (2 * power) * vectors * values.clip(min=1e-15)[:, None] ** power
