"""True gates and their counts, from NumPy, SciPy and Qiskit alone: no code is shared with a model.

Each experiment draws its truth from what its model takes for priors.
"""

from functools import reduce

import numpy as np
import pandas
from numpy.random import Generator
from qiskit import quantum_info as qi
from scipy.linalg import expm

I2, X, Y, Z = (qi.Pauli(name).to_matrix() for name in "IXYZ")
LOWER, EXCITED = (X + 1j * Y) / 2, (I2 - Z) / 2
STATES = {"0": Z, "1": -Z, "+": X, "+i": Y}
AXES = {"X": X, "Y": Y, "Z": Z}

Experiment = tuple[dict[str, float], pandas.DataFrame]


def _generator(hamiltonian: np.ndarray, jumps: list[np.ndarray]) -> np.ndarray:
    """Of the master equation, on a density matrix that is flattened row by row."""
    one = np.eye(len(hamiltonian))
    drift = -1j * hamiltonian - sum(jump.conj().T @ jump for jump in jumps) / 2
    return (
        np.kron(drift, one) + np.kron(one, drift.conj()) + sum(np.kron(x, x.conj()) for x in jumps)
    )


def _apparatus(rng: Generator) -> dict[str, float]:
    return {
        "preparation_error_0": rng.beta(1, 49),
        "zero_read_as_one_0": rng.beta(1, 19),
        "one_read_as_zero_0": rng.beta(1, 19),
    }


def measured(
    design: pandas.DataFrame, maps: np.ndarray, truth: dict[str, float], rng: Generator
) -> pandas.DataFrame:
    """The design with new counts. ``maps`` has a superoperator for each of its rows."""
    n_qubits = sum(name.startswith("prep_") for name in design)
    polarisation = 1 - 2 * truth.get("preparation_error_0", 0)
    up, down = truth.get("zero_read_as_one_0", 0), truth.get("one_read_as_zero_0", 0)
    states = {name: (I2 + polarisation * x) / 2 for name, x in STATES.items()}
    reads_one = {name: up * (I2 + x) / 2 + (1 - down) * (I2 - x) / 2 for name, x in AXES.items()}
    effects = {name: np.array([I2 - one, one]) for name, one in reads_one.items()}

    def products(column: str, of_label: dict[str, np.ndarray]) -> np.ndarray:
        rows = list(zip(*(design[f"{column}_{k}"] for k in range(n_qubits)), strict=True))
        found = {row: reduce(np.kron, [of_label[str(x)] for x in row]) for row in set(rows)}
        return np.array([found[row] for row in rows])

    inputs = products("prep", states)
    outputs = (maps @ inputs.reshape(len(design), -1, 1)).reshape(inputs.shape)
    chances = np.einsum("soij,sji->so", products("meas", effects), outputs).real.clip(0)
    outcomes = [f"{k:0{n_qubits}b}" for k in range(2**n_qubits)]
    counts = rng.multinomial(design[outcomes].sum(axis=1), chances / chances.sum(1, keepdims=True))
    return design.assign(**dict(zip(outcomes, counts.T, strict=True)))


def _repeated(generator: np.ndarray, design: pandas.DataFrame) -> np.ndarray:
    lengths, length_of = np.unique(design["repeats"], return_inverse=True)
    return expm(lengths[:, None, None] * generator)[length_of]


def single_qubit(design: pandas.DataFrame, rng: Generator) -> Experiment:
    """A turn within ±π/2 of √X about each axis."""
    x, y, z = rng.uniform(-np.pi / 2, np.pi / 2, 3) + np.array([np.pi / 2, 0, 0])
    relaxation, dephasing = abs(rng.normal(0, 0.02, 2))
    jumps = [np.sqrt(relaxation) * LOWER, np.sqrt(dephasing / 2) * Z]
    maps = _repeated(_generator((x * X + y * Y + z * Z) / 2, jumps), design)
    truth = {"x": x, "y": y, "z": z, "relaxation": relaxation, "dephasing": dephasing}
    truth |= _apparatus(rng)
    return truth, measured(design, maps, truth, rng)


