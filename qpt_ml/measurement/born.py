"""The Born rule: from a channel to the outcome probabilities of a design, and back."""

from abc import ABC, abstractmethod

import torch
from numpy.random import Generator
from torch import Tensor

from ..channels.arrays import kron
from ..channels.representations import choi_to_pauli, pauli_to_choi
from ..errors import check_memory
from .design import Design, all_tuples, place_values, unique_rows

_CACHE_ENTRIES = 2**18
SMALLEST_PROBABILITY = 1e-30


def product_coefficients(vectors: Tensor) -> Tensor:
    """The Pauli coefficients of ⊗ (I + v·σ), from vectors (rows, n, 3) to shape (rows, d²)."""
    local = torch.nn.functional.pad(vectors, (1, 0), value=1.0)
    return kron(local.transpose(0, 1)[:, :, None])[:, 0]


class BornMap(ABC):
    """p(outcome | setting) = Tr[J (ρᵀ ⊗ Π)] for one run of the gate. `born_map` makes one.

    It is applied in three small steps, and the matrix from J to all probabilities is never built:

    1. The transfer matrix takes each distinct input to the Pauli expectations of its output.
    2. `spread` gives each setting its d *parities*: for every subset of the qubits, the mean
       product of their ±1 results. This step alone depends on the kind of axes.
    3. A Hadamard transform and the readout error turn the parities into probabilities.

    Args:
        readout: the assignment matrix P(read | true), shape (d, d); None for ideal readout.

    Attributes:
        inputs: Pauli expectations of the distinct input states, shape (inputs, d²).
        input_of: shape (settings,), each setting's row of ``inputs``.
        signs: shape (d, d). Frequencies times this are unbiased estimates of a setting's
            parities; the entries are ±1 if the readout is ideal.
    """

    def __init__(self, design: Design, device: torch.device | str, readout: Tensor | None) -> None:
        n = design.n_qubits
        distinct, input_of = unique_rows(design.preparations)
        check_memory(
            f"A design with {len(distinct):,} input states on {n} qubits",
            64 * len(distinct) * 4**n,
            "Use fewer distinct input states.",
        )
        states = torch.tensor(design.states, dtype=torch.float64)
        self.inputs = product_coefficients(states[distinct]).to(device)
        self.input_of = input_of.to(device)
        self.signs = kron([self.inputs.new_tensor([[1, 1], [1, -1]])] * n)
        self._to_outcomes = self.signs / 2**n
        self.readout = None if readout is None else readout.to(device)
        if self.readout is not None:
            self._to_outcomes = self._to_outcomes @ self.readout.T
            self.signs = torch.linalg.inv(self._to_outcomes)

    @abstractmethod
    def _spread(self, table: Tensor, rows: slice) -> Tensor:
        """`spread` for a run of settings."""

    @abstractmethod
    def _add_to(self, sums: Tensor, entries: Tensor, rows: slice) -> None:
        """Add what `collect` gives for a run of settings to ``sums``."""

    @abstractmethod
    def _entries_per_setting(self) -> int:
        """How many numbers those two touch for each setting."""

    def _runs(self) -> list[slice]:
        """The settings, a cache's worth at a time."""
        size = max(1, _CACHE_ENTRIES // self._entries_per_setting())
        return [slice(start, start + size) for start in range(0, len(self.input_of), size)]

    def spread(self, table: Tensor) -> Tensor:
        """Each setting's parities (..., settings, d), from expectations (..., inputs, d²)."""
        parts = [self._spread(table, rows) for rows in self._runs()]
        return parts[0] if len(parts) == 1 else torch.cat(parts, -2)

    def collect(self, entries: Tensor) -> Tensor:
        """The adjoint of `spread`: sums by input and Pauli string, shape (..., inputs, d²)."""
        sums = entries.new_zeros(*entries.shape[:-2], *self.inputs.shape)
        for rows in self._runs():
            self._add_to(sums, entries[..., rows, :], rows)
        return sums

    def __call__(self, choi: Tensor) -> Tensor:
        """Shape (..., d², d²) to probabilities of shape (..., settings, d)."""
        return self.of_expectations(self.inputs @ choi_to_pauli(choi))

    def of_expectations(self, expectations: Tensor) -> Tensor:
        """Probabilities from the Pauli expectations of each input's output, (..., inputs, d²)."""
        return self.spread(expectations) @ self._to_outcomes

    def score(self, choi: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """-Σ w log p, and K = Σ (w / p) ρᵀ ⊗ Π (Ma et al., Eq. 7), for w of (batch, settings, d).

        The arithmetic has the precision of its arguments. It takes the settings a cache's worth at
        a time, so no array of all the probabilities is made.
        """
        inputs, to_outcomes = self.inputs.to(weights.dtype), self._to_outcomes.to(weights.dtype)
        expectations = inputs @ choi_to_pauli(choi)
        value, sums = self.inputs.new_zeros(len(choi)), torch.zeros_like(expectations)
        for rows in self._runs():
            shares = weights[:, rows]
            chances = self._spread(expectations, rows) @ to_outcomes
            ratios = shares / chances.clamp_(min=SMALLEST_PROBABILITY)
            self._add_to(sums, ratios @ to_outcomes.T, rows)
            value -= chances.log_().mul_(shares).sum((1, 2), dtype=value.dtype)
        return value, pauli_to_choi(inputs.T @ sums)


class PauliBornMap(BornMap):
    """In Pauli bases each parity is one Pauli string, which is simply picked from the table."""

    def __init__(
        self, design: Design, device: torch.device | str = "cpu", readout: Tensor | None = None
    ) -> None:
        super().__init__(design, device, readout)
        n = design.n_qubits
        letters = (design.bases + 1) * place_values(4, n)  # (settings, n)
        strings = (letters @ all_tuples(2, n).T).to(device)  # (settings, d)
        self._index = self.input_of[:, None] * 4**n + strings

    def _entries_per_setting(self) -> int:
        return len(self.signs)

    def _spread(self, table: Tensor, rows: slice) -> Tensor:
        index, batch = self._index[rows], table.shape[:-2]
        picked = table.flatten(-2).gather(-1, index.flatten().expand(*batch, -1))
        return picked.view(*batch, *index.shape)

    def _add_to(self, sums: Tensor, entries: Tensor, rows: slice) -> None:
        flat = entries.flatten(-2)
        sums.flatten(-2).scatter_add_(-1, self._index[rows].flatten().expand_as(flat), flat)

    def coverage(self, shots: Tensor) -> Tensor:
        """The shots, from shape (settings,), that measure each string on each input."""
        return self.collect(shots[:, None].expand(-1, len(self.signs)))


class AxisBornMap(BornMap):
    """Along any axes, the parity of a subset is a sum over the strings with that support.

    Attributes:
        coefficients: shape (settings, d²), each string's product of the axes' components.
        supports: shape (d²,), the subset of each string, numbered as outcomes are.
    """

    def __init__(
        self, design: Design, device: torch.device | str = "cpu", readout: Tensor | None = None
    ) -> None:
        n = design.n_qubits
        check_memory(
            f"A design of {design.n_settings:,} settings on {n} qubits with axes of its own",
            32 * design.n_settings * 4**n,
            "Use fewer settings, or Pauli bases.",
        )
        super().__init__(design, device, readout)
        self.coefficients = product_coefficients(torch.from_numpy(design.axes)).to(device)
        self.supports = ((all_tuples(4, n) > 0).long() @ place_values(2, n)).to(device)
        self._membership = torch.nn.functional.one_hot(self.supports).double()  # (d², d)

    def _entries_per_setting(self) -> int:
        return self.inputs.shape[1]

    def _spread(self, table: Tensor, rows: slice) -> Tensor:
        expectations = table.index_select(-2, self.input_of[rows])
        terms = expectations * self.coefficients[rows].to(table.dtype)
        return terms @ self._membership.to(table.dtype)

    def _add_to(self, sums: Tensor, entries: Tensor, rows: slice) -> None:
        of_strings = entries @ self._membership.T.to(entries.dtype)
        terms = of_strings.mul_(self.coefficients[rows].to(entries.dtype))
        sums.index_add_(-2, self.input_of[rows], terms)


def born_map(
    design: Design, device: torch.device | str = "cpu", readout: Tensor | None = None
) -> BornMap:
    """The quickest `BornMap` for a design's inputs and axes. Its repeats play no part."""
    kind = PauliBornMap if design.is_pauli else AxisBornMap
    return kind(design, device, readout)


def sample_counts(probabilities: Tensor, shots: int | Tensor, rng: Generator) -> Tensor:
    """Multinomial counts over the last dimension, as float64. ``shots`` may vary by setting."""
    clean = probabilities.detach().double().clamp(min=0).cpu()
    clean /= clean.sum(-1, keepdim=True)
    drawn = rng.multinomial(torch.as_tensor(shots).long().cpu().numpy(), clean.numpy())
    return torch.from_numpy(drawn).to(probabilities.device, torch.float64)
