"""What the terminal shows."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    from ..estimators.result import Reconstruction


def _console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:  # a log file has no edge to wrap at
        console.width = 240
    return console


def say(text: str, style: str | None = None) -> None:
    """Print a line unwrapped, so that commands and paths can be copied."""
    _console().print(text, style=style, soft_wrap=True)


def print_table(header: Sequence[str] | None, rows: Iterable[Sequence[str]]) -> None:
    """Print aligned columns."""
    table = Table(*(header or ()), box=box.SIMPLE_HEAD, show_header=header is not None)
    for row in rows:
        table.add_row(*row)
    _console().print(table)


def print_warnings(warnings: Iterable[str]) -> None:
    """Print each warning on a line of its own."""
    for warning in warnings:
        say(f"warning: {warning}", "yellow")


def print_reconstruction(result: "Reconstruction") -> None:
    """Print the figures and warnings of a result."""
    amount = "intensities" if result.shots is None else f"{result.shots:,} shots"
    say(
        f"{result.n_qubits}-qubit channel by {result.method}: {result.n_settings:,} settings, {amount}"
    )
    fit = result.goodness_of_fit
    figures = [
        ("process fidelity", result.process_fidelity),
        ("average gate fidelity", result.average_gate_fidelity),
        ("unitarity", result.unitarity),
    ]
    rows = [(name, "needs --target" if x is None else f"{x:.4f}") for name, x in figures]
    rows.append(("negative log-likelihood", f"{fit.negative_log_likelihood:.6f} per shot"))
    test = f"total variation {fit.total_variation:.4f}"
    if fit.p_value is not None:
        test = f"deviance {fit.deviance:,.1f}, expected {fit.degrees_of_freedom:,.1f}, p = {fit.p_value:.2g}"
    print_table(None, [*rows, ("goodness of fit", test)])
    print_warnings(result.warnings)
