"""The counts table, wide or long. docs/formats.md is its specification."""

from dataclasses import dataclass, field
from functools import cache
from itertools import chain

import numpy as np
import torch

from ..errors import InputError, listing
from ..measurement.counts import Counts
from ..measurement.design import Design, unique_rows
from .columns import MAX_QUBITS, Columns, is_header, read_header
from .files import PathLike
from .labels import Preparations, States, parse_bases, parse_outcome
from .numbers import parse_numbers
from .tables import Table, read_table

MAX_ENTRIES = 2**24
"""The most settings × outcomes that a file may have."""


class EmptyTable(InputError):
    """A well-formed table that has not been filled in."""


@dataclass
class _Rows:
    """A table's rows with their labels parsed, and their numbers still as text."""

    n_qubits: int = 0
    numbers: list[int] = field(default_factory=list)
    settings: list[tuple[int, ...]] = field(default_factory=list)
    outcomes: list[int] = field(default_factory=list)
    cells: list[list[str]] = field(default_factory=list)


def _name_rows(numbers: np.ndarray) -> str:
    shown = [*numbers[:5], *([f"{len(numbers) - 5:,} more"] if len(numbers) > 5 else [])]
    return f"row{'s' * (len(numbers) > 1)} {listing(shown, 'and')}"


def _count_qubits(bases: tuple[int, ...], columns: Columns, max_qubits: int) -> int:
    n_qubits = len(bases)
    if n_qubits > max_qubits:
        raise InputError(f"{n_qubits} qubits are above the limit of {max_qubits}.")
    if {len(columns.prep), len(columns.outcome) or 1} - {1, n_qubits}:
        raise InputError(f"the basis has {n_qubits} letters. Give one for each qubit's column.")
    return n_qubits


def _parse_rows(
    table: Table, columns: Columns, labels: Preparations, name: str, max_qubits: int
) -> _Rows:
    rows = _Rows()
    numeric = columns.amounts + ([] if columns.shots is None else [columns.shots])
    needed = max(*columns.prep, *columns.meas, *columns.outcome, *numeric) + 1
    width = max(k for k, cell in enumerate(table.header[1]) if cell) + 1
    preparations, bases_of, outcome_of = (
        cache(labels.parse),
        cache(parse_bases),
        cache(parse_outcome),
    )
    for number, cells in table.rows:
        try:
            if len(cells) < needed or any(cells[width:]):
                raise InputError(
                    f"{len(cells)} cells, but the header has {width}. Look for a cut-off row or "
                    "a stray separator."
                )
            bases = bases_of(tuple(cells[k] for k in columns.meas))
            n = rows.n_qubits = rows.n_qubits or _count_qubits(bases, columns, max_qubits)
            if len(bases) != n:
                raise InputError(f"the basis has {len(bases)} letters, and earlier rows have {n}.")
            rows.settings.append(preparations(tuple(cells[k] for k in columns.prep), n) + bases)
            if columns.outcome:
                rows.outcomes.append(outcome_of(tuple(cells[k] for k in columns.outcome), n))
            if len(rows.settings) * len(columns.amounts) > MAX_ENTRIES:
                raise InputError(f"the table passes the limit of {MAX_ENTRIES:,} counts.")
        except InputError as error:
            raise InputError(f"{name}, row {number}: {error}") from None
        rows.numbers.append(number)
        rows.cells.append([cells[k] for k in numeric])
    if not rows.numbers:
        raise InputError(f"{name}: there are no rows under the header.")
    return rows


def _wide_outcomes(columns: Columns, n_qubits: int, place: str, notes: list[str]) -> list[int]:
    try:
        outcomes = [parse_outcome([bits], n_qubits) for bits in columns.wide_outcomes]
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if len(set(outcomes)) < len(outcomes):
        twice = next(outcome for outcome in outcomes if outcomes.count(outcome) > 1)
        raise InputError(f"{place}: the outcome {twice:0{n_qubits}b} has two columns. Keep one.")
    if missing := sorted(set(range(2**n_qubits)) - set(outcomes)):
        names = listing(f"{outcome:0{n_qubits}b}" for outcome in missing[:8])
        short = any(len(bits) < n_qubits for bits in columns.wide_outcomes)
        if columns.ignored or columns.unnamed or short or len(outcomes) == 1:
            raise InputError(
                f"{place}: no column for the outcome {names}. Check the header's spelling, or "
                "add the column with zeros."
            )
        notes.append(f"{place}: no column for the outcome {names}, so its counts are taken as 0.")
    return outcomes


