"""One gate's process tomography from a pyGSTi text data set, taking its fiducials as ideal."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ..errors import InputError, listing
from ..measurement.counts import Counts
from .arrays import counts_from_arrays
from .files import PathLike, read_json, read_text
from .labels import parse_outcome
from .numbers import parse_numbers

Layers = tuple[str, ...]
Pair = tuple[str, str]

_MAX_LAYERS = 100_000
_MAX_QUBITS = 5
_LABEL = r"G[a-z0-9_]+(?:;[-+.0-9e]+)*(?::[A-Z]?[0-9]+)*"
_TOKEN = re.compile(
    rf"{_LABEL}|\[(?:{_LABEL})*\]|\(|\)|\^[0-9]{{1,9}}|\{{\}}|rho[a-z0-9_]*|M[a-z0-9_]+"
)
_ROTATION = re.compile(r"G([xyz])(m|n)?(pi2|pi)?")
_SERIES_KEYS = ("times:", "outcomes:", "repetitions:", "aux:")
_HADAMARD = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]])


def parse_circuit(text: str) -> Layers:
    """The layers of a circuit such as ``Gxpi2:0(Gypi2:0)^2@(0)``, with repetitions written out."""
    body = text.partition("@")[0].replace("*", "")
    tokens = _TOKEN.findall(body)
    if "".join(tokens) != body or body.count("(") != body.count(")"):
        raise InputError(f"'{text[:60]}' is not a pyGSTi circuit.")
    groups: list[list[str]] = [[]]
    last: list[str] = []
    for token in tokens:
        if token == "(":
            groups.append([])
        elif token == ")" and len(groups) > 1:
            last = groups.pop()
            groups[-1] += last
        elif token[0] == "^":
            if len(groups[-1]) + len(last) * int(token[1:]) > _MAX_LAYERS:
                return ("too long to be tomography of one gate",)
            groups[-1][len(groups[-1]) - len(last) :] = last * int(token[1:])
        elif token[0] in "G[":
            last = [" ".join(sorted(re.findall(_LABEL, token)))]
            groups[-1] += last
    return tuple(groups[0])


def _turn(name: str) -> np.ndarray:
    """The rotation of the Bloch sphere by one of pyGSTi's standard one-qubit gates."""
    if name in ("Gi", "Gidle", "Gh"):
        return _HADAMARD if name == "Gh" else np.eye(3)
    match = _ROTATION.fullmatch({"Gp": "Gzpi2", "Gpdag": "Gzmpi2"}.get(name, name))
    if not match:
        raise InputError(
            f"the fiducial gate '{name}' is not known. Use Gxpi2, Gypi2, Gzpi2, their forms with "
            "pi or mpi2, Gh, Gp or Gi."
        )
    angle = (math.pi if match[3] == "pi" else math.pi / 2) * (-1 if match[2] else 1)
    axis = np.eye(3)["xyz".index(match[1])]
    cross = np.cross(np.eye(3), axis)
    return np.round(np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross)


def _rotations(layers: Layers, lines: list[str]) -> np.ndarray:
    """What a fiducial does to each qubit, shape (n, 3, 3)."""
    turns = np.tile(np.eye(3), (len(lines), 1, 1))
    for label in (label for layer in layers for label in layer.split()):
        name, *targets = label.split(":")
        steps = [(name, target) for target in targets]
        if not targets and re.fullmatch(f"G[ixyz]{{{len(lines)}}}", name):  # Gx, or Gxi and Gix
            steps = [(f"G{letter}", line) for letter, line in zip(name[1:], lines, strict=True)]
        elif not targets:
            steps = [(name, line) for line in lines if len(lines) == 1 or name in ("Gi", "Gidle")]
        if not steps or len(targets) > 1 or any(line not in lines for _, line in steps):
            raise InputError(f"the fiducial gate '{label}' is not on one of the qubits {lines}.")
        for gate, line in steps:
            turns[lines.index(line)] = _turn(gate) @ turns[lines.index(line)]
    return turns


def _pairs(cells: list[str], columns: list[str]) -> list[Pair]:
    """The outcomes and counts that stand beside a circuit."""
    if all(":" in cell for cell in cells):
        pairs = [cell.rpartition(":")[::2] for cell in cells]
    elif len(cells) == len(columns) and all(name.endswith(" count") for name in columns):
        pairs = [(name.split()[0], cell) for name, cell in zip(columns, cells, strict=True)]
    else:
        raise InputError("does not match a header like '## Columns = 0 count, 1 count'.")
    return [pair for pair in pairs if pair[1] != "--"]


