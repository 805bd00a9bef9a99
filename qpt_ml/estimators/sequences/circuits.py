"""Circuits of named gates, with their powers kept as powers, and their counts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Power(NamedTuple):
    """A word of gates, given by their indices in the order they run, applied ``exponent`` times."""

    word: tuple[int, ...]
    exponent: int


Circuit = tuple[Power, ...]


@dataclass(frozen=True, eq=False)
class CircuitCounts:
    """Circuits that all start from one state and end in one measurement.

    Attributes:
        gate_names: what each index in a word stands for.
        qubit_names: as the source calls them. The first is the leftmost bit of an outcome.
        circuits: each a product of powers.
        texts: each circuit as the source wrote it.
        values: shape (circuits, d), the counts.
        warnings: what the reader wants the user to know.
    """

    gate_names: tuple[str, ...]
    qubit_names: tuple[str, ...]
    circuits: tuple[Circuit, ...]
    texts: tuple[str, ...]
    values: np.ndarray
    warnings: tuple[str, ...] = ()

    @property
    def n_qubits(self) -> int:
        """The number of qubits."""
        return len(self.qubit_names)
