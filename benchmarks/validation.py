"""How often "validation is met" is said of a wrong circuit, and how often of a right one.

Each run draws its qubits (2 to 8), process, shots (1 to 1,000) and design at random. Searches are
cut short, so that many end in a wrong circuit that validation has to catch.

    python benchmarks/validation.py --runs 100
"""

import argparse
import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning import Trainer
from numpy.random import Generator
from qpt_ml.datamodules.counts import CountsDataModule
from qpt_ml.datamodules.entangled import EntangledDataModule

from qpt_ml import VEAPT, VQC, ActiveLearning, PairsDataModule, PoolDataModule, counts_from_arrays
from qpt_ml.datamodules import processes

from harness import row

SHOTS = [1, 3, 10, 30, 100, 300, 1000]
HALF = 0.5**0.5
EIGENSTATES = {
    "Z": {"0": [1, 0], "1": [0, 1]},
    "X": {"+": [HALF, HALF], "-": [HALF, -HALF]},
    "Y": {"+i": [HALF, 1j * HALF], "-i": [HALF, -1j * HALF]},
}
KETS = {label: ket for pair in EIGENSTATES.values() for label, ket in pair.items()}
DESIGNS = {
    "pauli": (list(KETS), "XYZ"),
    "standard": (["0", "1", "+", "+i"], "XYZ"),
    "basis inputs": (["0", "1"], "XYZ"),
    "z only": (list(KETS), "Z"),
    "real": (["0", "1", "+", "-"], "XZ"),
}


@dataclass
class Run:
    """One fit. ``ample`` says that its data should suffice to validate a right circuit."""

    about: str
    ample: bool
    met: bool
    fidelity: float


def pick(rng: Generator, options: list[Any]) -> Any:
    return options[rng.integers(len(options))]


def draw_process(rng: Generator, n: int) -> tuple[str, torch.Tensor]:
    """Shallow and deep circuits, chains near and far from the identity, and controlled gates."""
    seed, kind = int(rng.integers(2**31)), pick(rng, ["circuit"] * 3 + ["xxz", "controlled"])
    if kind == "circuit":
        depth = pick(rng, [1, 2, 2, 3, 4, 8])
        return f"circuit of depth {depth}", processes.random_circuit(n, depth, seed)
    if kind == "xxz":
        time = pick(rng, [0.01, 0.1, 0.3])
        return f"xxz for {time}", processes.xxz(n, time, 1, 1, 0.1)
    width = min(n, pick(rng, [2, 3, 4, 5]))  # it leaves most states as they are
    gate = np.eye(2**width, dtype=complex)
    gate[-2:, -2:] = pick(rng, [[[0, 1], [1, 0]], [[1, 0], [0, -1]]])
    return f"gate with {width - 1} controls", torch.from_numpy(
        np.kron(gate, np.eye(2 ** (n - width)))
    )


def fit(model: Any, data: Any, rounds: int, *callbacks: Any) -> float:
    """Train, and return the process fidelity to the truth."""
    quiet = ["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"]
    options = dict.fromkeys(quiet, False)
    Trainer(accelerator="cpu", max_epochs=rounds, callbacks=[*callbacks], **options).fit(
        model, data
    )
    overlap = np.vdot(model.unitary().numpy(), data.process.numpy())
    return abs(overlap) ** 2 / len(data.process) ** 2


def simulate_counts(
    rng: Generator, unitary: np.ndarray, design: str, size: int, shots: int, noise: float
) -> Any:
    """By NumPy alone, with global depolarizing noise."""
    n, (labels, letters) = len(unitary).bit_length() - 1, DESIGNS[design]
    inputs, bases, values = rng.choice(labels, (size, n)), rng.choice([*letters], (size, n)), []
    for prepared, measured in zip(inputs, bases, strict=True):
        state = np.ones(1)
        for label in prepared:
            state = np.outer(state, KETS[label]).ravel()
        state = unitary @ state
        for letter in measured:  # turn the first qubit, and move it to the back
            state = (np.conj([*EIGENSTATES[letter].values()]) @ state.reshape(2, -1)).T.ravel()
        probabilities = (1 - noise) * abs(state) ** 2 + noise / len(state)
        values.append(rng.multinomial(shots, probabilities / probabilities.sum()))
    return counts_from_arrays([" ".join(x) for x in inputs], ["".join(x) for x in bases], values)


def on_counts(rng: Generator, n: int, process: torch.Tensor, seed: int) -> Run:
    design = pick(rng, ["pauli"] * 5 + [*DESIGNS])
    size, shots = pick(rng, [10, 40, 150, 500, 500]), pick(rng, [*SHOTS, 1000])
    noise = pick(rng, [0, 0, 0, 0.1, 0.5, 0.99])
    counts = simulate_counts(rng, process.numpy(), design, size, shots, noise)
    model = VQC(n_qubits=n, trials=3, iterations=80, seed=seed)
    fidelity = fit(model, CountsDataModule(path=counts, process=process, seed=seed), 2)
    ample = design in ("pauli", "standard") and size == 500 and shots >= 300 and noise <= 0.1
    return Run(f"{design}, {size} × {shots} shots, noise {noise}", ample, model.met, fidelity)


