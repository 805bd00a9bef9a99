"""The figures of docs/posteriors.md for whole channels. Times are CPU seconds, on one thread.

    python benchmarks/posterior_channels.py coverage --qubits 1 --cases 300
    python benchmarks/posterior_channels.py prior

The channels come from `posterior_laboratory.py`, and not from the prior. So a posterior need not
cover 95% of them, and this measures how well the prior suits.
"""

import argparse
import itertools
import math
import time

import numpy as np
import pandas
import torch
from posterior_laboratory import NOISES, measured, noisy_gate
from posterior_models import AXES, INPUTS, table
from qiskit import quantum_info as qi
from torch.distributions import LogNormal

import qpt_ml

from harness import row

SHOTS = (100, 1000, 100_000)
FIGURES = ["process_fidelity", "unitarity", "diamond_distance"]


def counts_of(channel: np.ndarray, shots: int, rng: np.random.Generator) -> pandas.DataFrame:
    n_qubits = len(channel).bit_length() // 2
    columns = {f"prep_{k}": INPUTS for k in range(n_qubits)}
    columns |= {f"meas_{k}": AXES for k in range(n_qubits)}
    return measured(table(shots, n_qubits, **columns), channel, {}, rng)


def true_figures(gate: np.ndarray, channel: np.ndarray) -> list[float]:
    """The diamond distance is ours, which the tests check against a semidefinite program."""
    noisy, ideal = qi.SuperOp(channel.conj()), qi.Operator(gate)  # Qiskit stacks columns
    unital = qi.PTM(noisy).data.real[1:, 1:]
    distance = qpt_ml.diamond_distance(qi.Choi(noisy).data, qi.Choi(ideal).data)
    return [
        qi.process_fidelity(noisy, ideal),
        min(np.square(unital).sum() / len(unital), 1),  # rounding can take a unitary above 1
        float(distance),
    ]


def coverage(n_qubits: int, cases: int, seed: int, most_shots: int) -> None:
    """Each kind of noise at each number of shots, with infidelities from 0.001 to 0.1."""
    found, kinds = [], itertools.cycle(itertools.product(SHOTS, NOISES))
    for number, (shots, noise) in enumerate(itertools.islice(kinds, cases)):
        if shots > most_shots:
            continue
        rng = np.random.default_rng([seed, n_qubits, number])
        gate, channel = noisy_gate(n_qubits, noise, 10 ** rng.uniform(-3, -1), rng)
        counts, started = counts_of(channel, shots, rng), time.process_time()
        result = qpt_ml.reconstruct(counts, target=gate, method="posterior")
        case = {"shots": shots, "noise": noise, "seconds": time.process_time() - started}
        case |= {"effective": result.effective_size, "warned": bool(result.warnings)}
        for name, truth in zip(FIGURES, true_figures(gate, channel), strict=True):
            case[name] = result.estimates[name].covers(truth)
        found.append(case)
    frame = pandas.DataFrame(found)
    for grouping in "noise", "shots":
        print(frame.groupby(grouping)[[*FIGURES, "warned"]].mean().round(3), end="\n\n")
    print(frame[["seconds", "effective"]].describe().round(1))


def prior() -> None:
    """How far the prior moves the infidelity of one depolarised qubit, whose truth is 0.015."""
    gate, channel = noisy_gate(1, "depolarising", 0.01515, np.random.default_rng(0))
    hopeful = dict.fromkeys(["noise", "white"], LogNormal(math.log(1e-4), 1.0))
    for shots in 10, 100, 1000:
        counts = counts_of(channel, shots, np.random.default_rng(shots))
        results = [
            qpt_ml.reconstruct(counts, target=gate, method="posterior", priors=priors)
            for priors in (None, hopeful)
        ]
        row(shots, *(x.estimates["process_fidelity"].transformed(lambda f: 1 - f) for x in results))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["coverage", "prior"])
    parser.add_argument("--qubits", type=int, default=1)
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--most-shots", type=int, default=SHOTS[-1], help="skip cases with more")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    if arguments.study == "prior":
        prior()
    else:
        coverage(arguments.qubits, arguments.cases, arguments.seed, arguments.most_shots)
