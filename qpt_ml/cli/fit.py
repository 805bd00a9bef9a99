"""``qpt-ml fit``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import InputError
from ..importing import allow_local_modules
from .reading import (
    IgnoreColumns,
    Intensities,
    InvertBits,
    Qubits,
    ReverseBits,
    States,
    Time,
    listed_qubits,
)
from .results import AsJson, Out, Overwrite, check_out, save_and_show


def assignments(place: str, options: list[str] | None) -> dict[str, str]:
    """The values of a repeated ``NAME=VALUE`` option."""
    found = {}
    for option in options or ():
        name, equals, value = (part.strip() for part in option.partition("="))
        if not (name and equals and value) or name in found:
            raise InputError(f"{place}: '{option}' is not of the form NAME=VALUE, once for a name.")
        found[name] = value
    return found


def _show(result: Any) -> None:
    from ..report.model_page import HEADER, estimate_rows, fit_notes, own_figures
    from ..report.terminal import print_table, print_warnings, say
    from ..report.tune_up import print_tune_up

    say(result.title())
    fits = result.goodness_of_fit.acceptable  # figures of a model that fails come after the reason
    print_warnings([] if fits else result.warnings)
    print_tune_up(result, result.provenance.get("duration"))
    # A free apparatus has dozens of errors, of which only those that differ from zero are news.
    errors = {k: x for k, x in result.apparatus.items() if "[" not in k or not x.covers(0)}
    print_table(HEADER, estimate_rows(own_figures(result) | errors))
    for note in fit_notes(result):
        say(note)
    print_warnings(result.warnings if fits else [])


def fit(
    files: Annotated[
        list[Path],
        Argument(help="The counts, with a column for each that the model takes.", readable=False),
    ],
    model: Annotated[
        str,
        Option(
            help="module.Class of your GateModel, or one that ships: single_qubit, "
            "cross_resonance, idle or transmon_pair."
        ),
    ],
    target: Annotated[
        str | None, Option(help="The ideal gate: a name such as cz, a .npy or a .qasm file.")
    ] = None,
    duration: Annotated[
        str | None, Option(help="Of the gate, for T1 and T2: 60ns, or a number in their unit.")
    ] = None,
    at: Annotated[
        list[str] | None, Option(help="For the fidelity, a column's value: duration_us=0.2.")
    ] = None,
    prior: Annotated[
        list[str] | None, Option(help="Another range, rate=0:80; or a fixed value, t1=30.")
    ] = None,
    calibration: Annotated[
        Path | None, Option(help="Counts without the gate, or assignment matrices (.npy, JSON).")
    ] = None,
    apparatus: Annotated[
        str | None,
        Option(help="The SPAM errors: fitted (flips), free (tilts too) or ideal."),
    ] = None,
    no_calibration: Annotated[
        bool, Option("--no-calibration", help="Ignore a calibration inside the file.")
    ] = False,
    method: Annotated[
        str | None, Option(help="mle; or for a posterior, mcmc, or posterior with --checkpoint.")
    ] = None,
    checkpoint: Annotated[Path | None, Option(help="From a run of model=posterior.")] = None,
    network: Annotated[
        str | None, Option(help="module.Class of the checkpoint's encoder, if it is your own.")
    ] = None,
    draws: Annotated[
        int | None, Option(help="Effective draws of a posterior; by default 1000.")
    ] = None,
    seed: Annotated[int, Option(help="Of the search and the draws.")] = 0,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    states: States = None,
    reverse_bits: ReverseBits = False,
    invert_bits: InvertBits = False,
    ignore_columns: IgnoreColumns = None,
    time: Time = None,
    qubits: Qubits = None,
    intensities: Intensities = False,
) -> None:
    """Fit a physical model's parameters to measured counts."""
    kept = listed_qubits(qubits)
    if no_calibration and calibration:
        raise InputError("--calibration and --no-calibration contradict each other. Give one.")
    columns, priors = assignments("--at", at), assignments("--prior", prior)
    from ..analysis.physical import fit as job
    from ..analysis.physical.problem import counts_for, typed_number, typed_priors
    from ..physics.shipped import as_model

    check_out(out, overwrite)
    allow_local_modules()
    module = as_model(model, "--model")
    counts = counts_for(
        files,
        module,
        time,
        states=states,
        reverse_bits=reverse_bits,
        invert_bits=invert_bits,
        ignore_columns=ignore_columns,
        qubits=kept,
        intensities=intensities,
    )
    result = job.fit(
        counts,
        module,
        target=target,
        at={name: typed_number(f"--at {name}", text) for name, text in columns.items()} or None,
        priors=typed_priors(priors),
        calibration=False if no_calibration else calibration,
        apparatus=apparatus,
        duration=duration,
        time=time,
        method=method,
        checkpoint=checkpoint,
        network=network,
        draws=draws,
        seed=seed,
    )
    save_and_show(result, _show, out, as_json)
