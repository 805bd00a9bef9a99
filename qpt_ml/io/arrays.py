"""Counts from arrays in memory."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
import torch

from ..channels.arrays import count_qubits
from ..errors import InputError
from ..measurement.counts import Counts
from ..measurement.design import Design
from ..measurement.states import check_bloch
from .columns import MAX_QUBITS
from .labels import Preparations, States, parse_bases


def _cells(row: Any) -> tuple[str, ...]:
    return (
        tuple(map(str, row))
        if isinstance(row, Iterable) and not isinstance(row, str)
        else (str(row),)
    )


def _values(counts: Any) -> np.ndarray:
    try:
        values = np.asarray(counts).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"counts: not an array of real numbers ({error}).") from error
    d = values.shape[1] if values.ndim == 2 and len(values) else 0
    if not 2 <= d <= 2**MAX_QUBITS or d & (d - 1):
        raise InputError(f"counts: shape {values.shape} is not (settings, 2ⁿ).")
    if (bad := ~(np.isfinite(values) & (values >= 0)).all(1)).any():
        raise InputError(f"counts, row {bad.argmax()}: holds a negative number, NaN or infinity.")
    if not values.any():
        raise InputError("counts: every count is zero.")
    return values


def counts_from_arrays(
    preparations: Any, bases: Any, counts: Any, *, states: States = None
) -> Counts:
    """Counts from one row per setting. Rows are numbered from 0 in messages.

    Args:
        preparations: labels of shape (settings, n), a joined label per setting, or Bloch vectors
            of shape (settings, n, 3).
        bases: X, Y or Z of shape (settings, n), or a string such as ``"XZ"`` per setting.
        counts: shape (settings, 2ⁿ), with qubit 0 as the leftmost bit of an outcome.
        states: Bloch vectors for labels of your own.

    >>> counts_from_arrays(["0", "+"], ["Z", "X"], [[98, 2], [95, 5]]).shots
    200
    """
    values = _values(counts)
    n = count_qubits(values.shape[1], 2)
    if not len(preparations) == len(bases) == len(values):
        raise InputError(
            f"preparations, bases and counts have {len(preparations)}, {len(bases)} and "
            f"{len(values)} rows. Give each a row per setting."
        )
    if np.ndim(preparations[0]) == 2:
        vectors = [[check_bloch("preparations", vector) for vector in row] for row in preparations]
        names = {v: f"s{k}" for k, v in enumerate(dict.fromkeys(v for row in vectors for v in row))}
        preparations = [[names[vector] for vector in row] for row in vectors]
        states = {name: vector for vector, name in names.items()}
    labels, settings = Preparations(states), []
    inputs_of, bases_of = cache(labels.parse), cache(parse_bases)
    for number, (inputs, letters) in enumerate(zip(preparations, bases, strict=True)):
        try:
            cells, axes = _cells(inputs), bases_of(_cells(letters))
            if len(cells) not in (1, n) or len(axes) != n:
                raise InputError(f"the counts are of {n} qubits, so give {n} labels of each kind.")
            settings.append(inputs_of(cells, n) + axes)
        except InputError as error:
            raise InputError(f"row {number}: {error}") from None
    kept = np.asarray(values.any(1))
    notes = tuple(f"row {number}: no shots, so left out." for number in np.flatnonzero(~kept)[:5])
    inputs, axes_of = torch.tensor(settings)[torch.from_numpy(kept)].chunk(2, dim=1)
    design = Design(labels.states, inputs, axes_of)
    return Counts(design, torch.from_numpy(values[kept]), notes).merged()
