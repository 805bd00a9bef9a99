"""How often each 95% interval of `reconstruct` holds the truth.

python benchmarks/interval_coverage.py [TRIALS [PART ...]], with the parts plain, incomplete,
targets, axes and missing. Trials are divided by 2 on two qubits, and by 10 on three.
"""

import sys
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from qiskit import quantum_info as qi

import qpt_ml

import laboratory as lab
from harness import row

FLIPS = np.array([[0.98, 0.05], [0.02, 0.95]])
ROUNDING = 1e-9
SHARE_OF_TRIALS = {1: 1, 2: 2, 3: 10}


@dataclass(frozen=True)
class Case:
    """A kind of experiment. Its trials cycle through gates, kinds of error and ``fidelities``."""

    n: int
    shots: int
    data: str
    fidelities: tuple[float, ...] = (0.7, 0.95, 0.999, 0.9999)


def _settings(case: Case, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    states = lab.SIX_STATES if case.data in ("six inputs", "loss, Poisson") else lab.FOUR_STATES
    axes = np.eye(3)
    if case.data == "tilted axes":  # and a little unsharp
        axes = axes + 0.3 * lab.random_directions((3,), rng)
        axes *= rng.uniform(0.9, 1, (3, 1)) / np.linalg.norm(axes, axis=1, keepdims=True)
    inputs, along = lab.grid(case.n, states, axes)
    if case.data == "random axes":
        inputs, along = lab.random_directions((2, 3 * len(inputs), case.n), rng)
    if case.data == "incomplete":
        kept = rng.permutation(len(inputs))[: 3 * len(inputs) // 4]
        inputs, along = inputs[kept], along[kept]
    return inputs, along


def _filtered(choi: np.ndarray, rng: Generator) -> np.ndarray:
    """The channel after a filter that loses from 0.01% to 50% of one random input state."""
    d = round(len(choi) ** 0.5)
    state = qi.random_statevector(d, seed=rng).data
    loss = np.exp(rng.uniform(np.log(1e-4), np.log(0.5)))
    passing = np.eye(d) - (1 - (1 - loss) ** 0.5) * np.outer(state, state.conj())
    on_input = np.kron(passing.T, np.eye(d))
    return on_input @ choi @ on_input.conj().T


def _counts(case: Case, choi: np.ndarray, rng: Generator) -> tuple[qpt_ml.Counts, dict]:
    """Counts, and the options that they need."""
    inputs, axes = _settings(case, rng)
    chances, options = lab.probabilities(choi, inputs, axes), {}
    if case.data == "calibrated":
        assignment = FLIPS if case.n == 1 else np.kron(FLIPS, FLIPS[::-1, ::-1])
        chances = chances @ assignment.T
        idle = lab.draw(assignment.T, case.shots, rng)
        basis_states = lab.grid(case.n, lab.FOUR_STATES[:2], [lab.Z])
        options["calibration"] = qpt_ml.counts_from_arrays(*basis_states, idle)
    if case.data == "loss, Poisson":
        values = rng.poisson(case.shots * chances)
        return qpt_ml.counts_from_arrays(inputs, axes, values), {"lossy": True}
    values = lab.draw(chances, case.shots, rng)
    if case.data == "leakage":
        leaked = case.shots - values.sum(1)
        return qpt_ml.counts_from_arrays(inputs, axes, values, leaked=leaked), {}
    return qpt_ml.counts_from_arrays(inputs, axes, values), options


def _target(case: Case, gate: np.ndarray, choi: np.ndarray, rng: Generator) -> np.ndarray:
    if case.data != "noisy target":
        return lab.choi_of(gate)
    if rng.random() < 0.2:
        return choi
    return lab.noisy_gate(gate, rng.choice([0.7, 0.96, 0.999]), rng.integers(4), rng)


def _truths(choi: np.ndarray, target: np.ndarray, relative: bool) -> dict[str, float]:
    d = round(len(choi) ** 0.5)
    kept = np.trace(choi).real / d
    postselected = qi.state_fidelity(choi / d / kept, target / d, validate=False)
    kept = 1 if relative else kept
    return {
        "process_fidelity": kept * postselected,
        "average_gate_fidelity": kept * (d * postselected + 1) / (d + 1),
        "postselected_fidelity": postselected,
        "survival": kept,
    }


def _trial(case: Case, trial: int, rng: Generator) -> Iterator[tuple[str, float]]:
    """What one simulated experiment shows: for each interval, whether it held."""
    gate, fidelity = lab.random_gate(case.n, trial, rng), rng.choice(case.fidelities)
    choi = lab.noisy_gate(gate, fidelity, trial % 5, rng)
    if case.data in ("leakage", "loss, Poisson"):
        choi = _filtered(choi, rng)
    counts, options = _counts(case, choi, rng)
    target = _target(case, gate, choi, rng)
    result = qpt_ml.reconstruct(counts, target=target, **options)
    truths = _truths(choi, target, result.missing_shots == "unknown")
    for name, found in result.estimates.items():
        yield name, found.low - ROUNDING <= truths[name] <= found.high + ROUNDING
    if found := result.estimates.get("process_fidelity"):
        yield "width", found.high - found.low
    if result.ptm_interval is not None:
        low, high = np.moveaxis(result.ptm_interval, -1, 0)
        ptm, has_width = qi.PTM(qi.Choi(choi)).data.real, (high - low > 0) & (high - low < 2)
        held = (low - ROUNDING <= ptm) & (ptm <= high + ROUNDING)
        yield "entries", held[has_width].mean()
        # The entries that are measured on nearly certain outcomes alone are the hardest.
        narrowest = has_width & (high - low <= np.quantile((high - low)[has_width], 0.1))
        yield "narrowest entries", held[narrowest].mean()


def show(case: Case, trials: int) -> None:
    """Print one row."""
    trials //= SHARE_OF_TRIALS[case.n]
    rng, seen = np.random.default_rng(zlib.crc32(repr(case).encode())), defaultdict(list)
    for trial in range(trials):
        for name, value in _trial(case, trial, rng):
            seen[name].append(value)

    def share(*names: str) -> str:
        means = [np.mean(seen[name]) for name in names if seen[name]]
        return f"{min(means):.1%}" if means else ""

    row(
        case.n,
        f"{case.shots:,}",
        case.data,
        " to ".join(map(str, sorted({case.fidelities[0], case.fidelities[-1]}))),
        trials,
        share("process_fidelity", "average_gate_fidelity"),
        f"{np.mean(seen['width']):.2g}",
        share("postselected_fidelity", "survival"),
        share("entries"),
        share("narrowest entries"),
    )


RARE = (0.999, 0.9999)
PARTS: dict[str, list[Case]] = {
    "plain": [
        *(Case(n, shots, "four inputs") for n in (1, 2) for shots in (10, 100, 10_000)),
        *(Case(n, 1000, "four inputs", RARE) for n in (1, 2, 3)),
        *(Case(1, 1000, "six inputs", (fidelity,)) for fidelity in (0.95, *RARE)),
        Case(2, 1000, "six inputs", RARE),
        Case(3, 100, "four inputs"),
        *(Case(n, 1000, "calibrated") for n in (1, 2)),
    ],
    "incomplete": [Case(n, 1000, "incomplete") for n in (1, 2)],
    "targets": [
        *(Case(1, shots, "noisy target", (0.7, 0.99, 0.9999)) for shots in (100, 1000, 100_000)),
        *(Case(n, 1000, "noisy target", (0.7, 0.99, 0.9999)) for n in (2, 3)),
    ],
    "axes": [Case(n, 1000, x) for x in ("tilted axes", "random axes") for n in (1, 2)],
    "missing": [Case(n, 1000, x) for x in ("leakage", "loss, Poisson") for n in (1, 2)],
}


def main(trials: int, parts: list[str]) -> None:
    """Print the table. Where a column has two intervals, it shows the one that covers less."""
    header = ("qubits", "shots", "data", "F", "trials", "fidelity", "its width")
    row(*header, "survival, post-selected", "transfer matrix", "its narrowest tenth")
    for part in parts:
        for case in PARTS[part]:
            show(case, trials)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400, sys.argv[2:] or list(PARTS))
