"""Errors of preparation and readout (SPAM) in which each qubit flips by itself, and nothing tilts.

A preparation error makes the opposite of the state that was asked for. A readout error gives the
wrong level, after the rotation to the measured axis. Inputs and axes act on the lowest two levels
of a subsystem. The functions are batched and differentiable in the chances.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import torch
from torch import Tensor

from ..channels.arrays import kron, pack_hermitian
from ..channels.paulis import PAULIS
from ..errors import InputError, check_number
from .born import BornMap, born_map
from .design import Design, all_tuples

_LARGEST_FLIP = 0.4

OfChances = Callable[[Mapping[str, Tensor]], Tensor]
"""A function of an apparatus's errors by name, each with a first dimension for the batch."""


def preparation_table(flip: Tensor) -> Tensor:
    """One qubit's preparation error as a Pauli transfer matrix, from shape (...) to (..., 4, 4)."""
    shrinking = 1 - 2 * flip
    return torch.stack([torch.ones_like(flip), shrinking, shrinking, shrinking], -1).diag_embed()


def assignment_matrix(zero_as_one: Tensor, one_as_zero: Tensor) -> Tensor:
    """One qubit's P(read | true), from two chances of shape (...) to shape (..., 2, 2)."""
    entries = [1 - zero_as_one, one_as_zero, zero_as_one, 1 - one_as_zero]
    return torch.stack(entries, -1).unflatten(-1, (2, 2))


def on_lowest_levels(vectors: Tensor, levels: int, trace: Tensor | None = None) -> Tensor:
    """(trace · I + v·σ) / 2 in the lowest two levels, from (..., 3) to (..., levels, levels)."""
    first = torch.ones_like(vectors[..., 0]) if trace is None else trace
    coefficients = torch.cat([first[..., None], vectors], -1).to(PAULIS.dtype) / 2
    matrices = torch.tensordot(coefficients, PAULIS.to(vectors.device), 1)
    return torch.nn.functional.pad(matrices, (0, levels - 2, 0, levels - 2))


def joint_effects(
    levels: Sequence[int], axes: Sequence[Tensor], biases: Sequence[Tensor]
) -> Tensor:
    """The effects (..., d, d²) of all true outcomes, from each subsystem's axes (..., 3).

    A bias (...) is how much likelier the outcome 0 is than 1, for a maximally mixed qubit.
    """
    each = []
    for size, axis, bias in zip(levels, axes, biases, strict=True):
        both = torch.stack([axis, -axis], -2), size, torch.stack([1 + bias, 1 - bias], -1)
        lowest = on_lowest_levels(*both)
        higher = torch.eye(size).to(lowest)[2:].diag_embed().expand(*bias.shape, -1, -1, -1)
        each.append(torch.cat([lowest, higher], -3))
    whole = each[0]
    for own in each[1:]:
        whole = kron([whole.unsqueeze(-3), own.unsqueeze(-4)]).flatten(-4, -3)
    return pack_hermitian(whole).flatten(-2)


