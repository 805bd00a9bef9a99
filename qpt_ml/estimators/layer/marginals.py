"""The outcomes of one qubit or of one pair: what the model predicts, and how far the shots differ.

A pair's outcomes are three means: of each eigenvalue, and of their product. A gate contributes all
of its means. An edge between two gates contributes only what its product adds to the other two, so
that nothing counts twice and the parts are nearly independent.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...channels.layers import Qubits
from ...measurement.design import Design
from .parameters import EFFECT_SLOPES, Parameters
from .propagation import (
    Cut,
    Path,
    Settings,
    Slopes,
    add_input_slopes,
    add_term_slopes,
    line_for,
    propagate,
)
from .strings import Sum, Table
from .windows import window_around

FINE, COARSE = Cut(2e-6, 24_000), Cut(8e-6, 6_000)
_FOR_SLOPES = Cut(3e-4, 400)
_IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])
_PARITIES: dict[int, list[tuple[int, ...]]] = {1: [(0,)], 2: [(0,), (1,), (0, 1)]}
"""The places whose eigenvalues are multiplied in each mean."""
_OUTCOME_SIGNS = {
    1: np.array([[1.0], [-1.0]]),
    2: np.array([[1.0, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]),
}
"""Each of those products in each outcome, shape (outcomes, means)."""


class _Workspace(threading.local):
    """What the kernels write in. Each thread makes its own once."""

    def __init__(self) -> None:
        self.table = Table.empty()
        self.sums = (Sum.empty(), Sum.empty(), Sum.empty())


_workspace = _Workspace()


def parities(qubits: Qubits) -> list[list[int]]:
    """The qubits of each mean."""
    return [[qubits[place] for place in places] for places in _PARITIES[len(qubits)]]


def probabilities_from(means: np.ndarray) -> np.ndarray:
    """Shape (settings, 1 or 3) to (settings, 2 or 4), with the first qubit as the leftmost bit."""
    signs = _OUTCOME_SIGNS[1 if means.shape[1] == 1 else 2]
    probabilities = np.clip(1 + means @ signs.T, 0, None)
    return probabilities / probabilities.sum(1, keepdims=True)


class Marginal:
    """The model of one or two qubits in every setting of a design, at given parameters."""

    def __init__(
        self, parameters: Parameters, values: np.ndarray, qubits: Qubits, design: Design
    ) -> None:
        self._parameters, self._values, self._qubits = parameters, values, qubits
        self._window = window_around(parameters, values, qubits)
        self._inputs = design.preparations.numpy()[:, self._window.qubits]
        self._bases = design.bases.numpy()[:, list(qubits)]
        self._repeats = design.repeats
        self._states = parameters.real_states(values, self._window.qubits)
        self.n_means = len(_PARITIES[len(qubits)])
        _workspace.table.clear()

    def _observables(self, longest: int) -> Iterator[tuple[int, dict[int, int], Settings]]:
        """Each mean, each choice of axes for its places, and the settings that have those."""
        by_length = np.argsort(self._repeats, kind="stable")
        by_length = by_length[self._repeats[by_length] <= longest]
        every_place = np.arange(len(self._states))[:, None]
        for mean, places in enumerate(_PARITIES[len(self._qubits)]):
            for axes in product(range(3), repeat=len(places)):
                rows = by_length[(self._bases[by_length][:, places] == axes).all(1)]
                if len(rows) == 0:
                    continue
                lengths = self._repeats[rows]
                starts = np.searchsorted(lengths, np.arange(lengths[-1] + 2))
                inputs = np.ascontiguousarray(self._inputs[rows].T)
                vectors = np.ascontiguousarray(self._states[every_place, inputs].swapaxes(1, 2))
                if _workspace.table.is_crowded:
                    _workspace.table.clear()
                yield (
                    mean,
                    dict(zip(places, axes, strict=True)),
                    Settings(rows, starts, inputs, vectors),
                )

    def _factors(self, axes: dict[int, int]) -> list[np.ndarray]:
        """What is read at each of the first two places."""
        factors = [_IDENTITY, _IDENTITY]
        for place, axis in axes.items():
            qubit = self._qubits[place]
            factors[place] = self._parameters.real_observable(self._values, qubit, axis)
        return factors

    def _propagate(
        self,
        factors: list[np.ndarray],
        settings: Settings,
        cut: Cut,
        means: np.ndarray,
        losses: np.ndarray,
    ) -> Path:
        path, observable = Path.empty(len(settings.starts) - 2), np.outer(*factors)
        table, sums = _workspace.table, _workspace.sums
        propagate(self._window, table, sums, observable, settings, cut, path, means, losses)
        return path

    def means(self, longest: int, cut: Cut = FINE) -> tuple[np.ndarray, np.ndarray]:
        """The means (settings, 1 or 3) up to ``longest`` repeats, and `propagate`'s losses."""
        means, losses = np.zeros((self.n_means, len(self._repeats))), np.zeros(longest + 1)
        for mean, axes, settings in self._observables(longest):
            self._propagate(self._factors(axes), settings, cut, means[mean], losses)
        return means.T, losses

    def checked_means(self, longest: int) -> tuple[np.ndarray, np.ndarray]:
        """`means`, and for each setting their likely error: how much a coarser cut moves them."""
        means, losses = self.means(longest)
        moved = np.abs(means - self.means(longest, COARSE)[0]).max(1)
        return means, moved + losses[np.minimum(self._repeats, longest)]

    def slopes(self, longest: int) -> tuple[np.ndarray, np.ndarray]:
        """The parameters that matter, and the derivatives, shape (parameters, means, settings)."""
        parameters, window, size = self._parameters, self._window, len(self._repeats)
        states = parameters.states[window.qubits]
        most = len(window.parameters) + states.size + 2 * parameters.effects[0].size
        slopes = Slopes(
            line_of=np.full(parameters.size, -1),
            n_lines=np.zeros(1, dtype=np.int64),
            lines=np.zeros((most, self.n_means * size)),
        )
        unused_means, unused_losses = np.zeros(self.n_means * size), np.zeros(longest + 1)
        for mean, axes, settings in self._observables(longest):
            settings = settings._replace(rows=settings.rows + mean * size)
            factors = self._factors(axes)
            path = self._propagate(factors, settings, COARSE, unused_means, unused_losses)
            add_term_slopes(window, _workspace.table, _workspace.sums, settings, path, slopes)
            add_input_slopes(settings, path, states, slopes)
            for place, axis in axes.items():  # a mean is linear in each observable
                own = parameters.effects[self._qubits[place], axis]
                for parameter, change in zip(own, EFFECT_SLOPES[axis], strict=True):
                    changed = [change if k == place else x for k, x in enumerate(factors)]
                    line = line_for(slopes, parameter)
                    self._propagate(changed, settings, _FOR_SLOPES, line, unused_losses)
        columns = np.flatnonzero(slopes.line_of >= 0)
        lines = slopes.lines[slopes.line_of[columns]]
        return columns, lines.reshape(len(columns), self.n_means, size)


