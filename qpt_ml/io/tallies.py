"""Adding up the rows of a wide table, a long one or one of single shots into `Counts`."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, listing
from ..measurement.counts import Counts
from .arrays import assemble_counts
from .columns import Layout
from .labels import LEAKED, LOST, parse_outcome
from .table_rows import NUMBERED_OUTCOMES, Rows, are_numbered_outcomes

_ROUNDED_FREQUENCIES = 0.02
"""How far from 1 the printed frequencies of a setting may add up."""


class EmptyTable(InputError):
    """A well-formed table that has not been filled in."""


def nothing_filled_in(name: str) -> EmptyTable:
    """The error for a table without a single count."""
    return EmptyTable(f"{name}: every count is zero or empty. Fill in the measured counts.")


def intensity_note(rows: Rows, fractional: np.ndarray) -> str:
    """What to say of a table whose ``fractional`` rows, or whose units, rule out shots."""
    cause = f"{rows.name}: the units are not shots"
    if fractional.any():
        cause = f"{rows.place(fractional, 1)}: not whole numbers"
    return (
        f"{cause}, so the file is read as intensities, with no error bars or statistical test. "
        "For frequencies, add a shots column."
    )


@dataclass
class _Entries:
    """Every count in a table, in the same form for all layouts.

    Attributes:
        setting: shape (rows,), the position of each row's setting.
        group: shape (rows,), equal for rows that together hold all the outcomes of a setting.
        values, outcomes: shape (rows, k), counts and the outcome of each.
        blank: shape (rows,), whether a count of the row is empty. It is 0 in ``values``.
    """

    rows: Rows
    setting: np.ndarray
    group: np.ndarray
    values: np.ndarray
    outcomes: np.ndarray
    blank: np.ndarray

    def of_group(self, per_row: np.ndarray) -> np.ndarray:
        """For each row, the sum over its group."""
        return np.bincount(self.group, per_row)[self.group]

    @property
    def totals(self) -> np.ndarray:
        """For each row, all the counts of its group."""
        return self.of_group(self.values.sum(1))

    def once_per_run(self, column: np.ndarray) -> np.ndarray:
        """A column such as ``sent`` with zeros where a row only repeats another's number.

        A long table repeats it for each outcome, and may leave out outcomes that were not seen.
        The outcome with the largest sum is the one that was listed in most runs of the setting.
        """
        column, layout = np.nan_to_num(column), self.rows.columns.layout
        if layout is Layout.WIDE:
            return column
        candidates = np.arange(len(column)) if layout is Layout.SHOTS else self.cells()
        sums = np.bincount(candidates, column)[candidates]
        chosen = np.empty(self.setting.max() + 1, dtype=np.int64)
        ascending = np.argsort(sums, kind="stable")
        chosen[self.setting[ascending]] = candidates[ascending]  # the last, and largest, stays
        return np.where(candidates == chosen[self.setting], column, 0)

    def cells(self) -> np.ndarray:
        """Shape (rows,), equal for rows of the same setting and outcome."""
        spellings = self.rows.spellings
        return np.unique(self.setting * (spellings.max() + 1) + spellings, return_inverse=True)[1]


def _wide_outcomes(rows: Rows, place: str) -> list[int]:
    names, n = rows.columns.wide_outcomes, rows.n_qubits
    if "2" in names and are_numbered_outcomes(set(names), n):
        raise InputError(f"{place}: {NUMBERED_OUTCOMES}")
    try:
        outcomes = [parse_outcome([digits], n) for digits in names]
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    in_full = [digits.zfill(n) for digits in names]
    if len(set(in_full)) < len(in_full):
        twice = next(digits for digits in in_full if in_full.count(digits) > 1)
        raise InputError(f"{place}: the outcome {twice} has two columns. Keep one.")
    return outcomes


def _entries(rows: Rows, setting: np.ndarray, header_place: str) -> _Entries:
    layout, size = rows.columns.layout, len(setting)
    group, outcomes = setting, rows.outcomes[:, None].copy()
    if layout is Layout.WIDE:
        group = np.arange(size)
        outcomes = np.broadcast_to(_wide_outcomes(rows, header_place), rows.amounts.shape)
    is_blank = np.isnan(rows.amounts)
    values = np.where(is_blank, 0, rows.amounts) if is_blank.any() else rows.amounts
    if layout is Layout.SHOTS:
        values = np.ones((size, 1))
    entries = _Entries(rows, setting, group, values, outcomes, is_blank.any(1))

    for role, outcome in (("leaked", LEAKED), ("lost", LOST)):
        column = rows.optional.get(role)
        if column is None:
            continue
        if layout is Layout.SHOTS:
            entries.outcomes[column > 0] = outcome
            continue
        if (outcomes == outcome).any():
            raise InputError(
                f"{header_place}: {role} shots are given both as outcomes and in a column of "
                f"their own, which may be their sum. Remove one, or add --ignore-columns {role}."
            )
        if layout is Layout.WIDE:
            entries.blank |= np.isnan(column)
        else:
            _check_is_of_settings(entries, role)
        entries.values = np.column_stack([entries.values, entries.once_per_run(column)])
        entries.outcomes = np.column_stack([entries.outcomes, np.full(size, outcome)])
    return entries


def _check_is_of_settings(entries: _Entries, role: str) -> None:
    """In a long table, refuse a column that gives one run of a setting several numbers."""
    column = np.nan_to_num(entries.rows.optional[role])
    runs = entries.of_group(entries.once_per_run(np.ones(len(column))))
    differs = (
        (runs == 1) & (column > 0) & (column != entries.of_group(entries.once_per_run(column)))
    )
    if differs.any():
        raise InputError(
            f"{entries.rows.place(differs, 1)}: '{role}' differs between the rows of one setting. "
            "Give the setting's number in each of them."
        )


def _usual_total(entries: _Entries) -> float | None:
    """The number of shots that most groups have, if there is such a number."""
    totals = np.bincount(entries.group, entries.values.sum(1))
    distinct, times = np.unique(totals[totals > 0].round(9), return_counts=True)
    is_usual = len(times) and times.max() > max(1, times.sum() / 2)
    return float(distinct[times.argmax()]) if is_usual else None


def _shots_column(rows: Rows) -> np.ndarray | None:
    return rows.optional.get("shots", rows.optional.get("total"))


def _is_accounted_for(entries: _Entries) -> np.ndarray:
    """For each row, whether its group's counts leave no shot for an outcome that has no count."""
    rows, totals = entries.rows, entries.totals
    expected = [rows.optional.get(role) for role in ("shots", "total", "sent", "planned")]
    accounted = np.zeros(len(totals), dtype=bool)
    for column in expected:
        if column is not None:
            accounted |= totals == entries.of_group(entries.once_per_run(column))
    if entries.values.max() <= 1 and (entries.values % 1).any():
        accounted |= abs(totals - 1) < 1e-3
    if (usual := _usual_total(entries)) is not None and _shots_column(rows) is None:
        accounted |= totals.round(9) == usual
    return accounted & (totals > 0)


