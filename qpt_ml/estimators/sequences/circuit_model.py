"""The probabilities of circuits of several gates, and their derivatives.

A circuit is a short list of *steps*, each one gate or one whole power. States run forward through
the steps and effects backward. The derivative for a step's matrix is then (effect after it) ⊗
(state before it), and that for a power is handed down to its gates by repeated squaring.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from .algebra import power_derivatives, powers
from .apparatus import Apparatus, Register
from .circuits import Circuit, Power
from .layout import Layout
from .levenberg import LARGE_MODEL

_BATCH_ENTRIES = 200_000
"""Circuits are taken in batches whose arrays have about this many entries."""

_WRITTEN_OUT = {1: 2, 2: 16}
"""By the number of qubits: a power of at most so many gates is quicker as single steps."""


class _Steps:
    """All circuits as numbered steps: the gates, then one that does nothing, then the powers.

    Attributes:
        flat: the steps of one circuit after another. ``starts`` and ``sizes`` say where each is.
        words: shape (powers, longest word), padded with the step that does nothing.
        exponents: shape (powers,), the largest first.
        lengths: the number of gates in each circuit.
    """

    def __init__(self, circuits: Sequence[Circuit], n_gates: int, written_out: int) -> None:
        self.nothing = n_gates
        factors = dict.fromkeys(factor for circuit in circuits for factor in circuit)
        kept = [x for x in factors if x.exponent > 1 and len(x.word) * x.exponent > written_out]
        kept.sort(key=lambda power: -power.exponent)
        steps_of: dict[Power, tuple[int, ...]] = {x: (n_gates + 1 + k,) for k, x in enumerate(kept)}
        steps_of |= {x: x.word * x.exponent for x in factors if x not in steps_of}

        self.exponents = np.array([power.exponent for power in kept], dtype=np.int64)
        self.words = np.full((len(kept), max((len(x.word) for x in kept), default=0)), n_gates)
        for row, power in zip(self.words, kept, strict=True):
            row[: len(power.word)] = power.word
        flat: list[int] = []
        ends = [0]
        for circuit in circuits:
            for factor in circuit:
                flat += steps_of[factor]
            ends.append(len(flat))
        self.flat = np.array([*flat, self.nothing])
        self.starts, self.sizes = np.array(ends[:-1]), np.diff(ends)

        in_words = (self.words[..., None] == np.arange(n_gates)).sum(1) * self.exponents[:, None]
        gates_in_step = np.concatenate([np.eye(n_gates + 1, n_gates), in_words])
        occurrences = csr_array(
            (np.ones(len(flat)), self.flat[:-1], ends), shape=(len(circuits), len(gates_in_step))
        )
        self.uses = (occurrences @ gates_in_step).astype(np.int64)  # (circuits, gates)
        self.lengths = self.uses.sum(1)

    def padded(self, circuits: np.ndarray) -> np.ndarray:
        """The steps of these circuits, shape (most steps, circuits)."""
        position = np.arange(max(self.sizes[circuits].max(), 1))[:, None]
        return self.flat[
            np.where(position < self.sizes[circuits], self.starts[circuits] + position, -1)
        ]


class _Batch:
    """Circuits that are run together, those with the most steps first.

    Attributes:
        rows: their places among the model's rows.
        steps: shape (most steps, circuits).
        running: for each step, how many of the circuits have it.
        gates: those that occur.
    """

    def __init__(self, program: _Steps, circuits: np.ndarray, rows: np.ndarray) -> None:
        order = np.argsort(-program.sizes[circuits], kind="stable")
        self.program, self.rows = program, rows[order]
        self.steps = program.padded(circuits[order])
        self.running = (self.steps != program.nothing).sum(1).tolist()
        self.gates = np.flatnonzero(program.uses[circuits].any(0))

    def forward(self, matrices: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states before each step (steps, circuits, D), and at the end (circuits, D)."""
        before = np.zeros((*self.steps.shape, len(state)))
        current = np.tile(state, (len(self.rows), 1))
        for k, count in enumerate(self.running):
            before[k, :count] = current[:count]
            chosen = matrices.take(self.steps[k, :count], axis=0)
            np.einsum("cij,cj->ci", chosen, before[k, :count], out=current[:count])
        return before, current

    def backward(self, matrices: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Effects (circuits, m, D) as seen after each step, and as seen from the start."""
        after = np.zeros((len(self.steps), *effects.shape))
        current = effects.copy()
        for k, count in reversed(list(enumerate(self.running))):
            after[k, :count] = current[:count]
            chosen = matrices.take(self.steps[k, :count], axis=0)
            np.einsum("cmi,cij->cmj", after[k, :count], chosen, out=current[:count])
        return after, current

    @cached_property
    def _is_gate(self) -> np.ndarray:
        """Shape (circuits, gates, steps)."""
        return (self.steps.T[:, None] == self.gates[:, None]).astype(float, order="C")

    def by_single_gates(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Σ effect ⊗ state over the steps that are each gate: (circuits, m, gates, D - 1, D)."""
        effects = np.ascontiguousarray(after[..., 1:].transpose(1, 2, 3, 0))  # steps last
        masked = effects[:, :, None] * self._is_gate[:, None, :, None]
        states = np.ascontiguousarray(before.swapaxes(0, 1))
        sums = masked.reshape(len(masked), -1, len(before)) @ states
        return sums.reshape(*masked.shape[:-1], -1)

    @cached_property
    def _bundles(self) -> tuple[np.ndarray, np.ndarray, csr_array] | None:
        """The occurrences of powers, in bundles of one width that each hold one power.

        Returns:
            Each bundle's power; its occurrences (bundles, width), as flat indices of ``steps``;
            and the matrix that adds the filled places up by circuit.
        """
        steps = self.steps.ravel()
        places = np.flatnonzero(steps > self.program.nothing)
        if not len(places):
            return None
        places = places[np.argsort(steps[places], kind="stable")]
        distinct, sizes = np.unique(steps[places], return_counts=True)
        width = int(np.sort(sizes)[3 * len(sizes) // 4])
        n_bundles = -(-sizes // width)
        shifts = (np.cumsum(n_bundles) - n_bundles) * width - (np.cumsum(sizes) - sizes)
        slots = np.arange(len(places)) + np.repeat(shifts, sizes)
        occurrences = np.zeros(n_bundles.sum() * width, dtype=np.int64)
        occurrences[slots] = places
        shape = (len(self.rows), len(occurrences))
        adding = csr_array((np.ones(len(slots)), (places % len(self.rows), slots)), shape=shape)
        which = np.repeat(distinct - self.program.nothing - 1, n_bundles)
        return which, occurrences.reshape(-1, width), adding

    def by_powers(
        self, matrices: np.ndarray, before: np.ndarray, after: np.ndarray
    ) -> np.ndarray | float:
        """What the powers add to `by_single_gates`."""
        if self._bundles is None:
            return 0.0
        which, occurrences, adding = self._bundles
        side, n_bundles = matrices.shape[-1], len(which)
        words = self.program.words[which]
        words = words[:, (words != self.program.nothing).any(0)]
        earlier = [np.broadcast_to(np.eye(side), (n_bundles, side, side))]
        for letters in words.T:
            earlier.append(matrices[letters] @ earlier[-1])

        states = before.reshape(-1, side)[occurrences]  # (bundles, width, D)
        effects = after.reshape(-1, *after.shape[2:])[occurrences]  # (bundles, width, m, D)
        by_power = np.einsum("bwmi,bwj->biwmj", effects, states, order="C")
        by_word = power_derivatives(
            earlier.pop().swapaxes(1, 2),
            self.program.exponents[which],
            by_power.reshape(n_bundles, side, -1, side),
        )
        by_gate = np.zeros((n_bundles, self.program.nothing + 1, *by_word.shape[1:]))
        for letters in words.T[::-1]:
            share = by_word.reshape(n_bundles, -1, side) @ earlier.pop().swapaxes(1, 2)
            by_gate[np.arange(n_bundles), letters] += share.reshape(-1, *by_gate.shape[2:])
            by_word = matrices[letters].swapaxes(1, 2) @ by_word.reshape(n_bundles, side, -1)
        by_slot = by_gate[:, self.gates, 1:].transpose(0, 3, 1, 2, 4).reshape(occurrences.size, -1)
        return (adding @ by_slot).reshape(len(self.rows), -1, len(self.gates), side - 1, side)


class CircuitModel:
    """p(outcome | circuit) = effect · Gₖ ⋯ G₁ state, with one state and one measurement.

    >>> model = CircuitModel([(Power((0,), 8192),)], n_gates=1, n_qubits=1)
    >>> slowly_shrinking = np.diag([1, 0.9999, 0.9999, 0.9999])
    >>> model.probabilities(model.layout.packed(slowly_shrinking[None])).round(3).tolist()
    [[0.72, 0.28]]
    """

    def __init__(self, circuits: Sequence[Circuit], n_gates: int, n_qubits: int) -> None:
        self._register = Register.computational(n_qubits)
        self.layout = Layout(n_gates, Apparatus([self._register]))
        self._program = _Steps(circuits, n_gates, _WRITTEN_OUT[n_qubits])
        self._select(np.arange(len(circuits)))

    def _select(self, circuits: np.ndarray) -> None:
        self._circuits, self.lengths = circuits, self._program.lengths[circuits]
        self.uses = self._program.uses[circuits]
        self._batches = self._batched()
        steps = np.concatenate([batch.steps.ravel() for batch in self._batches])
        self._needed_powers = np.flatnonzero(np.bincount(steps)[self._program.nothing + 1 :])

    def take(self, rows: np.ndarray) -> "CircuitModel":
        """The model of these circuits alone, with the same parameters."""
        if np.array_equal(rows, np.arange(len(self.lengths))):
            return self
        part = copy(self)
        part._select(self._circuits[rows])
        return part

    def _batched(self) -> list[_Batch]:
        """Circuits of like size go together; in a large model, so do those with the same gates."""
        layout, sizes = self.layout, self._program.sizes[self._circuits]
        size_class = np.ceil(np.log2(np.maximum(sizes, 32))).astype(int)
        keys = [*(self.uses > 0).T] if layout.size >= LARGE_MODEL else []
        order = np.lexsort([*keys, size_class])
        per_effect = layout.side * layout.n_gates
        batches = []
        for size in np.unique(size_class):
            rows = order[size_class[order] == size]
            entries = (
                self._register.ideal_effects.shape[1]
                * per_effect
                * max(sizes[rows].max(), layout.side)
            )
            per_batch = max(_BATCH_ENTRIES // entries, 128 if size < 9 else 8)
            for part in np.array_split(rows, -(-len(rows) // per_batch)):
                batches.append(_Batch(self._program, self._circuits[part], part))
        return batches

    def _operations(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The matrix of each step, the state (D,) and the effects (d, D)."""
        layout, program, needed = self.layout, self._program, self._needed_powers
        matrices = np.empty((layout.n_gates + 1 + len(program.exponents), layout.side, layout.side))
        matrices[: layout.n_gates] = layout.gates(parameters)
        matrices[program.nothing] = np.eye(layout.side)
        if len(needed):
            products = matrices[program.words[needed, 0]]
            for letters in program.words[needed, 1:].T:
                products = matrices[letters] @ products
            matrices[program.nothing + 1 + needed] = powers(products, program.exponents[needed])
        share = layout.of_apparatus(parameters)
        return matrices, self._register.states(share)[0], self._register.effects(share)[0]

    def probabilities(self, parameters: np.ndarray) -> np.ndarray:
        """Shape (circuits, d)."""
        matrices, state, effects = self._operations(parameters)
        found = np.empty((len(self.lengths), len(effects)))
        for batch in self._batches:
            found[batch.rows] = batch.forward(matrices, state)[1] @ effects.T
        return found

    def _jacobian(
        self, batch: _Batch, operations: tuple[np.ndarray, ...], mixing: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of m mixtures of each circuit's outcomes, and whose parameters they are.

        Args:
            mixing: shape (circuits, m, d - 1), the weights of all outcomes but the last.
        """
        matrices, state, effects = operations
        n_rows = mixing.shape[0] * mixing.shape[1]
        mixed = (mixing.reshape(n_rows, -1) @ effects[:-1]).reshape(*mixing.shape[:2], -1)
        before, final = batch.forward(matrices, state)
        after, initial = batch.backward(matrices, mixed)
        by_effects = mixing[..., None] * final[:, None, None]
        blocks = [initial[..., 1:], by_effects]
        if len(batch.gates):
            by_gates = batch.by_single_gates(before, after)
            by_gates += batch.by_powers(matrices, before, after)
            blocks.insert(0, by_gates)
        layout = self.layout
        of_gates = batch.gates[:, None] * layout.per_gate + np.arange(layout.per_gate)
        columns = np.concatenate(
            [of_gates.ravel(), np.arange(layout.n_gate_parameters, layout.size)]
        )
        return np.concatenate([block.reshape(n_rows, -1) for block in blocks], axis=1), columns

    def gradient(self, parameters: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Jᵀ slopes, for slopes of shape (circuits, d)."""
        operations, total = self._operations(parameters), np.zeros(len(parameters))
        against_last = slopes[:, :-1] - slopes[:, -1:]
        for batch in self._batches:
            jacobian, columns = self._jacobian(batch, operations, against_last[batch.rows, None])
            total[columns] += jacobian.sum(0)
        return total

    def normal_equations(
        self, parameters: np.ndarray, slopes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Jᵀ slopes and Jᵀ diag(weights) J."""
        mixing, residuals = _whitened(slopes, weights)
        operations = self._operations(parameters)
        gradient, curvature = np.zeros(len(parameters)), np.zeros((len(parameters),) * 2)
        for batch in self._batches:
            jacobian, columns = self._jacobian(batch, operations, mixing[batch.rows])
            gradient[columns] += residuals[batch.rows].ravel() @ jacobian
            _add_on(curvature, columns, jacobian.T @ jacobian)
        return gradient, curvature


def _add_on(total: np.ndarray, columns: np.ndarray, block: np.ndarray) -> None:
    """total[columns × columns] += block, by slices, which is many times quicker than by indices."""
    ends = [0, *(np.flatnonzero(np.diff(columns) > 1) + 1), len(columns)]
    runs = [(slice(a, b), slice(columns[a], columns[b - 1] + 1)) for a, b in pairwise(ends)]
    for rows_here, rows_there in runs:
        for columns_here, columns_there in runs:
            total[rows_there, columns_there] += block[rows_here, columns_here]


def _whitened(slopes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leave out the last outcome, whose probability is one minus the others.

    The others then have the weight matrix diag(w) + w_last 1 1ᵀ = FᵀF, where F = (I + α u uᵀ) √w
    with u = √(w_last / w).

    Returns:
        F, shape (rows, d - 1, d - 1), and the residuals r for which Fᵀr is the slope.
    """
    roots = np.sqrt(weights[:, :-1])
    u = np.sqrt(weights[:, -1:]) / roots
    stretch = np.sqrt(1 + np.square(u).sum(1, keepdims=True))
    alpha = 1 / (1 + stretch)
    mixing = (np.eye(u.shape[1]) + (alpha * u)[:, :, None] * u[:, None]) * roots[:, None]
    scaled = (slopes[:, :-1] - slopes[:, -1:]) / roots
    return mixing, scaled - alpha / stretch * u * (u * scaled).sum(1, keepdims=True)
