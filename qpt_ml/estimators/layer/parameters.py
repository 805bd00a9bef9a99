"""The numbers that describe a noisy layer, and their places in one vector.

The layer's gates are followed by exp(L), with

    L(ρ) = Σ -i h [P, ρ]  +  Σ s (P ρ P - ρ)  +  Σ γ (σ ρ σ† - {σ†σ, ρ} / 2),    σ = |0⟩⟨1|.

P runs over the strings on each qubit and on each edge, and σ over the qubits.

An input that is meant to be the Bloch vector v has three numbers. The one along v is the chance f
of the opposite state, so that this component is (1 - 2f) v; the others are the components across v.
An axis has four, for the observable b I + m·σ. The first is the chance e₀ of reading 1 for 0, and
the one along the axis is the chance e₁ of the reverse, so that b = e₁ - e₀ and that component of m
is 1 - e₀ - e₁. The others are the components across the axis.
"""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from ...channels.layers import LETTERS, Layer, Qubits
from ...measurement.shots import INPUT_AXES, INPUT_SIGNS

HAMILTONIAN, PAULI, DAMPING, FLIP, TILT = range(5)
"""The kinds of parameter. The last two are those along and across an input or an axis."""

Term = tuple[str, Qubits]
"""A Pauli string, as its letters and the qubit of each: ``("XZ", (3, 4))``."""

_IS_ALONG_INPUT = INPUT_AXES[:, None] == np.arange(3)  # (input, component)
_IDEAL_STATES = _IS_ALONG_INPUT * INPUT_SIGNS[:, None]
STATE_SLOPES = np.where(_IS_ALONG_INPUT, -2.0 * INPUT_SIGNS[:, None], 1.0)
"""The derivative of each component of each input by its parameter, shape (6, 3)."""


def _effect_slopes() -> np.ndarray:
    slopes = np.tile(np.eye(4), (3, 1, 1))
    for axis in range(3):
        along = axis + 1
        slopes[axis, 0, [0, along]] = -1, -1
        slopes[axis, along, [0, along]] = 1, -1
    return slopes


EFFECT_SLOPES = _effect_slopes()
"""The derivative of each axis's observable, shape (axis, parameter, Pauli letter)."""


def letters_of(term: Term) -> dict[int, int]:
    """A term as {qubit: 1, 2 or 3}."""
    return {qubit: LETTERS.index(letter) for letter, qubit in zip(*term, strict=True)}


def term_name(term: Term) -> str:
    """Such as ``X3 Z4``."""
    return " ".join(f"{letter}{qubit}" for letter, qubit in zip(*term, strict=True))


class Orbit(NamedTuple):
    """Terms that repeats of the gates turn into each other.

    Long sequences show the sum of their rates, and the sum of their angles with these ``signs``.
    Unless it ``adds_up``, even that angle is undone by the next round.
    """

    members: list[int]
    signs: list[int]
    adds_up: bool


class Parameters:
    """Where each parameter of a layer's noise is kept.

    Attributes:
        terms: the strings P.
        hamiltonian, pauli: the places of h and s, shape (terms,).
        damping: shape (n,).
        states, effects: shapes (n, 6, 3) and (n, 3, 4).
        kinds: shape (size,).
        qubits, letters: shape (size, 2). A parameter of one qubit has it twice, and a letter 0.
    """

    def __init__(self, layer: Layer) -> None:
        n = layer.n_qubits
        self.layer = layer
        self.terms: list[Term] = [(letter, (qubit,)) for qubit in range(n) for letter in "XYZ"]
        self.terms += [(a + b, edge) for edge in layer.edges for a, b in product("XYZ", repeat=2)]
        self._term_at = {frozenset(letters_of(x).items()): k for k, x in enumerate(self.terms)}

        sizes = [len(self.terms), len(self.terms), n, 18 * n, 12 * n]
        self.size = sum(sizes)
        places = np.split(np.arange(self.size), np.cumsum(sizes)[:-1])
        self.hamiltonian, self.pauli, self.damping = places[:3]
        self.states, self.effects = places[3].reshape(n, 6, 3), places[4].reshape(n, 3, 4)
        self.input_flips = self.states[:, _IS_ALONG_INPUT]  # (n, 6)
        self.false_ones = self.effects[:, :, 0]  # (n, 3)
        self.false_zeros = self.effects[:, [0, 1, 2], [1, 2, 3]]

        self.kinds = np.repeat([HAMILTONIAN, PAULI, DAMPING, TILT, TILT], sizes)
        for flips in (self.input_flips, self.false_ones, self.false_zeros):
            self.kinds[flips] = FLIP
        self.qubits = np.empty((self.size, 2), dtype=np.int64)
        self.letters = np.zeros((self.size, 2), dtype=np.int64)
        for part in (self.hamiltonian, self.pauli):
            self.qubits[part] = [(qubits[0], qubits[-1]) for _, qubits in self.terms]
            self.letters[part] = [[LETTERS.index(x) for x in f"{y}I"[:2]] for y, _ in self.terms]
        for part in (self.damping, self.states, self.effects):
            self.qubits[part.reshape(n, -1)] = np.arange(n)[:, None, None]

        self._on_qubit: list[list[int]] = [[] for _ in range(n)]
        for place, qubits in enumerate(self.qubits.tolist()):
            for qubit in set(qubits):
                self._on_qubit[qubit].append(place)

    @property
    def is_bounded(self) -> np.ndarray:
        """Which parameters cannot be negative."""
        return np.isin(self.kinds, (PAULI, DAMPING, FLIP))

    def find(self, letters: dict[int, int]) -> int | None:
        """A string's place in ``terms``, if it is one."""
        return self._term_at.get(frozenset(letters.items()))

    def touching(self, qubits: Iterable[int]) -> np.ndarray:
        """The parameters that act on any of these qubits, in rising order."""
        return np.unique(np.concatenate([self._on_qubit[qubit] for qubit in qubits]))

    def within(self, qubits: list[int]) -> np.ndarray:
        """The parameters that act on these qubits alone."""
        places = self.touching(qubits)
        return places[np.isin(self.qubits[places], qubits).all(1)]

    def orbits(self) -> list[Orbit]:
        """Every term, in its group."""
        orbits, seen = [], set()
        for first, term in enumerate(self.terms):
            if first in seen:
                continue
            members, signs, start = [first], [1], letters_of(term)
            string, sign = self.layer.image(start)
            while string != start:
                if (place := self.find(string)) is not None:
                    members.append(place)
                    signs.append(sign)
                string, next_sign = self.layer.image(string)
                sign *= next_sign
            seen.update(members)
            orbits.append(Orbit(members, signs, adds_up=sign > 0))
        return orbits

    def real_states(self, values: np.ndarray, qubits: np.ndarray) -> np.ndarray:
        """The Bloch vector behind each input, shape (qubits, 6, 3)."""
        return _IDEAL_STATES + STATE_SLOPES * values[self.states[qubits]]

    def real_observable(self, values: np.ndarray, qubit: int, axis: int) -> np.ndarray:
        """The coefficients of I, X, Y and Z in what is read along an axis."""
        return np.eye(4)[axis + 1] + values[self.effects[qubit, axis]] @ EFFECT_SLOPES[axis]
