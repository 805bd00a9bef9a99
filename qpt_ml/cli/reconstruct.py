"""``qpt-ml reconstruct``."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import InputError


def reconstruct(
    file: Annotated[Path, Argument(help="The counts: CSV, TSV or .xlsx.", readable=False)],
    target: Annotated[
        str | None, Option(help="The ideal gate: a name such as cz, a .npy or a .qasm file.")
    ] = None,
    method: Annotated[str, Option(help="mle, lre, neural or mle-iterative.")] = "mle",
    rank: Annotated[int | None, Option(help="The most Kraus operators that mle may use.")] = None,
    max_iterations: Annotated[int | None, Option(help="A limit for the likelihood fit.")] = None,
    checkpoint: Annotated[Path | None, Option(help="A trained network, for neural.")] = None,
    network: Annotated[
        str | None, Option(help="module.Class of the checkpoint's network, if it is your own.")
    ] = None,
    states: Annotated[Path | None, Option(help="JSON: your labels and Bloch vectors.")] = None,
    out: Annotated[Path | None, Option(help="A folder for the result's files.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a result in --out.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print result.json and nothing else.")] = False,
) -> None:
    """Estimate a physical channel from measured counts."""
    if (
        out is not None
        and not overwrite
        and any((out / f).exists() for f in ("result.json", "choi.npy"))
    ):
        raise InputError(f"{out} already holds a result. Choose another --out, or add --overwrite.")
    from ..estimators import reconstruct as estimator
    from ..io.counts import read_counts
    from ..io.files import write_array, write_json
    from ..report.terminal import print_reconstruction

    result = estimator.reconstruct(
        read_counts(file, states=states),
        method=method,
        target=target,
        rank=rank,
        max_iterations=max_iterations,
        checkpoint=checkpoint,
        network=network,
    )
    if as_json:
        print(json.dumps(result.to_dict(), indent=2))
    else:
        print_reconstruction(result)
    if out is not None:
        write_array(out / "choi.npy", result.choi)
        write_json(out / "result.json", result.to_dict())
