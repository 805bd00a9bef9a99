"""Counts files to fill in. No cell looks like a number or a formula to a spreadsheet."""

from pathlib import Path

import torch
from torch import Tensor

from ..errors import InputError
from ..measurement.counts import Counts
from ..measurement.design import BASES, Design, unique_rows
from ..measurement.states import LABELS, Bloch, match_states
from .counts import read_counts
from .counts_table import EmptyTable

_NAMES = ("Z+", "Z-", "X+", "X-", "Y+", "Y-")
_NAMED = tuple(LABELS[name.lower()] for name in _NAMES)


def state_names(states: tuple[Bloch, ...]) -> list[str]:
    """Z+ to Y- for the Pauli eigenstates, and S and its position for any other."""
    found = (match_states([state], _NAMED) for state in states)
    return [_NAMES[match[0]] if match else f"S{k}" for k, match in enumerate(found)]


def own_states(states: tuple[Bloch, ...]) -> dict[str, Bloch]:
    """The content of the ``--states`` file that a sheet of these states needs."""
    return {k: x for k, x in zip(state_names(states), states, strict=True) if k not in _NAMES}


def setting_labels(design: Design) -> list[list[str]]:
    """The preparations and then the bases of each setting."""
    names = state_names(design.states)
    return [
        [*(names[k] for k in inputs), *(BASES[k] for k in bases)]
        for inputs, bases in zip(design.preparations.tolist(), design.bases.tolist(), strict=True)
    ]


def sheet_text(design: Design, planned: Tensor | None = None, counts: Tensor | None = None) -> str:
    """A wide CSV table, with the shots to take if ``planned``, and the ``counts`` that exist."""
    n, d = design.n_qubits, design.n_outcomes
    header = [f"{role}_{k}" for role in ("prep", "meas") for k in range(n)]
    rows = setting_labels(design)
    if planned is not None:
        header.append("planned_shots")
        rows = [[*row, str(shots)] for row, shots in zip(rows, planned.tolist(), strict=True)]
    values = [[]] * len(rows) if counts is None else counts.long().tolist()
    rows = [
        row + (list(map(str, x)) if any(x) else [""] * d)
        for row, x in zip(rows, values, strict=True)
    ]
    header += [f"count_{outcome:0{n}b}" for outcome in range(d)]
    return "".join(",".join(line) + "\n" for line in [header, *rows])


def arrange(counts: Counts, design: Design, place: str) -> Tensor:
    """Whole counts in the order of ``design``, with zeros for settings that are absent."""
    given, positions = counts.design, match_states(counts.design.states, design.states)
    if counts.intensities:
        raise InputError(f"{place}: holds fractions. Give whole counts of shots.")
    if given.n_qubits != design.n_qubits or positions is None:
        raise InputError(f"{place}: has other qubits or input states than were asked for.")
    theirs = torch.cat([torch.tensor(positions)[given.preparations], given.bases], 1)
    where = unique_rows(torch.cat([torch.cat([design.preparations, design.bases], 1), theirs]))[1]
    asked, told = where[: design.n_settings], where[design.n_settings :]
    if (extra := ~torch.isin(told, asked)).any():
        labels = setting_labels(given.take(extra.nonzero()[0]))[0]
        raise InputError(f"{place}: the setting {' '.join(labels)} was not asked for. Remove it.")
    values = counts.values.new_zeros(int(where.max()) + 1, design.n_outcomes)
    return values.index_add_(0, told, counts.values)[asked]


def read_sheet(path: Path, design: Design) -> Tensor:
    """What has been filled in so far; zeros if nothing has, or the file does not exist."""
    try:
        if path.exists():
            return arrange(read_counts(path, states=own_states(design.states)), design, str(path))
    except EmptyTable:
        pass
    return torch.zeros(design.n_settings, design.n_outcomes, dtype=torch.float64)
