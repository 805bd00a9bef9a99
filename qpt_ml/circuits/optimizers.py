"""Optimisers that move a batch of independent trials: (objective, start, iterations) to points."""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from ..lbfgs import minimize
from .objective import Objective


def _quasi_newton(history: int | None, objective: Objective, start: Tensor, steps: int) -> Tensor:
    """A trial ends when ten steps gain less than a thousandth of its loss, or rounding error."""
    return minimize(
        objective,
        start,
        max_iterations=steps,
        tolerance=max(objective.cost.resolution * torch.finfo(objective.engine.dtype).eps, 1e-15),
        relative_tolerance=1e-3,
        history=history,
    ).point


def _adam(objective: Objective, start: Tensor, steps: int) -> Tensor:
    """Adam, with a rate that falls from 0.2 to zero so that shot noise averages out."""
    points = start.clone()
    optimizer = torch.optim.Adam([points], betas=(0.8, 0.95))
    for step in range(steps):
        optimizer.param_groups[0]["lr"] = 0.1 * (1 + math.cos(math.pi * step / steps))
        points.grad = objective.gradient(points)
        optimizer.step()
    return points


def _spsa(objective: Objective, start: Tensor, steps: int) -> Tensor:
    """Spall's simultaneous perturbation with his exponents: two costs a step, for any size."""
    points, size = start.clone(), start.shape[1]
    for step in range(steps):
        gain = 8 / size * (1 + 10 * step / steps) ** -0.602
        width = 1.2 / size**0.5 * (1 + step) ** -0.101
        signs = torch.from_numpy(objective.rng.choice([-1.0, 1.0], points.shape)).to(points)
        ahead, behind = objective.value(
            torch.cat([points + width * signs, points - width * signs])
        ).chunk(2)
        points -= gain * ((ahead - behind) / (2 * width))[:, None] * signs
    return points


OPTIMIZERS: dict[str, tuple[Callable[[Objective, Tensor, int], Tensor], int]] = {
    "lbfgs": (partial(_quasi_newton, 20), 500),
    "bfgs": (partial(_quasi_newton, None), 500),
    "adam": (_adam, 200),
    "spsa": (_spsa, 1500),
}
"""Each optimiser, and its default number of steps in a round."""
