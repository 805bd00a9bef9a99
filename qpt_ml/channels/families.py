"""Channels with given parameters, and the random families that networks are trained on.

Channels are Kraus operators of shape (batch, rank, d, d). Some operators may be zero.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from .arrays import count_qubits, kron
from .paulis import pauli_basis
from .representations import (
    choi_to_factor,
    factor_to_kraus,
    kraus_to_choi,
    unitary_to_choi,
)

NOISE_STRENGTHS = (1e-3, 0.5)
"""The range of `noisy_gate`'s log-uniform noise strength."""


def pauli_channel(weights: Tensor) -> Tensor:
    """Λ(ρ) = Σ w_P P ρ P, from weights of shape (batch, d²)."""
    basis = pauli_basis(count_qubits(weights.shape[-1], 4))
    return weights.sqrt()[..., None, None] * basis.to(weights.device)


def dephasing(rate: Tensor) -> Tensor:
    """Z with probability ``rate``, shape (batch,), on one qubit."""
    return pauli_channel(torch.stack([1 - rate, 0 * rate, 0 * rate, rate], -1))[:, [0, 3]]


def depolarizing(rate: Tensor) -> Tensor:
    """X, Y and Z with probability ``rate`` / 3 each, on one qubit (Ma et al., Eq. 14)."""
    return pauli_channel(torch.stack([1 - rate, rate / 3, rate / 3, rate / 3], -1))


def amplitude_damping(rate: Tensor) -> Tensor:
    """Decay from |1⟩ to |0⟩ with probability ``rate``, on one qubit."""
    kraus = rate.new_zeros(len(rate), 2, 2, 2, dtype=torch.complex128)
    kraus[:, 0, 0, 0], kraus[:, 0, 1, 1], kraus[:, 1, 0, 1] = 1, (1 - rate).sqrt(), rate.sqrt()
    return kraus


RATE_CHANNELS = {
    "dephasing": dephasing,
    "depolarizing": depolarizing,
    "amplitude_damping": amplitude_damping,
}


def on_each_qubit(channel: Callable[[Tensor], Tensor], rates: Tensor) -> Tensor:
    """The product of one-qubit channels, with rates of shape (batch, n)."""
    kraus = channel(rates[:, 0])
    for rate in rates.T[1:]:
        kraus = kron([kraus[:, :, None], channel(rate)[:, None]]).flatten(1, 2)
    return kraus


def _gaussian(shape: tuple[int, ...], rng: Generator) -> Tensor:
    return torch.complex(*torch.from_numpy(rng.standard_normal((2, *shape))))


def _isometry(matrix: Tensor) -> Tensor:
    """Haar distributed when ``matrix`` is Gaussian (Mezzadri, arXiv:math-ph/0609050)."""
    q, r = torch.linalg.qr(matrix)
    return q * r.diagonal(dim1=-2, dim2=-1).sgn()[..., None, :]


def haar_unitaries(n_qubits: int, size: int, rng: Generator) -> Tensor:
    """Shape (size, d, d)."""
    return _isometry(_gaussian((size, 2**n_qubits, 2**n_qubits), rng))


def _unitary(n_qubits: int, size: int, rng: Generator) -> Tensor:
    return haar_unitaries(n_qubits, size, rng)[:, None]


def _pauli(n_qubits: int, size: int, rng: Generator) -> Tensor:
    return pauli_channel(torch.from_numpy(rng.dirichlet(np.ones(4**n_qubits), size)))


def _same_rate(name: str, n_qubits: int, size: int, rng: Generator) -> Tensor:
    rates = torch.from_numpy(rng.random((size, 1))).expand(size, n_qubits)
    return on_each_qubit(RATE_CHANNELS[name], rates)


def _random_cptp(n_qubits: int, size: int, rng: Generator) -> Tensor:
    d = 2**n_qubits
    used = torch.arange(d * d) < torch.from_numpy(rng.integers(1, d * d + 1, (size, 1)))
    blocks = _gaussian((size, d * d, d, d), rng) * used[..., None, None]
    return _isometry(blocks.flatten(1, 2)).reshape(blocks.shape)


def _noisy_gate(n_qubits: int, size: int, rng: Generator) -> Tensor:
    low, high = np.log(NOISE_STRENGTHS)
    strengths = torch.from_numpy(np.exp(rng.uniform(low, high, (size, 1))))
    mixed_in = [_pauli, _random_cptp]
    kinds = torch.from_numpy(rng.integers(len(RATE_CHANNELS) + len(mixed_in), size=size))
    noise = torch.empty(size, 4**n_qubits, 4**n_qubits, dtype=torch.complex128)
    for kind, channel in enumerate(RATE_CHANNELS.values()):
        strength = strengths[kinds == kind]
        spread = torch.from_numpy(rng.uniform(0.5, 1.5, (len(strength), n_qubits)))
        noise[kinds == kind] = kraus_to_choi(on_each_qubit(channel, strength * spread / n_qubits))
    ideal = unitary_to_choi(torch.eye(2**n_qubits))
    for kind, family in enumerate(mixed_in, start=len(RATE_CHANNELS)):
        weight = strengths[kinds == kind, :, None]
        error = kraus_to_choi(family(n_qubits, len(weight), rng))
        noise[kinds == kind] = (1 - weight) * ideal + weight * error
    return factor_to_kraus(choi_to_factor(noise)) @ _unitary(n_qubits, size, rng)


FAMILIES: dict[str, Callable[[int, int, Generator], Tensor]] = {
    "noisy_gate": _noisy_gate,
    "unitary": _unitary,
    "pauli": _pauli,
    **{name: partial(_same_rate, name) for name in RATE_CHANNELS},
    "random_cptp": _random_cptp,
}
"""Samplers that take (n_qubits, size, rng). docs/physics.md defines each distribution."""
