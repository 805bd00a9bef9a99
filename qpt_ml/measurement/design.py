"""The list of settings of a tomography experiment."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..errors import InputError
from .states import Bloch

BASES = "XYZ"


def all_tuples(n_values: int, length: int) -> Tensor:
    """Every tuple of digits below ``n_values`` in counting order, shape (n_valuesˡᵉⁿᵍᵗʰ, length)."""
    return torch.arange(n_values**length)[:, None] // place_values(n_values, length) % n_values


def place_values(n_values: int, length: int) -> Tensor:
    """What each digit is worth, with the leftmost (qubit 0) worth most."""
    return n_values ** torch.arange(length - 1, -1, -1)


def unique_rows(rows: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct rows of a matrix of small integers, sorted, and where each row went.

    `torch.unique(dim=0)` gives the same, but compares rows one tensor at a time.
    """
    position = torch.zeros(len(rows), dtype=torch.long)
    base = int(rows.max()) + 1
    width = max(1, 32 // base.bit_length())
    for block in rows.split(width, dim=1):
        keys = (block * place_values(base, block.shape[1])).sum(1)
        position = (position * base ** block.shape[1] + keys).unique(return_inverse=True)[1]
    distinct = rows.new_empty(int(position.max()) + 1, rows.shape[1])
    distinct[position] = rows
    return distinct, position


@dataclass(frozen=True, eq=False)
class Design:
    """Settings, each a product input state and a Pauli basis per qubit.

    Attributes:
        states: the one-qubit states in use.
        preparations: shape (settings, n), indices into ``states``.
        bases: shape (settings, n), with 0, 1, 2 for X, Y, Z.
    """

    states: tuple[Bloch, ...]
    preparations: Tensor
    bases: Tensor

    def __post_init__(self) -> None:
        shape = self.preparations.shape
        if len(shape) != 2 or 0 in shape or self.bases.shape != shape:
            raise InputError(
                f"design: preparations {tuple(shape)} and bases {tuple(self.bases.shape)} "
                "must both have shape (settings, qubits)."
            )
        for name, limit in (("preparations", len(self.states)), ("bases", len(BASES))):
            indices = getattr(self, name)
            if indices.dtype != torch.long or indices.min() < 0 or indices.max() >= limit:
                raise InputError(f"design: {name} must be whole numbers from 0 to {limit - 1}.")

    @classmethod
    def full(cls, n_qubits: int, states: tuple[Bloch, ...]) -> "Design":
        """Every product of ``states`` in every basis (cube measurements), inputs changing slowest."""
        preparations, bases = all_tuples(len(states), n_qubits), all_tuples(len(BASES), n_qubits)
        return cls(
            states,
            preparations.repeat_interleave(len(bases), dim=0),
            bases.repeat(len(preparations), 1),
        )

    @property
    def n_qubits(self) -> int:
        """The number of qubits, n."""
        return self.preparations.shape[1]

    @property
    def n_settings(self) -> int:
        """The number of settings."""
        return len(self.preparations)

    @property
    def n_outcomes(self) -> int:
        """The number of outcomes of one setting, d = 2ⁿ."""
        return 1 << self.n_qubits
