"""The outcome probabilities that a model and an apparatus give for some settings."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from ...errors import check_memory
from ...measurement.apparatus import LocalApparatus
from ...measurement.design import Design
from ...measurement.free_apparatus import FreeApparatus
from ...physics.batch import BatchedModel

_SHORTEST_LINE = 8


def _grouped(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a table, sorted, and where each row went."""
    keys = np.zeros(len(table), int)
    for column in table.T:
        values, ranks = np.unique(column, return_inverse=True)
        keys = np.unique(keys * len(values) + ranks, return_inverse=True)[1]
    return table[np.unique(keys, return_index=True)[1]], keys


def _in_lines(line_of: np.ndarray, item_of: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List each line's distinct items in a table, which is filled up with a line's first.

    Returns:
        The table (lines, places), and each entry's position in the flattened table.
    """
    pairs, pair_of = _grouped(np.stack([line_of, item_of], 1))
    firsts = np.flatnonzero(np.diff(pairs[:, 0], prepend=-1))
    places = np.arange(len(pairs)) - firsts[pairs[:, 0]]
    table = pairs[firsts, 1:].repeat(places.max() + 1, 1)
    table[pairs[:, 0], places] = pairs[:, 1]
    return table, (pairs[:, 0] * table.shape[1] + places)[pair_of]


def _column_lines(
    columns: Mapping[str, Tensor], n_settings: int
) -> tuple[dict[str, Tensor], dict[str, Tensor], np.ndarray]:
    """The distinct values of the columns, in lines along the column that takes the most.

    Returns:
        The ``outer`` and ``inner`` columns of `BatchedModel.chois`, and each setting's place.
    """
    if not columns:
        return {}, {}, np.zeros(n_settings, int)
    names = sorted(columns, key=lambda name: len(columns[name].unique()))
    distinct, group_of = _grouped(np.stack([columns[name].numpy() for name in names], 1))
    shared, line_of = _grouped(distinct[:, :-1])
    table, places = _in_lines(line_of, np.arange(len(distinct)))
    if table.shape[1] < _SHORTEST_LINE or table.size > 2 * len(distinct):
        inner = {name: torch.tensor(distinct[None, :, k]) for k, name in enumerate(names)}
        return {}, inner, group_of
    outer = {name: torch.tensor(shared[:, k]) for k, name in enumerate(names[:-1])}
    return outer, {names[-1]: torch.tensor(distinct[table, -1])}, places[group_of]


class Predictor:
    """p = assignment · effects · gateʳ · state, in three steps that a Jacobian can share.

    A *gate* is one value of the columns, for which ``forward`` is called once. A *sequence* is a
    gate with a number of repeats. Everything is batched and differentiable.

    Args:
        n_nodes: of the quadrature over each parameter that varies from shot to shot.

    Attributes:
        gate_of, sequence_of: of each setting.
        entries: about how many numbers one vector's prediction works out.
    """

    def __init__(
        self,
        model: BatchedModel,
        apparatus: LocalApparatus,
        design: Design,
        columns: Mapping[str, Tensor],
        n_nodes: int,
    ) -> None:
        self.model, self.apparatus = model, apparatus
        self._deviations, self._node_weights = model.nodes(n_nodes)
        self._outer, self._inner, self.gate_of = _column_lines(columns, design.n_settings)
        sequences, self.sequence_of = _grouped(np.stack([self.gate_of, design.repeats], 1))
        self._gates, self._repeats = sequences.T
        n_gates = max((x.numel() for x in self._inner.values()), default=1)
        self._is_one_each = np.array_equal(self._gates, np.arange(n_gates))

        inputs, input_of = _grouped(design.preparations.numpy())
        axes, axis_of = _grouped(design.bases.numpy())
        table, output_of = _in_lines(self.sequence_of, input_of)
        side, d = model.side, round(model.side**0.5)
        self._is_grid = table.size * len(axes) <= 4 * design.n_settings
        of_gates = 6 * side**2 * n_gates + model.entries * (n_gates if side > 16 else n_gates / 4)
        of_sequences = side * (side * len(sequences) + 3 * table.size)
        self.entries = len(self._node_weights) * (of_gates + of_sequences) + 8 * d * len(axis_of)
        n_effects = d * side * (len(axes) if self._is_grid else len(axis_of))
        self.entries += 4 * n_effects * isinstance(apparatus, FreeApparatus)
        check_memory(
            f"{model.name} on {n_gates:,} values of its columns and {len(axis_of):,} settings",
            4 * self.entries + 32 * n_effects,
            "Use fewer levels or settings, or round the columns to fewer values.",
        )
        self._inputs = torch.from_numpy(table)
        self._states = apparatus.preparation(
            torch.from_numpy(np.array(design.states, float)[inputs])
        )
        directions = torch.from_numpy(np.array(design.directions, float)[axes])
        if self._is_grid:  # every output along every axis, from which the settings are picked
            self._effects = apparatus.measurement(directions)
            self._picks = torch.from_numpy(output_of * len(axes) + axis_of)
        else:
            self._effects = apparatus.measurement(directions[axis_of])
            self._picks = torch.from_numpy(output_of)

    def gates(self, vectors: Tensor) -> Tensor:
        """Real forms of shape (batch, nodes, gates, d², d²), from the model's own vectors."""
        return self.model.real_forms(vectors, self._deviations, self._outer, self._inner)

    def true_outcomes(self, gates: Tensor, chances: Mapping[str, Tensor]) -> Tensor:
        """The probabilities (batch, settings, d) of the levels, before any is misread."""
        states = self._states(chances)[:, self._inputs]
        outputs = self._repeated(gates, states[:, None].expand(-1, gates.shape[1], -1, -1, -1))
        # A shot keeps its parameters through all its repeats, so the mean comes last.
        if gates.shape[1] > 1:
            outputs = self._node_weights.to(outputs) @ outputs.flatten(2)
        outputs = outputs.reshape(len(gates), -1, self.model.side)
        effects = self._effects(chances).to(gates)  # ([batch,] axes, d, d²)
        if self._is_grid:
            on_grid = outputs @ effects.flatten(-3, -2).mT
            return on_grid.view(len(gates), -1, effects.shape[-2])[:, self._picks]
        if effects.ndim == 4:
            return (effects * outputs[:, self._picks, None]).sum(-1)
        return (outputs.transpose(0, 1)[self._picks] @ effects.mT).transpose(0, 1)

    def read(self, true_outcomes: Tensor, chances: Mapping[str, Tensor]) -> Tensor:
        """The probabilities (batch, settings, outcomes) of what the detector says."""
        return true_outcomes @ self.apparatus.assignment(chances).mT

    def __call__(self, vectors: Tensor, chances: Mapping[str, Tensor]) -> Tensor:
        """All three steps."""
        return self.read(self.true_outcomes(self.gates(vectors), chances), chances)

    def _repeated(self, powers: Tensor, states: Tensor) -> Tensor:
        """Take states (batch, nodes, sequences, inputs, d²) through their gates, by squaring."""
        for bit in range(int(self._repeats.max()).bit_length()):
            if bit:
                powers = powers @ powers
            own = np.flatnonzero(self._repeats >> bit & 1)
            if len(own) == len(self._repeats) and self._is_one_each:
                states = states @ powers.mT
            elif len(own):
                members = torch.from_numpy(own).to(states.device)
                if powers.shape[2] == 1:
                    moved = states[:, :, members].flatten(2, 3) @ powers[:, :, 0].mT
                    moved = moved.unflatten(2, (len(own), -1))
                else:
                    moved = states[:, :, members] @ powers[:, :, self._gates[own]].mT
                states = states.index_copy(2, members, moved)
        return states
