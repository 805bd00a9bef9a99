"""SOAP (Vyas et al., arXiv:2409.11321): Adam, along the principal axes of each matrix's gradients.

A posterior can be a thousand times narrower than its prior, and neighbouring settings give nearly
the same input. So the loss is far steeper in some directions than in others, and Adam alone crawls.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

_LONGEST_SIDE = 1024  # a longer side of a matrix keeps its own axes: turning it costs too much
_STEPS_BETWEEN_TURNS, _EARLY_TURNS = 30, (3, 7, 15)
_SCATTER_DECAY = 0.97
_LONGEST_STEP = 2.0  # Adam stays below it; but momentum can turn onto an axis that had no squares


def _turned(matrix: Tensor, axes: dict[int, Tensor], back: bool = False) -> Tensor:
    """Into the principal axes of the rows (0) and the columns (1), or back from them."""
    if 0 in axes:
        matrix = (axes[0] if back else axes[0].T) @ matrix
    if 1 in axes:
        matrix = matrix @ (axes[1].T if back else axes[1])
    return matrix


def _follow_axes(gradient: Tensor, state: dict[str, Any]) -> None:
    """Add to the gradients' scatter; and now and then, turn the axes by one power iteration."""
    step, axes = state["step"], state["axes"]
    for side, scatter in state["scatters"].items():
        own = gradient.T if side else gradient
        scatter.addmm_(own, own.T, beta=_SCATTER_DECAY, alpha=1 - _SCATTER_DECAY)
    if step % _STEPS_BETWEEN_TURNS != 1 and step not in _EARLY_TURNS:
        return
    momentum = _turned(state["momentum"], axes, back=True)
    for side, scatter in state["scatters"].items():
        if side not in axes:
            axes[side] = torch.linalg.eigh(scatter.double())[1].flip(1).to(scatter)
            continue
        stretched = scatter @ axes[side]
        order = (stretched * axes[side]).sum(0).argsort(descending=True, stable=True)
        state["squares"] = state["squares"].index_select(side, order)
        axes[side] = torch.linalg.qr(stretched[:, order])[0]
    state["momentum"] = _turned(momentum, axes)


class Soap(torch.optim.Optimizer):
    """A weight that is no matrix gets Adam's own step."""

    def __init__(self, weights: Iterable[Tensor], lr: float) -> None:
        super().__init__(weights, {"lr": lr, "betas": (0.95, 0.99), "eps": 1e-12})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """One step, after ``closure`` has worked out the gradients."""
        loss = closure() if closure else None
        for group in self.param_groups:
            for weight in (x for x in group["params"] if x.grad is not None):
                self._update(weight, group)
        return loss

    @torch.no_grad()
    def _update(self, weight: Any, group: dict[str, Any]) -> None:
        state, (first, second) = self.state[weight], group["betas"]
        if not state:
            sides = enumerate(weight.shape if weight.ndim == 2 else ())
            state.update(step=0, momentum=0 * weight, squares=0 * weight, axes={})
            state["scatters"] = {k: weight.new_zeros(n, n) for k, n in sides if n <= _LONGEST_SIDE}
        step = state["step"] = state["step"] + 1
        if step % 2:
            _follow_axes(weight.grad, state)
        gradient = _turned(weight.grad, state["axes"])
        state["momentum"].lerp_(gradient, 1 - first)
        state["squares"].lerp_(gradient.square(), 1 - second)
        direction = state["momentum"] / state["squares"].sqrt().add_(group["eps"])
        direction.clamp_(-_LONGEST_STEP, _LONGEST_STEP)
        unbiased = math.sqrt(1 - second**step) / (1 - first**step)
        weight.sub_(_turned(direction, state["axes"], back=True), alpha=group["lr"] * unbiased)
