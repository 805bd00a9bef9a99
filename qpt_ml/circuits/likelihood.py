"""Fitting to measured Pauli counts, one state vector per setting and no Choi matrix."""

import torch
from torch import Tensor

from ..channels.arrays import kron
from ..channels.gates import GATES
from ..measurement.counts import Counts
from ..measurement.goodness import goodness_of_fit
from ..measurement.states import Bloch, polar_angles
from .cost import Cost

_TO_Z = torch.stack([GATES["h"], GATES["h"] @ GATES["s"].mH, GATES["x"] @ GATES["x"]])
_FLOOR = 1e-7


def _kets(states: tuple[Bloch, ...]) -> Tensor:
    """The vectors of pure one-qubit states, shape (states, 2)."""
    theta, phi = torch.tensor([polar_angles(state) for state in states], dtype=torch.float64).T
    return torch.stack([(theta / 2).cos() + 0j, torch.polar((theta / 2).sin(), phi)], -1)


def depolarized_share(extras: Tensor) -> Tensor:
    """The λ of p = (1 - λ) p_circuit + λ / d, from its unbounded parameter; 1/2 at zero."""
    return (1 - extras[:, 0].sin()) / 2


class CountsLikelihood(Cost):
    """The negative log-likelihood per shot, less that of the frequencies themselves.

    A share of white noise is fitted with the angles. No hardware is unitary, and without it one
    count in an outcome that the circuit forbids would outweigh all the rest.
    """

    n_extras = 1

    def __init__(self, counts: Counts) -> None:
        design, self.counts = counts.design, counts
        self.inputs = kron(_kets(design.states)[design.preparations.T][:, :, None])[:, 0]
        rotations = _TO_Z[design.bases.T]
        one, half = torch.ones_like(rotations[:1, :, :1, :1]), design.n_qubits // 2
        self.upper = kron([*one, *rotations[:half]])
        self.lower = kron(rotations[half:]).mT.contiguous()
        self.weights = counts.values / counts.values.sum()
        frequencies = counts.values / counts.values.sum(1, keepdim=True)
        self.frequencies = frequencies.clamp(min=_FLOOR)

    def probabilities(self, outputs: Tensor) -> Tensor:
        """Those of the circuit alone. Each half of the qubits is rotated by one small product."""
        self.upper, self.lower = (part.to(outputs.dtype) for part in (self.upper, self.lower))
        square = outputs.unflatten(-1, (self.upper.shape[-1], -1))
        amplitudes = (self.upper @ square @ self.lower).flatten(-2)
        return (amplitudes * amplitudes.conj()).real

    def _predicted(self, outputs: Tensor, extras: Tensor) -> Tensor:
        pure = self.probabilities(outputs)
        share = depolarized_share(extras).to(pure.dtype)[:, None, None] + _FLOOR
        return torch.addcmul(share / pure.shape[-1], 1 - share, pure)

    def loss(self, outputs: Tensor, extras: Tensor) -> Tensor:
        """The relative entropy from the frequencies to the predictions, averaged over shots."""
        predicted = self._predicted(outputs, extras)
        ratios = (predicted / self.frequencies.to(predicted.dtype)).log()
        return -(ratios * self.weights.to(predicted.dtype)).sum(-1).double().sum(-1)

    def explains(self, outputs: Tensor, extras: Tensor) -> bool:
        """The goodness-of-fit test, for counts that played no part in the fit."""
        predicted = self._predicted(outputs, extras)[0].double().cpu()
        return goodness_of_fit(self.counts, predicted / predicted.sum(1, True), 0).acceptable
