"""A known channel or state with shot noise, as a device."""

import numpy as np
import torch
from torch import Tensor

from ..channels.arrays import Array, as_complex, as_square, count_qubits
from ..channels.metrics import TOLERANCE, as_channel
from ..channels.paulis import pauli_expectations
from ..channels.representations import choi_to_pauli
from ..errors import InputError
from ..measurement.born import born_map, sample_counts
from ..measurement.design import Design
from ..measurement.readout import readout_from_matrices
from ..seeding import generator

MAX_STATE_QUBITS = 7


def as_density(state: Array, place: str) -> Tensor:
    """The density matrix of a state vector or a density matrix."""
    given = as_complex(state, place).detach().cpu()
    if given.ndim not in (1, 2) or len(given) > 2**MAX_STATE_QUBITS:
        raise InputError(f"{place}: give a state of at most {MAX_STATE_QUBITS} qubits.")
    density = as_square(given if given.ndim == 2 else given.outer(given.conj()), place, 2)
    errors = [density.trace() - 1, (density - density.mH).abs().max()]
    if max(*map(abs, errors), -torch.linalg.eigvalsh(density)[0]) > TOLERANCE:
        raise InputError(f"{place}: not a state. Give a unit vector or a density matrix.")
    return density


class SimulatedDevice:
    """A channel with multinomial shot noise.

    Args:
        choi: its Choi matrix, shape (d², d²).
        readout: assignment matrices P(read | true), as for `reconstruct`'s calibration.

    >>> from qpt_ml import measure, unitary_to_choi
    >>> measure(SimulatedDevice(unitary_to_choi([[0, 1], [1, 0]]), seed=0), shots=10).shots
    120
    """

    def __init__(self, choi: Array, *, readout: Array | None = None, seed: int = 0) -> None:
        matrix = as_channel(choi, "choi").detach().cpu()
        if matrix.ndim > 2:
            raise InputError(f"choi: shape {tuple(matrix.shape)} is a batch. Give one channel.")
        self._set_up(choi_to_pauli(matrix), readout, seed)

    @classmethod
    def of_state(
        cls, state: Array, *, readout: Array | None = None, seed: int = 0
    ) -> "SimulatedDevice":
        """A source of one state, a vector or a density matrix, whatever its input."""
        device = cls.__new__(cls)
        device._set_up(pauli_expectations(as_density(state, "state"))[None], readout, seed)
        return device

    def _set_up(self, table: Tensor, readout: Array | None, seed: int) -> None:
        self.n_qubits = count_qubits(table.shape[1], 4)
        self._table, self._rng = table, generator(seed, "device")
        self._readout = None
        if readout is not None:
            self._readout = readout_from_matrices(readout, self.n_qubits, "readout").matrix

    def probabilities(self, settings: Design) -> Tensor:
        """The exact outcome probabilities, shape (settings, d)."""
        born = born_map(settings, readout=self._readout)
        return born.of_expectations(born.inputs[:, : len(self._table)] @ self._table).clamp(min=0)

    def run(self, settings: Design, shots: np.ndarray) -> np.ndarray:
        """Counts of shape (settings, d)."""
        counts = sample_counts(self.probabilities(settings), torch.as_tensor(shots), self._rng)
        return counts.long().numpy()
