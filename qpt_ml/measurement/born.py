"""The Born rule: from a channel to the outcome probabilities of a design, and back."""

import torch
from numpy.random import Generator
from torch import Tensor

from ..channels.arrays import kron
from ..channels.representations import choi_to_pauli, pauli_to_choi
from ..errors import check_memory
from .design import Design, all_tuples, place_values, unique_rows

_RUN_ENTRIES = 2**18
SMALLEST_PROBABILITY = 1e-30


class BornMap:
    """p(outcome | setting) = Tr[J (ρᵀ ⊗ Π)], applied in three small steps.

    The transfer matrix takes each distinct input to the Pauli expectations of its output. A
    setting picks the d strings that its bases measure, and a Hadamard transform turns those into
    probabilities. The matrix from J to all probabilities is never built, and settings that were
    not measured cost nothing.

    Args:
        readout: the assignment matrix P(read | true), shape (d, d); None for ideal readout.

    Attributes:
        inputs: Pauli expectations of the distinct input states, shape (inputs, d²).
        signs: shape (d, d). Frequencies times this are unbiased estimates of the expectations
            of a setting's d strings; the entries are ±1 if the readout is ideal.
    """

    def __init__(
        self, design: Design, device: torch.device | str = "cpu", readout: Tensor | None = None
    ) -> None:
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
        self.signs = kron([self.inputs.new_tensor([[1, 1], [1, -1]])] * n)
        self._outcomes = self.signs / 2**n
        self.readout = None if readout is None else readout.to(device)
        if self.readout is not None:
            self._outcomes = self._outcomes @ self.readout.T
            self.signs = torch.linalg.inv(self._outcomes)

    def spread(self, table: Tensor) -> Tensor:
        """Each setting's entries (..., settings, d) of a table by input and string."""
        flat = table.flatten(-2)
        picked = flat.gather(-1, self._index.expand(*flat.shape[:-1], -1))
        return picked.unflatten(-1, (-1, len(self.signs)))

    def collect(self, entries: Tensor) -> Tensor:
        """The adjoint of `spread`: sums by input and string, shape (..., inputs, d²)."""
        flat = entries.flatten(-2)
        sums = flat.new_zeros(*flat.shape[:-1], self.inputs.numel())
        return sums.scatter_add_(-1, self._index.expand_as(flat), flat).unflatten(
            -1, self.inputs.shape
        )

    def coverage(self, shots: Tensor) -> Tensor:
        """The shots, from shape (settings,), that measure each string on each input."""
        return self.collect(shots[:, None].expand(-1, len(self.signs)))

    def __call__(self, choi: Tensor) -> Tensor:
        """Shape (..., d², d²) to probabilities of shape (..., settings, d)."""
        return self.of_expectations(self.inputs @ choi_to_pauli(choi))

    def of_expectations(self, expectations: Tensor) -> Tensor:
        """Probabilities from the Pauli expectations of each input's output, (..., inputs, d²)."""
        return self.spread(expectations) @ self._outcomes

    def score(self, choi: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """-Σ w log p, and K = Σ (w / p) ρᵀ ⊗ Π (Ma et al., Eq. 7), for w of (batch, settings, d).

        The arithmetic has the precision of its arguments. It takes the settings a cache's worth at
        a time, so no array of all the probabilities is made.
        """
        inputs, outcomes = self.inputs.to(weights.dtype), self._outcomes.to(weights.dtype)
        expectations = (inputs @ choi_to_pauli(choi)).flatten(1)
        value, sums = self.inputs.new_zeros(len(choi)), torch.zeros_like(expectations)
        runs = weights.split(_RUN_ENTRIES // len(outcomes), 1)
        for run, index in zip(runs, self._index.split(_RUN_ENTRIES), strict=True):
            index = index.expand(len(run), -1)
            chances = expectations.gather(1, index).view(run.shape) @ outcomes
            ratios = run / chances.clamp_(min=SMALLEST_PROBABILITY)
            sums.scatter_add_(1, index, (ratios @ outcomes.T).flatten(1))
            value -= chances.log_().mul_(run).sum((1, 2), dtype=value.dtype)
        return value, pauli_to_choi(inputs.T @ sums.view(-1, *inputs.shape))


def sample_counts(probabilities: Tensor, shots: int | Tensor, rng: Generator) -> Tensor:
    """Multinomial counts over the last dimension, as float64. ``shots`` may vary by setting."""
    clean = probabilities.detach().double().clamp(min=0).cpu()
    clean /= clean.sum(-1, keepdim=True)
    drawn = rng.multinomial(torch.as_tensor(shots).long().cpu().numpy(), clean.numpy())
    return torch.from_numpy(drawn).to(probabilities.device, torch.float64)
