"""The mixture of gates and noise that ``model=universal`` is trained on.

Half of the gates are Haar and half are short circuits; 6% are no gate but a random channel. The
noise is one of a list of kinds, mostly along Pauli axes, and acts before or after the gate.
"""

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from .arrays import kron
from .families import FAMILIES, RATE_CHANNELS, haar_unitaries, on_each_qubit
from .gates import GATES
from .paulis import pauli_basis
from .representations import choi_to_factor, factor_to_kraus, kraus_to_choi

_STRENGTHS = (3e-4, 0.7)


def _identity(n_qubits: int) -> Tensor:
    return torch.eye(2**n_qubits, dtype=torch.complex128)


def _gate(n_qubits: int, rng: Generator) -> Tensor:
    """Haar, or a short circuit whose outputs line up with the measured axes."""
    if rng.random() < 0.5:
        return haar_unitaries(n_qubits, 1, rng)[0]
    unitary = _identity(n_qubits)
    for _ in range(rng.integers(4 * n_qubits)):
        gate = GATES[rng.choice(["h", "s", "sx", "t", "cnot", "cz"][: 4 if n_qubits == 1 else 6])]
        free = n_qubits - len(gate) // 2
        above = int(rng.integers(free + 1))
        unitary = kron([_identity(above), gate, _identity(free - above)]) @ unitary
    return unitary


def _mixed_in(kraus: Tensor, weight: float) -> Tensor:
    ideal = torch.eye(kraus.shape[-1], dtype=kraus.dtype)[None]
    return torch.cat([(1 - weight) ** 0.5 * ideal, weight**0.5 * kraus])


def _noise(n_qubits: int, strength: float, rng: Generator) -> Tensor:
    """Kraus operators of one kind of noise, shape (rank, d, d)."""
    rates = torch.from_numpy(strength * rng.dirichlet(np.full(n_qubits, 2.0), 1))
    kind = rng.choice(
        [*RATE_CHANNELS, "local", "white", "pauli", "random_cptp", "none"],
        p=[0.1, 0.13, 0.13, 0.17, 0.15, 0.1, 0.12, 0.1],
    )
    if kind in RATE_CHANNELS:
        return on_each_qubit(RATE_CHANNELS[kind], rates)[0]
    if kind == "local":  # a different random channel on each qubit
        channels = FAMILIES["random_cptp"](1, n_qubits, rng)
        parts = iter(map(_mixed_in, channels, rates[0].tolist()))
        return on_each_qubit(lambda _: next(parts)[None], rates)[0]
    if kind == "white":
        return _mixed_in(pauli_basis(n_qubits) / 2**n_qubits, strength)
    if kind == "none":
        return _identity(n_qubits)[None]
    return _mixed_in(FAMILIES[kind](n_qubits, 1, rng)[0], strength)


def _compressed(kraus: Tensor) -> Tensor:
    return factor_to_kraus(choi_to_factor(kraus_to_choi(kraus)))


def _one(n_qubits: int, rng: Generator) -> Tensor:
    if rng.random() < 0.06:  # no gate at all, so that the network learns when to leave data alone
        return _compressed(FAMILIES[rng.choice(["random_cptp", "pauli"])](n_qubits, 1, rng)[0])
    strength = float(np.exp(rng.uniform(*np.log(_STRENGTHS))))
    noise, gate = _noise(n_qubits, strength, rng), _gate(n_qubits, rng)
    place = rng.choice(["after", "before", "both", "with white"], p=[0.45, 0.15, 0.2, 0.2])
    if place == "after":
        return _compressed(noise @ gate)
    if place == "before":
        return _compressed(gate @ noise)
    white = _mixed_in(pauli_basis(n_qubits) / 2**n_qubits, strength * rng.random())
    first = noise if place == "both" else white
    return _compressed((noise[:, None] @ gate @ first).flatten(0, 1))


def laboratory_gates(n_qubits: int, size: int, rng: Generator) -> Tensor:
    """Kraus operators of shape (size, d², d, d)."""
    return torch.stack([_one(n_qubits, rng) for _ in range(size)])
