"""The way in for measured counts."""

from ..measurement.counts import Counts
from .counts_table import read_counts_table
from .files import PathLike
from .labels import States


def read_counts(path: PathLike, *, states: States = None) -> Counts:
    """Read a counts file; docs/formats.md lists the accepted forms.

    Args:
        path: a CSV, TSV or ``.xlsx`` file.
        states: Bloch vectors for preparation labels of your own, as a mapping or a JSON file.

    Raises:
        InputError: naming the row and the cause, if the file is malformed or ambiguous.
    """
    return read_counts_table(path, states)
