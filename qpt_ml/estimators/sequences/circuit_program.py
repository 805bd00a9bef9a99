"""Circuits as short lists of *steps*, each of which is one gate or one whole power."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from .circuits import Circuit, Power


class Program:
    """All circuits as numbered steps: the gates, then one that does nothing, then the powers.

    Attributes:
        flat: the steps of one circuit after another. ``starts`` and ``sizes`` say where each is.
        words: shape (powers, longest word), padded with the step that does nothing.
        exponents: shape (powers,), the largest first.
        uses: shape (circuits, gates), how often each circuit runs each gate.
        lengths: the number of gates in each circuit.
        extents: the same, counting a power's word once.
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

        in_words = np.zeros((len(kept), n_gates))
        for row, power in zip(in_words, kept, strict=True):
            row += power.exponent * np.bincount(power.word, minlength=n_gates)
        gates_in_step = np.concatenate([np.eye(n_gates + 1, n_gates), in_words])
        occurrences = csr_array(
            (np.ones(len(flat)), self.flat[:-1], ends), shape=(len(circuits), len(gates_in_step))
        )
        self.uses = (occurrences @ gates_in_step).astype(np.int64)
        self.lengths = self.uses.sum(1)
        word_sizes = np.array([1] * (n_gates + 1) + [len(power.word) for power in kept])
        self.extents = (occurrences @ word_sizes).astype(np.int64)

    def padded(self, circuits: np.ndarray) -> np.ndarray:
        """The steps of these circuits, shape (most steps, circuits)."""
        position = np.arange(max(self.sizes[circuits].max(), 1))[:, None]
        return self.flat[
            np.where(position < self.sizes[circuits], self.starts[circuits] + position, -1)
        ]
