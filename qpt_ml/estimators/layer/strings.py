"""Sparse sums of Pauli strings, and one noisy layer's effect on them, in the Heisenberg picture.

L acts on a string in two ways: it makes it *decay*, and it *moves* part of it to other strings. A
move that would carry less than a tolerance in one layer is left out. That is the approximation.
"""

from typing import NamedTuple

import numpy as np

from ...compiling import cached_njit
from .parameters import DAMPING, PAULI
from .windows import Window

MAX_STRINGS = 2**18
_MAX_MOVES = 2**22
_SLOTS = 2 * MAX_STRINGS
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
_MAX_ORDER = 24
_UNKNOWN = -1

# These kernels allocate nothing, and counting references to arrays would take most of their time.
kernel = cached_njit(nogil=True, _nrt=False, error_model="numpy")


class Table(NamedTuple):
    """Numbers the strings that have been met, and keeps what has been worked out for each.

    Attributes:
        counts: the strings, the moves, and 1 if there was no room for more of either.
        slots: a hash table of each string's number plus one.
        image, sign: what the gates make of it.
        half_decay: the factor by which it shrinks in half a layer.
        leak: the sum of the squared rates at which it would leave the window.
        first_move, end_move: its part of ``move_keys``, ``move_rates`` and ``move_targets``,
            with the fastest first.
    """

    counts: np.ndarray
    slots: np.ndarray
    keys: np.ndarray
    image: np.ndarray
    sign: np.ndarray
    half_decay: np.ndarray
    leak: np.ndarray
    first_move: np.ndarray
    end_move: np.ndarray
    move_keys: np.ndarray
    move_rates: np.ndarray
    move_targets: np.ndarray

    @classmethod
    def empty(cls) -> "Table":
        """Memory is only touched as it is used."""
        per_string = (np.int64, np.int32, float, float, float, np.int32, np.int32)
        return cls(
            np.zeros(3, dtype=np.int64),
            np.zeros(_SLOTS, dtype=np.int32),
            *(np.empty(MAX_STRINGS, dtype=kind) for kind in per_string),
            *(np.empty(_MAX_MOVES, dtype=kind) for kind in (np.int64, float, np.int32)),
        )

    def clear(self) -> None:
        """Forget every string."""
        self.counts[:] = 0
        self.slots[:] = 0

    @property
    def is_crowded(self) -> bool:
        """Whether the next observable might not fit."""
        return bool(self.counts[0] > MAX_STRINGS // 4 or self.counts[1] > _MAX_MOVES // 4)


class Sum(NamedTuple):
    """Σ amplitudes[k] · (the string numbered strings[k]), for k below size[0].

    Attributes:
        position: each string's k. It counts only if ``strings`` agrees, and so needs no clearing.
    """

    size: np.ndarray
    strings: np.ndarray
    amplitudes: np.ndarray
    position: np.ndarray

    @classmethod
    def empty(cls) -> "Sum":
        """With room for every string of a table."""
        strings, position = (np.zeros(MAX_STRINGS, dtype=np.int32) for _ in range(2))
        return cls(np.zeros(1, dtype=np.int64), strings, np.empty(MAX_STRINGS), position)


@cached_njit(inline="always")
def letter_at(key: int, place: int) -> int:
    """0, 1, 2 or 3."""
    return key >> 2 * place & 3


@cached_njit(inline="always")
def add(total: Sum, string: int, amplitude: float) -> None:
    """Add a multiple of one string."""
    k = total.position[string]
    if k < total.size[0] and total.strings[k] == string:
        total.amplitudes[k] += amplitude
    else:
        k = total.size[0]
        total.position[string], total.strings[k], total.amplitudes[k] = k, string, amplitude
        total.size[0] = k + 1


@cached_njit(inline="always")
def action(window: Window, term: int, key: int) -> tuple[float, int, float]:
    """What a term of strength 1 makes of a string: a multiple of it, and of one other string."""
    first, second = window.places[term, 0], window.places[term, 1]
    own_first, own_second = window.letters[term, 0], window.letters[term, 1]
    met_first, met_second = letter_at(key, first), letter_at(key, second)
    if window.kinds[term] == DAMPING:  # Z becomes I - Z
        if met_first == 3:
            return -1.0, key ^ 3 << 2 * first, 1.0
        return -0.5 * (met_first != 0), key, 0.0
    clashes_first = met_first != 0 and met_first != own_first
    clashes_second = met_second != 0 and own_second != 0 and met_second != own_second
    if clashes_first == clashes_second:
        return 0.0, key, 0.0
    if window.kinds[term] == PAULI:
        return -2.0, key, 0.0
    # i [P, Q] = 2i P Q, and X Y = i Z
    gap = met_first - own_first if clashes_first else met_second - own_second
    is_cyclic = gap == 1 or gap == -2
    return 0.0, key ^ own_first << 2 * first ^ own_second << 2 * second, -2.0 if is_cyclic else 2.0


@kernel
def number_of(table: Table, key: int) -> int:
    """The string's number, which it gets now if it has none."""
    slot = np.int64(np.uint64(key) * _GOLDEN_RATIO >> np.uint64(40)) % _SLOTS
    while table.slots[slot]:
        if table.keys[table.slots[slot] - 1] == key:
            return table.slots[slot] - 1
        slot = (slot + 1) % _SLOTS
    string = table.counts[0]
    if string == MAX_STRINGS:
        table.counts[2] = 1
        return 0
    table.counts[0] = table.slots[slot] = string + 1
    table.keys[string], table.image[string] = key, _UNKNOWN
    return string


@kernel
def _work_out(window: Window, table: Table, string: int) -> None:
    """Fill in a string's row of the table."""
    key, start = table.keys[string], table.counts[1]
    decay, leak, end = 0.0, 0.0, start
    for term in range(window.n_present):
        own, target, factor = action(window, term, key)
        decay += own * window.values[term]
        rate = factor * window.values[term]
        if rate == 0:
            continue
        if window.leaves[term]:
            leak += rate**2
        elif end == _MAX_MOVES:
            table.counts[2] = 1
        else:
            k = end  # kept in order, though damping has another factor than a rotation
            while k > start and abs(table.move_rates[k - 1]) < abs(rate):
                table.move_keys[k] = table.move_keys[k - 1]
                table.move_rates[k] = table.move_rates[k - 1]
                k -= 1
            table.move_keys[k], table.move_rates[k] = target, rate
            table.move_targets[end] = _UNKNOWN
            end += 1
    table.first_move[string], table.end_move[string], table.counts[1] = start, end, end
    table.half_decay[string], table.leak[string] = np.exp(decay / 2), leak

    image, sign = 0, 1
    for gate in range(len(window.gate_places)):
        first, second = window.gate_places[gate, 0], window.gate_places[gate, 1]
        before = 4 * letter_at(key, first) + letter_at(key, second)
        after = window.gate_images[gate, before]
        image |= after // 4 << 2 * first | after % 4 << 2 * second
        sign *= window.gate_signs[gate, before]
    table.image[string], table.sign[string] = number_of(table, image), sign


@cached_njit(inline="always")
def _decay_for_half_a_layer(window: Window, table: Table, total: Sum) -> None:
    for k in range(total.size[0]):
        string = total.strings[k]
        if table.image[string] == _UNKNOWN:
            _work_out(window, table, string)
        total.amplitudes[k] *= table.half_decay[string]


@kernel
def apply_noise(
    window: Window, table: Table, total: Sum, spare: tuple[Sum, Sum], tolerance: float, most: int
) -> int:
    """Apply exp(L†) as half of the decay, the Taylor series of the moves, and the other half.

    Returns:
        The number of moves that were made. Above ``most``, the series was broken off.
    """
    _decay_for_half_a_layer(window, table, total)
    source, n_moves = total, 0
    for order in range(1, _MAX_ORDER):
        moved = spare[order % 2]
        moved.size[0] = 0
        for k in range(source.size[0]):
            string, amplitude = source.strings[k], source.amplitudes[k] / order
            if table.image[string] == _UNKNOWN:
                _work_out(window, table, string)
            for move in range(table.first_move[string], table.end_move[string]):
                flow = amplitude * table.move_rates[move]
                if abs(flow) < tolerance:
                    break
                if table.move_targets[move] == _UNKNOWN:
                    table.move_targets[move] = number_of(table, table.move_keys[move])
                add(moved, table.move_targets[move], flow)
                n_moves += 1
            if n_moves > most:
                return n_moves
        if moved.size[0] == 0 or table.counts[2]:
            break
        for k in range(moved.size[0]):
            add(total, moved.strings[k], moved.amplitudes[k])
        source = moved
    _decay_for_half_a_layer(window, table, total)
    return n_moves


@kernel
def apply_gates(window: Window, table: Table, total: Sum, smallest: float) -> None:
    """Turn each string P into U† P U, and drop those whose amplitude is below ``smallest``."""
    kept = 0
    for k in range(total.size[0]):
        string, amplitude = total.strings[k], total.amplitudes[k]
        if abs(amplitude) >= smallest:
            if table.image[string] == _UNKNOWN:
                _work_out(window, table, string)
            image = table.image[string]
            total.strings[kept], total.position[image] = image, kept
            total.amplitudes[kept] = amplitude * table.sign[string]
            kept += 1
    total.size[0] = kept