def _add_series(key: str, cells: list[str], pairs: list[Pair]) -> None:
    """A line of the time series under a circuit, which pyGSTi writes if a circuit ran twice."""
    if key == "outcomes:":
        if pairs:
            raise InputError("the circuit above already has counts.")
        pairs += [(bits, "1") for bits in cells]
    elif key == "repetitions:":
        if len(cells) != len(pairs):
            raise InputError(f"{len(cells)} repetitions, but {len(pairs)} outcomes above them.")
        pairs[:] = [(bits, cell) for (bits, _), cell in zip(pairs, cells, strict=True)]


def _read_rows(path: PathLike) -> tuple[dict[Layers, np.ndarray], list[str]]:
    """The counts of each circuit, and the names of the qubits in the order of an outcome's bits."""
    columns: list[str] = []
    rows: list[tuple[int, Layers, list[Pair]]] = []
    orders = set()
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), start=1):
        if header := re.match(r"##\s*Columns\s*=(.*)", line):
            columns = [cell.strip() for cell in header[1].split(",")]
        elif cells := line.partition("#")[0].split():
            try:
                if rows and cells[0] in _SERIES_KEYS:
                    _add_series(cells[0], cells[1:], rows[-1][2])
                else:
                    rows.append((number, parse_circuit(cells[0]), _pairs(cells[1:], columns)))
                    orders |= set(re.findall(r"@\(([^*)]+)\)", cells[0]))
            except InputError as error:
                raise InputError(f"{path}, row {number}: {error}") from None
    n = max((len(bits) for *_, pairs in rows for bits, _ in pairs), default=0)
    lines = [name for name in next(iter(orders), "").split(",") if name] or [*map(str, range(n))]
    if len(orders) > 1 or not 1 <= len(lines) == n <= _MAX_QUBITS:
        raise InputError(f"{path}: all rows must be of the same 1 to {_MAX_QUBITS} qubits.")
    first_rows = {text: number for number, _, pairs in reversed(rows) for _, text in pairs}
    value_of = parse_numbers(first_rows, str(path), None)
    counts: dict[Layers, np.ndarray] = {}
    for number, layers, pairs in rows:
        for bits, text in pairs:
            try:
                outcome = parse_outcome([bits], n)
            except InputError as error:
                raise InputError(f"{path}, row {number}: {error}") from None
            counts.setdefault(layers, np.zeros(2**n))[outcome] += value_of[text]
    return counts, lines


def _fiducials(source: Any) -> list[list[Layers]]:
    given = source if isinstance(source, Mapping) else read_json(source)
    lists = [given.get(key) if isinstance(given, Mapping) else None for key in ("prep", "meas")]
    if not all(
        isinstance(circuits, list | tuple) and 0 < len(circuits) <= 1024 for circuits in lists
    ):
        raise InputError(
            'fiducials: give lists of circuits, as {"prep": ["{}", "Gxpi2:0"], "meas": [...]}.'
        )
    return [
        list(dict.fromkeys(parse_circuit(str(getattr(c, "str", c))) for c in circuits or ()))
        for circuits in lists
    ]


def read_pygsti(path: PathLike, gate: str, fiducials: Any) -> Counts:
    """The rows that are a preparation fiducial, then ``gate``, then a measurement fiducial."""
    (measured, lines), middle = _read_rows(path), parse_circuit(str(getattr(gate, "str", gate)))
    preparations, measurements = _fiducials(fiducials)
    inputs, bases, values, used = [], [], [], Counter[Layers]()
    states = {layers: _rotations(layers, lines)[:, :, 2] for layers in preparations}
    axes = {layers: _rotations(layers, lines)[:, 2] for layers in measurements}
    for before, after in product(preparations, measurements):
        if (circuit := before + middle + after) in measured and measured[circuit].any():
            flips = int("".join("01"[int(axis.sum() < 0)] for axis in axes[after]), 2)
            inputs.append(states[before] + 0.0)
            bases.append(["XYZ"[abs(axis).argmax()] for axis in axes[after]])
            values.append(measured[circuit][np.arange(2 ** len(lines)) ^ flips])
            used[circuit] += 1
    if not values:
        labels = sorted({layer for circuit in measured for layer in circuit})[:8]
        raise InputError(
            f"{path}: no row is '{gate}' between two of the fiducials. Its gates are "
            f"{listing(labels or ['none'], 'and')}."
        )
    notes = []
    if missing := len(preparations) * len(measurements) - len(values):
        notes.append(f"{path}: {missing} pairs of fiducials have no counts for '{gate}'.")
    if shared := sum(times > 1 for times in used.values()):
        notes.append(
            f"{path}: {shared} circuits serve for more than one setting, since the gate is also a "
            "fiducial. Intervals take the settings as independent, and may be a little narrow."
        )
    return replace(counts_from_arrays(inputs, bases, values), warnings=tuple(notes))
