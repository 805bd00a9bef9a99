"""``qpt-ml reconstruct``."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import InputError
from ..importing import allow_local_modules
from .fit import assignments
from .reading import (
    IgnoreColumns,
    Intensities,
    InvertBits,
    Qubits,
    ReverseBits,
    States,
    Time,
    listed_qubits,
    reading_option,
)
from .results import AsJson, Out, Overwrite, check_out, save_and_show


def _fitting(text: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel="Fitting")


def _show(result: Any) -> None:
    from ..report.figures_of_merit import describe_data
    from ..report.terminal import print_table, print_warnings, say
    from ..report.tune_up import print_tune_up

    say(describe_data(result))
    fits = result.goodness_of_fit.acceptable  # figures of a model that fails come after the reason
    print_warnings([] if fits else result.warnings)
    print_tune_up(result, result.provenance.get("duration"))
    print_table(None, result._rows())
    print_warnings(result.warnings if fits else [])
    for note in result.notes:
        say(note)


def reconstruct(
    files: Annotated[
        list[Path],
        Argument(
            help="The counts: CSV, TSV, .xlsx, Qiskit JSON or pyGSTi. Several files are added up.",
            readable=False,
        ),
    ],
    target: Annotated[
        str | None, Option(help="The ideal gate: a name such as cz, a .npy or a .qasm file.")
    ] = None,
    calibration: Annotated[
        Path | None, Option(help="Counts without the gate, or assignment matrices (.npy, JSON).")
    ] = None,
    duration: Annotated[
        str | None, Option(help="How long the gate takes, such as 60ns: adds T1 and T2.")
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    by: Annotated[
        str | None,
        Option(help="A column, such as delay_us: fit each of its values, and the trend."),
    ] = None,
    lossy: Annotated[
        bool, _fitting("Totals that differ between settings are signal.", "--lossy")
    ] = False,
    idle: Annotated[
        bool | None,
        _fitting(
            "With --by: fit T1 and T2 to its values. By default, to delays.", "--idle/--no-idle"
        ),
    ] = None,
    method: Annotated[
        str | None, _fitting("mle (the default), neural, posterior, pauli, lre or mle-iterative.")
    ] = None,
    rank: Annotated[int | None, _fitting("The most Kraus operators that mle may use.")] = None,
    max_iterations: Annotated[int | None, _fitting("A limit for the likelihood fit.")] = None,
    checkpoint: Annotated[Path | None, _fitting("Your network, for neural or posterior.")] = None,
    network: Annotated[
        str | None, _fitting("module.Class of that network, if it is yours.")
    ] = None,
    readout_model: Annotated[str | None, _fitting("local or correlated.")] = None,
    prior: Annotated[
        list[str] | None,
        _fitting("With repeats, NAME=WIDTH of a prior. For posterior, NAME=MEDIAN,WIDTH."),
    ] = None,
    no_calibration: Annotated[
        bool, _fitting("Ignore a calibration inside the file.", "--no-calibration")
    ] = False,
    no_intervals: Annotated[bool, _fitting("Skip the intervals.", "--no-intervals")] = False,
    states: States = None,
    reverse_bits: ReverseBits = False,
    invert_bits: InvertBits = False,
    ignore_columns: IgnoreColumns = None,
    time: Time = None,
    qubits: Qubits = None,
    intensities: Intensities = False,
    gate: Annotated[
        str | None, reading_option("pyGSTi: the gate's label, such as Gxpi2:0.")
    ] = None,
    fiducials: Annotated[
        list[Path] | None,
        reading_option("pyGSTi: JSON with lists prep and meas, or its list files."),
    ] = None,
) -> None:
    """Estimate a physical channel from measured counts."""
    kept = listed_qubits(qubits)
    if no_calibration and calibration:
        raise InputError("--calibration and --no-calibration contradict each other. Give one.")
    if len(files) > 1 and by is not None:
        raise InputError("--by takes one file, in which a column tells the values apart.")
    if idle and by is None:
        raise InputError("--idle is for a sweep. Name the column of times with --by.")
    from ..analysis import reconstruct as single
    from ..analysis.sweep import reconstruct_sweep
    from ..estimators.fit import MAX_QUBITS
    from ..fitting.priors import parse_widths
    from ..io.counts import SeveralParts, read_counts, read_sweep, read_together
    from ..io.tables import columns
    from ..report.sweep import print_sweep

    check_out(out, overwrite)
    if network is not None:
        allow_local_modules()
    reading: dict[str, Any] = {
        "states": states,
        "reverse_bits": reverse_bits,
        "invert_bits": invert_bits,
        "qubits": kept,
        "intensities": intensities,
        "lossy": lossy,
        "ignore_columns": ignore_columns,
        "columns": [time] if time else (),
        "gate": gate,
        "fiducials": fiducials[0] if fiducials and len(fiducials) == 1 else fiducials or None,
        "max_qubits": MAX_QUBITS if qubits is None else columns.MAX_QUBITS,
    }
    is_posterior = method == "posterior"
    fitting: dict[str, Any] = {
        "method": method,
        "target": target,
        "duration": duration,
        "time": time,
        "calibration": False if no_calibration else calibration,
        "readout_model": readout_model,
        "lossy": lossy,
        "intervals": not no_intervals,
        "rank": rank,
        "max_iterations": max_iterations,
        "checkpoint": checkpoint,
        "network": network,
        "priors": assignments("--prior", prior) if prior and is_posterior else parse_widths(prior),
    }
    counts = None
    if len(files) > 1:
        counts = read_together(files, **reading)
    elif by is None:
        with suppress(SeveralParts):  # Qiskit's parts need no column to tell them apart
            counts = read_counts(files[0], **reading)
    result: Any
    show: Callable[[Any], None]
    if counts is None:
        result = reconstruct_sweep(read_sweep(files[0], by, **reading), idle=idle, **fitting)
        show = print_sweep
    else:
        result = single.reconstruct(counts, **fitting)
        show = _show
    save_and_show(result, show, out, as_json)
