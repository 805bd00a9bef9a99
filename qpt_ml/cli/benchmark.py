"""``qpt-ml benchmark``."""

import contextlib
import json
import sys
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..errors import InputError
from ..importing import allow_local_modules
from .results import Overwrite, check_out

if TYPE_CHECKING:
    from ..benchmarking.result import BenchmarkResult, Comparison
    from ..fitting.estimate import Estimate

_HEADINGS = {
    "infidelity": "Process infidelity, in units of 1e-3",
    "frobenius": "Frobenius error, in units of 1e-3",
    "held_out_nll": "Held-out negative log-likelihood per shot above the truth's, in units of 1e-3",
    "seconds": "Time per channel in a batch, in ms",
}


def _numbers(option: str, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(word) for word in text.replace(",", " ").split()]
    except ValueError as error:
        raise InputError(f"{option}: {text!r} is not a list of whole numbers.") from error


def in_thousandths(found: "Estimate", sign: str = "") -> str:
    """The mean and its standard error, to the first or second digit of that error."""
    value, error = 1000 * found.value, 1000 * found.standard_error
    if not error > 0:
        return f"{value:{sign * bool(value)}.3g}"
    decimals = next((k for k in range(4) if error * 10**k >= 2), 4)
    return f"{value:{sign}.{decimals}f}±{error:.{decimals}f}"


def _label(row: "Comparison") -> str:
    return f"{row.qubits}q {row.shots:,}{' missing' * row.missing}"


def _print_metric(metric: str, rows: list["Comparison"]) -> None:
    from ..report.terminal import print_table, say

    def label(row: "Comparison") -> str:
        return _label(row) if row.families == "all" else f"  {row.families}"

    say(f"{_HEADINGS[metric]}:", "bold")
    print_table(
        ["qubits, shots", "mean", *(f"less {name}" for name in rows[0].differences)],
        [
            [label(row), in_thousandths(row.means[metric])]
            + [in_thousandths(found[metric], "+") for found in row.differences.values()]
            for row in rows
        ],
    )


def _print_bounds(result: "BenchmarkResult") -> None:
    from ..report.terminal import print_table, say

    rows = [
        [_label(row), row.families, in_thousandths(row.means["infidelity"])]
        + [f"{1000 * fmean(case.scores[name]):.3f}" for name in ("risk", "monte_carlo_error")]
        for case, row in zip(result.cases, result.by_family(), strict=True)
        if "risk" in case.scores
    ]
    if rows:
        say("Where the sampler converged, in units of 1e-3:", "bold")
        print_table(["qubits, shots", "family", "infidelity", "expected", "Monte Carlo"], rows)


def benchmark(
    method: Annotated[
        str, Argument(help="A checkpoint; mle, lre, shipped, pauli or bayes; or module.function.")
    ],
    qubits: Annotated[
        str | None, Option(help="Any of 1,2,3. By default the checkpoint's own, or else 1.")
    ] = None,
    shots: Annotated[str | None, Option(help="Any of 100,1000,10000. By default all.")] = None,
    network: Annotated[
        str | None, Option(help="module.Class of the checkpoint's network, if it is your own.")
    ] = None,
    out: Annotated[Path | None, Option(help="A folder for each channel's scores.")] = None,
    overwrite: Overwrite = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON and nothing else.")] = False,
) -> None:
    """Score an estimator on fixed test sets, beside MLE, LRE and the shipped network."""
    sizes, levels = _numbers("--qubits", qubits), _numbers("--shots", shots)
    from ..benchmarking.run import benchmark
    from ..report.terminal import print_warnings, say

    check_out(out, overwrite)
    allow_local_modules()
    with contextlib.redirect_stdout(sys.stderr):  # a user's function may print
        result = benchmark(method, qubits=sizes, shots=levels, network=network)
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    else:
        say(f"{result.title()}. Below zero is better; ± is the standard error.\n")
        rows = result.summary()
        for metric in _HEADINGS if rows else ():
            _print_metric(
                metric, [x for x in rows if metric == "infidelity" or x.families == "all"]
            )
        _print_bounds(result)
        for note in result.skipped:
            say(note)
        print_warnings(result.warnings)
    if out is not None:
        result.save(out, overwrite=overwrite)
    if not as_json and rows:
        say(f"Each channel's scores: {out / 'scores.csv' if out else 'add --out FOLDER or --json'}")
