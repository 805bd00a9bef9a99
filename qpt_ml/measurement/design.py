"""The list of settings of a tomography experiment."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from ..errors import InputError, check_integer, check_memory
from .states import Bloch, input_states

BASES = "XYZ"
PAULI_AXES: tuple[Bloch, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
MAX_REPEATS = 1_000_000
_MAX_FULL_QUBITS = 30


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


def _distinct_vectors(
    vectors: np.ndarray, first: tuple[Bloch, ...] = ()
) -> tuple[tuple[Bloch, ...], Tensor]:
    """A list that starts with ``first`` and holds each vector once, and where each went.

    Args:
        vectors: shape (settings, n, 3). The positions have shape (settings, n).
    """
    rows = np.asarray(vectors, dtype=np.float64).reshape(-1, 3) + 0.0  # makes -0.0 equal to 0.0
    distinct, which = np.unique(rows, axis=0, return_inverse=True)
    found: list[Bloch] = [(x, y, z) for x, y, z in distinct.tolist()]
    listed = tuple(dict.fromkeys([*first, *found]))
    position = {vector: k for k, vector in enumerate(listed)}
    positions = torch.tensor([position[vector] for vector in found])[torch.from_numpy(which)]
    return listed, positions.view(np.shape(vectors)[:2])


def _merged_lists(
    parts: Sequence[tuple[Sequence[Bloch], Tensor]], first: tuple[Bloch, ...] = ()
) -> tuple[tuple[Bloch, ...], Tensor]:
    """`_distinct_vectors` of several lists, each with the positions (settings, n) that it uses."""
    starts = np.cumsum([0, *(len(listed) for listed, _ in parts)])
    picks = torch.cat([own + int(start) for (_, own), start in zip(parts, starts, strict=False)])
    used, place = picks.unique(return_inverse=True)
    vectors = np.array([vector for listed, _ in parts for vector in listed], float)
    merged, positions = _distinct_vectors(vectors[used.numpy(), None], first)
    return merged, positions[place, 0]


def _sorted_list(
    vectors: tuple[Bloch, ...], indices: Tensor, first: tuple[Bloch, ...] = ()
) -> tuple[tuple[Bloch, ...], Tensor]:
    """`_distinct_vectors` for vectors that are given as indices into a list."""
    used = torch.bincount(indices.flatten(), minlength=len(vectors)) > 0
    listed, positions = _distinct_vectors(np.array(vectors)[None, used.numpy()], first)
    renumbering = torch.zeros(len(vectors), dtype=torch.long)
    renumbering[used] = positions[0]
    return listed, renumbering[indices]


def listed_lengths(place: str, lengths: Any) -> list[int]:
    """One number of repeats or several, as a list."""
    given = lengths.tolist() if hasattr(lengths, "tolist") else lengths
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    checked = [check_integer(place, x, 0, MAX_REPEATS) for x in (given if is_list else [given])]
    if not checked:
        raise InputError(f"{place}: the list is empty. Give lengths, such as [0, 1, 2, 4].")
    return checked


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Design:
    """Settings: each a product input, a number of repeats of the gate, and an axis per qubit.

    Outcome 0 of a qubit is along its axis. An axis shorter than 1 is an unsharp measurement, with
    the effects (I ± a·σ) / 2.

    Attributes:
        states: the one-qubit states in use.
        preparations: shape (settings, n), indices into ``states``.
        bases: shape (settings, n), indices into ``directions``; so 0, 1, 2 are X, Y, Z.
        directions: the axes in use, as Bloch vectors. The first three are always `PAULI_AXES`.
        repeats: shape (settings,), how often the gate runs. By default once.

    >>> Design.full(2, "pauli")
    Design(2 qubits, 324 settings)
    >>> Design.full(1, [[0, 0, 1], [1, 0, 0]]).with_repeats([0, 1, 2])
    Design(1 qubit, 18 settings, repeats 0 to 2)
    """

    states: tuple[Bloch, ...]
    preparations: Tensor
    bases: Tensor
    directions: tuple[Bloch, ...]
    repeats: np.ndarray

    def __init__(
        self,
        states: tuple[Bloch, ...],
        preparations: Tensor,
        bases: Tensor,
        directions: tuple[Bloch, ...] = PAULI_AXES,
        repeats: np.ndarray | None = None,
    ) -> None:
        object.__setattr__(self, "states", states)
        object.__setattr__(self, "preparations", preparations)
        object.__setattr__(self, "bases", bases)
        object.__setattr__(self, "directions", directions)
        once = np.ones(preparations.shape[:1], dtype=np.int64)
        object.__setattr__(self, "repeats", once if repeats is None else np.asarray(repeats))
        self._check()

    def _check(self) -> None:
        shape = self.preparations.shape
        if len(shape) != 2 or 0 in shape or self.bases.shape != shape:
            raise InputError(
                f"design: preparations {tuple(shape)} and bases {tuple(self.bases.shape)} "
                "must both have shape (settings, qubits)."
            )
        for name, limit in (("preparations", len(self.states)), ("bases", len(self.directions))):
            indices = getattr(self, name)
            if indices.dtype != torch.long or indices.min() < 0 or indices.max() >= limit:
                raise InputError(f"design: {name} must be whole numbers from 0 to {limit - 1}.")
        if self.directions[:3] != PAULI_AXES:
            raise InputError("design: the directions must start with X, Y and Z.")
        whole = self.repeats.dtype.kind in "iu" and self.repeats.shape == shape[:1]
        if not whole or self.repeats.min() < 0 or self.repeats.max() > MAX_REPEATS:
            raise InputError(
                f"repeats: give a whole number from 0 to {MAX_REPEATS:,} for each setting."
            )

    def __repr__(self) -> str:
        parts = [
            f"{size:,} {noun}{'s' * (size > 1)}"
            for size, noun in ((self.n_qubits, "qubit"), (self.n_settings, "setting"))
        ]
        if not self.is_pauli:
            parts.append("axes of its own")
        if self.has_repeats:
            ends = dict.fromkeys([self.repeats.min(), self.repeats.max()])
            parts.append(f"repeats {' to '.join(map(str, ends))}")
        return f"Design({', '.join(parts)})"

    @classmethod
    def from_vectors(
        cls, bloch_vectors: np.ndarray, axes: np.ndarray, repeats: np.ndarray | None = None
    ) -> "Design":
        """From checked input states and axes, both of shape (settings, n, 3)."""
        states, preparations = _distinct_vectors(bloch_vectors)
        directions, bases = _distinct_vectors(axes, PAULI_AXES)
        return cls(states, preparations, bases, directions, repeats)

    @classmethod
    def joined(cls, parts: Sequence["Design"]) -> "Design":
        """The settings of several designs, one after the other."""
        repeats = np.concatenate([part.repeats for part in parts])
        inputs = [(part.states, part.preparations) for part in parts]
        axes = [(part.directions, part.bases) for part in parts]
        states, preparations = _merged_lists(inputs)
        directions, bases = _merged_lists(axes, PAULI_AXES)
        return cls(states, preparations, bases, directions, repeats)

    @classmethod
    def full(cls, n_qubits: int, inputs: str | Iterable[Any] = "standard") -> "Design":
        """All products of the inputs in every Pauli basis; inputs change slowest.

        Args:
            inputs: ``standard``, ``pauli``, ``sic`` or ``paper``; or one qubit's Bloch vectors.
        """
        n_qubits = check_integer("n_qubits", n_qubits, high=_MAX_FULL_QUBITS)
        states = input_states(inputs)
        check_memory(
            f"The full design of {len(states)} inputs on {n_qubits} qubits",
            32 * n_qubits * (len(BASES) * len(states)) ** n_qubits,
            "Use fewer qubits or inputs.",
        )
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

    def take(self, rows: Tensor | np.ndarray | Sequence[int]) -> "Design":
        """The settings with these indices, or those that a mask of booleans marks."""
        try:
            chosen = torch.as_tensor(rows)
            preparations = self.preparations[chosen]
        except (IndexError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(
                f"rows: give indices below {self.n_settings:,}, or a boolean for each setting."
            ) from error
        return replace(
            self,
            preparations=preparations,
            bases=self.bases[chosen],
            repeats=self.repeats[chosen.numpy()],
        )

    def on_qubits(self, qubits: Sequence[int]) -> "Design":
        """These qubits alone, in this order."""
        kept = list(qubits)
        return replace(self, preparations=self.preparations[:, kept], bases=self.bases[:, kept])

    def with_repeats(self, lengths: Iterable[int]) -> "Design":
        """Every setting at each of these numbers of repeats, which change slowest."""
        lengths = listed_lengths("repeats", lengths)
        n_bytes = 32 * self.n_qubits * self.n_settings * len(lengths)
        check_memory(f"A design with {len(lengths):,} lengths", n_bytes, "Use fewer.")
        copies = self.take(torch.arange(self.n_settings).repeat(len(lengths)))
        return replace(copies, repeats=np.repeat(lengths, self.n_settings))

    def sorted(self) -> "Design":
        """The same settings, with the states and directions that they use listed in one order."""
        states, preparations = _sorted_list(self.states, self.preparations)
        directions, bases = _sorted_list(self.directions, self.bases, PAULI_AXES)
        return Design(states, preparations, bases, directions, self.repeats)

    @property
    def keys(self) -> Tensor:
        """Integers of shape (settings, 2n + 1), whose rows are equal where settings are."""
        repeats = torch.from_numpy(self.repeats.astype(np.int64))
        return torch.cat([repeats[:, None], self.preparations, self.bases], 1)

    @property
    def fingerprint(self) -> tuple[object, ...]:
        """Equal for designs that list the same settings in the same way."""
        return self.states, self.directions, self.n_qubits, self.keys.numpy().tobytes()

    @property
    def is_pauli(self) -> bool:
        """Whether every axis is X, Y or Z."""
        return int(self.bases.max()) < len(BASES)

    @property
    def has_repeats(self) -> bool:
        """Whether any setting runs the gate other than once."""
        return bool((self.repeats != 1).any())

    @property
    def n_qubits(self) -> int:
        """The number of qubits, n."""
        return self.preparations.shape[1]

    @property
    def bloch_vectors(self) -> np.ndarray:
        """The input state of each qubit in each setting, shape (settings, n, 3)."""
        return np.array(self.states)[self.preparations.numpy()]

    @property
    def axes(self) -> np.ndarray:
        """The measurement axis of each qubit in each setting, shape (settings, n, 3)."""
        return np.array(self.directions)[self.bases.numpy()]

    @property
    def basis_labels(self) -> list[str]:
        """The bases of each setting, such as ``"XZ"``, with qubit 0 first."""
        if not self.is_pauli:
            raise InputError("basis_labels: not all of these axes are X, Y or Z. Read axes.")
        return ["".join(BASES[k] for k in row) for row in self.bases.tolist()]

    @property
    def n_settings(self) -> int:
        """The number of settings."""
        return len(self.preparations)

    @property
    def n_outcomes(self) -> int:
        """The number of outcomes of one setting, d = 2ⁿ."""
        return 1 << self.n_qubits


def check_design(design: Any) -> Design:
    """Return ``design`` if it is one."""
    if not isinstance(design, Design):
        raise InputError(
            f"design: got a {type(design).__name__}. Give a Design, such as "
            'Design.full(2, "pauli") or counts.design.'
        )
    return design
