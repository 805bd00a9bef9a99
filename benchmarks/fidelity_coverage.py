"""How often the intervals of `estimate_fidelity` hold the truth, where that is hardest.

The errors are rare, the shots few, or the qubits three. Qiskit gives the channels and the true
fidelities. Run: python benchmarks/fidelity_coverage.py [--trials 400] [--strategy optimal]
"""

import argparse
from typing import Any

import numpy as np
from qiskit import quantum_info as qi
from qiskit.circuit.library import CCXGate, CXGate, HGate, RYGate

import qpt_ml

GATES = {
    "h": qi.Operator(HGate()),
    "cnot": qi.Operator(CXGate()),
    "random": qi.random_unitary(4, seed=1),
    "toffoli": qi.Operator(CCXGate()),
}
INFIDELITIES = (1e-4, 1e-3, 1e-2, 0.1)
CASES = {
    "optimal": {
        "h": (20, 300, 20_000),
        "cnot": (20, 300, 20_000),
        "random": (100, 20_000),
        "toffoli": (100, 20_000),
    },
    "adaptive": {"h": (30, 300, 20_000), "cnot": (500, 20_000), "toffoli": (10_000,)},
    "uniform": {"h": (30, 300, 20_000), "cnot": (500, 20_000), "toffoli": (10_000,)},
}
"""The budgets for each strategy and gate."""


def errors(n_qubits: int, infidelity: float) -> dict[str, qi.SuperOp]:
    """White noise, a flip of one qubit, and a turn of one, each with this infidelity."""
    d = 2**n_qubits
    identity = qi.SuperOp(np.eye(d * d))
    white = qi.SuperOp(qi.Choi(np.eye(d * d) / d))
    flip = qi.SuperOp(qi.Pauli("I" * (n_qubits - 1) + "X"))
    share = infidelity / (1 - 1 / d**2)
    return {
        "white": (1 - share) * identity + share * white,
        "flip": (1 - infidelity) * identity + infidelity * flip,
        "turn": identity.compose(RYGate(2 * np.arcsin(infidelity**0.5)), qargs=[0]),
    }


def coverage(
    channel: qi.SuperOp, gate: qi.Operator, trials: int, seed: int, **options: Any
) -> float:
    """The share of intervals that hold the truth."""
    truth = qi.process_fidelity(channel, gate)
    device = qpt_ml.SimulatedDevice(qi.Choi(channel).data, seed=seed)
    runs = (qpt_ml.estimate_fidelity(device, gate.data, seed=k, **options) for k in range(trials))
    return float(np.mean([run.interval[0] <= truth <= run.interval[1] for run in runs]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--strategy", choices=list(CASES), default="optimal")
    parser.add_argument("--gates", nargs="+", choices=list(GATES), default=list(GATES))
    parser.add_argument("--accuracy", type=float)
    parser.add_argument("--seed", type=int, default=1000)
    given = parser.parse_args()
    options = {"strategy": given.strategy, "accuracy": given.accuracy}
    print("Each cell is white noise / a flip / a turn, in percent.\n")
    print("| gate | shots |", " | ".join(f"infidelity {x:g}" for x in INFIDELITIES), "|")
    print("|---" * (2 + len(INFIDELITIES)) + "|")
    seed, found = given.seed, []
    for name, budgets in CASES[given.strategy].items():
        gate = GATES[name]
        for shots in budgets if name in given.gates else ():
            cells = []
            for infidelity in INFIDELITIES:
                shares = []
                for error in errors(gate.num_qubits, infidelity).values():
                    channel, seed = qi.SuperOp(gate).compose(error), seed + 1
                    shares.append(
                        coverage(channel, gate, given.trials, seed, shots=shots, **options)
                    )
                cells.append(" / ".join(f"{100 * share:.0f}" for share in shares))
                found += shares
            print(f"| {name} | {shots:,} |", " | ".join(cells), "|", flush=True)
    error = (0.95 * 0.05 / given.trials) ** 0.5
    print(f"\nLeast {min(found):.1%}, mean {np.mean(found):.1%}; a cell's error is {error:.1%}.")


if __name__ == "__main__":
    main()
