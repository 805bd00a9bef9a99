"""A chain of any length under a noisy layer of CZ, simulated exactly, shot by shot.

The gates and the Z and ZZ errors are diagonal, and every other error is a jump at a random time.
So a shot's state is always Π φₖ(zₖ) · exp(-i Σ aₖ zₖ - i Σ bₖ zₖ zₖ₊₁), with some bits flipped,
and it can be measured from left to right. Nothing here is shared with the model that is fitted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from ..compiling import cached_njit
from ..errors import check_integer, check_number
from ..measurement.design import Design
from ..seeding import generator
from .provenance import array_digest

_X, _Y, _Z, _RESET = 1, 2, 3, 4
_QUARTER = np.pi / 4  # CZ = exp(-iπ/4 (z z' - z - z' + 1))


@cached_njit(nogil=True)
def _sample(
    inputs: np.ndarray,
    axes: np.ndarray,
    repeats: int,
    turns: np.ndarray,
    gate_turns: np.ndarray,
    jumps: np.ndarray,
    running_rate: np.ndarray,
    apparatus: np.ndarray,
    rng: Generator,
    bits: np.ndarray,
) -> None:
    """Fill ``bits`` (shots, n) for one setting.

    Args:
        inputs, axes: shape (n, 2, 2), the two states along each qubit's input and axis.
        turns, gate_turns: shape (2, n), the a and b that a layer's noise and its gates add.
        jumps: rows of (qubit, what happens to it, what happens to the next).
        running_rate: the cumulative sum of their rates.
        apparatus: shape (3, n): the chance of a flipped input, of a false 1 and of a false 0.
    """
    n = len(inputs)
    states, signs = np.empty((n + 1, 2), np.complex128), np.empty(n + 1)
    for shot in range(len(bits)):
        for k in range(n):
            which = int(rng.random() < apparatus[0, k])
            states[k, 0], states[k, 1] = inputs[k, which, 0], inputs[k, which, 1]
        states[n, 0], states[n, 1] = 1, 0
        signs[:] = 1
        angles = repeats * (turns + gate_turns)

        time = rng.exponential() / running_rate[-1]
        while time < repeats:
            jump = jumps[np.searchsorted(running_rate, rng.random() * running_rate[-1])]
            noise_left, gates_left = repeats - time, repeats - 1 - int(time)
            for k, kind in ((jump[0], jump[1]), (jump[0] + 1, jump[2])):
                flips = kind in (_X, _Y)
                if kind == _RESET:
                    found = int(rng.random() < abs(states[k, 1]) ** 2)
                    states[k, found], states[k, 1 - found] = 1, 0
                    flips = (found == 1) == (signs[k] > 0)
                if kind in (_Y, _Z):
                    states[k, 1] *= -1
                if not flips:
                    continue
                for row, place, other in ((0, k, n), (1, k, k + 1), (1, k - 1, k - 1)):
                    if place >= 0:  # what is still to come of this angle changes its sign
                        left = noise_left * turns[row, place] + gates_left * gate_turns[row, place]
                        angles[row, place] -= 2 * signs[k] * signs[other] * left
                signs[k] *= -1
            time += rng.exponential() / running_rate[-1]

        up, down = states[0, 0], states[0, 1]
        for k in range(n):
            down *= np.exp(2j * angles[0, k])
            link = np.exp(2j * angles[1, k])
            next_up, next_down = states[k + 1, 0], states[k + 1, 1]
            flipped, chance = int(signs[k] < 0), rng.random() * (abs(up) ** 2 + abs(down) ** 2)
            for bit in range(2):
                from_up = np.conj(axes[k, bit, flipped]) * up
                from_down = np.conj(axes[k, bit, 1 - flipped]) * down
                new_up = next_up * (from_up + from_down * link)
                new_down = next_down * (from_up * link + from_down)
                weight = new_up.real**2 + new_up.imag**2 + new_down.real**2 + new_down.imag**2
                if chance < weight:
                    break
            up, down = new_up / np.sqrt(weight), new_down / np.sqrt(weight)
            bits[shot, k] = bit ^ (rng.random() < apparatus[1 + bit, k])


def _eigenstates(vectors: np.ndarray) -> np.ndarray:
    """Shape (..., 3) to (..., 2, 2): the state along each vector, and its opposite."""
    polar = np.arccos(vectors[..., 2])
    phase = np.exp(1j * np.arctan2(vectors[..., 1], vectors[..., 0]))
    cos, sin = np.cos(polar / 2), np.sin(polar / 2)
    return np.stack([np.stack([cos, phase * sin], -1), np.stack([sin, -phase * cos], -1)], -2)


@dataclass(eq=False)
class SimulatedChain:
    """CZ on the pairs (0, 1), (2, 3), …, followed by exp(L) with random terms.

    Args:
        infidelity: about that of each gate.
        angle: the size of the Z and ZZ terms, in radians.
        readout: the mean chance of a wrong bit. A quarter as many inputs are flipped.
        seed: of the terms and of the shots.

    Attributes:
        hamiltonian, pauli_rates, damping: the true terms, as in `LayerNoise`.

    >>> from qpt_ml.measurement.shots import pauli_design
    >>> chain = SimulatedChain(3, infidelity=0, angle=0, readout=0)
    >>> chain.sample(pauli_design([[1, 2, 0]], [[2, 0, 2]], [1]), [2])[0].tolist()
    [[1, 1, 0], [1, 1, 0]]
    """

    n_qubits: int
    infidelity: float = 0.01
    angle: float = 0.01
    readout: float = 0.02
    seed: int = 0
    hamiltonian: dict[tuple[str, tuple[int, ...]], float] = field(init=False, repr=False)
    pauli_rates: dict[tuple[str, tuple[int, ...]], float] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        n = check_integer("n_qubits", self.n_qubits, low=2, high=2000)
        scale = check_number("infidelity", self.infidelity, 0, 0.2)
        angle = check_number("angle", self.angle, 0, 0.5)
        readout = check_number("readout", self.readout, 0, 0.2)
        rng = generator(self.seed, "chain")
        self.edges = [(k, k + 1) for k in range(n - 1)]
        self.pairs = self.edges[::2]

        def around(mean: float) -> float:
            return mean * rng.uniform(0.5, 1.5)

        self.damping = np.array([around(0.1 * scale) for _ in range(n)])
        self.pauli_rates = {(x, (k,)): around(0.04 * scale) for k in range(n) for x in "XYZ"}
        for k in range(n):
            self.pauli_rates["Z", (k,)] += self.damping[k] / 4
        for edge in self.edges:
            mean = scale * (0.045 if edge[0] % 2 == 0 else 0.01)
            self.pauli_rates |= {(a + b, edge): around(mean) for a in "XYZ" for b in "XYZ"}
        diagonal = [*(("Z", (k,)) for k in range(n)), *(("ZZ", edge) for edge in self.edges)]
        self.hamiltonian = {term: around(angle) * rng.choice([-1, 1]).item() for term in diagonal}
        self._apparatus = readout * np.c_[[0.25, 0.7, 1.3]] * rng.uniform(0.5, 1.5, (3, n))
        self._rng = generator(self.seed, "chain shots")

    @property
    def circuit(self) -> Any:
        """The ideal layer."""
        from qiskit import QuantumCircuit

        circuit = QuantumCircuit(self.n_qubits)
        for pair in self.pairs:
            circuit.cz(*pair)
        return circuit

    @property
    def provenance(self) -> dict[str, Any]:
        """See `Device`."""
        terms = list(self.hamiltonian.values()), list(self.pauli_rates.values())
        noise = array_digest(*terms, self.damping, self._apparatus)
        return {"kind of device": "SimulatedChain", "noise model": noise}

    def draw_fresh_noise(self, shots_taken: int) -> None:
        """Leave the random stream that gave the ``shots_taken`` of an earlier run."""
        self._rng = generator(int(self._rng.integers(2**62)), shots_taken)

    def _jumps(self) -> tuple[np.ndarray, np.ndarray]:
        """A reset at the rate γ is damping at that rate, and Z at a quarter of it."""
        jumps, rates = [(0, 0, 0)], [1e-300]
        for (letters, qubits), rate in self.pauli_rates.items():
            first, second = ("IXYZ".index(letter) for letter in f"{letters}I"[:2])
            jumps.append((qubits[0], first, second))
            rates.append(rate - self.damping[qubits[0]] / 4 if letters == "Z" else rate)
        jumps += [(k, _RESET, 0) for k in range(self.n_qubits)]
        return np.array(jumps), np.cumsum([*rates, *self.damping])

    def sample(self, settings: Design, shots: Sequence[int] | np.ndarray) -> list[np.ndarray]:
        """For each setting, bits of shape (shots, n)."""
        turns, gate_turns = np.zeros((2, 2, self.n_qubits))
        for (letters, qubits), angle in self.hamiltonian.items():
            turns[len(letters) - 1, qubits[0]] = angle
        for first, second in self.pairs:
            gate_turns[0, [first, second]], gate_turns[1, first] = -_QUARTER, _QUARTER
        noise = (turns, gate_turns, *self._jumps(), self._apparatus, self._rng)
        inputs, axes = _eigenstates(settings.bloch_vectors), _eigenstates(settings.axes)
        results = [np.empty((size, self.n_qubits), dtype=np.uint8) for size in shots]
        for row, bits in enumerate(results):
            _sample(inputs[row], axes[row], int(settings.repeats[row]), *noise, bits)
        return results
