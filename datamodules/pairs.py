"""Random input states with their outputs."""

import math
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from qpt_ml.channels.arrays import kron
from qpt_ml.channels.families import haar_unitaries
from qpt_ml.channels.processes import cz_signs
from qpt_ml.circuits.cost import Task
from qpt_ml.circuits.pairs import PairsJudge, StatePairs
from qpt_ml.errors import check_choice, check_integer, check_memory
from qpt_ml.seeding import generator

from .base import ProcessDataModule


def _paper(n_qubits: int, size: int, rng: Generator) -> Tensor:
    """Ry by a uniform angle on each qubit, then n CZ gates on random pairs."""
    halves = torch.from_numpy(rng.uniform(0, math.pi, (n_qubits, size, 1, 1)))
    states = kron(torch.cat([halves.cos(), halves.sin()], -1))[:, 0].to(torch.complex128)
    if n_qubits == 1:
        return states
    pairs = np.argsort(rng.random((size, n_qubits, n_qubits)))[..., :2]
    return states * cz_signs(n_qubits, torch.from_numpy(pairs))


def _product(n_qubits: int, size: int, rng: Generator) -> Tensor:
    """A Haar-random state on each qubit."""
    return kron(haar_unitaries(1, size, rng)[:, :1] for _ in range(n_qubits))[:, 0]


_INPUTS = {"paper": (_paper, 1 / 2), "product": (_product, 2 / 3)}
"""How each kind is drawn, and the least mean variance that a Pauli string has on it."""


class PairsDataModule(ProcessDataModule):
    """(input, output) pairs for training, and others for validation.

    Args:
        process: a unitary, a gate name, or a ``.npy`` or ``.qasm`` file.
        inputs: ``paper`` for random Ry rotations and then CZ gates, or ``product`` for a
            Haar-random state on each qubit.
        n_train: the pairs (ψ, Uψ) to train on.
        n_val: further pairs, to pick and to validate the circuit; None for as many as ``n_train``.
        seed: of the inputs.

    Example:
        >>> from qpt_ml import PairsDataModule
        >>> data = PairsDataModule(process="toffoli", n_train=5, n_val=3)
        >>> data.n_qubits, data.usage()
        (3, {'queries': 8})
    """

    def __init__(
        self,
        *,
        process: Any,
        inputs: str = "paper",
        n_train: int = 16,
        n_val: int | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(process)
        assert self.process is not None
        draw, sensitivity = _INPUTS[check_choice("data.inputs", inputs, _INPUTS)]
        sizes = {"train": n_train, "val": n_train if n_val is None else n_val}
        sizes = {split: check_integer(f"data.n_{split}", size) for split, size in sizes.items()}
        self.queries = sum(sizes.values())
        check_memory(
            f"data: {self.queries:,} states of {self.n_qubits} qubits",
            self.queries * (256 * 2**self.n_qubits + 1024),
            "Lower data.n_train.",
        )
        states = [draw(self.n_qubits, n, generator(seed, "inputs", s)) for s, n in sizes.items()]
        train, validation = (StatePairs(part, part @ self.process.T) for part in states)
        self._task = Task(train, validation, judge=PairsJudge(validation, sensitivity))

    def batch(self) -> Task:
        """Both sets."""
        return self._task

    def usage(self) -> dict[str, float]:
        """The labels of both sets."""
        return {"queries": self.queries}
