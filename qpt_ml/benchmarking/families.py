"""The benchmark's families of channels. Each is a function of standard normal numbers.

That form is the family's whole prior, so a method may sample from it, or run a Markov chain in it.
A change here changes the test sets, and needs a new `suite.VERSION`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import torch
from numpy.random import Generator
from torch import Tensor

from ..channels.arrays import identity_like, kron
from ..channels.lindbladian import superoperator_to_choi
from ..channels.paulis import PAULIS, pauli_basis
from ..errors import InputError, check_integer, check_memory
from . import parts
from .draws import Latents
from .parts import LOWER, Z, conjugation, evolution, in_turn, on_each, propagator, scaled

MAX_QUBITS = 3
GROUPS = ("training", "near", "far", "low rank")
"""What ``model=dnn_qpt`` trains on; noise that the shipped network's training holds, at least to
first order in its strength; noise that neither holds; and channels on the edge of positivity."""

_MOST_LATENTS = 2**14

_Build = Callable[[int, Latents], Tensor]


@cache
def _layout(build: _Build, n_qubits: int) -> Latents:
    draw = Latents(torch.linspace(-1, 1, _MOST_LATENTS, dtype=torch.float64)[None])
    build(n_qubits, draw)
    return draw


@dataclass(frozen=True)
class Family:
    """A distribution of channels. It can be called as a ``data.family`` is.

    >>> family = FAMILIES["leakage"]
    >>> family.channels(1, torch.randn(5, family.n_latents(1))).shape
    torch.Size([5, 4, 4])
    """

    name: str
    group: str
    _build: _Build

    def layout(self, n_qubits: int) -> Latents:
        """The record of one channel's draws."""
        return _layout(self._build, check_integer("n_qubits", n_qubits, high=MAX_QUBITS))

    def n_latents(self, n_qubits: int) -> int:
        """How many standard normal numbers make one channel."""
        return self.layout(n_qubits).used

    def channels(self, n_qubits: int, normals: Tensor) -> Tensor:
        """Choi matrices (size, d², d²), from standard normal numbers (size, `n_latents`)."""
        if normals.shape[1:] != (expected := self.n_latents(n_qubits),):
            raise InputError(f"normals: shape {tuple(normals.shape)} is not (size, {expected}).")
        return superoperator_to_choi(self._build(n_qubits, Latents(normals.double())))

    def __call__(self, n_qubits: int, size: int, rng: Generator) -> Tensor:
        """Fresh draws, as Choi matrices."""
        shape = check_integer("size", size), self.n_latents(n_qubits)
        check_memory(f"{size:,} channels", 512 * size * 16**n_qubits, "Draw fewer at a time.")
        return self.channels(n_qubits, torch.from_numpy(rng.standard_normal(shape)))

    def __repr__(self) -> str:
        return f"Family({self.name!r})"


FAMILIES: dict[str, Family] = {}


def _family(group: str) -> Callable[[_Build], _Build]:
    def listed(build: _Build) -> _Build:
        name = build.__name__.removeprefix("_")
        FAMILIES[name] = Family(name, group, build)
        return build

    return listed


def _pauli_channel(weights: Tensor, n: int) -> Tensor:
    return torch.tensordot(weights.to(Z), conjugation(pauli_basis(n)), 1)


@_family("training")
def _random_cptp(n: int, draw: Latents) -> Tensor:
    """A Haar isometry into an environment of 1 to d² levels."""
    d = 2**n
    is_used = torch.arange(d * d) <= draw.index(d * d, 1)
    blocks = scaled(is_used, draw.gaussian_matrices(d * d, d, d))
    kraus = parts.isometry(blocks.flatten(1, 2)).reshape(blocks.shape)
    return torch.einsum("bkij,bkmn->bimjn", kraus, kraus.conj()).reshape(-1, d * d, d * d)


@_family("training")
def _noisy_gate(n: int, draw: Latents) -> Tensor:
    """A Haar gate, and then one of five kinds of noise with a strength from 0.001 to 0.5."""
    strength, weights = draw.log_uniform(1e-3, 0.5), draw.exponential(4**n)
    chances = strength[:, None] * draw.uniform(0.5, 1.5, n) / n
    mixed_in = [_pauli_channel(weights / weights.sum(1, keepdim=True), n), _random_cptp(n, draw)]
    kinds = [
        parts.flips(Z[None], chances),
        parts.flips(PAULIS[1:], chances),
        parts.damping(chances),
    ]
    kinds += [identity_like(x) + scaled(strength, x - identity_like(x)) for x in mixed_in]
    return draw.one_of(kinds) @ conjugation(parts.haar(n, draw))