def _complete_wide(entries: _Entries, place: str, lossy: bool, notes: list[str]) -> None:
    """Deal with outcomes that have no column."""
    rows, n = entries.rows, entries.rows.n_qubits
    missing = sorted(set(range(2**n)) - set(entries.outcomes[0].tolist()))
    if not missing:
        return
    names = listing(f"{outcome:0{n}b}" for outcome in missing[:8])
    is_misspelt = rows.columns.may_hide_an_outcome
    is_misspelt |= any(len(digits) < n for digits in rows.columns.wide_outcomes)
    shots = _shots_column(rows)
    if len(missing) == n == 1 and shots is not None and not (is_misspelt or lossy):
        whole = 1 if entries.values.max() <= 1 and (entries.values % 1).any() else shots
        rest = np.nan_to_num(whole - entries.values.sum(1)).clip(min=0) * ~entries.blank
        entries.values = np.column_stack([entries.values, rest])
        entries.outcomes = np.column_stack([entries.outcomes, np.full(len(rest), missing[0])])
        notes.append(f"{place}: the outcome {names} has no column, and gets the other shots.")
        return
    was_never_seen = (_is_accounted_for(entries) | (entries.totals == 0)).all()
    if is_misspelt or len(missing) == 2**n - 1 or not was_never_seen:
        raise InputError(
            f"{place}: no column for the outcome {names}. Check the header's spelling, or "
            "add the column with zeros."
        )
    notes.append(f"{place}: no column for the outcome {names}, so its counts are taken as 0.")


