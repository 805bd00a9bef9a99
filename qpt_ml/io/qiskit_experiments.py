"""The records of Qiskit Experiments' process tomography, read as plain data."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..measurement.counts import Counts
from .arrays import counts_from_arrays
from .counts_table import MAX_ENTRIES
from .labels import States

_FOUR, _SIX = ("Z+", "Z-", "X+", "Y+"), ("Z+", "Z-", "X+", "X-", "Y+", "Y-")
_Row = tuple[list[int], list[int], np.ndarray]


def outcome_counts(counts: Any, clbits: Sequence[int]) -> np.ndarray:
    """Qiskit's counts as an array over ``clbits``, the first of them as the leftmost bit.

    Its keys end with clbit 0 and have spaces between registers. Other clbits are summed over.

    >>> outcome_counts({"00010": 60, "10000": 40}, [1]).tolist()
    [40.0, 60.0]
    """
    if not isinstance(counts, Mapping):
        raise InputError("has no counts. Run the experiment with classified (level 2) results.")
    values = np.zeros(2 ** len(clbits))
    for key, count in counts.items():
        bits = str(key).replace(" ", "")
        if re.fullmatch("0x[0-9a-f]+", bits):
            bits = f"{int(bits, 16):0{max(clbits) + 1}b}"
        if not re.fullmatch("[01]+", bits) or len(bits) <= max(clbits):
            raise InputError(
                f"the outcome '{bits[:40]}' is not a string of {max(clbits) + 1} bits."
            )
        if isinstance(count, bool) or not isinstance(count, int | float | np.number):
            raise InputError(f"the count of '{key}' is not a number.")
        if not 0 <= count <= 1e15:
            raise InputError(f"the count of '{key}' is {count}. Give a count from 0 to 1e15.")
        values[int("".join(bits[-1 - clbit] for clbit in clbits), 2)] += count
    return values


def _records(content: Any) -> Any:
    """Unwrap saved `ExperimentData`. Its own decoder is not used, as it calls what a file names."""
    while isinstance(content, Mapping):
        keys = ("__value__", "settings", "_result_data", "_container", "data")
        content = next((content[key] for key in keys if key in content), None)
    return content


def _indices(metadata: Mapping[str, Any], key: str, limit: int) -> list[int]:
    values = metadata.get(key)
    if not isinstance(values, list | tuple | np.ndarray) or not len(values):
        raise InputError(f"its metadata have no '{key}', so it is not from process tomography.")
    if not all(isinstance(x, int | np.integer) and 0 <= x < limit for x in values):
        raise InputError(f"{key} is {values!r:.60}. Expected whole numbers below {limit}.")
    return [int(x) for x in values]


def _unwrap(record: Any) -> tuple[Mapping[str, Any], str]:
    """A record's own metadata, and its place among the experiments of a batch."""
    metadata, place = record.get("metadata") if isinstance(record, Mapping) else None, ""
    while isinstance(metadata, Mapping) and "composite_metadata" in metadata:
        inner = metadata["composite_metadata"]
        if not isinstance(inner, list) or len(inner) != 1 or metadata.get("composite_clbits"):
            raise InputError("is from a parallel experiment. Pass one of its child_data().")
        metadata, place = inner[0], f"{place}{metadata.get('composite_index')}"
    if not isinstance(metadata, Mapping):
        raise InputError("has no metadata, so it is not a record of Qiskit Experiments.")
    return metadata, place


def _row(record: Any, metadata: Mapping[str, Any], n_states: int, max_qubits: int) -> _Row:
    if "state_label" in metadata:  # a readout calibration, labelled as Qiskit's counts are
        bits = [{"0": 0, "1": 1}.get(bit) for bit in str(metadata["state_label"])[::-1]]
        metadata = {"p_idx": bits, "m_idx": [0] * len(bits), "clbits": list(range(len(bits)))}
    inputs, bases = _indices(metadata, "p_idx", n_states), _indices(metadata, "m_idx", 3)
    clbits = _indices(metadata, "clbits", 4096)
    if not len(inputs) == len(bases) == len(clbits) <= max_qubits:
        raise InputError(
            f"prepares {len(inputs)} qubits and measures {len(bases)} into {len(clbits)} clbits. "
            f"These must be equal, and at most {max_qubits}."
        )
    return inputs, bases, outcome_counts(record.get("counts"), clbits)


def _counts(rows: list[_Row], names: Sequence[str], states: States) -> Counts:
    inputs = [[names[k] for k in row[0]] for row in rows]
    bases = [["ZXY"[k] for k in row[1]] for row in rows]
    return counts_from_arrays(inputs, bases, [row[2] for row in rows], states=states)


def read_experiment(
    content: Any, name: str, states: States, max_qubits: int, lossy: bool
) -> dict[str, Counts]:
    """Counts from `ExperimentData.data()` or the JSON of it, with any readout calibration.

    ``states`` gives Bloch vectors for the labels "0", "1", ... of a custom preparation basis.
    """
    if hasattr(content, "block_for_results"):
        content = content.block_for_results().data()
    records = _records(content)
    if not isinstance(records, list | tuple) or not records:
        raise InputError(f"{name}: holds no records of Qiskit Experiments. Has the job finished?")
    rows: dict[bool, list[_Row]] = {False: [], True: []}
    places, sizes, notes = set(), set(), []
    for number, record in enumerate(records):
        try:
            metadata, place = _unwrap(record)
            row = _row(record, metadata, 6 if states is None else 1000, max_qubits)
            rows["state_label" in metadata].append(row)
            places |= set() if "state_label" in metadata else {place}
            sizes.add(len(row[2]))
            if len(places) > 1 or len(sizes) > 1:
                raise InputError("is from another experiment than those before. Pass one only.")
            if len(records) * len(row[2]) > MAX_ENTRIES:
                raise InputError(f"the records pass the limit of {MAX_ENTRIES:,} counts.")
        except InputError as error:
            raise InputError(f"{name}, record {number}: {error}") from None
        if not row[2].any():
            notes.append(f"{name}, record {number}: no shots, so left out.")
        if metadata.get("cond_clbits") and not rows[False][1:]:
            notes.append(f"{name}: the conditional clbits are summed over.")
    if not any(row[2].any() for row in rows[False]):
        raise InputError(f"{name}: holds no counts of process tomography.")
    seen = {index for row in rows[False] for index in row[0]}
    names = (
        [str(k) for k in range(1000)] if states is not None else _SIX if max(seen) > 3 else _FOUR
    )
    if names is _FOUR and len({(*row[0], *row[1]) for row in rows[False]}) < 12 ** len(row[0]):
        notes.append(
            f"{name}: the records do not name their preparation basis, and are read as the "
            "four-state one. If they are part of a six-state run, give the states."
        )
    calibration = _counts(rows[True], _FOUR, None) if rows[True] else None
    counts = _counts(rows[False], names, states)
    return {"part 0": replace(counts, warnings=(*notes[:8],), calibration=calibration)}
