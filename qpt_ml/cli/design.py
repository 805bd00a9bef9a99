"""``qpt-ml design``."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from ..errors import InputError, check_choice, check_integer


def design(
    qubits: Annotated[int, Option(help="The number of qubits.")],
    inputs: Annotated[str, Option(help="standard (0, 1, +, +i) or pauli (all six).")] = "standard",
    settings: Annotated[int | None, Option(help="List only this many, picked at random.")] = None,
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
    if out is not None and out.exists():
        raise InputError(f"{out} exists, and may hold counts. Choose another --out.")
    if qasm is not None and qasm.exists() and (not qasm.is_dir() or any(qasm.iterdir())):
        raise InputError(f"{qasm} is not an empty folder. Choose another --qasm.")
    if circuit is not None and qasm is None:
        raise InputError("--circuit goes into the OpenQASM circuits. Add --qasm FOLDER.")
    from ..devices.measure import tomography_design
    from ..io.columns import MAX_QUBITS
    from ..io.files import write_text
    from ..io.setting_circuits import write_circuits
    from ..io.sheets import sheet_text

    n_qubits = check_integer("--qubits", qubits, high=MAX_QUBITS)
    chosen = check_choice("--inputs", inputs, ["standard", "pauli"])
    plan = tomography_design(n_qubits, chosen, settings, seed)
    if qasm is not None:
        write_circuits(qasm, plan, circuit)
        print(f"Wrote a circuit for each row, in order, to {qasm}.", file=sys.stderr)
    if out is None:
        print(sheet_text(plan), end="")
    else:
        write_text(out, sheet_text(plan))
        print(f"Fill in the {plan.n_settings:,} rows of {out}, then run: qpt-ml reconstruct {out}")
