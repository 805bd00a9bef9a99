"""The Pauli basis, in the order I, X, Y, Z with qubit 0 as the leftmost factor."""

from functools import cache

import torch
from torch import Tensor

from .arrays import kron

PAULIS = torch.tensor(
    [[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]],
    dtype=torch.complex128,
)


@cache
def pauli_basis(n_qubits: int) -> Tensor:
    """All Pauli strings, shape (d², d, d). The result is shared: do not write to it."""
    if n_qubits == 1:
        return PAULIS
    with torch.inference_mode(False):  # a cached tensor must stay usable in training
        return kron([pauli_basis(n_qubits - 1)[:, None], PAULIS[None]]).flatten(0, 1)


def pauli_expectations(density: Tensor) -> Tensor:
    """Tr[P ρ] for every string, shape (d²,), one qubit at a time."""
    table = density[None]
    while table.shape[-1] > 1:
        split = table.unflatten(2, (2, -1)).unflatten(1, (2, -1))
        table = torch.einsum("pba,saibj->spij", PAULIS.to(table), split).flatten(0, 1)
    return table.flatten().real
