"""Idle qubits simulated in QuTiP, with errors in their preparation and readout."""

from dataclasses import dataclass

import numpy as np
import qutip
from numpy.random import Generator

import qpt_ml

import laboratory as lab


@dataclass(frozen=True)
class IdleQubits:
    """Times in µs and frequencies in MHz, with H = 2π (Σ detuning Z / 2 + zz Z₀Z₁ / 4)."""

    t1: np.ndarray
    t2: np.ndarray
    detuning: np.ndarray
    zz: float

    @classmethod
    def random(cls, n: int, rng: Generator) -> "IdleQubits":
        """Values like those of transmons."""
        t1 = rng.uniform(30, 120, n)
        return cls(t1, t1 * rng.uniform(0.4, 1.9, n), rng.normal(0, 0.02, n), rng.normal(0, 0.03))

    def choi(self, time: float) -> np.ndarray:
        """The channel after this long."""
        n = len(self.t1)

        def on(qubit: int, operator: qutip.Qobj) -> qutip.Qobj:
            return qutip.tensor([operator if k == qubit else qutip.qeye(2) for k in range(n)])

        z = [on(k, qutip.sigmaz()) for k in range(n)]
        hamiltonian = sum(np.pi * self.detuning[k] * z[k] for k in range(n))
        if n == 2:
            hamiltonian += np.pi / 2 * self.zz * z[0] * z[1]
        dephasing = 1 / self.t2 - 0.5 / self.t1
        jumps = [on(k, qutip.destroy(2)) / self.t1[k] ** 0.5 for k in range(n)]
        jumps += [z[k] * (dephasing[k] / 2) ** 0.5 for k in range(n)]
        return qutip.to_choi((qutip.liouvillian(hamiltonian, jumps) * time).expm()).full()


def measured(choi: np.ndarray, shots: int, error: float, rng: Generator) -> qpt_ml.Counts:
    """Standard tomography, with ``error`` in each preparation and about twice that in readout."""
    n = len(choi).bit_length() // 2
    inputs, axes = lab.grid(n, lab.FOUR_STATES, np.eye(3))
    flips = np.eye(2) + error * np.array([[-1, 3], [1, -3]])
    chances = lab.probabilities(choi, inputs * (1 - 2 * error), axes)
    chances = chances @ (flips if n == 1 else np.kron(flips, flips)).T
    return qpt_ml.counts_from_arrays(inputs, axes, lab.draw(chances, shots, rng))
