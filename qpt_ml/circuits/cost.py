"""What a circuit is fitted to."""

import copy
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

import torch
from numpy.random import Generator
from torch import Tensor

from .verdict import Judge


class Cost(ABC):
    """Input states, and a measure of how wrong a circuit's outputs for them are.

    Outputs have shape (trials, states, d). ``extras``, shape (trials, n_extras), are parameters
    of the cost itself, which are fitted along with the angles.
    """

    inputs: Tensor
    n_extras: ClassVar[int] = 0
    resolution: ClassVar[float] = 2.0
    """The smallest change in `loss` worth a step, in units of the precision's ε."""

    @abstractmethod
    def loss(self, outputs: Tensor, extras: Tensor) -> Tensor:
        """What is minimised: exact, differentiable and not negative, shape (trials,)."""

    def error(self, outputs: Tensor, extras: Tensor) -> Tensor:
        """What trials are picked by, shape (trials,)."""
        return self.loss(outputs, extras)

    def explains(self, outputs: Tensor, extras: Tensor) -> bool:
        """For data with noise of their own: whether one trial is as good as that noise allows."""
        return False

    def to(self, device: torch.device, **_: object) -> Self:
        """A copy on ``device``; Lightning calls this on a batch."""
        moved = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, Tensor):
                setattr(moved, name, value.to(device))
        return moved


class MeasurableCost(Cost):
    """A cost that hardware could estimate from shots, running the trial circuit itself."""

    frequency: ClassVar[float]
    """Of the estimate's mean in each angle: 1/2 if linear in the amplitudes, 1 if quadratic."""

    @abstractmethod
    def sample_loss(self, outputs: Tensor, shots: int, rng: Generator) -> Tensor:
        """An unbiased estimate of the measured cost, shape (trials,)."""

    def sample_error(self, outputs: Tensor, shots: int, rng: Generator) -> Tensor:
        """An estimate of `error`."""
        return self.sample_loss(outputs, shots, rng)

    @abstractmethod
    def price(self, shots: int | None, of_error: bool = False) -> tuple[int, int]:
        """The circuits and shots that one estimate takes."""


class Task(NamedTuple):
    """One batch of a circuit model: all the training data, and the validation data if any.

    Attributes:
        floor: the validation error that even the right circuit would have.
        judge: says whether a circuit with a small validation error is right. Without one,
            validation only picks among the trials.
    """

    train: Cost
    validation: Cost | None = None
    floor: float = 0.0
    judge: Judge | None = None
