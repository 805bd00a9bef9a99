"""Fitting to pairs of input and output states (Xue et al., Phys. Rev. A 105, 032427)."""

import torch
from numpy.random import Generator
from torch import Tensor
from torch.linalg import vecdot

from ..measurement.born import sample_counts
from .cost import MeasurableCost


def swap_test(overlaps: Tensor) -> Tensor:
    """The probabilities of 0 and 1 in the SWAP test of states with these overlaps c."""
    fidelity = overlaps.abs().square()
    return torch.stack([1 + fidelity, 1 - fidelity], -1) / 2


def superposition_test(overlaps: Tensor) -> Tensor:
    """The SWAP test of |ψ⟩ against a post-selected |ψ⟩ + |φ⟩: kept and 0, kept and 1, discarded."""
    kept, signal = (1 + overlaps.real) / 2, (1 + overlaps).abs().square() / 4
    return torch.stack([(kept + signal) / 2, (kept - signal) / 2, 1 - kept], -1)


def real_overlap(plain: Tensor, superposed: Tensor) -> Tensor:
    """Re c = b - (a + 1) / 2 (Eq. 14), from the frequencies of the two tests.

    The paper's b is for the unnormalised (|ψ⟩ + |φ⟩) / √2, so it is the measured fidelity times
    twice the probability of being kept. That product is linear in the frequencies.
    """
    return 2 * (superposed[..., 0] - superposed[..., 1]) - plain[..., 0]


class StatePairs(MeasurableCost):
    """The mean squared distance of Eq. 8, and one minus the accuracy of Eq. 11.

    Args:
        inputs, labels: shape (states, d).
    """

    frequency = 0.5
    resolution = 1e-4

    def __init__(self, inputs: Tensor, labels: Tensor) -> None:
        self.inputs, self.labels = inputs, labels

    def loss(self, outputs: Tensor, extras: Tensor) -> Tensor:
        """Summed from differences, so that single precision resolves a loss of 1e-12."""
        differences = torch.view_as_real(outputs - self.labels.to(outputs.dtype)).flatten(1)
        return vecdot(differences, differences).double() / len(self.labels)

    def _overlaps(self, outputs: Tensor) -> Tensor:
        outputs, labels = outputs.to(torch.complex128), self.labels.to(torch.complex128)
        lengths = vecdot(outputs, outputs).real * vecdot(labels, labels).real
        return vecdot(labels, outputs) / lengths.sqrt()

    def error(self, outputs: Tensor, extras: Tensor) -> Tensor:
        """1 - mean |overlap|."""
        return (1 - self._overlaps(outputs).abs().mean(1)).clamp(min=0)

    def sample_loss(self, outputs: Tensor, shots: int, rng: Generator) -> Tensor:
        """By the generalised SWAP test, with ``shots`` for each of its two circuits."""
        overlaps = self._overlaps(outputs)
        plain, superposed = (
            sample_counts(test(overlaps), shots, rng) / shots
            for test in (swap_test, superposition_test)
        )
        return 2 - 2 * real_overlap(plain, superposed).mean(1)

    def sample_error(self, outputs: Tensor, shots: int, rng: Generator) -> Tensor:
        """By the plain SWAP test."""
        zeros = sample_counts(swap_test(self._overlaps(outputs)), shots, rng)[..., 0] / shots
        return 1 - (2 * zeros - 1).clamp(min=0).sqrt().mean(1)

    def price(self, shots: int | None, of_error: bool = False) -> tuple[int, int]:
        """Two circuits per state, or one for the accuracy."""
        circuits = len(self.labels) * (1 if of_error else 2)
        return circuits, circuits * (shots or 0)
