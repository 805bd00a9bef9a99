"""L-BFGS on a batch of independent problems.

SciPy and torch minimise one function at a time. Here each problem has its own curvature, step
length and stopping test, while all share each call of the objective and leave it as they finish.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.linalg import vecdot

_SUFFICIENT_DECREASE = 1e-4
_WINDOW = 10


class Evaluation(NamedTuple):
    """An objective at a batch of points.

    Attributes:
        value: shape (batch,).
        gradient: shape (batch, size).
        precondition: applies a positive-definite guess of the inverse Hessian, up to scale.
    """

    value: Tensor
    gradient: Tensor
    precondition: Callable[[Tensor], Tensor] = lambda vector: vector


Objective = Callable[[Tensor, Tensor], Evaluation]
"""Takes points (batch, size) and the indices (batch,) of the problems that they belong to."""


@dataclass(frozen=True)
class Minimum:
    """Where each problem stopped; ``iterations`` counts evaluations of the objective."""

    point: Tensor
    value: Tensor
    converged: Tensor
    iterations: Tensor


class _Curvature:
    """The last steps and gradient changes, in the compact form of Byrd, Nocedal and Schnabel.

    The inverse of their triangular matrix R is updated in place, so that a direction takes a
    few matrix products instead of a loop over the history. An unused slot holds zeros.
    """

    def __init__(self, point: Tensor, history: int) -> None:
        batch, size = point.shape
        self.steps = point.new_zeros(batch, history, size)
        self.changes = point.new_zeros(batch, history, size)
        self.inverse = point.new_zeros(batch, history, history)
        self.products = point.new_zeros(batch, 1, history)
        self.scale = point.new_ones(batch)
        self.slot = 0

    def keep(self, rows: Tensor) -> None:
        for name in ("steps", "changes", "inverse", "products", "scale"):
            setattr(self, name, getattr(self, name)[rows])

    def add(self, step: Tensor, change: Tensor, preconditioned_change: Tensor) -> None:
        product = vecdot(step, change)
        usable = product > 1e-10 * step.norm(dim=-1) * change.norm(dim=-1)
        reciprocal = torch.where(usable, 1 / product, 0)
        slot, self.slot = self.slot, (self.slot + 1) % self.steps.shape[1]
        self.steps[:, slot], self.changes[:, slot] = step, change
        self.inverse[:, slot] = self.inverse[:, :, slot] = 0
        column = (change[:, None] @ self.steps.mT) @ self.inverse.mT
        self.inverse[:, :, slot] = -column[:, 0] * reciprocal[:, None]
        self.inverse[:, slot, slot] = reciprocal
        self.products[:, 0, slot] = product
        scale = product / vecdot(change, preconditioned_change)
        self.scale = torch.where(usable, scale, 2 * self.scale)

    def direction(self, gradient: Tensor, precondition: Callable[[Tensor], Tensor]) -> Tensor:
        first = (gradient[:, None] @ self.steps.mT) @ self.inverse.mT
        guess = precondition(gradient - (first @ self.changes)[:, 0]) * self.scale[:, None]
        second = (first * self.products - guess[:, None] @ self.changes.mT) @ self.inverse
        return -(guess + (second @ self.steps)[:, 0])


def minimize(
    objective: Objective,
    start: Tensor,
    *,
    max_iterations: int,
    tolerance: float,
    relative_tolerance: float = 0.0,
    history: int = 10,
) -> Minimum:
    """Minimise each row's problem from ``start``, shape (batch, size).

    A problem has converged when ten evaluations lower its value by no more than
    ``tolerance + relative_tolerance * |value|`` and the next step promises no more than that.
    """
    active = torch.arange(len(start), device=start.device)
    point = start.clone()
    value, gradient, precondition = objective(point, active)
    result = Minimum(
        point.clone(),
        value.clone(),
        torch.zeros_like(active, dtype=torch.bool),
        torch.zeros_like(active),
    )
    curvature = _Curvature(point, history)
    direction = -precondition(gradient)
    curvature.scale /= direction.norm(dim=-1).clamp(min=1)
    step = direction * curvature.scale[:, None]
    slope, earlier = vecdot(step, gradient), value
    for iteration in range(1, max_iterations + 1):
        trial = objective(point + step, active)
        accepted = trial.value <= value + _SUFFICIENT_DECREASE * slope
        moved = accepted[:, None]
        if accepted.any():
            change = torch.where(moved, trial.gradient - gradient, 0)
            curvature.add(step, change, trial.precondition(change))
            point = torch.where(moved, point + step, point)
            gradient = torch.where(moved, trial.gradient, gradient)
            direction = curvature.direction(gradient, trial.precondition)
        if accepted.all():
            step = direction
        else:  # back off to the minimum of the parabola through the rejected value
            shrink = -slope / (2 * (trial.value - value - slope))
            step = torch.where(
                moved, direction, step * shrink.nan_to_num().clamp(0.1, 0.5)[:, None]
            )
        value = torch.where(accepted, trial.value, value)
        slope = vecdot(step, gradient).clamp(max=0)
        if iteration % _WINDOW and iteration < max_iterations:
            continue
        enough = tolerance + relative_tolerance * value.abs()
        done = (earlier - value <= enough) & (-slope <= enough)
        result.point[active], result.value[active] = point, value
        result.converged[active], result.iterations[active] = done, iteration
        if done.all():
            break
        if done.any():
            curvature.keep(~done)
            active, point, value, gradient, step, slope, direction = (
                part[~done] for part in (active, point, value, gradient, step, slope, direction)
            )
        earlier = value
    return result
