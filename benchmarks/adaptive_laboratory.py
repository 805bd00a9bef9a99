"""The independent simulator as a device, and the gates on which active learning is measured."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from qiskit import quantum_info as qi

import laboratory


class Laboratory:
    """A device that shares no code with the estimators. Each bit is misread with ``readout``."""

    any_axes = True
    any_repeats = True

    def __init__(self, choi: np.ndarray, readout: float, rng: np.random.Generator) -> None:
        self.n_qubits = (len(choi).bit_length() - 1) // 2
        self._gate, self._rng = qi.SuperOp(qi.Choi(choi)), rng
        flips = np.array([[1 - readout, readout], [readout, 1 - readout]])
        self.assignment = reduce(np.kron, [flips] * self.n_qubits)

    def run(self, settings: Any, shots: np.ndarray) -> np.ndarray:
        """Counts of shape (settings, d)."""
        chances = np.empty((len(shots), 2**self.n_qubits))
        for repeats in np.unique(settings.repeats):
            rows = settings.repeats == repeats
            choi = qi.Choi(qi.SuperOp(np.linalg.matrix_power(self._gate.data, repeats))).data
            inputs, axes = settings.bloch_vectors[rows], settings.axes[rows]
            chances[rows] = laboratory.probabilities(choi, inputs, axes) @ self.assignment.T
        return self._rng.multinomial(shots, chances / chances.sum(1, keepdims=True))


@dataclass(frozen=True)
class Case:
    """A kind of experiment. Its trials go through Haar and Clifford gates, and five noises."""

    qubits: int
    fidelity: float
    shots: int
    readout: float = 0.0
    pauli_only: bool = False

    def trial(self, seed: int) -> tuple[np.ndarray, np.ndarray, Laboratory]:
        """The ideal gate, which is Haar for an odd seed; the true Choi matrix; and a device."""
        rng = np.random.default_rng([seed, self.qubits])
        gate = laboratory.random_gate(self.qubits, seed, rng)
        choi = laboratory.noisy_gate(gate, self.fidelity, seed // 2 % 5, rng)
        device = Laboratory(choi, self.readout, rng)
        device.any_axes = not self.pauli_only
        return gate, choi, device

    def __str__(self) -> str:
        extras = [f"{self.readout:.0%} readout error"] * bool(self.readout)
        extras += ["Pauli bases only"] * self.pauli_only
        return ", ".join([f"{self.qubits}q", f"F = {self.fidelity}", f"{self.shots:,}", *extras])


def infidelity(estimate: np.ndarray, truth: np.ndarray) -> float:
    """One less the Uhlmann fidelity of the two Choi states."""
    states = [qi.DensityMatrix(choi / np.trace(choi)) for choi in (estimate, truth)]
    return 1 - qi.state_fidelity(*states, validate=False)
