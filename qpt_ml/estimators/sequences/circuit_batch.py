"""Running many circuits at once, with the derivative for each gate.

States run forward through the steps and effects backward. The derivative for a step's matrix is
then (effect after it) ⊗ (state before it), and that for a power is handed down to its gates by
repeated squaring.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from .algebra import power_derivatives
from .circuit_program import Program


class Batch:
    """Circuits that are run together, those with the most steps first.

    Attributes:
        rows: their places among the model's rows.
        steps: shape (most steps, circuits).
        running: for each step, how many of the circuits have it.
        gates: those that occur.
    """

    def __init__(self, program: Program, circuits: np.ndarray, rows: np.ndarray) -> None:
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

    def by_single_gates(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Σ effect ⊗ state over the steps that are each gate: (circuits, m, gates, D - 1, D)."""
        effects = np.ascontiguousarray(after[..., 1:].transpose(1, 2, 3, 0))  # steps last
        is_gate = (self.steps.T[:, None] == self.gates[:, None]).astype(float, order="C")
        masked = (
            effects[:, :, None] * is_gate[:, None, :, None]
        )  # (circuits, m, gates, D - 1, steps)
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
        # Each power starts a new bundle, so its occurrences move up by the places left empty.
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
        # The product of each word's first 0, 1, 2, … gates.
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
        # From the word's last gate to its first, each takes its share and passes the rest on.
        by_gate = np.zeros((n_bundles, self.program.nothing + 1, *by_word.shape[1:]))
        for letters in words.T[::-1]:
            share = by_word.reshape(n_bundles, -1, side) @ earlier.pop().swapaxes(1, 2)
            by_gate[np.arange(n_bundles), letters] += share.reshape(-1, *by_gate.shape[2:])
            by_word = matrices[letters].swapaxes(1, 2) @ by_word.reshape(n_bundles, side, -1)
        by_slot = by_gate[:, self.gates, 1:].transpose(0, 3, 1, 2, 4).reshape(occurrences.size, -1)
        return (adding @ by_slot).reshape(len(self.rows), -1, len(self.gates), side - 1, side)
