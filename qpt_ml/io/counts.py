"""The way in for measured counts and their calibration."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, check_flag
from ..measurement.counts import Counts
from ..measurement.readout import Readout, readout_from_counts, readout_from_matrices
from .columns import MAX_QUBITS
from .counts_table import read_counts_table
from .files import PathLike, check_file, read_array, read_json
from .labels import States
from .pygsti import read_pygsti
from .qiskit_experiments import read_experiment


def _opening(path: PathLike) -> str:
    """The first characters in any of the encodings that we read."""
    with check_file(path).open("rb") as file:
        return file.read(4096).replace(b"\0", b"").decode("ascii", errors="ignore").lstrip()


def _is_json(path: PathLike) -> bool:
    return bool(re.match(r'\{\s*"|\[\s*[\[{\]]', _opening(path))) or Path(path).suffix == ".json"


def _read(source: Any, states: States, gate: Any, fiducials: Any, max_qubits: int) -> Counts:
    if not isinstance(source, str | os.PathLike):
        if hasattr(source, "block_for_results"):
            source = source.block_for_results().data()
        if not isinstance(source, list | tuple | dict):
            raise InputError(
                f"cannot read counts from {type(source).__name__}. Give a path, Qiskit's "
                "ExperimentData or its .data(), or use counts_from_arrays."
            )
        return read_experiment(source, "the experiment data", states, max_qubits)
    if gate is not None and fiducials is not None:
        return read_pygsti(source, gate, fiducials)
    if gate or fiducials or re.search(r"(?m)^##\s*(Columns|Outcomes)\s*=", _opening(source)):
        raise InputError(f"{source}: a pyGSTi data set needs both --gate and --fiducials.")
    if _is_json(source):
        return read_experiment(read_json(source), str(source), states, max_qubits)
    return read_counts_table(source, states, max_qubits)


def read_counts(
    source: Any,
    *,
    states: States = None,
    reverse_bits: bool = False,
    qubits: Sequence[int] | None = None,
    intensities: bool = False,
    gate: str | None = None,
    fiducials: Any = None,
    max_qubits: int = MAX_QUBITS,
) -> Counts:
    """Read counts in any of the forms of docs/formats.md.

    Args:
        source: a CSV, TSV, ``.xlsx``, pyGSTi or Qiskit Experiments JSON file; or a live
            `ExperimentData`, or the list from its ``data()``.
        states: Bloch vectors for preparation labels of your own, as a mapping or a JSON file.
        reverse_bits: the rightmost bit of each outcome is qubit 0.
        qubits: keep only these, in this order.
        intensities: the values are not shots, although they are whole numbers.
        gate, fiducials: for pyGSTi, the gate's label, and the lists ``prep`` and ``meas`` of
            fiducial circuits as a mapping or a JSON file.
        max_qubits: refuse a file of more qubits at its first row.

    Raises:
        InputError: naming the row and the cause, if the source is malformed or ambiguous.
    """
    counts = _read(source, states, gate, fiducials, min(max_qubits, MAX_QUBITS))
    if check_flag("reverse_bits", reverse_bits):
        counts = counts.with_reversed_bits()
    if qubits is not None:
        counts = counts.on_qubits(qubits)
    origin = {"name": "Qiskit Experiments data"}
    if isinstance(source, str | os.PathLike):
        with check_file(source).open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        origin = {"name": Path(source).name, "sha256": digest}
    options = {"states": states, "reverse_bits": reverse_bits, "qubits": qubits, "gate": gate}
    flagged = check_flag("intensities", intensities) or counts.intensities
    return replace(counts, intensities=flagged, source=origin | options)


def read_calibration(source: Any, counts: Counts, model: str | None) -> Readout:
    """The readout of ``counts``, from counts without the gate or from assignment matrices.

    A file of counts is read with the same labels, bit order and qubits as ``counts`` were.
    """
    place, n = "calibration", counts.n_qubits
    if isinstance(source, str | os.PathLike):
        place = str(source)
        if Path(source).suffix.lower() == ".npy":
            source = read_array(source, 4**n + 4 * n)
        elif re.match(r"\[\s*\[", _opening(source)):
            source = read_json(source)
        else:
            keys = ("states", "reverse_bits", "qubits")
            source = read_counts(
                source, **{k: counts.source[k] for k in keys if k in counts.source}
            )
    if not isinstance(source, Counts):
        if model is not None:
            raise InputError("readout_model: is for calibration counts. A matrix is used as it is.")
        return readout_from_matrices(source, n, place)
    if source.n_qubits != n:
        raise InputError(f"{place}: is of {source.n_qubits} qubits, and the counts are of {n}.")
    return readout_from_counts(source, model)
