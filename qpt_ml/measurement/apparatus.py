"""An apparatus whose bits flip with known chances, as training data may be simulated with."""

from dataclasses import dataclass, replace
from typing import Any

import torch

from ..channels.arrays import kron
from ..errors import InputError, check_number
from .born import BornMap, born_map
from .design import Design

_LARGEST_FLIP = 0.4


@dataclass(frozen=True)
class BitFlips:
    """The same errors on every qubit.

    Attributes:
        preparation: the chance that the opposite of an input state is made.
        readout: the chances that a true 0 is read as 1, and a true 1 as 0.
    """

    preparation: float = 0.0
    readout: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def checked(cls, preparation: Any, readout: Any, prefix: str = "") -> "BitFlips":
        """``readout`` is one chance for both outcomes, or one for each."""
        place = f"{prefix}readout_error"
        both = readout if isinstance(readout, list | tuple) else [readout, readout]
        if len(both) != 2:
            raise InputError(f"{place}: give one chance, or two: of a true 0 and of a true 1.")
        of_zero, of_one = (check_number(place, chance, 0, _LARGEST_FLIP) for chance in both)
        of_inputs = check_number(f"{prefix}preparation_error", preparation, 0, _LARGEST_FLIP)
        return cls(of_inputs, (of_zero, of_one))

    def __bool__(self) -> bool:
        return bool(self.preparation or any(self.readout))

    def __str__(self) -> str:
        of_zero, of_one = self.readout
        return (
            f"a preparation error of {self.preparation:g} and readout errors of {of_zero:g} on 0 "
            f"and {of_one:g} on 1"
        )

    def born_map(self, design: Design) -> BornMap:
        """The probabilities that this apparatus gives for a design."""
        length = 1 - 2 * self.preparation
        states = tuple((length * x, length * y, length * z) for x, y, z in design.states)
        of_zero, of_one = self.readout
        one_qubit = torch.tensor(
            [[1 - of_zero, of_one], [of_zero, 1 - of_one]], dtype=torch.float64
        )
        assignment = kron([one_qubit] * design.n_qubits) if any(self.readout) else None
        return born_map(replace(design, states=states), readout=assignment)
