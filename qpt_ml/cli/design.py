"""``qpt-ml design``."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..errors import InputError, check_choice, check_integer

_SIX_INPUTS = (
    "With --inputs pauli, all six eigenstates, the same accuracy takes 1.5 to 3 times fewer shots "
    "in all than with these four."
)


def _lengths(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError as error:
        raise InputError(
            f"--repeats: '{text}' is not a list of whole numbers. Write it as 0,1,2,4,8."
        ) from error


def _axes(text: str) -> Any:
    """A set's name as it is, and a list of labels or a file as a list."""
    from ..io.files import read_json

    if text.lower().endswith(".json"):
        stored = read_json(text)
        return list(stored.values()) if isinstance(stored, dict) else stored
    return text.split(",") if "," in text or len(text) <= 2 else text


def _check_destinations(out: Path | None, qasm: Path | None, circuit: Path | None) -> None:
    if out is not None and out.exists():
        raise InputError(f"{out} exists, and may hold counts. Choose another --out.")
    if qasm is not None and qasm.exists() and (not qasm.is_dir() or any(qasm.iterdir())):
        raise InputError(f"{qasm} is not an empty folder. Choose another --qasm.")
    if circuit is not None and qasm is None:
        raise InputError("--circuit goes into the OpenQASM circuits. Add --qasm FOLDER.")


def write_design(
    plan: Any, out: Path | None, qasm: Path | None, circuit: Path | None, shots: Any = None
) -> None:
    """A `Design`'s sheet, with planned ``shots`` if given, its states file and its circuits."""
    from ..io.files import write_json, write_text
    from ..io.setting_circuits import write_circuits
    from ..io.sheets import own_labels, sheet_text

    labels = own_labels(plan)
    if labels and out is None:
        raise InputError("these inputs or axes need a file that names them. Add --out FILE.csv.")
    if qasm is not None:
        write_circuits(qasm, plan, circuit)
        print(f"Wrote a circuit for each row, in order, to {qasm}.", file=sys.stderr)
    if out is None:
        print(sheet_text(plan, shots), end="")
        return
    command = f"qpt-ml reconstruct {out}"
    if labels:
        write_json(labels_file := out.with_suffix(".states.json"), labels)
        command += f" --states {labels_file}"
    write_text(out, sheet_text(plan, shots))
    print(f"Fill in the {plan.n_settings:,} rows of {out}, then run: {command}")


def design(
    qubits: Annotated[int, Option(help="The number of qubits.")],
    inputs: Annotated[
        str,
        Option(
            help="standard (0, 1, +, +i), sic, or pauli: all six eigenstates, which need 1.5 to 3 "
            "times fewer shots in all than the standard four."
        ),
    ] = "standard",
    axes: Annotated[
        str,
        Option(
            help="pauli (X, Y, Z), signed (their negatives too), sic, a list such as X,Y,Z,-Z, "
            "or a .json file of Bloch vectors."
        ),
    ] = "pauli",
    repeats: Annotated[
        str,
        Option(
            help="How often the gate runs, such as 0,1,2,4,8. Several numbers tell the gate's "
            "errors from those of preparation and readout."
        ),
    ] = "1",
    settings: Annotated[
        int | None, Option(help="List only this many for each number of repeats, picked at random.")
    ] = None,
    seed: Annotated[int, Option(help="For that random pick.")] = 0,
    out: Annotated[
        Path | None, Option(help="The CSV file to write; by default it is printed.")
    ] = None,
    qasm: Annotated[
        Path | None, Option(help="A new folder for each setting's OpenQASM circuit.")
    ] = None,
    circuit: Annotated[
        Path | None, Option(help="A .qasm file of the gate, to put in each.")
    ] = None,
) -> None:
    """List the settings to measure, as a counts file to fill in."""
    _check_destinations(out, qasm, circuit)
    from ..devices.designs import measurement_axes, sequence_lengths, tomography_design
    from ..io.columns import MAX_QUBITS

    plan = tomography_design(
        check_integer("--qubits", qubits, high=MAX_QUBITS),
        check_choice("--inputs", inputs, ["standard", "pauli", "sic"]),
        settings,
        seed,
        measurement_axes(_axes(axes), "--axes"),
        sequence_lengths(_lengths(repeats), "--repeats"),
    )
    write_design(plan, out, qasm, circuit)
    if inputs == "standard":
        print(_SIX_INPUTS, file=sys.stderr)
