"""Measured outcomes together with their design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError, check_integer
from .design import Design, all_tuples, place_values, unique_rows


@dataclass(frozen=True, eq=False)
class Counts:
    """What an experiment measured. `read_counts` and `counts_from_arrays` make one.

    Attributes:
        design: the settings.
        values: shape (settings, d), float64. Qubit 0 is the leftmost bit of an outcome, and bit
            0 is the +1 eigenvalue.
        warnings: what the reader wants the user to know; results repeat them.
        intensities: the values are not counts of shots, even if they are whole numbers.
        calibration: counts without the gate, if the same source held any.
        source: where the counts came from and how they were read, for the report.
    """

    design: Design
    values: Tensor
    warnings: tuple[str, ...] = ()
    intensities: bool = False
    calibration: "Counts | None" = None
    source: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        values = torch.as_tensor(self.values, dtype=torch.float64)
        object.__setattr__(self, "values", values)
        expected = (self.design.n_settings, self.design.n_outcomes)
        if values.shape != expected:
            raise InputError(
                f"counts: shape {tuple(values.shape)} is not (settings, outcomes) = {expected}."
            )
        bad = ~(values.isfinite() & (values >= 0)).all(1) | (values.sum(1) == 0)
        if bad.any():
            raise InputError(
                f"counts, setting {int(bad.nonzero()[0])}: counts must be finite, not negative "
                "and not all zero."
            )
        if not torch.equal(values, values.round()):
            object.__setattr__(self, "intensities", True)

    @property
    def n_qubits(self) -> int:
        """The number of qubits."""
        return self.design.n_qubits

    @property
    def shots(self) -> int | None:
        """The total number of shots, or None for intensities."""
        return None if self.intensities else int(self.values.sum())

    def take(self, rows: Tensor) -> "Counts":
        """The settings with these indices."""
        return replace(self, design=self.design.take(rows), values=self.values[rows])

    def merged(self) -> "Counts":
        """The same data with states and settings sorted, and repeated settings added up."""
        design = self.design
        states = tuple(sorted({design.states[k] for k in design.preparations.unique().tolist()}))
        position = {state: k for k, state in enumerate(states)}
        renumber = torch.tensor([position.get(state, 0) for state in design.states])
        settings, where = unique_rows(torch.cat([renumber[design.preparations], design.bases], 1))
        values = self.values.new_zeros(len(settings), design.n_outcomes)
        values.index_add_(0, where, self.values)
        return replace(self, design=Design(states, *settings.chunk(2, dim=1)), values=values)

    def _regrouped(self, bits: list[int]) -> Tensor:
        outcomes = all_tuples(2, self.n_qubits)[:, bits] @ place_values(2, len(bits))
        values = self.values.new_zeros(len(self.values), 2 ** len(bits))
        return values.index_add_(1, outcomes, self.values)

    def with_reversed_bits(self) -> "Counts":
        """Each outcome read from right to left. Preparations and bases keep their qubits."""
        return replace(self, values=self._regrouped(list(range(self.n_qubits))[::-1]))

    def on_qubits(self, qubits: Sequence[int]) -> "Counts":
        """These qubits alone, in this order, summed over what the others did."""
        kept = [check_integer("qubits", qubit, 0, self.n_qubits - 1) for qubit in qubits]
        if not kept or len(set(kept)) < len(kept):
            raise InputError(f"qubits: {kept} must name at least one qubit, and each only once.")
        old = self.design
        design = Design(old.states, old.preparations[:, kept], old.bases[:, kept])
        calibration = self.calibration and self.calibration.on_qubits(kept)
        values = self._regrouped(kept)
        return replace(self, design=design, values=values, calibration=calibration).merged()