def _numbers(rows: _Rows, table: Table, name: str) -> np.ndarray:
    first_rows: dict[str, int] = {}
    for number, cells in zip(rows.numbers, rows.cells, strict=True):
        for cell in cells:
            first_rows.setdefault(cell, number)
    value_of = parse_numbers(first_rows, name, table.delimiter)
    flat = np.fromiter(map(value_of.__getitem__, chain.from_iterable(rows.cells)), float)
    return flat.reshape(len(rows.cells), -1)


def _apply_shots(
    values: np.ndarray, shots: np.ndarray, group: np.ndarray, numbers: np.ndarray, name: str
) -> np.ndarray:
    """Check counts against a shots column, or turn frequencies into counts with it.

    ``group`` joins the rows of a long table that belong to one setting.
    """
    filled = values.sum(1) > 0
    if (bad := filled & ((shots < 1) | (shots % 1 != 0))).any():
        raise InputError(f"{name}, row {numbers[bad][0]}: shots must be a whole number above 0.")
    if values.max() <= 1 and shots.max() > 1:
        totals = np.bincount(group, values.sum(1))[group]
        if (bad := filled & (abs(totals - totals.round().clip(min=1)) > 0.02)).any():
            raise InputError(
                f"{name}, row {numbers[bad][0]}: the setting's frequencies add up to "
                f"{totals[bad][0]:.4g}, not 1."
            )
        return (values * shots[:, None]).round()
    repeats = np.bincount(group, values.sum(1) / shots.clip(min=1))[group]
    if (bad := filled & (abs(repeats - repeats.round().clip(min=1)) > 1e-9)).any():
        raise InputError(
            f"{name}, row {numbers[bad][0]}: the setting's counts add up to "
            f"{repeats[bad][0] * shots[bad][0]:.10g}, not to its {shots[bad][0]:.0f} shots. If "
            "shots were discarded, remove the shots column; if these are percentages, add %."
        )
    return values


def read_counts_table(path: PathLike, states: States, max_qubits: int = MAX_QUBITS) -> Counts:
    """Read CSV, TSV or ``.xlsx`` counts."""
    name, labels = str(path), Preparations(states)
    table = read_table(path, is_header)
    if table is None:
        raise InputError(
            f"{name}: found no header with preparation and measurement columns. "
            "The first row should be like prep_0,meas_0,0,1."
        )
    place = f"{name}, row {table.header[0]}"
    columns = read_header(table.header[1], place)
    notes = []
    if columns.ignored:
        notes.append(f"{name}: ignored the column {listing(map(repr, columns.ignored), 'and')}.")
    rows = _parse_rows(table, columns, labels, name, max_qubits)
    settings, where = unique_rows(torch.tensor(rows.settings))
    if len(settings) << rows.n_qubits > MAX_ENTRIES:
        raise InputError(f"{name}: settings × outcomes is above the limit of {MAX_ENTRIES:,}.")
    numbers, values = np.array(rows.numbers), _numbers(rows, table, name)
    if columns.outcome:
        group, outcomes = where.numpy(), np.array(rows.outcomes)[:, None]
    else:
        group = np.arange(len(numbers))
        outcomes = np.array(_wide_outcomes(columns, rows.n_qubits, place, notes))
    if columns.shots is not None:
        values = _apply_shots(values[:, :-1], values[:, -1], group, numbers, name)
    elif (fractional := (values % 1 != 0).any(1)).any():
        notes.append(
            f"{name}, row {numbers[fractional][0]}: not whole numbers, so the file is read as "
            "intensities, with no error bars or statistical test. For frequencies, add a shots "
            "column."
        )
    empty = np.bincount(group, values.sum(1))[group] == 0
    if empty.all():
        raise EmptyTable(f"{name}: every count is zero or empty. Fill in the measured counts.")
    if empty.any():
        notes.append(f"{name}, {_name_rows(numbers[empty])}: no shots, so left out.")
    blank = np.array(["" in cells[: len(columns.amounts)] for cells in rows.cells]) & ~empty
    if blank.any():
        notes.append(f"{name}, {_name_rows(numbers[blank])}: an empty cell is taken as 0.")
    totals = np.zeros((len(settings), 2**rows.n_qubits))
    np.add.at(totals, (where.numpy()[:, None], outcomes), values)
    kept = torch.from_numpy(totals.any(1))
    preparations, bases = settings[kept].chunk(2, dim=1)
    design = Design(labels.states, preparations, bases)
    return Counts(design, torch.from_numpy(totals)[kept], tuple(notes)).merged()