def _without_gaps(entries: _Entries, notes: list[str]) -> np.ndarray:
    """Which rows to use. A count that is missing is 0 only if the others account for all shots."""
    rows = entries.rows
    has_blank, is_filled = entries.of_group(entries.blank) > 0, entries.totals > 0
    usable = ~has_blank
    if (has_blank & is_filled).any():
        is_zero = has_blank & _is_accounted_for(entries)
        usable |= is_zero
        if is_zero.any():
            notes.append(
                f"{rows.place(is_zero & entries.blank)}: an empty cell is taken as 0, since the "
                "other counts add up to all the shots."
            )
        if (gaps := entries.blank & is_filled & ~is_zero).any():
            notes.append(
                f"{rows.place(gaps)}: an empty cell, so the setting's other counts are left out "
                "too. Write 0 if the outcome was never seen."
            )
    if rows.columns.layout is Layout.LONG and _shots_column(rows) is None:
        usable &= ~_lacks_a_row(entries, usable & is_filled, notes)
    return usable


def _lacks_a_row(entries: _Entries, candidates: np.ndarray, notes: list[str]) -> np.ndarray:
    """The rows of a long table whose setting lacks an outcome that cannot be taken as 0.

    Leaving out zeros is usual, so only a table that lists zeros elsewhere can have such rows.
    """
    rows = entries.rows
    first_rows = np.unique(entries.cells(), return_index=True)[1]
    is_new_outcome = np.zeros(len(candidates))
    is_new_outcome[first_rows] = rows.outcomes[first_rows] >= 0
    doubtful = candidates & (entries.of_group(is_new_outcome) < 2**rows.n_qubits)
    if doubtful.any():
        doubtful &= ~_is_accounted_for(entries)
    usual = _usual_total(entries)
    if usual is not None:
        doubtful &= entries.totals < usual
    if doubtful.any() and (rows.amounts == 0).any():
        notes.append(
            f"{rows.place(doubtful)}: an outcome of this setting has no row, although the table "
            "lists zeros, so the setting is left out. Add the row."
        )
        return doubtful
    if doubtful.any() and usual is not None:
        notes.append(
            f"{rows.place(doubtful)}: an outcome has no row and is taken as never seen, but the "
            f"setting has fewer than the usual {usual:g} shots. Check that no row is missing."
        )
    return np.zeros_like(doubtful)


def _apply_shots(entries: _Entries, shots: np.ndarray, may_fall_short: bool) -> bool:
    """Check counts against a column of shots, or turn frequencies into counts with it.

    Returns:
        Whether some setting has fewer counts than shots.
    """
    rows, shots = entries.rows, np.nan_to_num(shots)
    filled = entries.values.sum(1) > 0
    if (bad := filled & ((shots < 1) | (shots % 1 != 0))).any():
        raise InputError(f"{rows.place(bad, 1)}: shots must be a whole number above 0.")
    has_numbers = rows.columns.layout is not Layout.SHOTS
    are_frequencies = has_numbers and entries.values.max() <= 1 and shots.max() > 1
    unit = 1 if are_frequencies else shots.clip(min=1)
    tolerance = _ROUNDED_FREQUENCIES if are_frequencies else 1e-9

    def runs(values: np.ndarray) -> np.ndarray:
        """How many times its shots a row's group holds."""
        return entries.of_group(values.sum(1) / unit)

    def is_whole(number: np.ndarray) -> np.ndarray:
        return abs(number - number.round().clip(min=1)) <= tolerance

    found = runs(entries.values)
    matches = is_whole(found) | is_whole(runs(entries.values * (entries.outcomes >= 0)))
    listed_runs = entries.of_group(entries.once_per_run(np.ones(len(shots))))
    falls_short = found < listed_runs - (1e-9 if may_fall_short else tolerance)
    if (bad := filled & ~matches & ~(falls_short & may_fall_short)).any():
        first = int(bad.argmax())
        cause = f"frequencies add up to {found[first]:.4g}, not 1."
        if not are_frequencies:
            cause = (
                f"counts add up to {found[first] * shots[first]:.10g}, not to its "
                f"{shots[first]:.0f} shots. If these are percentages, add %."
            )
        if falls_short[first]:
            cause += " If shots were lost, add --lossy; if discarded, remove the shots column."
        raise InputError(f"{rows.place(bad, 1)}: the setting's {cause}")
    if are_frequencies:
        entries.values = (entries.values * shots[:, None]).round()
    return bool(falls_short.any())


