"""The settings from which a layer's noise is learnt. Their number does not depend on the qubits.

Each qubit's input is drawn on its own. An *aligned* setting then measures what the ideal layers
leave certain, whose decay shows the incoherent errors. A *turned* one measures each qubit along
one of the two other axes, where a rotation shows at first order.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from ..channels.layers import CliffordGate, Layer
from ..errors import InputError, check_integer, check_memory
from ..seeding import generator
from .design import Design
from .shots import INPUT_AXES, pauli_design

USUAL_REPEATS = (0, 1, 3, 7, 16, 32)
USUAL_SETTINGS = 1000
MAX_LENGTH = 1024
MAX_SETTINGS = 20_000
TURNED_SHARE = 0.35
_FEWEST_PER_LENGTH = 12


def check_lengths(repeats: Any) -> list[int]:
    """The distinct numbers of repeats, in rising order, if they can tell a layer's error."""
    if isinstance(repeats, str) or not np.iterable(repeats):
        raise InputError(f"repeats: {repeats!r} is not a list. Give one such as [0, 1, 2, 4, 8].")
    lengths = sorted({check_integer("repeats", x, low=0, high=MAX_LENGTH) for x in repeats})
    if len(lengths) < 2:
        raise InputError(
            "repeats: one length cannot tell the layer's error from that of preparation and "
            "readout. Use several, such as 0, 1, 2, 4, 8."
        )
    return lengths


def _shares(lengths: Sequence[int]) -> np.ndarray:
    """The longest tell most. Those in between keep count of the turns, and 0 and 1 fix the rest."""
    shares = np.array([0.18 if length <= 1 else 0.07 for length in lengths])
    shares[-2] = max(shares[-2], 0.25)
    shares[-1] = 1.0
    return shares / shares.sum()


def _balanced(n_values: int, shape: tuple[int, int], rng: Generator) -> np.ndarray:
    """Random values, each about equally often in every column."""
    cycles = (np.arange(shape[0])[:, None] + rng.integers(n_values, size=shape[1])) % n_values
    return rng.permuted(cycles, axis=0)


def _aligned_bases(gate: CliffordGate, axes: np.ndarray, length: int, rng: Generator) -> np.ndarray:
    """Bases that show as much as possible of the ideal output, for inputs along ``axes``."""
    becomes = np.argsort(gate.images_after(length))  # what the gates make of a state's string
    if len(gate.qubits) == 1:
        return becomes[axes + 1] - 1
    first, second = 4 * (axes[:, 0] + 1), axes[:, 1] + 1
    certain = rng.permuted(becomes[np.stack([first, second, first + second], 1)], axis=1)
    # Of three strings that are certain, one at least acts on both qubits.
    is_full = (certain // 4 > 0) & (certain % 4 > 0)
    chosen = certain[np.arange(len(axes)), is_full.argmax(1)]
    return np.stack([chosen // 4, chosen % 4], 1) - 1


def _settings(layer: Layer, length: int, size: int, rng: Generator) -> tuple[np.ndarray, ...]:
    inputs = _balanced(len(INPUT_AXES), (size, layer.n_qubits), rng)
    bases = np.empty_like(inputs)
    for gate in layer.gates:
        qubits = list(gate.qubits)
        bases[:, qubits] = _aligned_bases(gate, INPUT_AXES[inputs[:, qubits]], length, rng)
    return inputs, bases, np.full(size, length)


def layer_design(
    layer: Layer,
    shots: int,
    *,
    repeats: Any = USUAL_REPEATS,
    settings: int = USUAL_SETTINGS,
    seed: int = 0,
) -> tuple[Design, np.ndarray]:
    """The settings, and the shots of each.

    Settings come in random order, so that a drift does not pass for a decay. On a few qubits the
    same one comes more than once.

    >>> design, shots = layer_design(Layer.of(100, [], []), shots=1_000_000)
    >>> design.n_settings, int(shots[0])
    (1000, 1000)
    """
    lengths = check_lengths(repeats)
    fewest = 2 * _FEWEST_PER_LENGTH * len(lengths)
    shots = check_integer("shots", shots, low=fewest)
    size = min(check_integer("settings", settings, low=fewest, high=MAX_SETTINGS), shots)
    check_memory(
        f"shots: {shots:,} shots of {layer.n_qubits} qubits",
        shots * (layer.n_qubits / 2 + 24),
        "Use fewer shots.",
    )
    sizes = np.maximum(_shares(lengths) * size, _FEWEST_PER_LENGTH).astype(int)
    sizes[sizes.argmax()] += size - sizes.sum()

    rng, parts = generator(seed, "layer design"), []
    for length, count in zip(lengths, sizes.tolist(), strict=True):
        n_turned = round(count * (0.5 if length <= 1 else TURNED_SHARE))
        parts.append(_settings(layer, length, count - n_turned, rng))
        inputs, bases, same_length = _settings(layer, length, n_turned, rng)
        turns = 1 + _balanced(2, (n_turned, layer.n_qubits), rng)
        parts.append((inputs, (bases + turns) % 3, same_length))
    order = rng.permutation(size)
    design = pauli_design(*(np.concatenate(column)[order] for column in zip(*parts, strict=True)))
    return design, shots // size + (np.arange(size) < shots % size)
