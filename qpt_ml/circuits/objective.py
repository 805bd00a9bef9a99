"""A cost as a function of a circuit's angles: exact, or measured as hardware would."""

import math
from collections.abc import Callable

import torch
from numpy.random import Generator
from torch import Tensor

from ..errors import InputError
from ..lbfgs import Evaluation
from .ansatz import Ansatz
from .cost import Cost, MeasurableCost
from .engines import Engine

_CHUNK_AMPLITUDES = 2**20


def shift_gradient(value: Callable[[Tensor], Tensor], points: Tensor, frequency: float) -> Tensor:
    """The exact gradient of a function that is a sinusoid of ``frequency`` in each angle.

    For an overlap the frequency is 1/2, which gives [O(θ + π) - O(θ - π)] / 4. The familiar
    rule with ±π/2 holds for probabilities, and would be too large by √2.
    """
    steps = torch.eye(points.shape[1]).to(points) * math.pi / (2 * frequency)
    shifted = points[:, None] + torch.cat([steps, -steps])
    ahead, behind = value(shifted.flatten(0, 1)).view(len(points), 2, -1).unbind(1)
    return frequency / 2 * (ahead - behind)


class Objective:
    """Takes points of shape (trials, extras + angles), and counts what hardware would spend.

    Attributes:
        spent: circuits and shots so far. An exact gradient counts as by parameter shift.
    """

    def __init__(
        self, engine: Engine, ansatz: Ansatz, cost: Cost, shots: int | None, rng: Generator
    ) -> None:
        if shots is not None and not isinstance(cost, MeasurableCost):
            raise InputError("model.shots: these data are measured already. Leave it at null.")
        self.engine, self.ansatz, self.cost, self.shots, self.rng = engine, ansatz, cost, shots, rng
        self.inputs = cost.inputs.to(engine.dtype)
        self.spent = torch.zeros(2, dtype=torch.float64)

    def _charge(self, estimates: int, of_error: bool = False) -> None:
        if isinstance(self.cost, MeasurableCost):
            self.spent += self.spent.new_tensor(self.cost.price(self.shots, of_error)) * estimates

    def _chunks(self, points: Tensor) -> tuple[Tensor, ...]:
        return points.split(max(1, _CHUNK_AMPLITUDES // self.inputs.numel()))

    def _run(self, points: Tensor) -> tuple[Tensor, Tensor]:
        extras, angles = points.tensor_split([self.cost.n_extras], dim=1)
        return self.engine.evolve(self.ansatz, angles, self.inputs), extras

    def _measure(self, points: Tensor, of_error: bool) -> Tensor:
        self._charge(len(points), of_error)
        runs = map(self._run, self._chunks(points))
        if self.shots is not None and isinstance(self.cost, MeasurableCost):
            sample = self.cost.sample_error if of_error else self.cost.sample_loss
            return torch.cat([sample(outputs, self.shots, self.rng) for outputs, _ in runs])
        return torch.cat([(self.cost.error if of_error else self.cost.loss)(*run) for run in runs])

    def value(self, points: Tensor) -> Tensor:
        """The loss of each trial."""
        return self._measure(points, of_error=False)

    def error(self, points: Tensor) -> Tensor:
        """The error of each trial."""
        return self._measure(points, of_error=True)

    def is_close(self, point: Tensor, error: float, tolerance: float) -> bool:
        """Whether one trial, with the error that was found for it, is worth judging."""
        if isinstance(self.cost, MeasurableCost):
            return error <= tolerance
        return self.cost.explains(*self._run(point[None]))

    def gradient(self, points: Tensor) -> Tensor:
        """By parameter shift if measured, or else by differentiating the simulation."""
        if self.shots is not None and isinstance(self.cost, MeasurableCost):
            return shift_gradient(self.value, points, self.cost.frequency)
        return self(points).gradient

    def __call__(self, points: Tensor, rows: Tensor | None = None) -> Evaluation:
        """The loss and its gradient."""
        if self.shots is not None:
            return Evaluation(self.value(points), self.gradient(points))
        self._charge(len(points) * (1 + 2 * self.ansatz.n_angles))
        values, gradients = [], []
        with torch.enable_grad():
            for chunk in self._chunks(points):
                leaf = chunk.detach().requires_grad_()
                loss = self.cost.loss(*self._run(leaf))
                values.append(loss.detach())
                gradients.append(torch.autograd.grad(loss.sum(), leaf)[0])
        return Evaluation(torch.cat(values), torch.cat(gradients))
