"""Measured counts, from a file or simulated."""

from typing import Any

import torch

from qpt_ml.circuits.cost import Task
from qpt_ml.circuits.counts_judge import CountsJudge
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
        path: a counts file, or `Counts`, with pure inputs and any axes. With None,
            ``process`` is measured in simulation.
        states: Bloch vectors for the file's own labels, as in `read_counts`.
        process: the ideal unitary. With a file it is optional, and only scores the result.
        n_settings, shots, inputs: the random design to simulate.
        validation: the share of the settings that is held out.
        seed: of that choice, and of the simulation.

    Example:
        >>> from qpt_ml.datamodules.counts import CountsDataModule
        >>> CountsDataModule(process="cnot", n_settings=50, shots=100).usage()
        {'settings': 50, 'shots': 5000}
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
        self._task = self._split(check_number("data.validation", validation, 0, 0.5), seed)

    def _split(self, validation: float, seed: int) -> Task:
        """Settings whose every shot leaked say nothing about a unitary, and are left out."""
        seen = self.counts.values.sum(1).nonzero()[:, 0]
        if len(seen) < 2:
            raise InputError("data: one setting cannot both train and validate. Measure more.")
        counts = self.counts.take(seen)
        order = torch.from_numpy(generator(seed, "held out").permutation(len(seen)))
        held_out, trained = order.tensor_split([max(1, round(len(seen) * validation))])
        return Task(
            CountsLikelihood(counts.take(trained)),
            CountsLikelihood(counts.take(held_out)),
            judge=CountsJudge(counts, trained, held_out),
        )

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

    def warnings(self) -> list[str]:
        """The reader's, and what these counts hold that a unitary cannot describe."""
        counts, found = self.counts, list(self.counts.warnings)
        leaked = 0.0 if counts.leaked is None else float(counts.leaked.sum())
        kept = float(counts.values.sum())
        sent = max(kept + leaked, 0.0 if counts.sent is None else float(counts.sent.sum()))
        if kept < sent:
            found.append(
                f"{100 * (1 - kept / sent):.3g}% of the shots leaked or were lost. The circuit and "
                "its validation describe only the others. qpt-ml reconstruct fits them all."
            )
        if counts.calibration is not None:
            found.append(
                "A circuit's fit does not use the calibration in these counts, so readout error "
                "counts as noise of the gate."
            )
        return found

    def advice(self) -> str:
        """Counts can defeat any circuit."""
        return "The gate may be too noisy for a unitary to explain."