@_family("near")
def _thermal_relaxation(n: int, draw: Latents) -> Tensor:
    """After the gate, 0.2% to 10% of T1. Each qubit has its own T1, T2 and temperature."""
    rates = draw.log_uniform(0.002, 0.1, 1) / draw.uniform(0.5, 1.5, n)
    excited, t2_over_t1 = draw.uniform(0, 0.1, n), draw.uniform(0.3, 2, n)
    jumps = [
        parts.local_jumps(LOWER, rates * (1 - excited)),
        parts.local_jumps(LOWER.mH, rates * excited),
        parts.local_jumps(Z, rates * (1 / t2_over_t1 - 1 / 2) / 2),
    ]
    return evolution(None, torch.cat(jumps, 1)) @ conjugation(parts.gate(n, draw))


@_family("near")
def _decay_during_the_gate(n: int, draw: Latents) -> Tensor:
    """Relaxation and dephasing for 0.5% to 10% of T1, while the gate turns."""
    return evolution(parts.pulse(n, draw), parts.decay(n, draw.log_uniform(0.005, 0.1), draw))


@_family("near")
def _random_lindbladian(n: int, draw: Latents) -> Tensor:
    """One to three random jumps on all qubits, with a total rate of 0.5% to 15%."""
    jumps = scaled(torch.arange(3) <= draw.index(3, 1), draw.gaussian_matrices(3, 2**n, 2**n))
    norms = jumps.abs().square().sum((1, 2, 3))
    sizes = (2**n * draw.log_uniform(0.005, 0.15) / norms).sqrt()
    return evolution(parts.pulse(n, draw), scaled(sizes[:, None], jumps))


@_family("near")
def _sparse_pauli(n: int, draw: Latents) -> Tensor:
    """One to three random Pauli strings share a probability of 0.5% to 20%."""
    ranks = draw.normal(4**n - 1).argsort(1).argsort(1)
    shares = draw.exponential(4**n - 1) * (ranks <= draw.index(3, 1))
    total = draw.log_uniform(0.005, 0.2, 1)
    weights = torch.cat([1 - total, total * shares / shares.sum(1, keepdim=True)], 1)
    return _pauli_channel(weights, n) @ conjugation(parts.gate(n, draw))


@_family("near")
def _collective_decay(n: int, draw: Latents) -> Tensor:
    """All qubits decay into one mode, and dephase in one field, while the gate turns."""
    couplings = draw.log_uniform(0.005, 0.1, 1, 1).sqrt() * draw.uniform(0.5, 1, 2, n)
    operators = torch.stack([on_each(LOWER, n), on_each(Z / 2, n)])
    return evolution(parts.pulse(n, draw), scaled(couplings, operators).sum(2))


@_family("near")
def _over_rotation(n: int, draw: Latents) -> Tensor:
    """The pulse is 1% to 10% too strong, and varies by as much from shot to shot."""
    strengths = 1 + draw.log_uniform(0.01, 0.1, 1) * torch.arange(3)
    return conjugation(propagator(scaled(strengths, parts.pulse(n, draw)[:, None]))).mean(1)


@_family("near")
def _zz_crosstalk(n: int, draw: Latents) -> Tensor:
    """ZZ between neighbours, and between qubit 0 and a spectator in an unknown basis state."""
    angles, z = draw.log_uniform(0.02, 0.3, 1) * draw.uniform(0.5, 1.5, n), on_each(Z, n)
    couplings = torch.stack([torch.cat([sign * z[:1], z[:-1] @ z[1:]]) for sign in (1, -1)])
    errors = propagator(scaled(angles[:, None] / 2, couplings).sum(2))
    return conjugation(errors).mean(1) @ conjugation(parts.gate(n, draw))


@_family("near")
def _slow_control_noise(n: int, draw: Latents) -> Tensor:
    """A random error Hamiltonian, whose strength takes eight values from shot to shot."""
    error = torch.tensordot(draw.normal(4**n - 1).to(Z), pauli_basis(n)[1:], 1)
    size = draw.log_uniform(0.05, 0.3) / torch.linalg.matrix_norm(error, 2)
    errors = scaled(size[:, None] * draw.normal(8), error[:, None])
    return conjugation(propagator(parts.pulse(n, draw)[:, None] + errors)).mean(1)


