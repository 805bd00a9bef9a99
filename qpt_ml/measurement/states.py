"""One-qubit input states and measurement axes, as Bloch vectors."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, check_choice, check_number

Bloch = tuple[float, float, float]

STATES: dict[str, Bloch] = {
    "0": (0.0, 0.0, 1.0),
    "1": (0.0, 0.0, -1.0),
    "+": (1.0, 0.0, 0.0),
    "-": (-1.0, 0.0, 0.0),
    "+i": (0.0, 1.0, 0.0),
    "-i": (0.0, -1.0, 0.0),
}
_SPELLINGS = [
    ("z+", "z-", "x+", "x-", "y+", "y-"),
    ("+z", "-z", "+x", "-x", "+y", "-y"),
    ("h", "v", "d", "a", "r", "l"),
    tuple(STATES),
]
LABELS: dict[str, Bloch] = {
    label: vector
    for labels in _SPELLINGS
    for label, vector in zip(labels, STATES.values(), strict=True)
}
"""The usual names of states, in lower case."""

RARE_LABELS: dict[str, Bloch] = {
    label: vector
    for labels in [
        ("zp", "zm", "xp", "xm", "yp", "ym"),
        ("zero", "one", "plus", "minus", "i+", "i-"),
    ]
    for label, vector in zip(labels, STATES.values(), strict=True)
}
"""Further names. Joined labels are cut without them if possible, so that +i+ stays +i and +."""

INPUT_SETS: dict[str, tuple[Bloch, ...]] = {
    "standard": tuple(STATES[label] for label in ("0", "1", "+", "+i")),
    "paper": ((0.0, 0.0, 0.0), STATES["+"], STATES["+i"], STATES["0"]),
    "pauli": tuple(STATES.values()),
    "sic": (
        STATES["0"],
        (math.sqrt(8) / 3, 0.0, -1 / 3),
        (-math.sqrt(2) / 3, math.sqrt(2 / 3), -1 / 3),
        (-math.sqrt(2) / 3, -math.sqrt(2 / 3), -1 / 3),
    ),
}

SAME_STATE = 2e-3
"""Bloch vectors this close are one state, so that three printed decimals are enough."""


def check_bloch(place: str, vector: Any) -> Bloch:
    """Three finite numbers in the unit ball; a length just above 1 is taken as rounding."""
    listed = isinstance(vector, Iterable) and not isinstance(vector, str | Mapping)
    parts = [part.item() if hasattr(part, "item") else part for part in vector] if listed else []
    if len(parts) != 3:
        raise InputError(
            f"{place}: {vector!r} is not a Bloch vector. Give three numbers [x, y, z]."
        )
    x, y, z = (check_number(place, part) for part in parts)
    length = math.hypot(x, y, z)
    if length > 1 + SAME_STATE:
        raise InputError(
            f"{place}: the Bloch vector has length {length:.4g}. At most 1 is a state."
        )
    return (x / length, y / length, z / length) if length > 1 + 1e-12 else (x, y, z)


def check_bloch_array(place: str, vectors: Any, n_qubits: int) -> np.ndarray:
    """`check_bloch` for a vector per setting and qubit, shape (settings, n, 3)."""
    try:
        array = np.asarray(vectors).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape[1:] != (n_qubits, 3):
        raise InputError(
            f"{place}: Bloch vectors must be real numbers of shape (settings, {n_qubits}, 3), "
            f"since the counts are of {n_qubits} qubit{'s' * (n_qubits > 1)}."
        )
    lengths = np.linalg.norm(array, axis=-1, keepdims=True)
    for row, qubit, _ in np.argwhere(~(lengths <= 1 + SAME_STATE))[:1]:
        check_bloch(f"{place}, row {row}", array[row, qubit])
    return array / np.where(lengths > 1 + 1e-12, lengths, 1)


def input_states(inputs: str | Iterable[Any], place: str = "inputs") -> tuple[Bloch, ...]:
    """The states of a named set, or the given Bloch vectors, checked."""
    if isinstance(inputs, str) or not isinstance(inputs, Iterable):
        return INPUT_SETS[check_choice(place, inputs, INPUT_SETS)]
    states = tuple(check_bloch(f"{place}[{k}]", vector) for k, vector in enumerate(inputs))
    if not states:
        raise InputError(f"{place}: the list is empty. Give Bloch vectors [[x, y, z], ...].")
    return states


def match_states(states: Iterable[Bloch], known: tuple[Bloch, ...]) -> list[int] | None:
    """The position of each state in ``known``, or None if one is not there."""
    positions = []
    for state in states:
        distance, position = min((math.dist(state, other), k) for k, other in enumerate(known))
        if distance > SAME_STATE:
            return None
        positions.append(position)
    return positions


def describe_states(states: tuple[Bloch, ...]) -> str:
    """The value of ``data.inputs`` that gives these states."""
    for name, known in INPUT_SETS.items():
        if sorted(match_states(states, known) or []) == list(range(len(known))):
            return name
    return str([[round(part, 6) for part in state] for state in states]).replace(" ", "")
