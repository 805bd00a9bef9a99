"""Pools of product states, which are made only when they are needed."""

from collections.abc import Iterator

import torch
from numpy.random import Generator
from torch import Tensor

from ..channels.arrays import kron
from ..channels.paulis import PAULIS
from ..errors import check_choice
from ..measurement.design import digits

_HALF = 0.5**0.5
_CHUNK_AMPLITUDES = 2**15
POOLS = {
    "paper": PAULIS[:, :, 0],  # I, X, Y, Z on |0⟩: only |0⟩ and |1⟩, up to phase
    "product": torch.tensor(
        [[1, 0], [0, 1], [_HALF, _HALF], [_HALF, 1j * _HALF]], dtype=torch.complex128
    ),
}


class Pool:
    """The 4ⁿ products of four one-qubit vectors, or a random ``max_size`` of them."""

    def __init__(self, name: str, n_qubits: int, max_size: int, rng: Generator) -> None:
        self.name = check_choice("data.pool", name, POOLS)
        self._vectors, self._n_qubits = POOLS[name], n_qubits
        if 4**n_qubits <= max_size:
            self._codes = torch.arange(4**n_qubits)
        else:
            self._codes = torch.from_numpy(rng.choice(4**n_qubits, max_size, replace=False))

    def __len__(self) -> int:
        return len(self._codes)

    def states(self, indices: Tensor | list[int]) -> Tensor:
        """Shape (len(indices), d)."""
        letters = digits(self._codes[indices], 4, self._n_qubits)
        return kron(self._vectors[letters.T][:, :, None])[:, 0]

    def chunks(self) -> Iterator[Tensor]:
        """All the states in order, a cache's worth at a time."""
        size = max(64, _CHUNK_AMPLITUDES >> self._n_qubits)
        return map(self.states, torch.arange(len(self)).split(size))
