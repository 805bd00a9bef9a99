"""What a finished run has to say."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..report.terminal import print_table, print_warnings, say


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The flat ``metrics.json`` of a run, its closing table, and its plots."""

    metrics: dict[str, float]
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    plots: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def show(self, folder: Path) -> None:
        """Print it."""
        say(f"\n{self.title}", "bold")
        print_table(self.header, self.rows)
        say(f"Run folder: {short(folder)}")
        if self.plots:
            say(f"Plots: {', '.join(plot.name for plot in self.plots)}")
        for note in self.notes:
            say(note)
        print_warnings(self.warnings)


def short(path: Path) -> Path:
    """The path from the working directory, if it lies below that."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
