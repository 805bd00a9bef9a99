"""The states that are really prepared, and the effects that are really measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...measurement.design import Design
from ...measurement.free_apparatus import Repertoire
from .algebra import paulis


@dataclass(frozen=True, eq=False)
class Register:
    """Qubits that are prepared and read together, and independently of the others.

    Its parameters are the terms of the states, without their fixed trace, and then the terms of
    all effects but the last, which completes the others to the identity.

    Attributes:
        inputs: what is prepared.
        measurements: what is measured.
        ideal_effects: shape (terms, outcomes - 1, D).
    """

    inputs: Repertoire
    measurements: Repertoire
    ideal_effects: np.ndarray

    @classmethod
    def of_qubit(cls, bloch_vectors: np.ndarray, axes: np.ndarray) -> "Register":
        """One qubit, with these intended inputs and axes, both of shape (settings, 3)."""
        measurements = Repertoire.of(axes)
        return cls(
            Repertoire.of(bloch_vectors), measurements, measurements.ideal_terms[:, None] / 2
        )

    @classmethod
    def computational(cls, n_qubits: int) -> "Register":
        """Qubits that start in |0…0⟩ and are read in Z, with any correlations."""
        d = 2**n_qubits
        basis_states = paulis(d).diagonal(axis1=1, axis2=2).real.T  # (d, D)
        only = Repertoire(basis_states[:1])
        return cls(only, only, basis_states[None, :-1] / d)

    @property
    def side(self) -> int:
        """D, the length of a Pauli vector."""
        return self.ideal_effects.shape[-1]

    @cached_property
    def ideal(self) -> np.ndarray:
        """The parameters of a perfect apparatus."""
        return self.packed(self.inputs.ideal_terms, self.ideal_effects)

    @cached_property
    def n_state_parameters(self) -> int:
        """How many of the parameters belong to the states."""
        return self.inputs.ideal_terms[:, 1:].size

    def packed(self, state_terms: np.ndarray, effect_terms: np.ndarray) -> np.ndarray:
        """The parameters for these terms. Leading axes are kept."""
        batch = state_terms.shape[:-2]
        states, effects = state_terms[..., 1:].reshape(*batch, -1), effect_terms.reshape(*batch, -1)
        return np.concatenate([states, effects], axis=-1)

    def terms(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `packed`: shapes (terms, D) and (terms, outcomes - 1, D)."""
        states = self.inputs.ideal_terms.copy()
        states[:, 1:] = parameters[: self.n_state_parameters].reshape(len(states), -1)
        return states, parameters[self.n_state_parameters :].reshape(self.ideal_effects.shape)

    def states(self, parameters: np.ndarray, features: np.ndarray | None = None) -> np.ndarray:
        """The real states, shape (rows, D): of each input, or of each row of ``features``."""
        features = self.inputs.features if features is None else features
        states = features @ self.terms(parameters)[0]
        states[:, 0] = 1
        return states

    def effects(self, parameters: np.ndarray, features: np.ndarray | None = None) -> np.ndarray:
        """The real effects, shape (rows, outcomes, D), with rows as in `states`."""
        features = self.measurements.features if features is None else features
        terms = self.terms(parameters)[1]
        leading = (features @ terms.reshape(len(terms), -1)).reshape(-1, *terms.shape[1:])
        last = np.eye(self.side)[0] - leading.sum(1, keepdims=True)
        return np.concatenate([leading, last], axis=1)

    @property
    def metric(self) -> np.ndarray:
        """Weights that make a sum of squared parameters a Hilbert-Schmidt norm."""
        d = math.isqrt(self.side)
        return np.where(np.arange(len(self.ideal)) < self.n_state_parameters, 1 / d, d)

    @property
    def maximally_mixed(self) -> np.ndarray:
        """The parameters for which every state and every effect is a multiple of the identity."""
        keep_trace = np.eye(self.side)[0]
        return self.packed(self.inputs.ideal_terms * keep_trace, self.ideal_effects * keep_trace)


class Apparatus:
    """Independent registers, with qubit 0 in the first. Their parameters follow one another.

    >>> from qpt_ml.measurement.design import Design
    >>> design = Design.full(2, ((0, 0, 1), (0, 0, -1), (1, 0, 0), (0, 1, 0)))
    >>> Apparatus.per_qubit(design).size  # on each qubit, 4 states of 3 and 3 effects of 4
    48
    """

    def __init__(self, registers: Sequence[Register]) -> None:
        self.registers = tuple(registers)
        ends = np.cumsum([len(register.ideal) for register in registers]).tolist()
        self.slices = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        self.size: int = ends[-1]
        self.side = math.prod(register.side for register in registers)
        self.ideal = np.concatenate([register.ideal for register in registers])

    @classmethod
    def per_qubit(cls, design: Design) -> "Apparatus":
        """Each qubit with the inputs and axes that a design gives it."""
        inputs, axes = design.bloch_vectors, design.axes
        return cls([Register.of_qubit(inputs[:, k], axes[:, k]) for k in range(design.n_qubits)])

    def split(self, parameters: np.ndarray) -> list[tuple[Register, np.ndarray]]:
        """Each register with its own parameters."""
        shares = [parameters[place] for place in self.slices]
        return list(zip(self.registers, shares, strict=True))
