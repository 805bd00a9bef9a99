"""How often the 95% interval of `reconstruct` holds the true fidelity."""

import sys
from itertools import product

import numpy as np
from qiskit import quantum_info as qi

import qpt_ml

from harness import row

FLIPS = np.array([[0.98, 0.05], [0.02, 0.95]])


def channel(
    unitary: np.ndarray, fidelity: float, kind: int, rng: np.random.Generator
) -> np.ndarray:
    """The gate mixed with white noise, one other unitary or a random channel, to this fidelity."""
    d, ideal = len(unitary), qi.Choi(qi.Operator(unitary)).data
    errors = [
        np.eye(d * d) / d,
        *(qi.Choi(qi.random_quantum_channel(d, rank=r, seed=rng)).data for r in (1, d)),
    ]
    overlap = np.vdot(ideal, errors[kind]).real / d**2
    if overlap > 0.6:
        return channel(unitary, fidelity, kind, rng)
    weight = (1 - fidelity) / (1 - overlap)
    return (1 - weight) * ideal + weight * errors[kind]


def coverage(n: int, shots: int, fidelity: float, trials: int, variant: str = "") -> str:
    """Gates alternate between Haar and Clifford, and the noise among three kinds."""
    rng, hits, widths = np.random.default_rng([n, shots, round(1000 * fidelity)]), 0, []
    for trial in range(trials):
        gate = (
            qi.random_unitary(2**n, seed=rng).data
            if trial % 2
            else qi.random_clifford(n, seed=rng).to_matrix()
        )
        readout, seed = FLIPS if variant == "calibrated" else None, int(rng.integers(2**31))
        device = qpt_ml.SimulatedDevice(
            channel(gate, fidelity, trial % 3, rng), readout=readout, seed=seed
        )
        inputs = "pauli" if variant == "six inputs" else "standard"
        settings = 3 * 12**n // 4 if variant == "incomplete" else None
        counts = qpt_ml.measure(device, shots=shots, inputs=inputs, settings=settings, seed=seed)
        calibration = None
        if readout is not None:
            idle = qpt_ml.SimulatedDevice(
                qpt_ml.unitary_to_choi(np.eye(2**n)), readout=readout, seed=seed + 1
            )
            calibration = qpt_ml.measure(idle, shots=shots, inputs=[[0, 0, 1], [0, 0, -1]])
        low, high = qpt_ml.reconstruct(
            counts, target=gate, calibration=calibration
        ).process_fidelity_interval
        hits += low <= fidelity <= high
        widths.append(high - low)
    return f"{hits / trials:.1%} ({np.mean(widths):.2g})"


def main(trials: int) -> None:
    """Print the coverage, with the mean width in brackets."""
    fidelities = (0.7, 0.95, 0.999)
    row("qubits", "shots", "data", "trials", *(f"F = {fidelity}" for fidelity in fidelities))
    cases = [(n, shots, "", trials) for n, shots in product((1, 2), (100, 1000, 10_000))]
    cases += [(1, 1000, "six inputs", trials), (1, 1000, "calibrated", trials)]
    for n, shots, variant, size in [*cases, (1, 1000, "incomplete", trials // 3)]:
        row(
            n,
            f"{shots:,}",
            variant or "full",
            size,
            *(coverage(n, shots, x, size, variant) for x in fidelities),
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)
