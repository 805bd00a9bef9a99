"""Our estimators against qiskit-experiments' cvxpy_gaussian_lstsq, on full designs."""

import sys
from typing import Any

import numpy as np

from harness import isolated, median_seconds, row

SHOTS = 1000


def simulated(n_qubits: int, seed: int) -> tuple[Any, Any]:
    """A noisy_gate channel and its counts on the standard inputs."""
    from qpt_ml import Counts, kraus_to_choi
    from qpt_ml.channels.families import FAMILIES
    from qpt_ml.measurement.born import born_map, sample_counts
    from qpt_ml.measurement.design import Design
    from qpt_ml.measurement.states import INPUT_SETS
    from qpt_ml.seeding import generator

    rng, design = generator(seed, "benchmark"), Design.full(n_qubits, INPUT_SETS["standard"])
    choi = kraus_to_choi(FAMILIES["noisy_gate"](n_qubits, 1, rng))[0]
    return choi, Counts(design, sample_counts(born_map(design)(choi), SHOTS, rng))


def ours(n_qubits: int, seed: int, options: dict[str, Any]) -> tuple[float, float]:
    """Seconds for the estimate with its goodness-of-fit test, and its fidelity to the truth."""
    import qpt_ml

    choi, counts = simulated(n_qubits, seed)
    results = []
    seconds = median_seconds(
        lambda: results.append(qpt_ml.reconstruct(counts, **options)), 5 if n_qubits < 4 else 1
    )
    assert results[0].converged
    return seconds, float(qpt_ml.process_fidelity(results[0].choi, choi))


def peer(n_qubits: int, seed: int) -> tuple[float, float]:
    """The same for the peer's fitter alone. Its qubit 0 is our last, so the matrices match."""
    from qiskit_experiments.library.tomography import basis, fitters

    from qpt_ml import process_fidelity
    from qpt_ml.channels.arrays import as_complex
    from qpt_ml.channels.projection import project_cptp

    choi, counts = simulated(n_qubits, seed)
    results = []
    seconds = median_seconds(
        lambda: results.append(
            fitters.cvxpy_gaussian_lstsq(
                counts.values.numpy().astype(int)[None],
                np.full(counts.design.n_settings, SHOTS),
                (counts.design.bases.flip(1).numpy() + 1) % 3,
                counts.design.preparations.flip(1).numpy(),
                measurement_basis=basis.PauliMeasurementBasis(),
                preparation_basis=basis.PauliPreparationBasis(),
                trace_preserving=True,
            )
        ),
        1,
    )
    fitted = project_cptp(as_complex(results[0][0], "fit").reshape(1, *choi.shape))[0][0]
    return seconds, float(process_fidelity(fitted, choi))


def main() -> None:
    """Print the table. Pass 5 to add the five-qubit rows."""
    row("fit", "qubits", "seed", "seconds", "peer's time / ours", "peak GB", "fidelity to truth")
    (reference, fidelity), memory = isolated(peer, 3, 0)
    row("cvxpy_gaussian_lstsq", 3, 0, f"{reference:.1f}", 1, f"{memory:.2f}", f"{fidelity:.4f}")
    cases: list[tuple[int, int, dict[str, Any]]] = [(3, seed, {}) for seed in range(3)]
    cases += [(3, 0, {"method": "lre"}), (4, 0, {}), (4, 1, {})]
    if "5" in sys.argv:
        cases += [(5, 0, {"method": "lre"}), (5, 0, {"rank": 4})]
    for n_qubits, seed, options in cases:
        (seconds, fidelity), memory = isolated(ours, n_qubits, seed, options)
        name = options.get("method", "mle") + (", rank 4" if "rank" in options else "")
        ratio = f"{reference / seconds:.3g}"
        row(name, n_qubits, seed, f"{seconds:.3g}", ratio, f"{memory:.2f}", f"{fidelity:.4f}")


if __name__ == "__main__":
    main()
