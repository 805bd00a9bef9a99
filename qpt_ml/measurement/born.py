"""The Born rule: from a channel to the outcome probabilities of a design, and back."""

import torch
from numpy.random import Generator
from torch import Tensor

from ..channels.arrays import kron
from ..channels.representations import choi_to_pauli, pauli_to_choi
from ..errors import check_memory
from .design import Design, all_tuples, place_values, unique_rows


class BornMap:
    """p(outcome | setting) = Tr[J (ρᵀ ⊗ Π)], applied in three small steps.

    The transfer matrix takes each distinct input to the Pauli expectations of its output. A
    setting picks the d strings that its bases measure, and a Hadamard transform turns those into
    probabilities. The matrix from J to all probabilities is never built, and settings that were
    not measured cost nothing.

    Attributes:
        inputs: Pauli expectations of the distinct input states, shape (inputs, d²).
    """

    def __init__(self, design: Design, device: torch.device | str = "cpu") -> None:
        n = design.n_qubits
        distinct, which = unique_rows(design.preparations)
        check_memory(
            f"A design with {len(distinct):,} input states on {n} qubits",
            64 * len(distinct) * 4**n,
            "Use fewer distinct input states.",
        )
        local = torch.tensor([(1.0, *state) for state in design.states], dtype=torch.float64)
        self.inputs = kron(local[column, None] for column in distinct.T)[:, 0].to(device)
        strings = ((design.bases + 1) * place_values(4, n)) @ all_tuples(2, n).T
        self._index = (which[:, None] * 4**n + strings).flatten().to(device)
        half = torch.tensor([[0.5, 0.5], [0.5, -0.5]], dtype=torch.float64, device=device)
        self._hadamard = kron([half] * n)

    def __call__(self, choi: Tensor) -> Tensor:
        """Shape (..., d², d²) to probabilities of shape (..., settings, d)."""
        expectations = (self.inputs @ choi_to_pauli(choi)).flatten(-2)
        measured = expectations.gather(-1, self._index.expand(*expectations.shape[:-1], -1))
        return measured.unflatten(-1, (-1, len(self._hadamard))) @ self._hadamard

    def collect(self, weights: Tensor) -> Tensor:
        """Sum signed outcome weights (..., settings, d) / d per input and Pauli string."""
        signed = (weights @ self._hadamard).flatten(-2)
        sums = signed.new_zeros(*signed.shape[:-1], self.inputs.numel())
        sums.scatter_add_(-1, self._index.expand_as(signed), signed)
        return sums.unflatten(-1, self.inputs.shape)

    def coverage(self, shots: Tensor) -> Tensor:
        """The shots, from shape (settings,), that measure each string on each input."""
        spread = shots.repeat_interleave(len(self._hadamard))
        sums = spread.new_zeros(self.inputs.numel()).scatter_add_(0, self._index, spread)
        return sums.view_as(self.inputs)

    def adjoint(self, weights: Tensor) -> Tensor:
        """Σ weight · ρᵀ ⊗ Π, from shape (..., settings, d) to (..., d², d²)."""
        return pauli_to_choi(self.inputs.T @ self.collect(weights))


def sample_counts(probabilities: Tensor, shots: int | Tensor, rng: Generator) -> Tensor:
    """Multinomial counts over the last dimension, as float64. ``shots`` may vary by setting."""
    clean = probabilities.detach().double().clamp(min=0).cpu()
    clean /= clean.sum(-1, keepdim=True)
    drawn = rng.multinomial(torch.as_tensor(shots).long().cpu().numpy(), clean.numpy())
    return torch.from_numpy(drawn).to(probabilities.device, torch.float64)
