"""From draws that lie near a posterior's modes to a Gaussian at each (Laplace's approximation).

Counts can fix a parameter to a thousandth of its prior. Weights alone would need many rounds to
shrink a proposal so far, and a few Gauss-Newton steps do it at once. In these steps a unit Gaussian
stands in for the prior, since points count its widths. The weights then use the true prior.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..batched import Expansion, Minima, minimize_batch
from ..search import Stage, distinct
from .mixture import Mixture, matrix_roots
from .target import Target

MARGIN = 12.0
"""A peak whose log density is this far below the highest has no weight to speak of."""

_MOST_PEAKS = 64
_LOOSE_PRIOR, _LOOSE_SHARE = 0.2, 0.6
_EVEN_SHARE = 0.06  # of the draws goes to all peaks alike, in case their masses are misjudged


def climb(
    target: Target,
    loss: Stage,
    starts: np.ndarray,
    anchors: np.ndarray | None = None,
    max_steps: int = 30,
) -> Minima:
    """The peak above each start. ``anchors`` move the centre of the prior, for each by itself."""
    centres = np.zeros_like(starts) if anchors is None else anchors

    def with_prior(points: np.ndarray, members: np.ndarray) -> Expansion:
        springs = np.ones(target.space.size)
        return loss.expansion(points).with_spring(points - centres[members], springs)

    return minimize_batch(
        with_prior, starts, target.space, tolerance=0.03, max_steps=max_steps, damping=0.01
    )


def scouts(points: np.ndarray, heights: np.ndarray, count: int) -> np.ndarray:
    """The index of the highest point in each of ``count`` regions that lie far apart.

    A mode that has few of a proposal's draws, or only poor ones, still gets a climb.
    """
    offsets = points - np.median(points, 0)
    offsets /= np.median(abs(offsets), 0) + 1e-12
    distances = [np.square(offsets - offsets[heights.argmax()]).sum(1)]
    for _ in range(count - 1):
        farthest = offsets[np.min(distances, 0).argmax()]
        distances.append(np.square(offsets - farthest).sum(1))
    region_of = np.argmin(distances, 0)
    regions = (np.flatnonzero(region_of == k) for k in np.unique(region_of))
    return np.array([members[heights[members].argmax()] for members in regions])


def distinct_peaks(found: Minima) -> tuple[Minima, np.ndarray]:
    """Those that matter, the highest first, and how many of the starts ended at each."""
    peaks = found.take(distinct(found, _MOST_PEAKS, MARGIN))
    near = found.points[found.losses <= found.losses.min() + MARGIN]
    offsets = near - peaks.points[:, None]  # (peaks, starts, size)
    distances = ((offsets @ peaks.curvatures) * offsets).sum(2)
    return peaks, np.bincount(distances.argmin(0), minlength=len(peaks.points))


def gaussian_roots(
    target: Target, peaks: Minima, stiffness: np.ndarray | float = 0.0
) -> np.ndarray:
    """The roots of a covariance at each peak, with springs of this ``stiffness`` added.

    Against a wall the density falls as exp(-slope · distance), which a half Gaussian mimics.
    """
    space = target.space
    is_at_wall = (peaks.points < space.low + 1e-9) | (peaks.points > space.high - 1e-9)
    added = stiffness + 0.4 * (peaks.gradients * is_at_wall) ** 2
    return matrix_roots(peaks.curvatures + added[..., None] * np.eye(space.size), -0.5)


def laplace(target: Target, peaks: Minima, information: np.ndarray) -> Mixture:
    """Gaussians at each peak, with about the peak's share of the posterior.

    A true prior may have far longer tails than its stand-in, and so has the likelihood of an
    outcome that is rare. So a second Gaussian reaches further, in those directions alone.

    Args:
        information: for that one, a cautious curvature of the likelihood at each peak.
    """
    even = np.full(len(peaks.points), 1 / len(peaks.points))
    shape = Mixture.within(target.space, peaks.points, gaussian_roots(target, peaks), even)
    volumes = np.linalg.slogdet(shape.roots)[1] + np.log(shape.kept)
    log_masses = target.log_density(peaks.points).clip(min=-1e300) + volumes
    shares = (1 - _EVEN_SHARE) * softmax(log_masses) + _EVEN_SHARE * even
    loose_roots = gaussian_roots(target, peaks._replace(curvatures=information), _LOOSE_PRIOR)
    loose = Mixture.within(target.space, peaks.points, loose_roots, shares)
    return Mixture.joined([replace(shape, shares=shares), loose], [1 - _LOOSE_SHARE, _LOOSE_SHARE])
