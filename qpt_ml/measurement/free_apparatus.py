"""SPAM in which each input state and each measured axis has an error of its own, tilts included."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from ..channels.arrays import kron, pack_hermitian
from .apparatus import LocalApparatus, OfChances, joint_effects, on_lowest_levels
from .design import Design
from .states import Bloch

MAX_FREE_VECTORS = 12
"""A qubit with more inputs (or axes) than this gets one affine map for all of them."""


def _with_one(vectors: np.ndarray) -> np.ndarray:
    return np.concatenate([np.ones((len(vectors), 1)), vectors], axis=1)


@dataclass(frozen=True, eq=False)
class Repertoire:
    """The inputs, or the measurements, of one register, as linear combinations of a few terms.

    Attributes:
        intended: shape (count, D), the Pauli vector that each is meant to have.
        is_free: each has a term of its own. Otherwise the terms are the images of I, X, Y and Z,
            so that the real vectors are an affine map of the intended ones.
    """

    intended: np.ndarray
    is_free: bool = True

    @classmethod
    def of(cls, bloch_vectors: np.ndarray) -> "Repertoire":
        """For the vectors of one qubit, of shape (settings, 3), in which each may recur."""
        distinct = np.unique(bloch_vectors + 0.0, axis=0)
        return cls(_with_one(distinct), len(distinct) <= MAX_FREE_VECTORS)

    @property
    def ideal_terms(self) -> np.ndarray:
        """The terms of a perfect apparatus, shape (terms, D)."""
        return self.intended if self.is_free else np.eye(self.intended.shape[1])

    @property
    def features(self) -> np.ndarray:
        """The weight of each term in each member, shape (count, terms)."""
        return np.eye(len(self.intended)) if self.is_free else self.intended

    def features_of(self, bloch_vectors: np.ndarray) -> np.ndarray:
        """The same for any vectors (rows, 3). A stranger gets the members' best affine map."""
        vectors = _with_one(bloch_vectors)
        if not self.is_free:
            return vectors
        matches = (vectors[:, None] == self.intended).all(-1)
        interpolated = vectors @ np.linalg.pinv(self.intended)
        return np.where(matches.any(1, keepdims=True), matches, interpolated)


@dataclass(frozen=True)
class FreeApparatus(LocalApparatus):
    """A `LocalApparatus` with further errors, which are arrays with a row for each term.

    ``input_error_k`` is added to the Bloch vectors of qubit k. ``axis_error_k`` is added to the
    coefficients of I, X, Y and Z in its effects for the outcome 0. Nothing keeps a state or an
    effect physical, so that a perfect apparatus lies at no wall.
    """

    inputs: tuple[Repertoire, ...] = field(default=(), compare=False)
    axes: tuple[Repertoire, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, flips: LocalApparatus, design: Design) -> "FreeApparatus":
        """For the inputs and axes that a design gives each qubit."""

        def used(listed: Sequence[Bloch], picks: Tensor) -> tuple[Repertoire, ...]:
            vectors = np.array(listed, float)
            return tuple(Repertoire.of(vectors[own.unique().numpy()]) for own in picks.T)

        inputs, axes = (
            used(design.states, design.preparations),
            used(design.directions, design.bases),
        )
        return cls(flips.levels, flips.leakage, inputs, axes)

    @property
    def shapes(self) -> dict[str, tuple[int, int]]:
        """Of each further error, by its name."""
        of_inputs = {f"input_error_{k}": (len(x.ideal_terms), 3) for k, x in enumerate(self.inputs)}
        of_axes = {f"axis_error_{k}": (len(x.ideal_terms), 4) for k, x in enumerate(self.axes)}
        return of_inputs | of_axes

    def preparation(self, bloch_vectors: Tensor) -> OfChances:
        features = _features(self.inputs, bloch_vectors)

        def states(chances: Mapping[str, Tensor]) -> Tensor:
            parts = []
            for k, levels in enumerate(self.levels):
                error = chances[f"input_error_{k}"]  # (batch, terms, 3)
                length = 1 - 2 * chances[f"preparation_error_{k}"][:, None, None]
                real = length * bloch_vectors[:, k].to(error) + features[k].to(error) @ error
                parts.append(on_lowest_levels(real, levels))
            return pack_hermitian(kron(parts)).flatten(-2)

        return states

    def measurement(self, axes: Tensor) -> OfChances:
        features = _features(self.axes, axes)

        def effects(chances: Mapping[str, Tensor]) -> Tensor:
            along, biases = [], []
            for k in range(len(self.levels)):
                error = chances[f"axis_error_{k}"]  # (batch, terms, 4)
                of_each = 2 * features[k].to(error) @ error  # as an effect is (I + axis · σ) / 2
                along.append(axes[:, k].to(error) + of_each[..., 1:])
                biases.append(of_each[..., 0])
            return joint_effects(self.levels, along, biases)

        return effects


def _features(repertoires: tuple[Repertoire, ...], vectors: Tensor) -> list[Tensor]:
    """For each qubit, the weights (rows, terms) of vectors of shape (rows, n, 3)."""
    pairs = zip(repertoires, vectors.numpy().swapaxes(0, 1), strict=True)
    return [
        torch.from_numpy(repertoire.features_of(own).astype(float)) for repertoire, own in pairs
    ]
