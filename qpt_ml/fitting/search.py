"""The global search: from draws of the priors to the optima of a loss that has many.

Data that oscillate have a false optimum for every wrong number of turns. So the search begins on
the data that turn least, where the optima are few and wide, and adds the rest in stages. Each
stage starts from the distinct optima of the one before.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from .batched import Expansion, Minima, minimize_batch
from .space import ParameterSpace

_SCREENED_PER_START = 16
_MARGIN = 30.0  # an optimum stays if its loss is within this, plus the best one's loss, of the best
_SAME = 8.0  # the squared distance, in standard errors, within which two optima are one
_FEWEST_KEPT = 3
_DEEP, _MOST_REVIVALS = 0.25, 4  # as a share of the usual loss along a coordinate


class Stage(Protocol):
    """A loss on the scale of half a deviance, for points of shape (batch, size)."""

    def losses(self, points: np.ndarray) -> np.ndarray:
        """Shape (batch,); infinite where the model fails."""

    def expansion(self, points: np.ndarray) -> Expansion:
        """With its gradient and its Gauss-Newton curvature."""


def distinct(found: Minima, most: int, margin: float) -> list[int]:
    """The best member of each optimum that is within ``margin`` of the best, the best first."""
    kept: list[int] = []
    left = np.argsort(found.losses, kind="stable")
    left = left[found.losses[left] <= found.losses[left[0]] + margin]
    while len(left) and len(kept) < most:
        kept.append(int(left[0]))
        offsets = found.points[left[1:]] - found.points[left[0]]
        distances = ((offsets @ found.curvatures[left[0]]) * offsets).sum(1)
        left = left[1:][distances > _SAME]
    return kept


def _descended(
    stage: Stage, starts: np.ndarray, anchors: np.ndarray, space: ParameterSpace, max_steps: int
) -> Minima:
    """A weak spring ties each member to its own draw of the priors.

    What a stage cannot see then keeps its variety, and does not run off to where nothing matters.
    """
    stiffness = np.ones(space.size)

    def tied(points: np.ndarray, members: np.ndarray) -> Expansion:
        return stage.expansion(points).with_spring(points - anchors[members], stiffness)

    found = minimize_batch(
        tied, starts, space, tolerance=0.2, max_steps=max_steps, follows_valleys=False
    )
    untied = Expansion(*found[1:4]).with_spring(found.points - anchors, -stiffness)
    return Minima(found.points, *untied, found.converged)


def search(
    stages: Sequence[Stage], draws: np.ndarray, space: ParameterSpace, most_kept: int
) -> Minima:
    """The distinct optima of the last stage, the best first.

    Args:
        stages: from the data that turn least, to all.
        draws: `draws_needed` points from the priors. Half of the starts are the draws that fit
            best. The rest are taken as they come, since what fits best at first is often a
            signal that has decayed.
        most_kept: how many optima may go from one stage to the next.
    """
    n_starts = len(draws) // _SCREENED_PER_START
    blind, screened = draws[: n_starts // 2], draws[n_starts // 2 :]
    best = np.argsort(stages[0].losses(screened))[: n_starts - len(blind)]
    points = anchors = np.concatenate([screened[best], blind])
    for number, stage in enumerate(stages):
        found = _descended(stage, points, anchors, space, 8 if number else 14)
        kept = distinct(found, most_kept, _MARGIN + found.losses.min())
        if number < len(stages) - 1:  # copies of an optimum differ in what is yet to be seen
            spare = [k for k in np.argsort(found.losses).tolist() if k not in kept]
            kept += spare[: max(min(_FEWEST_KEPT, most_kept) - len(kept), 0)]
        points, anchors = found.points[kept], anchors[kept]
    return found.take(kept)


def revivals(stage: Stage, best: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The points at which the loss dips deeply again, as one coordinate of ``best`` is moved.

    A near alias, such as a time offset that is one turn off, can pass the test of fit.

    Args:
        grid: shape (points, coordinates), ascending values for each of the first coordinates.
    """
    n_points, n_scanned = grid.shape
    points = np.tile(best, (n_scanned, n_points, 1))
    points[np.arange(n_scanned), :, np.arange(n_scanned)] = grid.T
    losses = stage.losses(points.reshape(-1, len(best))).reshape(n_scanned, n_points)
    padded = np.pad(losses, [(0, 0), (1, 1)], constant_values=np.inf)
    is_dip = (losses < padded[:, :-2]) & (losses < padded[:, 2:])
    is_deep = losses < _DEEP * np.median(losses, 1, keepdims=True)
    own_place = (grid < best[:n_scanned]).sum(0)[:, None] - 0.5
    is_revival = is_dip & is_deep & (abs(np.arange(n_points) - own_place) > 1)
    return points[is_revival][np.argsort(losses[is_revival])[:_MOST_REVIVALS]]


def draws_needed(n_starts: int) -> int:
    """How many draws `search` takes for so many starts."""
    return _SCREENED_PER_START * n_starts