@_family("near")
def _coupled_defect(n: int, draw: Latents) -> Tensor:
    """During the gate, one qubit exchanges its excitation with a two-level defect."""
    exchange = kron([on_each(LOWER, n)[draw.index(n)], LOWER.mH])
    coupling = scaled(draw.log_uniform(0.1, 0.5), exchange + exchange.mH)
    joint = propagator(kron([parts.pulse(n, draw), PAULIS[0]]) + coupling)
    return conjugation(joint[:, 0::2, 0::2]) + conjugation(joint[:, 1::2, 0::2])


@_family("far")
def _compiled_circuit(n: int, draw: Latents) -> Tensor:
    """One to four layers of Haar rotations and a CZ, each with white noise and decay after it."""
    depth, time = 1 + draw.index(4), draw.log_uniform(0.002, 0.02)
    chances = draw.log_uniform(0.001, 0.01, n)
    noise = evolution(None, parts.decay(n, time, draw)) @ parts.flips(PAULIS[1:], chances)
    layers = []
    for layer in range(4):
        unitary = kron(parts.haar(1, draw) for _ in range(n))
        if n > 1:
            unitary = parts.controlled_z(layer % (n - 1), layer % (n - 1) + 1, n) @ unitary
        is_run = (layer < depth)[:, None, None]
        layers.append(torch.where(is_run, noise @ conjugation(unitary), identity_like(noise)))
    return in_turn(layers)


@_family("far")
def _pulse_sequence(n: int, draw: Latents) -> Tensor:
    """Three unrelated pulses in a row, with relaxation and dephasing throughout."""
    jumps = parts.decay(n, draw.log_uniform(0.002, 0.04), draw)
    return in_turn([evolution(parts.pulse(n, draw), jumps) for _ in range(3)])


@_family("far")
def _telegraph_noise(n: int, draw: Latents) -> Tensor:
    """Each qubit's frequency jumps between two values, about once during the gate."""
    n_histories, n_steps = 8, 6
    shifts = draw.log_uniform(0.04, 0.3, 1, 1, 1) * draw.uniform(0.3, 1, 1, 1, n)
    has_jumped = draw.uniform(0, 1, n_histories, n_steps, n) < 1 / n_steps
    histories = (1 - 2 * has_jumped).cumprod(2) * shifts
    fields = torch.tensordot(torch.cat([histories, -histories], 1).to(Z), on_each(Z, n), 1)
    steps = propagator((parts.pulse(n, draw)[:, None, None] + fields) / n_steps)
    return conjugation(in_turn(steps.unbind(2))).mean(1)


@_family("far")
def _leakage(n: int, draw: Latents) -> Tensor:
    """During the gate the highest state couples to one outside, which is then read as another."""
    d = 2**n
    hamiltonian = torch.nn.functional.pad(parts.pulse(n, draw), (0, 1, 0, 1))
    hamiltonian[:, d, d] = 2 * draw.normal()
    hamiltonian[:, d, d - 1] = hamiltonian[:, d - 1, d] = draw.log_uniform(0.2, 0.8)
    joint, misread = propagator(hamiltonian), torch.eye(d)[:, d // 2, None]
    return conjugation(joint[:, :d, :d]) + conjugation(misread * joint[:, d:, :d])


@_family("low rank")
def _perfect_haar(n: int, draw: Latents) -> Tensor:
    return conjugation(parts.haar(n, draw))


@_family("low rank")
def _perfect_clifford(n: int, draw: Latents) -> Tensor:
    return conjugation(parts.clifford(n, draw))


@_family("low rank")
def _damped_clifford(n: int, draw: Latents) -> Tensor:
    """Each qubit then decays, with a chance from 0.1% to 10%."""
    return parts.damping(draw.log_uniform(0.001, 0.1, n)) @ _perfect_clifford(n, draw)


@_family("low rank")
def _dephased_clifford(n: int, draw: Latents) -> Tensor:
    """Each qubit then suffers Z, with a chance from 0.1% to 10%."""
    return parts.flips(Z[None], draw.log_uniform(0.001, 0.1, n)) @ _perfect_clifford(n, draw)


@_family("low rank")
def _reset(n: int, draw: Latents) -> Tensor:
    """Every input ends in |0…0⟩, so the members differ in their shots alone."""
    return parts.damping(torch.ones(draw.size, n, dtype=torch.float64))
