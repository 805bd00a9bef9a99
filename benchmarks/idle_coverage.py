"""How often the intervals of T1, T2, the detuning and ZZ hold the values that QuTiP simulated."""

import sys
from collections import defaultdict

import numpy as np

import qpt_ml

from harness import row
from idle_laboratory import IdleQubits, measured

TIMES = (0, 2, 5, 10, 20, 40, 80)
SHOTS = 1000


def show(n: int, error: float, trials: int) -> None:
    """A row: each figure's coverage over all qubits, with its median half-width."""
    rng, held, widths = (
        np.random.default_rng([n, round(1000 * error)]),
        defaultdict(list),
        defaultdict(list),
    )
    explained = 0
    for _ in range(trials):
        qubits = IdleQubits.random(n, rng)
        parts = {time: measured(qubits.choi(time), SHOTS, error, rng) for time in TIMES}
        idle = qpt_ml.reconstruct_sweep(parts, by="delay_us", intervals=False).idle
        explained += idle.explains_all_times
        for name in ("t1", "t2", "detuning", "zz")[: 2 + n]:
            figures, truths = (np.atleast_1d(getattr(x, name)) for x in (idle, qubits))
            for figure, truth in zip(figures, truths, strict=True):
                high = np.inf if figure.high is None else figure.high
                held[name].append(figure.low <= truth <= high)
                widths[name].append((high - figure.low) / 2)
    cells = [f"{np.mean(held[x]):.1%} (± {np.median(widths[x]):.2g})" for x in held]
    row(n, f"{error:.0%}", trials, *cells, *[""] * (2 - n), f"{explained / trials:.1%}")


if __name__ == "__main__":
    size = int(sys.argv[1]) if sys.argv[1:] else 160
    row("qubits", "preparation error", "trials", "T1", "T2", "detuning", "ZZ", "explained")
    for n_qubits in (1, 2):
        for preparation_error in (0, 0.01):
            show(n_qubits, preparation_error, size // n_qubits)
