"""Measured outcomes together with their design."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..errors import InputError
from .design import Design, unique_rows


@dataclass(frozen=True, eq=False)
class Counts:
    """What an experiment measured. `read_counts` makes one from a file.

    Attributes:
        design: the settings.
        values: shape (settings, d), float64. Qubit 0 is the leftmost bit of an outcome, and bit
            0 is the +1 eigenvalue.
        warnings: what the reader wants the user to know; results repeat them.
    """

    design: Design
    values: Tensor
    warnings: tuple[str, ...] = ()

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

    @property
    def n_qubits(self) -> int:
        """The number of qubits."""
        return self.design.n_qubits

    @property
    def shots(self) -> int | None:
        """The total number of shots, or None for intensities (values that are not whole)."""
        whole = torch.equal(self.values, self.values.round())
        return int(self.values.sum()) if whole else None

    def merged(self) -> "Counts":
        """The same data with states and settings sorted, and repeated settings added up."""
        design = self.design
        states = tuple(sorted({design.states[k] for k in design.preparations.unique().tolist()}))
        position = {state: k for k, state in enumerate(states)}
        renumber = torch.tensor([position.get(state, 0) for state in design.states])
        settings, where = unique_rows(torch.cat([renumber[design.preparations], design.bases], 1))
        values = self.values.new_zeros(len(settings), design.n_outcomes)
        values.index_add_(0, where, self.values)
        return Counts(Design(states, *settings.chunk(2, dim=1)), values, self.warnings)
