"""Simulated counts from Qiskit and NumPy alone: no code is shared with the estimators."""

from functools import reduce
from itertools import product

import numpy as np
from numpy.random import Generator
from qiskit import quantum_info as qi

PAULIS = np.array([qi.Pauli(name).to_matrix() for name in "IXYZ"])
X, Y, Z = np.eye(3)
FOUR_STATES = np.array([Z, -Z, X, Y])
SIX_STATES = np.array([Z, -Z, X, -X, Y, -Y])


def grid(n: int, states: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every product input with every product of axes, each of shape (settings, n, 3)."""
    pairs = list(product(product(states, repeat=n), product(axes, repeat=n)))
    return np.array([inputs for inputs, _ in pairs]), np.array([along for _, along in pairs])


def random_directions(shape: tuple[int, ...], rng: Generator) -> np.ndarray:
    """Unit vectors, shape (*shape, 3)."""
    vectors = rng.normal(size=(*shape, 3))
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _products(vectors: np.ndarray) -> np.ndarray:
    """⊗ (I + v·σ) / 2, from shape (settings, n, 3) to (settings, d, d)."""
    local = (PAULIS[0] + np.einsum("snk,kij->nsij", vectors, PAULIS[1:])) / 2

    def kron(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.einsum("sij,skl->sikjl", left, right).reshape(len(left), 2 * left.shape[1], -1)

    return reduce(kron, local)


def probabilities(choi: np.ndarray, inputs: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Shape (settings, d). They add up to less than one if the map loses trace."""
    n = inputs.shape[1]
    outputs = np.einsum("sij,iajb->sab", _products(inputs), choi.reshape(4 * [2**n]), optimize=True)
    signs = product([1, -1], repeat=n)
    effects = (_products(axes * np.array(sign)[:, None]) for sign in signs)
    return np.stack([np.einsum("sab,sba->s", outputs, x).real for x in effects], 1).clip(min=0)


def operators(inputs: np.ndarray, axes: np.ndarray, outcome: int) -> np.ndarray:
    """ρᵀ ⊗ Π of one outcome in each setting, shape (settings, d², d²)."""
    signs = np.array(list(product([1, -1], repeat=inputs.shape[1]))[outcome])
    pairs = zip(_products(inputs), _products(axes * signs[:, None]), strict=True)
    return np.array([np.kron(state.T, effect) for state, effect in pairs])


def filtered(choi: np.ndarray, loss: float, rng: Generator) -> np.ndarray:
    """A channel after a filter that loses this share of one random input state."""
    d = round(len(choi) ** 0.5)
    state = qi.random_statevector(d, seed=rng).data
    passing = np.eye(d) - (1 - (1 - loss) ** 0.5) * np.outer(state, state.conj())
    on_input = np.kron(passing.T, np.eye(d))
    return on_input @ choi @ on_input.conj().T


def draw(chances: np.ndarray, shots: int, rng: Generator) -> np.ndarray:
    """Counts of the shots that are kept, out of ``shots`` a setting."""
    chances = chances / chances.sum(1, keepdims=True).clip(min=1 + 1e-14)
    return rng.multinomial(shots, np.pad(chances, [(0, 0), (0, 1)]))[:, :-1]


def choi_of(operator: np.ndarray) -> np.ndarray:
    """Of ρ → K ρ K†."""
    return qi.Choi(qi.Kraus([operator])).data


def random_gate(n: int, trial: int, rng: Generator) -> np.ndarray:
    """Haar in odd trials, and a Clifford, whose errors are the rarest outcomes, in even ones."""
    if trial % 2:
        return qi.random_unitary(2**n, seed=rng).data
    return qi.random_clifford(n, seed=rng).to_matrix()


def noisy_gate(gate: np.ndarray, fidelity: float, kind: int, rng: Generator) -> np.ndarray:
    """The Choi matrix of a gate at this process fidelity, under one of five kinds of error.

    They are white noise, one Pauli error, a random channel, decay, and a coherent rotation.
    """
    d, ideal = len(gate), choi_of(gate)
    pauli = qi.random_pauli(d.bit_length() - 1, seed=rng).to_matrix()
    pauli = np.kron(PAULIS[1], np.eye(d // 2)) if np.trace(pauli).real else pauli
    if kind == 4:
        return choi_of((fidelity**0.5 * np.eye(d) + 1j * (1 - fidelity) ** 0.5 * pauli) @ gate)
    if kind == 0:
        error = np.eye(d * d) / d
    elif kind == 1:
        error = choi_of(pauli @ gate)
    elif kind == 2:
        error = qi.Choi(qi.random_quantum_channel(d, rank=d * d, seed=rng)).data
    else:
        to_zero = [np.kron(np.outer([1, 0], bra), np.eye(d // 2)) for bra in np.eye(2)]
        error = sum(choi_of(operator @ gate) for operator in to_zero)
    overlap = np.vdot(ideal, error).real / d**2
    if overlap >= fidelity:
        return noisy_gate(gate, fidelity, kind, rng)
    weight = (1 - fidelity) / (1 - overlap)
    return (1 - weight) * ideal + weight * error
