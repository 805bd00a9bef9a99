"""The options by which commands read a table of counts."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..errors import InputError


def reading_option(text: str, *names: str) -> Any:
    """An option in the help's panel on reading."""
    return Option(*names, help=text, rich_help_panel="Reading the file")


States = Annotated[Path | None, reading_option("JSON: your labels and their Bloch vectors.")]
ReverseBits = Annotated[bool, reading_option("Qubit 0 is the rightmost bit.", "--reverse-bits")]
InvertBits = Annotated[bool, reading_option("The outcomes 0 and 1 are exchanged.", "--invert-bits")]
IgnoreColumns = Annotated[
    str | None, reading_option("Add up rows that differ only in these columns: run,day.")
]
Time = Annotated[
    str | None,
    reading_option("For the test of drift: a column of times, or row for their order."),
]
Qubits = Annotated[str | None, reading_option("Keep these qubits, in this order: 0,2.")]
Intensities = Annotated[bool, reading_option("The values are not shots.", "--intensities")]


def listed_qubits(text: str | None) -> list[int] | None:
    """The value of ``--qubits``."""
    if text is not None and not re.fullmatch(r"[0-9]{1,4}([, ]+[0-9]{1,4})*", text):
        raise InputError(f"--qubits: '{text}' is not a list of qubits. Write it as 0,2.")
    return None if text is None else list(map(int, re.split("[, ]+", text)))
