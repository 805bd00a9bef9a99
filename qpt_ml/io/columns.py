"""What each column of a counts table holds, from its header."""

import re
from dataclasses import dataclass

from ..errors import InputError, listing

MAX_QUBITS = 12

_AMOUNT = r"counts?|cnt|n|freq(?:uency|uencies)?|prob(?:ability|abilities)?|p|intensity|value"
_OUTCOME = r"outcomes?|bit(?:string|s)?|results?"
_ROLES = {
    "prep": r"(?:prep(?:aration|ared)?s?|inputs?|in|init(?:ial)?)(?:state|label)?s?|states?",
    "meas": r"meas(?:ure|urement)?s?(?:basis|bases|axis|label)?|basis|bases|axis",
    "outcome": _OUTCOME,
}
_WIDE = re.compile(rf"(?:{_AMOUNT}|{_OUTCOME}|c|f)?([0-9]+)(?:{_AMOUNT})?")
_SHOTS = re.compile(r"(?:n|num|total)?shots|total(?:counts)?")


@dataclass(frozen=True)
class Columns:
    """Column positions. ``prep``, ``meas`` and ``outcome`` have one per qubit, or one for all.

    A long table has ``outcome`` and one column of ``amounts``. A wide one has a column of
    ``amounts`` for each of ``wide_outcomes``. ``unnamed`` says that a column among those has an
    empty header.
    """

    prep: list[int]
    meas: list[int]
    outcome: list[int]
    amounts: list[int]
    wide_outcomes: list[str]
    shots: int | None
    ignored: list[str]
    unnamed: bool


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"(?<=[0-9])\.0$", "", cell.lower()))


def _role(cell: str) -> tuple[str, int | None] | None:
    qubit = r"(?:(?:q|qubit)?([0-9]{1,4}))?"
    for role, names in _ROLES.items():
        if match := re.fullmatch(f"{qubit}(?:{names}){qubit}", _key(cell)):
            number = match[1] or match[2]
            return role, None if number is None else int(number)
    return None


def is_header(cells: list[str]) -> bool:
    """Whether a row names both preparation and measurement columns."""
    roles = {role[0] for cell in cells if (role := _role(cell))}
    return {"prep", "meas"} <= roles


def _by_qubit(role: str, header: list[str], place: str) -> dict[int | None, int]:
    """The columns of one role, in qubit order."""
    found: dict[int | None, int] = {}
    for column, cell in enumerate(header):
        if (parsed := _role(cell)) and parsed[0] == role:
            if parsed[1] in found or (found and None in (*found, parsed[1])):
                other = header[found.get(parsed[1], next(iter(found.values())))]
                raise InputError(f"{place}: '{other}' and '{cell}' overlap. Remove or rename one.")
            found[parsed[1]] = column
    return dict(sorted(found.items()))


def _only(pattern: str | re.Pattern[str], header: list[str], place: str) -> int | None:
    columns = [k for k, cell in enumerate(header) if re.fullmatch(pattern, _key(cell))]
    counted = [k for k in columns if _key(header[k]).startswith(("count", "shots"))]
    if len(counted or columns) > 1:
        names = listing((repr(header[k]) for k in columns), "and")
        raise InputError(f"{place}: {names} could hold the same thing. Keep one.")
    return next(iter(counted or columns), None)


def _wide(header: list[str], place: str) -> dict[int, str]:
    """Outcome columns. Counts are preferred where frequencies stand beside them."""
    groups: dict[str, dict[int, str]] = {}
    for column, cell in enumerate(header):
        if match := _WIDE.fullmatch(_key(cell)):
            groups.setdefault(_key(cell).replace(match[1], ""), {})[column] = match[1]
    counted = [kind for kind in groups if kind in ("", "count", "counts", "cnt", "n")]
    if len(counted or groups) != 1:
        raise InputError(
            f"{place}: found {'several sets of' if groups else 'no'} outcome columns. Give one "
            "column per outcome (00, 01, ...), or the columns outcome and count."
        )
    return groups[next(iter(counted or groups))]


def read_header(header: list[str], place: str) -> Columns:
    """Assign the columns of a row that `is_header` accepted."""
    prep, meas = _by_qubit("prep", header, place), _by_qubit("meas", header, place)
    amount = _only(_AMOUNT, header, place)
    outcome = {} if amount is None else _by_qubit("outcome", header, place)
    numbered = [list(found) for found in (prep, meas, outcome) if found and None not in found]
    if any(qubits != numbered[0] for qubits in numbered):
        raise InputError(
            f"{place}: the columns name different qubits, {listing(numbered, 'and')}. "
            "Give prep_k and meas_k for every qubit k."
        )
    wide = {} if outcome else _wide(header, place)
    amounts = [amount] if outcome and amount is not None else list(wide)
    shots = _only(_SHOTS, header, place)
    used = {*prep.values(), *meas.values(), *outcome.values(), *amounts, shots}
    return Columns(
        list(prep.values()),
        list(meas.values()),
        list(outcome.values()),
        amounts,
        list(wide.values()),
        shots,
        [
            cell
            for k, cell in enumerate(header)
            if k not in used and cell not in ("", "planned_shots")
        ],
        "" in header[max(min(amounts) - 1, 0) : max(amounts)],
    )