@dataclass(frozen=True)
class Weights:
    """What makes a marginal's residuals independent and of variance 1.

    Attributes:
        matrices: shape (settings, rows, means).
        variances: shape (settings,), the sum of the rows' variances under shot noise. It is below
            their number where an outcome is so rare that its weight was capped.
    """

    matrices: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(
        cls, means: np.ndarray, errors: np.ndarray, shots: np.ndarray, only_product: bool
    ) -> "Weights":
        """From `Marginal.checked_means`, and each setting's shots."""
        signs = _OUTCOME_SIGNS[1 if means.shape[1] == 1 else 2]

        def covariance(probabilities: np.ndarray) -> np.ndarray:
            centred = signs - (probabilities @ signs)[:, None]
            weighted = centred * (probabilities / shots[:, None])[..., None]
            return weighted.swapaxes(1, 2) @ centred

        predicted = probabilities_from(means)
        rarest = np.minimum(0.5 / shots, 0.005)[:, None]
        floored = np.maximum(predicted, rarest)
        assumed = covariance(floored / floored.sum(1, keepdims=True))
        assumed += errors[:, None, None] ** 2 * np.eye(means.shape[1])
        # Row k of this inverse is mean k, less what the means before it explain.
        matrices = np.linalg.inv(np.linalg.cholesky(assumed))[:, -1 if only_product else 0 :]
        return cls(matrices, ((matrices @ covariance(predicted)) * matrices).sum((1, 2)))
