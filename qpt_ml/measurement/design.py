"""The list of settings of a tomography experiment."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from ..errors import InputError
from .states import Bloch

BASES = "XYZ"


def all_tuples(n_values: int, length: int) -> Tensor:
    """Every tuple of ``length`` digits below ``n_values``, as rows in counting order."""
    return digits(torch.arange(n_values**length), n_values, length)


def digits(numbers: Tensor, n_values: int, length: int) -> Tensor:
    """The ``length`` digits of each number in base ``n_values``, the most significant first."""
    return numbers[:, None] // place_values(n_values, length) % n_values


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
        """All products of ``states`` in every basis (cube measurements); inputs change slowest."""
        preparations, bases = all_tuples(len(states), n_qubits), all_tuples(len(BASES), n_qubits)
        return cls(
            states,
            preparations.repeat_interleave(len(bases), dim=0),
            bases.repeat(len(preparations), 1),
        )

    @classmethod
    def random(
        cls, n_qubits: int, states: tuple[Bloch, ...], size: int, rng: Generator
    ) -> "Design":
        """``size`` different settings of the full design, in its order; all if it has no more."""
        n_inputs, n_bases = len(states) ** n_qubits, len(BASES) ** n_qubits
        if n_inputs * n_bases >= 2**62:
            raise InputError(f"design: {len(states)} states on {n_qubits} qubits are too many.")
        drawn = rng.choice(n_inputs * n_bases, min(size, n_inputs * n_bases), replace=False)
        rows = torch.from_numpy(drawn).sort()[0]
        inputs = digits(rows // n_bases, len(states), n_qubits)
        return cls(states, inputs, digits(rows % n_bases, len(BASES), n_qubits))

    def take(self, rows: Tensor) -> "Design":
        """The settings with these indices."""
        return Design(self.states, self.preparations[rows], self.bases[rows])

    @property
    def n_qubits(self) -> int:
        """The number of qubits, n."""
        return self.preparations.shape[1]

    @property
    def bloch_vectors(self) -> np.ndarray:
        """The input state of each qubit in each setting, shape (settings, n, 3)."""
        return np.array(self.states)[self.preparations.numpy()]

    @property
    def basis_labels(self) -> list[str]:
        """The bases of each setting, such as ``"XZ"``, with qubit 0 first."""
        return ["".join(BASES[k] for k in row) for row in self.bases.tolist()]

    @property
    def n_settings(self) -> int:
        """The number of settings."""
        return len(self.preparations)

    @property
    def n_outcomes(self) -> int:
        """The number of outcomes of one setting, d = 2ⁿ."""
        return 1 << self.n_qubits
