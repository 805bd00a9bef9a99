"""An observable carried back through the repeats, and its mean in each setting.

The derivative T by a term's strength is carried in the same way. With the noise N = exp(L†) and
the term's own part Lₖ of L†, a layer takes O to U† N(O) U, and T to

    U† [N(T + Lₖ O / 2) + Lₖ N(O) / 2] U.

Derivatives only weigh the data, and an error in them biases nothing, so they are cut more coarsely.
"""

from typing import NamedTuple

import numpy as np

from ...compiling import cached_njit
from .parameters import STATE_SLOPES
from .strings import Sum, Table, action, add, apply_gates, apply_noise, kernel, letter_at, number_of
from .windows import Window

_LEADING = 96
"""The most strings of an observable from which its derivatives start."""
_SMALLEST_LEADING = 0.004
_SMALLEST_INFLUENCE = 0.03
"""A term gets a derivative if it meets a string with at least this amplitude."""
_SLOPE_TOLERANCE, _SLOPE_MOVES, _MOST_SLOPE_MOVES = 1e-3, 400, 20_000
_COARSENING = 1.5
_OVERRUN = 8
"""A layer that needs so many times the moves of its `Cut` is beyond the approximation."""

compiled = cached_njit(nogil=True, error_model="numpy")


class Cut(NamedTuple):
    """Moves below ``tolerance`` are left out. It rises after a layer with more than ``moves``."""

    tolerance: float
    moves: int


class Settings(NamedTuple):
    """The settings that read one observable, in the order of their repeats.

    Attributes:
        rows: their rows in the design.
        starts: those with r repeats are starts[r] to starts[r + 1].
        inputs: shape (places, settings).
        vectors: shape (places, 3, settings), the real input states.
    """

    rows: np.ndarray
    starts: np.ndarray
    inputs: np.ndarray
    vectors: np.ndarray


class Slopes(NamedTuple):
    """Derivatives by the parameters that turn out to matter.

    Attributes:
        line_of: for each parameter its line in ``lines``, or -1.
        n_lines: those in use.
        lines: shape (at most so many parameters, rows of the design).
    """

    line_of: np.ndarray
    n_lines: np.ndarray
    lines: np.ndarray


class Path(NamedTuple):
    """The leading strings of an observable before and after the noise of each layer.

    Attributes:
        sizes: shape (2 · layers + 1,).
        keys, amplitudes: shape (2 · layers + 1, `_LEADING`).
    """

    sizes: np.ndarray
    keys: np.ndarray
    amplitudes: np.ndarray

    @classmethod
    def empty(cls, n_layers: int) -> "Path":
        """With room for so many layers."""
        shape = (2 * n_layers + 1, _LEADING)
        return cls(np.zeros(shape[0], np.int64), np.empty(shape, np.int64), np.empty(shape))


@kernel
def _start(table: Table, total: Sum, observable: np.ndarray) -> None:
    """``observable`` has the coefficients of the strings on the first two places, shape (4, 4)."""
    total.size[0] = 0
    for first in range(4):
        for second in range(4):
            if observable[first, second] != 0:
                add(total, number_of(table, first + 4 * second), observable[first, second])


@kernel
def _record(table: Table, total: Sum, path: Path, moment: int) -> None:
    smallest, size = _SMALLEST_LEADING, _LEADING + 1
    while size > _LEADING:
        size = 0
        for k in range(total.size[0]):
            if abs(total.amplitudes[k]) >= smallest:
                if size < _LEADING:
                    path.keys[moment, size] = table.keys[total.strings[k]]
                    path.amplitudes[moment, size] = total.amplitudes[k]
                size += 1
        smallest *= _COARSENING
    path.sizes[moment] = size


@kernel
def _string_means(key: int, settings: Settings, start: int, means: np.ndarray) -> None:
    """Multiply ``means`` by the string's mean in the inputs of the settings from ``start`` on."""
    place = 0
    while key:
        if key & 3:
            components = settings.vectors[place, (key & 3) - 1, start:]
            for k in range(len(means)):
                means[k] *= components[k]
        key, place = key >> 2, place + 1


@kernel
def _add_means(
    table: Table, total: Sum, settings: Settings, length: int, spare: np.ndarray, means: np.ndarray
) -> None:
    """Add the mean of ``total`` to the rows of the settings with this number of repeats."""
    start, end = settings.starts[length], settings.starts[length + 1]
    if start == end:
        return
    sums, product = spare[0, : end - start], spare[1, : end - start]
    for k in range(end - start):
        sums[k] = 0
    for entry in range(total.size[0]):
        amplitude = total.amplitudes[entry]
        for k in range(end - start):
            product[k] = amplitude
        _string_means(table.keys[total.strings[entry]], settings, start, product)
        for k in range(end - start):
            sums[k] += product[k]
    for k in range(end - start):
        means[settings.rows[start + k]] += sums[k]


