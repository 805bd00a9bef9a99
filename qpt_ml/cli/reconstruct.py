"""``qpt-ml reconstruct``."""

import json
import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import InputError
from ..importing import allow_local_modules


def _reading(text: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel="Reading the file")


def _fitting(text: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel="Fitting")


def reconstruct(
    file: Annotated[
        Path, Argument(help="The counts: CSV, TSV, .xlsx, Qiskit JSON or pyGSTi.", readable=False)
    ],
    target: Annotated[
        str | None, Option(help="The ideal gate: a name such as cz, a .npy or a .qasm file.")
    ] = None,
    calibration: Annotated[
        Path | None, Option(help="Counts without the gate, or assignment matrices (.npy, JSON).")
    ] = None,
    out: Annotated[Path | None, Option(help="A folder for report.html and the result.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a result in --out.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print result.json and nothing else.")] = False,
    method: Annotated[str, _fitting("mle, lre, neural or mle-iterative.")] = "mle",
    rank: Annotated[int | None, _fitting("The most Kraus operators that mle may use.")] = None,
    max_iterations: Annotated[int | None, _fitting("A limit for the likelihood fit.")] = None,
    checkpoint: Annotated[Path | None, _fitting("A network that you trained, for neural.")] = None,
    network: Annotated[
        str | None, _fitting("module.Class of that network, if it is yours.")
    ] = None,
    readout_model: Annotated[str | None, _fitting("local or correlated.")] = None,
    no_calibration: Annotated[
        bool, _fitting("Ignore a calibration inside the file.", "--no-calibration")
    ] = False,
    no_intervals: Annotated[bool, _fitting("Skip the intervals.", "--no-intervals")] = False,
    states: Annotated[Path | None, _reading("JSON: your labels and their Bloch vectors.")] = None,
    reverse_bits: Annotated[
        bool, _reading("Qubit 0 is the rightmost bit.", "--reverse-bits")
    ] = False,
    qubits: Annotated[str | None, _reading("Keep these qubits, in this order: 0,2.")] = None,
    intensities: Annotated[bool, _reading("The values are not shots.", "--intensities")] = False,
    gate: Annotated[str | None, _reading("pyGSTi: the gate's label, such as Gxpi2:0.")] = None,
    fiducials: Annotated[Path | None, _reading("pyGSTi: JSON with lists prep and meas.")] = None,
) -> None:
    """Estimate a physical channel from measured counts."""
    if qubits is not None and not re.fullmatch(r"[0-9]{1,4}([, ]+[0-9]{1,4})*", qubits):
        raise InputError(f"--qubits: '{qubits}' is not a list of qubits. Write it as 0,2.")
    if no_calibration and calibration:
        raise InputError("--calibration and --no-calibration contradict each other. Give one.")
    from ..analysis import reconstruct as estimator
    from ..analysis.result import check_free
    from ..estimators.fit import MAX_QUBITS
    from ..io import columns
    from ..io.counts import read_counts
    from ..report.figures_of_merit import describe_data
    from ..report.terminal import print_table, print_warnings, say

    if out is not None and not overwrite:
        check_free(out)
    if network is not None:
        allow_local_modules()
    counts = read_counts(
        file,
        states=states,
        reverse_bits=reverse_bits,
        qubits=None if qubits is None else list(map(int, re.split("[, ]+", qubits))),
        intensities=intensities,
        gate=gate,
        fiducials=fiducials,
        max_qubits=MAX_QUBITS if qubits is None else columns.MAX_QUBITS,
    )
    result = estimator.reconstruct(
        counts,
        method=method,
        target=target,
        calibration=False if no_calibration else calibration,
        readout_model=readout_model,
        intervals=not no_intervals,
        rank=rank,
        max_iterations=max_iterations,
        checkpoint=checkpoint,
        network=network,
    )
    if as_json:  # before the files, so that a full disk does not cost the result
        print(json.dumps(result.to_dict(), indent=2))
    else:
        say(describe_data(result))
        print_table(None, result._rows())
        print_warnings(result.warnings)
        for note in result.notes:
            say(note)
    if out is not None:
        result.save(out, overwrite=True)
        if not as_json:
            say(f"Report: {out / 'report.html'}")
