"""The unitaries that circuits are asked to learn."""

import torch
from numpy.random import Generator
from torch import Tensor

from .arrays import kron
from .gates import GATES


def _spins(n_qubits: int) -> Tensor:
    """Z of each qubit in each basis state, shape (d, n)."""
    bits = torch.arange(2**n_qubits)[:, None] >> torch.arange(n_qubits - 1, -1, -1) & 1
    return 1.0 - 2 * bits.double()


def cz_signs(n_qubits: int, pairs: Tensor) -> Tensor:
    """The diagonal of CZ gates on ``pairs`` of qubits, from shape (..., pairs, 2) to (..., d)."""
    both_set = (_spins(n_qubits).T < 0)[pairs].all(-2)
    return 1.0 - 2 * (both_set.sum(-2) % 2).double()


def xxz_evolution(n_qubits: int, dt: float, coupling: float, delta: float, field: float) -> Tensor:
    """exp(-iH dt) for the open chain H = Σ J (XX + YY) + Δ ZZ + h Z (Xue et al., Eq. 12)."""
    spins, index = _spins(n_qubits), torch.arange(2**n_qubits)
    bonds = spins[:, :-1] * spins[:, 1:]
    hamiltonian = torch.diag(delta * bonds.sum(1) + field * spins.sum(1))
    for bond in range(n_qubits - 1):
        hamiltonian[index, index ^ (3 << (n_qubits - 2 - bond))] = coupling * (1 - bonds[:, bond])
    unitary = torch.zeros_like(hamiltonian, dtype=torch.complex128)
    for magnetisation in spins.sum(1).unique():  # conserved, so H has a block for each
        block = index[spins.sum(1) == magnetisation]
        energies, vectors = torch.linalg.eigh(hamiltonian[block[:, None], block].to(unitary.dtype))
        unitary[block[:, None], block] = vectors * torch.exp(-1j * dt * energies) @ vectors.mH
    return unitary


def _on_each_qubit(gates: list[Tensor], matrix: Tensor) -> Tensor:
    for qubit, gate in enumerate(gates):
        matrix = (gate @ matrix.view(2**qubit, 2, -1)).view_as(matrix)
    return matrix


def random_circuit(n_qubits: int, depth: int, rng: Generator) -> Tensor:
    """Hadamards; ``depth`` times a brickwork CZ layer and random T, √X or √Y; Hadamards."""
    hadamards = [GATES["h"]] * n_qubits
    unitary = kron(hadamards).contiguous()
    for layer in range(depth):
        upper = torch.arange(n_qubits - 1)[layer % 2 :: 2]
        signs = cz_signs(n_qubits, torch.stack([upper, upper + 1], -1))
        gates = [GATES[name] for name in rng.choice(["t", "sx", "sy"], n_qubits)]
        unitary = _on_each_qubit(gates, signs[:, None] * unitary)
    return _on_each_qubit(hadamards, unitary)
