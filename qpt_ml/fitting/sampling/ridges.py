"""Proposals for what the counts leave open: a ridge, which one Gaussian cannot follow if it bends.

If only rate × gain is fixed, the posterior lies along a hyperbola, and may be a thousand times
thinner than it is long. It is then tiled with Gaussians, each as long as the ridge is straight.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ..batched import Minima
from ..search import Stage
from .mixture import Mixture
from .peaks import MARGIN, climb, gaussian_roots
from .target import Target

_SCATTERED, _STIFFNESS = 24, 3.0
_MOST_HALVINGS, _LARGEST_FALL = 12, 1.2
_REACHES = (20, 15, 10, 8, 5, 4, 3, 3)  # of each round of tiling, in a tile's own length
_TRIED_IN_A_ROUND, _MOST_TILES = 200, 1500
_STEPS_TO_LAND = 6
_SPACING = 1.3  # standard deviations between two tiles, at the least


def _springs(target: Target, peaks: Minima, start: np.ndarray) -> np.ndarray:
    """Stiffnesses (peaks, size) that keep each Gaussian as short as its ridge is straight.

    Each coordinate is moved by a standard deviation either way, with the others following. If the
    density then falls by far more than a Gaussian's, the ridge has curved away. A coordinate whose
    stiffness starts at 0 is left free.
    """
    springs, active = np.tile(start, (len(peaks.points), 1)), np.arange(len(peaks.points))
    heights, moved = target.log_density(peaks.points)[:, None], np.flatnonzero(start)
    for _ in range(_MOST_HALVINGS):
        roots = gaussian_roots(target, peaks.take(active), springs[active])
        covariances = roots @ roots.mT
        variances = covariances.diagonal(0, 1, 2)[:, moved]
        steps = covariances[:, moved] / np.sqrt(variances)[..., None]  # (peaks, moved, size)
        probes = peaks.points[active, None] + np.stack([steps, -steps])
        found = target.log_density(probes.reshape(-1, len(start))).reshape(probes.shape[:-1])
        with np.errstate(invalid="ignore"):
            falls = np.where(np.isfinite(found), heights[active] - found, 0)
        is_bent = falls.sum(0) > _LARGEST_FALL * np.isfinite(found).sum(0)
        springs[active[:, None], moved] += is_bent * 1.5 / variances
        if not len(active := active[is_bent.any(1)]):
            break
    return springs


def _uncovered(tiles: Mixture, candidates: Mixture) -> np.ndarray:
    """The indices of candidates that lie apart from all tiles, and from each other."""
    is_apart = tiles.squared_distances(candidates.means).min(0) > _SPACING**2
    among = candidates.squared_distances(candidates.means)
    for k in range(len(among)):
        if is_apart[k]:
            is_apart[k + 1 :] &= among[k, k + 1 :] > _SPACING**2
    return np.flatnonzero(is_apart)


@dataclass(frozen=True)
class Ridges:
    """Short Gaussians that are scattered over all that the counts leave open.

    Attributes:
        is_bent: whether each coordinate has a part in a ridge that curves.
    """

    target: Target
    loss: Stage
    scattered: Mixture
    is_bent: np.ndarray

    @classmethod
    def through(
        cls, peaks: Minima, target: Target, loss: Stage, rng: np.random.Generator
    ) -> "Ridges":
        """Each Gaussian climbs from a peak, with the prior centred on one of its own draws."""
        space, starts = target.space, peaks.points[np.arange(_SCATTERED) % len(peaks.points)]
        found = climb(target, loss, starts, 1.3 * space.random_points(_SCATTERED, rng))
        springs = _springs(target, found, np.full(space.size, _STIFFNESS))
        roots = gaussian_roots(target, found, springs)
        scattered = Mixture.within(space, found.points, roots, np.ones(_SCATTERED))
        # Only where the spring has shortened a Gaussian much has it met a bend.
        loose = gaussian_roots(target, found, _STIFFNESS)
        shortening = np.square(loose).sum(2) / np.square(roots).sum(2)
        return cls(target, loss, scattered, np.quantile(shortening, 0.75, 0) > 4)

    def _tiles_near(self, starts: np.ndarray, floor: float) -> Mixture | None:
        """Each start drops onto the ridge. Those that land below ``floor`` are left out."""
        found = climb(self.target, self.loss, starts, starts * self.is_bent, _STEPS_TO_LAND)
        is_high = found.converged & (self.target.log_density(found.points) > floor)
        if not is_high.any():
            return None
        found, even = found.take(is_high), np.ones(is_high.sum())
        springs = _springs(self.target, found, _STIFFNESS * self.is_bent)
        return Mixture(found.points, gaussian_roots(self.target, found, springs), even, even)

    def tiled(self, rng: np.random.Generator) -> Mixture:
        """New tiles start from the newest, first far along the ridge and then ever nearer."""
        space, newest = self.target.space, self.scattered
        floor = self.target.log_density(newest.means).max() - MARGIN
        tiles = newest = self._tiles_near(newest.means, floor) or newest
        for reach in _REACHES:
            parents = np.arange(max(_TRIED_IN_A_ROUND, 2 * len(newest.means))) % len(newest.means)
            # A step of the bent coordinates alone, which the others follow as the Gaussian says.
            roots = newest.roots[parents]
            pulls = rng.standard_normal((len(parents), 1, space.size)) * self.is_bent @ roots
            steps = (pulls / np.linalg.norm(pulls, axis=2, keepdims=True) @ roots.mT)[:, 0]
            lengths = reach * rng.uniform(0.3, 1, (len(parents), 1))
            starts = (newest.means[parents] + lengths * steps).clip(space.low, space.high)
            candidates = self._tiles_near(starts, floor)
            if candidates is None or not len(kept := _uncovered(tiles, candidates)):
                continue
            newest = candidates.take(kept)
            tiles = Mixture.joined([tiles, newest], [1, 1])
            if len(tiles.means) > _MOST_TILES:
                break
        # A tile's share is the posterior's density at its centre, over that of all tiles there.
        log_shares = self.target.log_density(tiles.means) - tiles.log_density(tiles.means)
        kept_parts = Mixture.within(space, tiles.means, tiles.roots, tiles.shares).kept
        return Mixture.within(space, tiles.means, tiles.roots, softmax(log_shares) * kept_parts)
