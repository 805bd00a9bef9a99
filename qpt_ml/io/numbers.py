"""Numbers as people write them: decimal commas, thousands separators, percentages."""

import math
import re
from collections.abc import Mapping

from ..errors import InputError

_LARGEST = 1e15  # whole numbers are exact in double precision up to here
_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"\+?[1-9][0-9]{0,2}([ '’.,])[0-9]{3}(\1[0-9]{3})*(?!\1)([.,][0-9]*)?")
_EITHER = re.compile(r"\+?[1-9][0-9]{0,2}[.,][0-9]{3}")


def _decimal_mark(first_rows: Mapping[str, int], name: str, delimiter: str | None) -> str:
    """The mark that the file's numbers prove. ``1,024`` or ``1.024`` alone proves nothing."""
    proofs: dict[str, str] = {}
    unclear = []
    for text in first_rows:
        marks = re.findall("[.,]", text)
        if _EITHER.fullmatch(text):
            unclear.append(text)
        elif marks and re.fullmatch(r"[-+0-9.,eE '’%]+", text):
            repeated = marks.count(marks[-1]) > 1
            proofs.setdefault(".,".replace(marks[-1], "") if repeated else marks[-1], text)
    if len(proofs) > 1:
        earlier, later = proofs.values()
        raise InputError(
            f"{name}, row {first_rows[later]}: '{later}' and '{earlier}' in row "
            f"{first_rows[earlier]} use different decimal marks. Use one throughout."
        )
    if proofs or not unclear:
        return next(iter(proofs), ".")
    whole = any(text.isdigit() and text.strip("0") for text in first_rows)
    if delimiter == "," and not whole and all("." in text for text in unclear):
        return "."
    raise InputError(
        f"{name}, row {first_rows[unclear[0]]}: '{unclear[0]}' could have a thousands separator or "
        "three decimals. Save the numbers without separators, or with four decimals."
    )


def _parse(text: str, mark: str, place: str) -> float:
    digits = text.removesuffix("%").strip()
    if (grouped := _GROUPED.fullmatch(digits)) and grouped[1] != mark:
        digits = digits.replace(grouped[1], "")
    digits = digits.replace(mark, ".")
    value = float(digits) if _PLAIN.fullmatch(digits) else math.nan
    if not 0 <= value <= _LARGEST:
        cause = "not a number" if math.isnan(value) else "negative" if value < 0 else "too large"
        raise InputError(f"{place}: '{text[:40]}' is {cause}. Give a count from 0 to {_LARGEST:g}.")
    return value / 100 if text.endswith("%") else value


def parse_numbers(
    first_rows: Mapping[str, int], name: str, delimiter: str | None
) -> dict[str, float]:
    """The value of each distinct cell of a file, given the row where it first stands.

    An empty cell is zero.
    """
    mark = _decimal_mark(first_rows, name, delimiter)
    return {
        text: _parse(text, mark, f"{name}, row {row}") if text else 0.0
        for text, row in first_rows.items()
    }
