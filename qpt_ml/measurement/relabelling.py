"""Renumbering qubits and outcomes: one operation, for counts and for their calibration."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ..errors import InputError, check_integer
from .design import all_tuples, place_values


@dataclass(frozen=True)
class Relabelling:
    """New qubit k was prepared and measured as ``qubits[k]``, and read as the bit ``bits[k]``.

    Attributes:
        width: the number of qubits before.
        inverted: whether 0 and 1 change places in every bit.
    """

    width: int
    qubits: tuple[int, ...]
    bits: tuple[int, ...]
    inverted: bool = False

    @classmethod
    def keeping(cls, qubits: Sequence[int], width: int) -> "Relabelling":
        """These qubits alone, in this order."""
        kept = tuple(check_integer("qubits", qubit, 0, width - 1) for qubit in qubits)
        if not kept or len(set(kept)) < len(kept):
            raise InputError(
                f"qubits: {list(kept)} must name at least one qubit, and each only once."
            )
        return cls(width, kept, kept)

    @classmethod
    def reversing_bits(cls, width: int) -> "Relabelling":
        """Each outcome is read from right to left."""
        return cls(width, tuple(range(width)), tuple(reversed(range(width))))

    @classmethod
    def inverting_bits(cls, width: int) -> "Relabelling":
        """What was written as 0 is 1, and the other way round."""
        return cls(width, tuple(range(width)), tuple(range(width)), inverted=True)

    @property
    def is_of_notation(self) -> bool:
        """Whether it corrects how a source writes outcomes, instead of picking qubits."""
        return self.inverted or self.bits != self.qubits

    def outcomes(self, values: Tensor) -> Tensor:
        """Shape (..., old outcomes) to (..., new outcomes), summed over the bits that go."""
        new_bits = all_tuples(2, self.width)[:, list(self.bits)] ^ int(self.inverted)
        destinations = new_bits @ place_values(2, len(self.bits))
        summed = values.new_zeros(*values.shape[:-1], 2 ** len(self.bits))
        return summed.index_add_(-1, destinations, values)

    def assignment(self, matrix: Tensor) -> Tensor:
        """An assignment matrix M[read, true], averaged over the true states of qubits that go."""
        summed = self.outcomes(self.outcomes(matrix).mT).mT
        return summed / summed.sum(-2, keepdim=True)

    def local_assignments(self, matrices: Tensor) -> Tensor:
        """One assignment matrix per qubit, shape (n, 2, 2). The order of bits plays no part."""
        kept = matrices[list(self.qubits)]
        return kept.flip(-2, -1) if self.inverted else kept


def flip_outcomes(values: Tensor, flipped: Tensor) -> Tensor:
    """Exchange 0 and 1 of some qubits in each setting.

    Args:
        values: shape (settings, d).
        flipped: booleans of shape (settings, n).
    """
    masks = flipped.long() @ place_values(2, flipped.shape[1])
    return values.gather(1, torch.arange(values.shape[1]) ^ masks[:, None])
