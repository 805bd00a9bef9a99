"""Measured Pauli counts, from a file or simulated."""

from typing import Any

import torch

from qpt_ml.circuits.cost import Task
from qpt_ml.circuits.likelihood import CountsLikelihood
from qpt_ml.errors import InputError, check_integer, check_memory, check_number
from qpt_ml.io.counts import read_counts
from qpt_ml.measurement.born import sample_counts
from qpt_ml.measurement.counts import Counts
from qpt_ml.measurement.design import Design
from qpt_ml.measurement.states import input_states
from qpt_ml.seeding import generator

from .base import ProcessDataModule


class CountsDataModule(ProcessDataModule):
    """Counts, with some settings held out for validation.

    Args:
        path: a counts file, or `Counts`. With None, ``process`` is measured in simulation.
        states: Bloch vectors for the file's own labels, as in `read_counts`.
        process: the ideal unitary. With a file it is optional, and only scores the result.
        n_settings, shots, inputs: the random design to simulate.
        validation: the share of the settings that is held out.
    """

    sees_phase = False

    def __init__(
        self,
        *,
        path: Any = None,
        states: Any = None,
        process: Any = None,
        n_settings: int = 500,
        shots: int = 1000,
        inputs: Any = "pauli",
        validation: float = 0.1,
        seed: int = 0,
    ) -> None:
        if path is None and process is None:
            raise InputError("data=counts needs data.path=FILE, or a process= to simulate.")
        counts = path if isinstance(path, Counts | None) else read_counts(path, states=states)
        super().__init__(process, counts.n_qubits if counts else None)
        size = counts.design.n_settings if counts else check_integer("data.n_settings", n_settings)
        check_memory(
            f"data: {size:,} settings of {self.n_qubits} qubits",
            size * (512 * 2**self.n_qubits + 1024),
            "Use fewer settings.",
        )
        self.counts = counts or self._simulate(size, shots, inputs, seed)
        size = self.counts.design.n_settings
        if size < 2:
            raise InputError("data: one setting cannot both train and validate. Measure more.")
        held = max(1, round(size * check_number("data.validation", validation, 0, 0.5)))
        order = torch.from_numpy(generator(seed, "held out").permutation(size))
        train, rest = (CountsLikelihood(self.counts.take(k)) for k in (order[held:], order[:held]))
        self._task = Task(train, rest)

    def _simulate(self, size: int, shots: int, inputs: Any, seed: int) -> Counts:
        assert self.process is not None
        rng, states = generator(seed, "counts"), input_states(inputs, "data.inputs")
        design = Design.random(self.n_qubits, states, size, rng)
        blank = CountsLikelihood(Counts(design, torch.ones(design.n_settings, design.n_outcomes)))
        probabilities = blank.probabilities(blank.inputs @ self.process.T)
        shots = check_integer("data.shots", shots, high=10**12)
        return Counts(design, sample_counts(probabilities, shots, rng))

    def batch(self) -> Task:
        """The training and validation settings."""
        return self._task

    def usage(self) -> dict[str, float]:
        """The settings and shots of both."""
        return {"settings": self.counts.design.n_settings, "shots": self.counts.shots or 0}
