"""L-BFGS on a batch of independent problems.

SciPy and torch minimise one function at a time. Here each problem has its own curvature, step
length and stopping test, while all share each call of the objective and leave it as they finish.
A problem's path does not depend on which others are in the batch.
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
    """What the steps so far have shown of the inverse Hessian. Every attribute has a row each."""

    def __init__(self, point: Tensor) -> None:
        self.scale = point.new_ones(len(point))

    def keep(self, rows: Tensor) -> None:
        for name, value in vars(self).items():
            if isinstance(value, Tensor):
                setattr(self, name, value[rows])

    def add(self, step: Tensor, change: Tensor, preconditioned: Tensor, moved: Tensor) -> None:
        product = vecdot(step, change)
        usable = product > 1e-10 * step.norm(dim=-1) * change.norm(dim=-1)
        scale = product / vecdot(change, preconditioned)
        self.scale = torch.where(usable, scale, self.scale * (1 + moved))
        self._update(step, change, product, torch.where(usable, 1 / product, 0))

    def _update(self, step: Tensor, change: Tensor, product: Tensor, reciprocal: Tensor) -> None:
        raise NotImplementedError

    def direction(self, gradient: Tensor, precondition: Callable[[Tensor], Tensor]) -> Tensor:
        raise NotImplementedError


class _Limited(_Curvature):
    """The last steps and gradient changes, in the compact form of Byrd, Nocedal and Schnabel.

    The inverse of their triangular matrix R is updated in place, so that a direction takes a
    few matrix products instead of a loop over the history. An unused slot holds zeros.
    """

    def __init__(self, point: Tensor, history: int) -> None:
        super().__init__(point)
        batch, size = point.shape
        self.steps = point.new_zeros(batch, history, size)
        self.changes = point.new_zeros(batch, history, size)
        self.inverse = point.new_zeros(batch, history, history)
        self.products = point.new_zeros(batch, 1, history)
        self.slot = 0

    def _update(self, step: Tensor, change: Tensor, product: Tensor, reciprocal: Tensor) -> None:
        slot, self.slot = self.slot, (self.slot + 1) % self.steps.shape[1]
        self.steps[:, slot], self.changes[:, slot] = step, change
        self.inverse[:, slot] = self.inverse[:, :, slot] = 0
        column = (change[:, None] @ self.steps.mT) @ self.inverse.mT
        self.inverse[:, :, slot] = -column[:, 0] * reciprocal[:, None]
        self.inverse[:, slot, slot] = reciprocal
        self.products[:, 0, slot] = product

    def direction(self, gradient: Tensor, precondition: Callable[[Tensor], Tensor]) -> Tensor:
        # The coefficients of the two loops of the usual recursion, each (batch, 1, history).
        backward = (gradient[:, None] @ self.steps.mT) @ self.inverse.mT
        unexplained = gradient - (backward @ self.changes)[:, 0]
        guess = precondition(unexplained) * self.scale[:, None]
        forward = (backward * self.products - guess[:, None] @ self.changes.mT) @ self.inverse
        return -(guess + (forward @ self.steps)[:, 0])


class _Dense(_Curvature):
    """The whole matrix of BFGS, scaled by the first step. It takes no preconditioner."""

    def __init__(self, point: Tensor) -> None:
        super().__init__(point)
        self.matrix = torch.diag_embed(torch.ones_like(point))
        self.level = torch.zeros_like(self.scale)  # the scale of the first usable step

    def _update(self, step: Tensor, change: Tensor, product: Tensor, reciprocal: Tensor) -> None:
        self.level = torch.where((self.level == 0) & (reciprocal != 0), self.scale, self.level)
        image = (change[:, None] @ self.matrix)[:, 0]
        weight = 1 / self.level.clamp(min=1e-300) + reciprocal * vecdot(change, image)
        other = reciprocal[:, None] * (weight[:, None] * step / 2 - image)
        self.matrix.baddbmm_(torch.stack([step, other], 2), torch.stack([other, step], 1))

    def direction(self, gradient: Tensor, precondition: Callable[[Tensor], Tensor]) -> Tensor:
        level = torch.where(self.level == 0, self.scale, self.level)
        return -level[:, None] * (gradient[:, None] @ self.matrix)[:, 0]


def minimize(
    objective: Objective,
    start: Tensor,
    *,
    max_iterations: int,
    tolerance: float,
    relative_tolerance: float = 0.0,
    history: int | None = 10,
) -> Minimum:
    """Minimise each row's problem from ``start``, shape (batch, size).

    A problem has converged when ten evaluations lower its value by no more than
    ``tolerance + relative_tolerance * |value|`` and the next step promises no more than that.
    ``history`` is the number of steps remembered; None remembers all, which is plain BFGS.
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
    curvature = _Dense(point) if history is None else _Limited(point, history)
    direction = -precondition(gradient)
    curvature.scale /= direction.norm(dim=-1).clamp(min=1)
    step = direction * curvature.scale[:, None]
    slope, earlier = vecdot(step, gradient), value
    for iteration in range(1, max_iterations + 1):
        trial = objective(point + step, active)
        accepted = trial.value <= value + _SUFFICIENT_DECREASE * slope
        moved = accepted[:, None]
        change = torch.where(moved, trial.gradient - gradient, 0)
        curvature.add(step, change, trial.precondition(change), accepted)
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
            active, point, value, gradient, step, slope = (
                part[~done] for part in (active, point, value, gradient, step, slope)
            )
        earlier = value
    return result