@compiled
def propagate(
    window: Window,
    table: Table,
    sums: tuple[Sum, Sum, Sum],
    observable: np.ndarray,
    settings: Settings,
    cut: Cut,
    path: Path,
    means: np.ndarray,
    losses: np.ndarray,
) -> None:
    """Add the observable's means to ``means``, and keep its ``path``.

    Args:
        losses: for each number of repeats, raised to the error that the window's edge may cause,
            or to infinity if the strings were too many.
    """
    total, spare, tolerance = sums[0], (sums[1], sums[2]), cut.tolerance
    spare_rows, leaked = np.empty((2, len(settings.rows))), 0.0
    n_layers = len(settings.starts) - 2
    _start(table, total, observable)
    for layer in range(n_layers + 1):
        _add_means(table, total, settings, layer, spare_rows, means)
        _record(table, total, path, 2 * layer)
        losses[layer] = max(losses[layer], leaked**2)
        if layer == n_layers:
            break
        n_moves = apply_noise(window, table, total, spare, tolerance, _OVERRUN * cut.moves)
        if table.counts[2] or n_moves > _OVERRUN * cut.moves:
            losses[layer + 1 :] = np.inf
            break
        _record(table, total, path, 2 * layer + 1)
        leak = 0.0
        for k in range(total.size[0]):
            leak += total.amplitudes[k] ** 2 * table.leak[total.strings[k]]
        leaked += np.sqrt(leak)  # as if all that leaves added up in step
        if n_moves > cut.moves:
            tolerance *= _COARSENING
        apply_gates(window, table, total, tolerance)


@kernel
def _line(slopes: Slopes, parameter: int) -> int:
    if slopes.line_of[parameter] < 0:
        slopes.line_of[parameter] = slopes.n_lines[0]
        slopes.n_lines[0] += 1
    return slopes.line_of[parameter]


@kernel
def _has_influence(window: Window, term: int, path: Path, n_layers: int) -> bool:
    if window.leaves[term]:
        return False
    for moment in range(0, 2 * n_layers, 2):
        for k in range(path.sizes[moment]):
            if abs(path.amplitudes[moment, k]) >= _SMALLEST_INFLUENCE:
                own, _, factor = action(window, term, path.keys[moment, k])
                if own != 0 or factor != 0:
                    return True
    return False


@kernel
def _add_half_the_term(
    window: Window, table: Table, term: int, path: Path, moment: int, slope: Sum
) -> None:
    for k in range(path.sizes[moment]):
        key, half = path.keys[moment, k], path.amplitudes[moment, k] / 2
        own, target, factor = action(window, term, key)
        if own != 0:
            add(slope, number_of(table, key), own * half)
        if factor != 0:
            add(slope, number_of(table, target), factor * half)


@compiled
def add_term_slopes(
    window: Window,
    table: Table,
    sums: tuple[Sum, Sum, Sum],
    settings: Settings,
    path: Path,
    slopes: Slopes,
) -> None:
    """The derivatives of the means by the terms of L, from the ``path`` of `propagate`."""
    slope, spare = sums[0], (sums[1], sums[2])
    spare_rows = np.empty((2, len(settings.rows)))
    n_layers = len(settings.starts) - 2
    for term in range(len(window.parameters)):
        if not _has_influence(window, term, path, n_layers):
            continue
        line = slopes.lines[_line(slopes, window.parameters[term])]
        slope.size[0], tolerance = 0, _SLOPE_TOLERANCE
        for layer in range(n_layers):
            _add_half_the_term(window, table, term, path, 2 * layer, slope)
            n_moves = apply_noise(window, table, slope, spare, tolerance, _MOST_SLOPE_MOVES)
            if n_moves > _SLOPE_MOVES:
                tolerance *= _COARSENING
            _add_half_the_term(window, table, term, path, 2 * layer + 1, slope)
            apply_gates(window, table, slope, tolerance)
            _add_means(table, slope, settings, layer + 1, spare_rows, line)


@compiled
def add_input_slopes(settings: Settings, path: Path, states: np.ndarray, slopes: Slopes) -> None:
    """The derivatives by the inputs' parameters, whose numbers are ``states`` (places, 6, 3)."""
    spare_row = np.empty(len(settings.rows))
    for length in range(len(settings.starts) - 1):
        start, end = settings.starts[length], settings.starts[length + 1]
        others = spare_row[: end - start]
        for entry in range(path.sizes[2 * length] if end > start else 0):
            key, amplitude = path.keys[2 * length, entry], path.amplitudes[2 * length, entry]
            for place in range(len(states)):
                letter = letter_at(key, place)
                if letter == 0 or abs(amplitude) < _SMALLEST_INFLUENCE:
                    continue
                others[:] = amplitude
                _string_means(key ^ letter << 2 * place, settings, start, others)
                for k in range(end - start):
                    state, row = settings.inputs[place, start + k], settings.rows[start + k]
                    line = _line(slopes, states[place, state, letter - 1])
                    slopes.lines[line, row] += others[k] * STATE_SLOPES[state, letter - 1]


def line_for(slopes: Slopes, parameter: int) -> np.ndarray:
    """The line of one parameter, to add to."""
    return slopes.lines[_line(slopes, parameter)]