def _sent(entries: _Entries, seen: np.ndarray, lossy: bool, notes: list[str]) -> np.ndarray | None:
    """The shots that went into each setting, if the table says so. ``seen`` includes lost ones."""
    rows = entries.rows

    def per_setting(role: str) -> np.ndarray:
        return np.bincount(entries.setting, entries.once_per_run(rows.optional[role]))

    if "sent" in rows.optional:
        sent = per_setting("sent")
        if (bad := (seen > sent)[entries.setting]).any():
            name = rows.columns.header[rows.columns.optional["sent"]]
            raise InputError(
                f"{rows.place(bad, 1)}: the setting has more counts than '{name}'. If that is "
                f"not the number of shots sent, add --ignore-columns '{name}'."
            )
        return sent
    if "shots" in rows.optional:
        stated = per_setting("shots")
        return np.maximum(seen, stated) if lossy else np.where(seen > 0, seen, stated)
    if (entries.outcomes == LOST).any():
        return seen
    if "planned" in rows.optional and not lossy:
        return seen
    if "planned" in rows.optional and (seen <= per_setting("planned")).all():
        notes.append(f"{rows.name}: planned_shots is taken as the number of shots sent.")
        return per_setting("planned")
    return None


def _exposures(entries: _Entries, lossy: bool) -> np.ndarray:
    """How long each setting was counted: its time, its planned shots or its number of runs."""
    rows = entries.rows
    column = rows.optional.get("exposure", rows.optional.get("planned") if lossy else None)
    if column is None:
        column = np.ones(len(entries.setting))
    exposures = np.bincount(entries.setting, entries.once_per_run(column))
    if (bad := (exposures[entries.setting] == 0) & (entries.totals > 0)).any():
        raise InputError(f"{rows.place(bad, 1)}: has counts, but no time of counting. Fill it in.")
    return exposures


def tally_rows(rows: Rows, header_place: str, lossy: bool) -> Counts:
    """Add up the rows of each setting.

    Args:
        header_place: the file and the header's row, for messages.
        lossy: a column of shots says how many were sent, so the counts may fall short of it.
    """
    notes: list[str] = []
    settings, setting = rows.settings()
    entries = _entries(rows, setting, header_place)
    if not entries.values.any():
        raise nothing_filled_in(rows.name)
    if rows.columns.layout is Layout.WIDE:
        _complete_wide(entries, header_place, lossy, notes)
    usable = _without_gaps(entries, notes)
    is_empty = entries.totals == 0
    if (unused := is_empty & ~(usable & lossy)).any():
        notes.insert(0, f"{rows.place(unused)}: no shots, so left out.")
    if not (usable & ~is_empty).any():
        raise EmptyTable(
            f"{rows.name}: no setting has all its counts. Write 0 where none was seen."
        )
    if not usable.all():
        rows = rows.take(np.flatnonzero(usable))
        settings, setting = rows.settings()
        group = np.arange(len(setting)) if rows.columns.layout is Layout.WIDE else setting
        values, outcomes = entries.values[usable], entries.outcomes[usable]
        entries = _Entries(rows, setting, group, values, outcomes, entries.blank[usable])

    shots, has_sent = _shots_column(rows), "sent" in rows.optional
    if shots is not None:
        falls_short = _apply_shots(entries, shots, lossy and "shots" in rows.optional)
        says_more = has_sent or (entries.outcomes < 0).any()
        if lossy and "shots" in rows.optional and not (falls_short or says_more):
            notes.append(
                f"{rows.name}: the counts add up to the shots column, so no shot is lost. If it "
                "only repeats their total, add --ignore-columns shots."
            )
    elif has_sent and entries.values.max() <= 1 < np.nanmax(rows.optional["sent"]):
        _apply_shots(entries, rows.optional["sent"], may_fall_short=True)
    fractional = (entries.values != entries.values.round()).any(1)
    are_intensities = shots is None and (rows.are_rates or bool(fractional.any()))
    if are_intensities:
        notes.append(intensity_note(rows, fractional))

    width = 2**rows.n_qubits + 2  # the last two are LOST and LEAKED
    cells = setting[:, None] * width + entries.outcomes % width
    tallies = np.bincount(cells.ravel(), entries.values.ravel(), len(settings) * width)
    tallies = tallies.reshape(-1, width)
    sent = _sent(entries, tallies.sum(1), lossy, notes)
    return assemble_counts(
        rows.design(settings),
        tallies[:, :LOST],
        leaked=tallies[:, LEAKED] if (entries.outcomes == LEAKED).any() else None,
        sent=sent,
        exposures=_exposures(entries, lossy and sent is None),
        warnings=notes,
        intensities=are_intensities,
        is_merged=rows.uses_every_vector(settings),
    )
