"""Whole training commands, alone and two at once, beside an earlier checkout.

    git worktree add ../released 97f527c
    python benchmarks/side_by_side.py ../released

The machine must be otherwise idle. The default run is cut to a few epochs, unless --epochs 30.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import row

HERE = Path(__file__).parent.parent
THREAD_SETTINGS = ("OMP_", "MKL_", "GOMP_", "KMP_", "NUMBA_NUM_THREADS")
OTHER_RUNS = {
    "2-qubit network": "model/network=regression_mlp data.n_qubits=2 data.n_train=20000 "
    "data.n_test=500 trainer.max_epochs=2",
    "6-qubit circuit": "model=vqc process.n_qubits=6 data.n_train=30",
}


def seconds(checkout: Path, options: str, copies: int = 1, threads: int | None = None) -> float:
    """The time until ``copies`` commands, started together, have all finished."""
    environment = {k: x for k, x in os.environ.items() if not k.startswith(THREAD_SETTINGS)}
    environment["PYTHONPATH"] = str(checkout.resolve())
    if threads:
        environment["OMP_NUM_THREADS"] = str(threads)
    command = [sys.executable, checkout.resolve() / "train.py", *options.split()]
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        runs = [
            subprocess.Popen(
                [*command, f"hydra.run.dir={copy}"],
                cwd=folder,
                env=environment,
                stdout=subprocess.DEVNULL,
            )
            for copy in range(copies)
        ]
        codes = [run.wait() for run in runs]
        if any(codes):
            sys.exit(f"{options} failed in {checkout}")
        return time.perf_counter() - started


def compare(what: str, ours: float, beside: str, theirs: float) -> None:
    """Print a row."""
    row(what, f"{ours:.1f} s", f"{beside}, {theirs:.1f} s", f"{ours / theirs:.2f}")


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", type=Path, help="a checkout to compare with")
    parser.add_argument("--epochs", type=int, default=4, help="of the default run")
    options = parser.parse_args()
    baseline, default = options.baseline, f"trainer.max_epochs={options.epochs}"
    for checkout in (HERE, baseline):  # compile the kernels
        seconds(checkout, "model=vqc process=gate plots=false")

    row("what", "measured", "beside", "ratio")
    pair = seconds(HERE, default, copies=2)
    compare("two default runs", pair, "on one thread each", seconds(HERE, default, 2, threads=1))
    compare("two default runs", pair, "baseline", seconds(baseline, default, copies=2))
    for name, run in {"default run": default, **OTHER_RUNS}.items():
        compare(f"{name}, alone", seconds(HERE, run), "baseline", seconds(baseline, run))


if __name__ == "__main__":
    main()
