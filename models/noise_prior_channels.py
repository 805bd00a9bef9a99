"""The channels of the shipped network's second stage of training.

Its first stage has noise of few mechanisms, mostly on single qubits, and leaves it hedging against
errors of that sort. Here half of the noise has low rank and no other structure.
"""

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from qpt_ml.channels.open_systems import apparatus_tables, noisy_gates, random_gate
from qpt_ml.channels.physical import trace_preserving
from qpt_ml.channels.representations import (
    choi_to_factor,
    choi_to_pauli,
    factor_to_choi,
    kraus_to_factor,
    pauli_to_choi,
)

_WITH_APPARATUS, _WITH_MECHANISMS, _WITH_JUMPS = 0.13, 0.37, 0.36  # the rest has no gate left
_TRANSITIONS = 0.25  # of those with jumps


def _gaussian(rng: Generator, *shape: int) -> np.ndarray:
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def _with_random_jumps(gate: np.ndarray, rng: Generator) -> np.ndarray:
    """d² Kraus operators, not yet trace preserving. A transition takes one state to another."""
    d = len(gate)
    jumps = _gaussian(rng, d * d - 1, d, d)
    if rng.random() < _TRANSITIONS:
        jumps = jumps[:, :, :1] @ _gaussian(rng, len(jumps), 1, d)
    jumps[int((d + 2) ** rng.random()) :] = 0
    strength = 0.004 * 75 ** rng.random()
    return np.concatenate([gate[None], jumps * (strength * d) ** 0.5 / np.linalg.norm(jumps)])


def _with_no_gate(d: int, rng: Generator) -> np.ndarray:
    """A random channel of any rank, likewise."""
    kraus = _gaussian(rng, d * d, d, d)
    kraus[rng.integers(1, d * d + 1) :] = 0
    return kraus


def sample(n_qubits: int, size: int, rng: Generator) -> Tensor:
    """Choi matrices, for ``data.family``."""
    shares = np.cumsum([_WITH_APPARATUS, _WITH_MECHANISMS, _WITH_JUMPS])
    n_shown, n_structured, n_gates = np.ceil(size * shares).astype(int)
    gates = [random_gate(n_qubits, rng) for _ in range(n_gates)]
    tables = choi_to_pauli(noisy_gates(gates[:n_structured], rng))
    preparation, readout = apparatus_tables(n_qubits, n_shown, rng)
    tables[:n_shown] = preparation @ tables[:n_shown] @ readout
    others = [_with_random_jumps(gate, rng) for gate in gates[n_structured:]]
    others += [_with_no_gate(2**n_qubits, rng) for _ in range(size - n_gates)]
    factors = [*choi_to_factor(pauli_to_choi(tables))]
    factors += [kraus_to_factor(torch.from_numpy(kraus)) for kraus in others]
    return factor_to_choi(trace_preserving(torch.stack(factors)))
