"""The compiled simulator: bricks applied to blocks of states, and the adjoint gradient.

A task is one set of angles and a run of states. It takes its states through the whole circuit a
block at a time, so the work stays in cache. The gradient undoes the bricks one by one (Jones and
Gacon, arXiv:2009.02823), so no intermediate state is stored.
"""

import math
from typing import Any

import numpy as np
from numba import njit, prange

from ..compiling import cached_njit
from .lanes import BYTES, add_product, conjugate, load, store, zero

_compiled = njit(fastmath=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
_inlined = njit(inline="always")
_threaded = cached_njit(parallel=True, no_cfunc_wrapper=True)


@_compiled
def _multiply_out(bricks: Any, angles: Any, matrices: Any, generators: Any) -> None:
    """Fill in each brick's matrix G and, if there is room for them, each G† ∂G/∂θ."""
    _, bounds, positions, columns, entries = bricks
    product, turned = np.empty((4, 4), np.complex128), np.empty((4, 4), np.complex128)
    for brick in range(len(matrices)):
        for a in range(4):
            for b in range(4):
                product[a, b] = a == b
        for gate in range(bounds[brick], bounds[brick + 1]):
            for a in range(4):
                for b in range(4):
                    turned[a, b] = entries[gate, a] * product[columns[gate, a], b]
            keep, turn = 0.0, 1.0 + 0j
            if positions[gate] >= 0:
                half = angles[positions[gate]] / 2
                keep, turn = math.cos(half), complex(0, -math.sin(half))
            if len(generators):
                for a in range(4):
                    for b in range(a + 1):
                        total = 0j
                        for k in range(4):
                            total += product[k, a].conjugate() * turned[k, b]
                        generators[gate, a, b] = -0.5j * total
                        generators[gate, b, a] = -0.5j * total.conjugate()
            for a in range(4):
                for b in range(4):
                    product[a, b] = keep * product[a, b] + turn * turned[a, b]
        for a in range(4):
            for b in range(4):
                matrices[brick, a, b] = product[a, b]


@_compiled
def _new_rows(size: int, like: Any) -> Any:
    """Zeroed rows that start on a cache line, in the precision of the complex array ``like``."""
    width = like.itemsize // 2
    lanes = BYTES // width
    memory = np.zeros((2 * size + 1) * lanes, type(like[0, 0].real))
    skip = (-np.intp(memory.ctypes.data) % BYTES) // width
    return memory[skip : skip + 2 * size * lanes].reshape(size, 2, lanes)


@_compiled
def _fill(rows: Any, states: Any) -> None:
    for k in range(states.shape[1]):
        store(rows, k, zero(rows))
        for lane in range(len(states)):
            rows[k, 0, lane], rows[k, 1, lane] = states[lane, k].real, states[lane, k].imag


@_compiled
def _drain(rows: Any, states: Any) -> None:
    for lane in range(len(states)):
        for k in range(states.shape[1]):
            states[lane, k] = complex(rows[k, 0, lane], rows[k, 1, lane])


@_inlined
def _first_of_four(group: int, stride: int) -> int:
    return 4 * (group & -stride) + (group & (stride - 1))


@_inlined
def _four(rows: Any, first: int, stride: int) -> Any:
    return (
        load(rows, first),
        load(rows, first + stride),
        load(rows, first + 2 * stride),
        load(rows, first + 3 * stride),
    )


@_compiled
def _apply(rows: Any, matrices: Any, brick: int, stride: int) -> None:
    for group in range(len(rows) // 4):
        first = _first_of_four(group, stride)
        old = _four(rows, first, stride)
        for a in range(4):
            new = add_product(zero(rows), matrices[brick, a, 0], old[0])
            new = add_product(new, matrices[brick, a, 1], old[1])
            new = add_product(new, matrices[brick, a, 2], old[2])
            store(rows, first + a * stride, add_product(new, matrices[brick, a, 3], old[3]))


@_inlined
def _add_scaled(totals: Any, scale: Any, four: Any) -> Any:
    return (
        add_product(totals[0], scale, four[0]),
        add_product(totals[1], scale, four[1]),
        add_product(totals[2], scale, four[2]),
        add_product(totals[3], scale, four[3]),
    )


@_compiled
def _correlate(bras: Any, kets: Any, stride: int, sums: Any) -> None:
    """sums[4a + b] += Σ conj(bra_a) ket_b over the other qubits; one a at a time fits registers."""
    for a in range(4):
        totals = _four(sums, 4 * a, 1)
        for group in range(len(kets) // 4):
            first = _first_of_four(group, stride)
            bra = conjugate(load(bras, first + a * stride))
            totals = _add_scaled(totals, bra, _four(kets, first, stride))
        for b in range(4):
            store(sums, 4 * a + b, totals[b])


@_compiled
def _contract(bricks: Any, generators: Any, sums: Any, gradient: Any, squares: Any) -> None:
    """Turn the bricks' sums into derivatives, and clear them. The last two rows are scratch."""
    own, total = len(sums) - 2, len(sums) - 1
    for brick in range(len(bricks.strides)):
        for gate in range(bricks.bounds[brick], bricks.bounds[brick + 1]):
            if bricks.angles[gate] < 0:
                continue
            derivative = zero(sums)
            for k in range(16):
                entry = generators[gate, k // 4, k % 4]
                derivative = add_product(derivative, entry, load(sums, 16 * brick + k))
            store(sums, own, derivative)  # its real part is each lane's ∂/∂θ
            added = 0.0
            for lane in range(BYTES // sums.itemsize):
                added += sums[own, 0, lane]
                sums[total, 0, lane] += sums[own, 0, lane] ** 2
            gradient[bricks.angles[gate]] += added
    for lane in range(len(squares)):
        squares[lane] = sums[total, 0, lane]
    for k in range(len(sums)):
        store(sums, k, zero(sums))


@_compiled
def _forward_task(bricks: Any, angles: Any, inputs: Any, outputs: Any) -> None:
    matrices = np.empty((len(bricks.strides), 4, 4), inputs.dtype)
    _multiply_out(bricks, angles, matrices, matrices[:0])
    rows = _new_rows(max(inputs.shape[1], 4), inputs)
    lanes = rows.shape[2]
    for start in range(0, len(inputs), lanes):
        _fill(rows, inputs[start : start + lanes])
        for brick in range(len(matrices)):
            _apply(rows, matrices, brick, bricks.strides[brick])
        _drain(rows, outputs[start : start + lanes])


@_compiled
def _backward_task(
    bricks: Any, angles: Any, outputs: Any, slopes: Any, gradient: Any, squares: Any, pulled: Any
) -> None:
    matrices = np.empty((len(bricks.strides), 4, 4), outputs.dtype)
    generators = np.empty((len(bricks.angles), 4, 4), outputs.dtype)
    _multiply_out(bricks, angles, matrices, generators)
    inverses = np.empty_like(matrices)
    for brick, a, b in np.ndindex(matrices.shape):
        inverses[brick, a, b] = matrices[brick, b, a].conjugate()
    size = max(outputs.shape[1], 4)
    kets, bras = _new_rows(size, outputs), _new_rows(size, outputs)
    sums, lanes = _new_rows(16 * len(matrices) + 2, outputs), kets.shape[2]
    for start in range(0, len(outputs), lanes):
        _fill(kets, outputs[start : start + lanes])
        _fill(bras, slopes[start : start + lanes])
        for brick in range(len(matrices) - 1, -1, -1):
            _apply(kets, inverses, brick, bricks.strides[brick])
            _apply(bras, inverses, brick, bricks.strides[brick])
            _correlate(bras, kets, bricks.strides[brick], sums[16 * brick :])
        if len(squares) or start + lanes >= len(outputs):
            _contract(bricks, generators, sums, gradient, squares[start : start + lanes])
        _drain(bras, pulled[start : start + lanes])


@_threaded
def forward(bricks: Any, angles: Any, inputs: Any, outputs: Any, run: int) -> None:
    """Fill ``outputs`` (trials, states, d) from ``inputs`` (states, d)."""
    n_runs = -(-outputs.shape[1] // run)
    for task in prange(len(angles) * n_runs):
        trial, start = np.intp(task) // n_runs, np.intp(task) % n_runs * run
        mine = slice(start, start + run)
        _forward_task(bricks, angles[trial], inputs[mine], outputs[trial, mine])


@_threaded
def backward(
    bricks: Any,
    angles: Any,
    outputs: Any,
    slopes: Any,
    gradients: Any,
    squares: Any,
    pulled: Any,
    run: int,
) -> None:
    """Pull the loss's ``slopes`` at the ``outputs`` back through the circuit.

    Args:
        gradients: shape (trials, runs, angles), added to.
        squares: shape (trials, states or 0), each state's squared gradient norm.
        pulled: shape (trials, states, d or 0), the slopes at the inputs.
    """
    n_runs = gradients.shape[1]
    for task in prange(len(angles) * n_runs):
        trial, part = np.intp(task) // n_runs, np.intp(task) % n_runs
        mine = slice(part * run, part * run + run)
        _backward_task(
            bricks,
            angles[trial],
            outputs[trial, mine],
            slopes[trial, mine],
            gradients[trial, part],
            squares[trial, mine],
            pulled[trial, mine],
        )