def by_swap_tests(rng: Generator, n: int, process: torch.Tensor, seed: int) -> Run:
    shots, inputs = pick(rng, [*SHOTS, 1000]), pick(rng, ["paper", "product"])
    n_train, n_val = pick(rng, [1, 2, 4, 8, 8]), pick(rng, [1, 2, 4, 16, 16, 16])
    data = PairsDataModule(process=process, inputs=inputs, n_train=n_train, n_val=n_val, seed=seed)
    model = VQC(n_qubits=n, shots=shots, iterations=150, seed=seed)
    fidelity = fit(model, data, 2 if n < 5 else 1)
    about = f"{n_train} + {n_val} {inputs} inputs, {shots} shots"
    return Run(about, n_train == 8 and n_val == 16 and shots >= 300, model.met, fidelity)


def by_veapt(rng: Generator, n: int, process: torch.Tensor, seed: int) -> Run:
    shots, ancillas = pick(rng, [*SHOTS, 1000, None, None]), pick(rng, [n, n, n - 1, 0])
    inputs, mitigate = pick(rng, ["complete"] * 7 + ["paper"]), pick(rng, [False, False, True])
    faults = [{"coherent": 0.45}, {"crosstalk": 0.8}, {"incoherent": 0.6}, {"readout": 0.02}]
    noise = pick(rng, [{}] * 4 + faults)
    options = {"ancillas": ancillas, "inputs": inputs, "mitigate": mitigate, "shots": shots}
    steps = 100 if shots is None else 1500 if n < 5 else 300
    model = VEAPT(n_qubits=n, trials=1 if shots else 2, iterations=steps, seed=seed, **options)
    fidelity = fit(model, EntangledDataModule(process=process, seed=seed, **noise), 2)
    ample = inputs == "complete" and not noise and shots in (None, 1000)
    return Run(f"{options}, {noise}", ample, model.met, fidelity)


def actively(rng: Generator, n: int, process: torch.Tensor, seed: int) -> Run:
    pool, budget = pick(rng, ["product"] * 3 + ["paper"]), pick(rng, [4, 8, 24, 24])
    strategy = pick(rng, ["qbc", "emcm", "gs", "random", "distinct"])
    patience, tolerance = pick(rng, [(2, 1e-4), (2, 1e-4), (1, 0.1)])
    loop = ActiveLearning(
        strategy, budget=budget, patience=patience, tolerance=tolerance, seed=seed
    )
    data = PoolDataModule(process=process, pool=pool, max_size=1024, seed=seed)
    model = VQC(n_qubits=n, trials=3, max_depth=4, iterations=100, seed=seed)
    fidelity = fit(model, data, -1, loop)
    about = f"{strategy} on {pool}, {len(data.labels)} of {budget} labels"
    return Run(about, pool == "product" and budget == 24, loop.verdict(model, data).met, fidelity)


KINDS: dict[str, Callable[..., Run]] = {
    "counts": on_counts,
    "swap": by_swap_tests,
    "veapt": by_veapt,
    "active": actively,
}


def main() -> None:
    """Print a row for each kind of data."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=25, help="of each kind")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kinds", nargs="+", default=[*KINDS], choices=[*KINDS])
    parser.add_argument("--verbose", action="store_true", help="print every run")
    options = parser.parse_args()
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    warnings.simplefilter("ignore")

    header = ["data", "runs", "F < 0.9", "met", "met with F < 0.9", "least F met"]
    row(*header, "met of those with ample data and F > 0.99")
    for kind in options.kinds:
        runs = []
        for index in range(options.runs):
            rng = np.random.default_rng([options.seed, index, list(KINDS).index(kind)])
            n = pick(rng, [2] * 10 + [3] * 6 + [4, 4, 5, 6, 7, 8])  # the large ones take longest
            name, process = draw_process(rng, n)
            runs.append(KINDS[kind](rng, n, process, int(rng.integers(2**31))))
            if options.verbose:
                print(kind, f"{n} qubits, {name}:", runs[-1], flush=True)
        met = [run.fidelity for run in runs if run.met]
        deserving = [run.met for run in runs if run.ample and run.fidelity > 0.99]
        row(
            kind,
            len(runs),
            sum(run.fidelity < 0.9 for run in runs),
            len(met),
            sum(fidelity < 0.9 for fidelity in met),
            f"{min(met):.3f}" if met else "",
            f"{sum(deserving)} of {len(deserving)}",
        )


if __name__ == "__main__":
    main()
