"""How often each 95% interval of `reconstruct` holds the truth.

python benchmarks/interval_coverage.py [TRIALS [PART ...]], with the parts plain, incomplete,
targets, axes, missing and three. Cases that are slow to fit get a fraction of the trials.
"""

import sys
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from qiskit import quantum_info as qi

import qpt_ml

import laboratory as lab
from harness import row

FLIPS = np.array([[0.98, 0.05], [0.02, 0.95]])
ROUNDING = 1e-9
TRIALS_PER_CHANNEL = 10


@dataclass(frozen=True)
class Case:
    """A kind of experiment. Its trials cycle through gates, kinds of error and ``fidelities``."""

    n: int
    shots: int
    data: str
    fidelities: tuple[float, ...] = (0.7, 0.95, 0.999, 0.9999)

    @property
    def cost(self) -> int:
        """By how much the trials are divided."""
        if self.data in ("noisy target", "incomplete"):  # each trial takes a bootstrap
            return {1: 3, 2: 6, 3: 30}[self.n]
        is_batched = self.data not in ("calibrated", "leakage", "loss, Poisson")
        return 3 if self.n == 3 else 1 if is_batched else 2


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


def _counts(
    case: Case, choi: np.ndarray, inputs: np.ndarray, axes: np.ndarray, rng: Generator
) -> qpt_ml.Counts:
    chances, calibration = lab.probabilities(choi, inputs, axes), None
    if case.data == "calibrated":
        assignment = FLIPS if case.n == 1 else np.kron(FLIPS, FLIPS[::-1, ::-1])
        chances = chances @ assignment.T
        basis_states = lab.grid(case.n, lab.FOUR_STATES[:2], [lab.Z])
        idle = lab.draw(assignment.T, case.shots, rng)
        calibration = qpt_ml.counts_from_arrays(*basis_states, idle)
    if case.data == "loss, Poisson":
        return qpt_ml.counts_from_arrays(inputs, axes, rng.poisson(case.shots * chances))
    values = lab.draw(chances, case.shots, rng)
    leaked = case.shots - values.sum(1) if case.data == "leakage" else None
    counts = qpt_ml.counts_from_arrays(inputs, axes, values, leaked=leaked)
    return replace(counts, calibration=calibration)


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


def _trials(case: Case, channel: int, rng: Generator) -> Iterator[tuple[str, float]]:
    """Several experiments on one channel, which are fitted in one batch."""
    gate, fidelity = lab.random_gate(case.n, channel, rng), rng.choice(case.fidelities)
    choi = lab.noisy_gate(gate, fidelity, channel % 5, rng)
    if case.data in ("leakage", "loss, Poisson"):
        choi = lab.filtered(choi, 10 ** rng.uniform(-4, -0.3), rng)
    settings, target = _settings(case, rng), _target(case, gate, choi, rng)
    parts = {k: _counts(case, choi, *settings, rng) for k in range(TRIALS_PER_CHANNEL)}
    sweep = qpt_ml.reconstruct_sweep(parts, target=target, lossy=case.data == "loss, Poisson")
    for result in sweep.values():
        yield from _held(result, choi, target)


def _held(
    result: qpt_ml.Reconstruction, choi: np.ndarray, target: np.ndarray
) -> Iterator[tuple[str, float]]:
    """For each interval of a result, whether it holds the truth."""
    truths = _truths(choi, target, result.missing_shots == "unknown")
    for name, found in result.estimates.items():
        yield name, found.low - ROUNDING <= truths[name] <= found.high + ROUNDING
    if found := result.estimates.get("process_fidelity"):
        yield "width", found.high - found.low
    if result.ptm_interval is not None:
        low, high = np.moveaxis(result.ptm_interval, -1, 0)
        ptm, has_width = qi.PTM(qi.Choi(choi)).data.real, (high - low > 0) & (high - low < 2)
        held = (low - ROUNDING <= ptm) & (ptm <= high + ROUNDING)
        if not has_width.any():
            return
        yield "entries", held[has_width].mean()
        # The entries that are measured on nearly certain outcomes alone are the hardest.
        narrowest = has_width & (high - low <= np.quantile((high - low)[has_width], 0.1))
        yield "narrowest entries", held[narrowest].mean()


def show(case: Case, trials: int) -> None:
    """Print one row."""
    n_channels = trials // case.cost // TRIALS_PER_CHANNEL
    rng, seen = np.random.default_rng(zlib.crc32(repr(case).encode())), defaultdict(list)
    for channel in range(n_channels):
        for name, value in _trials(case, channel, rng):
            seen[name].append(value)

    def share(*names: str) -> str:
        means = [np.mean(seen[name]) for name in names if seen[name]]
        return f"{min(means):.1%}" if means else ""

    row(
        case.n,
        f"{case.shots:,}",
        case.data,
        " to ".join(map(str, sorted({case.fidelities[0], case.fidelities[-1]}))),
        n_channels * TRIALS_PER_CHANNEL,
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
        *(Case(n, 1000, "four inputs", RARE) for n in (1, 2)),
        *(Case(1, 1000, "six inputs", (fidelity,)) for fidelity in (0.95, *RARE)),
        Case(2, 1000, "six inputs", RARE),
        *(Case(n, 1000, "calibrated") for n in (1, 2)),
    ],
    "incomplete": [Case(n, 1000, "incomplete") for n in (1, 2)],
    "targets": [
        *(Case(1, shots, "noisy target", (0.7, 0.99, 0.9999)) for shots in (100, 1000, 100_000)),
        Case(2, 1000, "noisy target", (0.7, 0.99, 0.9999)),
    ],
    "axes": [Case(n, 1000, x) for x in ("tilted axes", "random axes") for n in (1, 2)],
    "missing": [Case(n, 1000, x) for x in ("leakage", "loss, Poisson") for n in (1, 2)],
    "three": [
        Case(3, 1000, "four inputs", RARE),
        Case(3, 100, "four inputs"),
        Case(3, 1000, "noisy target", (0.7, 0.99, 0.9999)),
    ],
}


def main(trials: int, parts: list[str]) -> None:
    """Print the table. Where a column has two intervals, it shows the one that covers less."""
    header = ("qubits", "shots", "data", "F", "trials", "fidelity", "its width")
    row(*header, "survival, post-selected", "transfer matrix", "its narrowest tenth")
    for part in parts:
        for case in PARTS[part]:
            show(case, trials)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 600, sys.argv[2:] or list(PARTS))
