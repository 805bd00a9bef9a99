"""All the counts of a campaign, as one file that `reconstruct` reads."""

from pathlib import Path

from ..io.files import write_json, write_text
from ..io.sheets import own_labels, sheet_text
from ..measurement.counts import Counts


def write_counts(path: Path, counts: Counts) -> None:
    """Write a sheet, and beside it NAME.states.json for its own labels."""
    merged = counts.merged()
    write_json(path.with_suffix(".states.json"), own_labels(merged.design))
    write_text(path, sheet_text(merged.design, counts=merged.values))