def cross_resonance(design: pandas.DataFrame, rng: Generator) -> Experiment:
    """The target qubit, under each state of the control."""
    plain, conditional = rng.uniform(-30, 30, (2, 3))
    t0, decay = rng.uniform(-0.06, 0.06), abs(rng.normal(0, 0.3))
    jumps = [np.sqrt(decay / 4) * pauli for pauli in (X, Y, Z)]
    fields = [np.tensordot(plain + sign * conditional, [X, Y, Z], 1) for sign in (1, -1)]
    generators = np.array([_generator(field, jumps) for field in fields])
    times, time_of = np.unique(design["duration_us"], return_inverse=True)
    maps = expm((times + t0)[:, None, None, None] * generators)[time_of, design["control"]]
    names = ["IX", "IY", "IZ", "ZX", "ZY", "ZZ", "t0", "decay"]
    truth = dict(zip(names, [*plain, *conditional, t0, decay], strict=True))
    truth |= _apparatus(rng)
    return truth, measured(design, maps, truth, rng)


def cz(design: pandas.DataFrame, rng: Generator) -> Experiment:
    """With an ideal apparatus."""
    (phase, z_0, z_1), swap = rng.normal(0, 0.1, 3), rng.normal(0, 0.05, 2)
    hamiltonian = -np.diag([0j, z_1, z_0, z_0 + z_1 + np.pi + phase])
    hamiltonian[2, 1], hamiltonian[1, 2] = swap[0] + 1j * swap[1], swap[0] - 1j * swap[1]
    rates = abs(rng.normal(0, 0.01, 4))
    operators = [np.kron(*pair) for x in (LOWER, EXCITED) for pair in ((x, I2), (I2, x))]
    jumps = [np.sqrt(rate) * x for rate, x in zip(rates, operators, strict=True)]
    names = ["phase", "z_0", "z_1", "swap_x", "swap_y"]
    names += ["decay_0", "decay_1", "dephasing_0", "dephasing_1"]
    truth = dict(zip(names, [phase, z_0, z_1, *swap, *rates], strict=True))
    return truth, measured(design, _repeated(_generator(hamiltonian, jumps), design), {}, rng)


NOISES = ("depolarising", "T1 and T2", "Pauli", "random", "unitary")


def noisy_gate(
    n_qubits: int, noise: str, infidelity: float, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A random gate, and its superoperator with noise of about this size."""
    d, gate = 2**n_qubits, qi.random_unitary(2**n_qubits, seed=rng).data
    paulis, hamiltonian = qi.pauli_basis(n_qubits)[1:].to_matrix(array=True), np.zeros((d, d))
    shape = rng.integers(1, d * d), len(paulis)
    mixes = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    local = [
        reduce(np.kron, [x if k == qubit else I2 for k in range(n_qubits)])
        for qubit in range(n_qubits)
        for x in (LOWER, Z / 2)
    ]
    jumps = {
        "depolarising": paulis,
        "T1 and T2": np.sqrt(rng.exponential(size=(len(local), 1, 1))) * local,
        "Pauli": np.sqrt(rng.dirichlet(np.full(len(paulis), 0.5)))[:, None, None] * paulis,
        "random": np.tensordot(mixes, paulis, 1),
        "unitary": 0 * paulis[:1],
    }[noise]
    if noise in ("random", "unitary"):
        turn = rng.normal(size=len(paulis))
        share = 1 if noise == "unitary" else rng.random()
        hamiltonian = np.tensordot(turn / np.linalg.norm(turn), paulis, 1)
        hamiltonian, infidelity = (
            hamiltonian * np.sqrt(share * infidelity),
            (1 - share) * infidelity,
        )
    weight = np.square(abs(jumps)).sum() / d
    jumps = jumps * np.sqrt(infidelity / weight) if weight else jumps
    return gate, expm(_generator(hamiltonian, list(jumps))) @ np.kron(gate, gate.conj())