@dataclass(frozen=True)
class LocalApparatus:
    """The apparatus of subsystems with any numbers of levels, as a function of named chances.

    States and effects are flattened Re + Im, on which a channel's real form acts. The chances of
    qubit k are ``preparation_error_k``, ``zero_read_as_one_k`` and ``one_read_as_zero_k``. Higher
    levels all count as "two". If the detector reports them, there are ``two_read_as_one_k`` and
    ``one_read_as_two_k``. If not they are read as 1, but for ``two_read_as_zero_k``.

    Attributes:
        levels: of each subsystem.
        leakage: what the detector says of higher levels. ``unseen``: nothing, so there are 2ⁿ
            outcomes. ``total``: one more outcome holds the shots with any 2. ``by_qubit``: the 3ⁿ
            outcomes 00, 01, 02, 10 and so on.
    """

    levels: tuple[int, ...]
    leakage: Literal["unseen", "total", "by_qubit"] = "unseen"

    @property
    def names(self) -> list[str]:
        """The names of all its chances."""
        of_qubit = ["preparation_error", "zero_read_as_one", "one_read_as_zero"]
        of_higher = ["two_read_as_zero"]
        if self.leakage != "unseen":
            of_higher = ["two_read_as_one", "one_read_as_two"]
        return [
            f"{name}_{qubit}"
            for qubit, levels in enumerate(self.levels)
            for name in of_qubit + of_higher * (levels > 2)
        ]

    def flipped_states(self, bloch_vectors: Tensor) -> Tensor:
        """Each input under each pattern of flips, from (inputs, n, 3) to (2ⁿ, inputs, d²)."""
        signs = 1 - 2 * all_tuples(2, len(self.levels)).to(bloch_vectors)
        vectors = signs[:, None, :, None] * bloch_vectors
        parts = (on_lowest_levels(vectors[:, :, k], size) for k, size in enumerate(self.levels))
        return pack_hermitian(kron(parts)).flatten(-2)

    def flip_chances(self, chances: Mapping[str, Tensor]) -> Tensor:
        """The weights of `flipped_states`, shape (..., 2ⁿ)."""
        flips = (chances[f"preparation_error_{k}"] for k in range(len(self.levels)))
        return kron(torch.stack([1 - flip, flip], -1)[..., None, :] for flip in flips)[..., 0, :]

    def effects(self, axes: Tensor) -> Tensor:
        """Of each true outcome, before any is misread: from (axes, n, 3) to (axes, d, d²)."""
        return joint_effects(self.levels, axes.unbind(1), (0 * axes[..., 0]).unbind(1))

    def preparation(self, bloch_vectors: Tensor) -> OfChances:
        """The real states (batch, inputs, d²) of inputs (inputs, n, 3)."""
        flipped = self.flipped_states(bloch_vectors)

        def states(chances: Mapping[str, Tensor]) -> Tensor:
            weights = self.flip_chances(chances)
            return torch.tensordot(weights, flipped.to(weights), 1)

        return states

    def measurement(self, axes: Tensor) -> OfChances:
        """`effects`, with a first dimension for the batch if the chances change them."""
        effects = self.effects(axes)
        return lambda _: effects

    def assignment(self, chances: Mapping[str, Tensor]) -> Tensor:
        """P(read | true), shape (..., outcomes, d)."""
        each = [self._assignment_of(qubit, chances) for qubit in range(len(self.levels))]
        if self.leakage == "by_qubit":
            return kron(each)
        as_bits = kron(matrix[..., :2, :] for matrix in each)
        if self.leakage == "unseen":
            return as_bits
        return torch.cat([as_bits, 1 - as_bits.sum(-2, keepdim=True)], -2)

    def _assignment_of(self, qubit: int, chances: Mapping[str, Tensor]) -> Tensor:
        """P(0, 1 or 2 | level) of one subsystem, shape (..., 3, levels)."""

        def chance(name: str) -> Tensor:
            return chances[f"{name}_{qubit}"]

        of_bits = assignment_matrix(chance("zero_read_as_one"), chance("one_read_as_zero"))
        matrix = torch.nn.functional.pad(of_bits, (0, 0, 0, 1))
        if self.levels[qubit] == 2:
            return matrix
        zero, one, two = torch.eye(3).to(matrix)
        of_zero, of_one = matrix.unbind(-1)
        if self.leakage == "unseen":
            of_two = one + chance("two_read_as_zero")[..., None] * (zero - one)
        else:
            of_one = of_one + chance("one_read_as_two")[..., None] * (two - one)
            of_two = two + chance("two_read_as_one")[..., None] * (one - two)
        return torch.stack([of_zero, of_one, *[of_two] * (self.levels[qubit] - 2)], -1)


@dataclass(frozen=True)
class BitFlips:
    """Known errors, the same on every qubit, as training data may be simulated with.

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
        one_qubit = assignment_matrix(*torch.tensor(self.readout, dtype=torch.float64))
        assignment = kron([one_qubit] * design.n_qubits) if any(self.readout) else None
        return born_map(replace(design, states=states), readout=assignment)
