"""Noise to test the shipped network on, built with Qiskit and SciPy alone."""

from functools import cache, reduce

import numpy as np
from numpy.random import Generator
from qiskit import QuantumCircuit, transpile
from qiskit import quantum_info as qi
from qiskit.circuit.random import random_circuit
from qiskit_aer import AerSimulator, noise
from qiskit_ibm_runtime import fake_provider
from scipy.linalg import expm, schur

BACKENDS = ("FakeManilaV2", "FakeAthensV2", "FakeBogotaV2", "FakeSantiagoV2")


def log_uniform(low: float, high: float, rng: Generator) -> float:
    """A number spread evenly over orders of magnitude."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def gate(n: int, rng: Generator) -> qi.Operator:
    """A Haar unitary or a random Clifford, with equal chance."""
    if rng.random() < 0.5:
        return qi.random_unitary(2**n, seed=rng)
    return qi.random_clifford(n, seed=rng).to_operator()


def _hamiltonian_of(unitary: np.ndarray) -> np.ndarray:
    """i log U. By SciPy's `logm` it need not be Hermitian if U has the eigenvalue -1 twice."""
    triangle, vectors = schur(unitary, output="complex")
    return (vectors * -np.angle(triangle.diagonal())) @ vectors.conj().T


def thermal(n: int, rng: Generator) -> qi.SuperOp:
    """The gate takes 0.2% to 10% of T1; each qubit has its own T1, T2 and temperature."""
    time, parts = log_uniform(0.002, 0.1, rng), []
    for t1 in rng.uniform(0.5, 1.5, n):
        error = noise.thermal_relaxation_error(
            t1, t1 * rng.uniform(0.3, 2), time, rng.uniform(0, 0.1)
        )
        parts.append(error.to_quantumchannel())
    return qi.SuperOp(gate(n, rng)).compose(reduce(qi.SuperOp.tensor, parts))


def over_rotation(n: int, rng: Generator) -> qi.SuperOp:
    """The pulse is 1% to 10% too strong, and varies by as much from shot to shot."""
    ideal, excess = gate(n, rng).data, log_uniform(0.01, 0.1, rng)
    powers = 1 + excess * np.array([0, 1, 2])
    return sum(qi.SuperOp(qi.Operator(expm(-1j * p * _hamiltonian_of(ideal)))) for p in powers) / 3


def zz_crosstalk(n: int, rng: Generator) -> qi.SuperOp:
    """ZZ between neighbours, and with a spectator in an unknown basis state."""
    angles, ideal = log_uniform(0.02, 0.3, rng) * rng.uniform(0.5, 1.5, n), gate(n, rng).data
    pairs = [("ZZ", [k, k + 1], angles[k + 1]) for k in range(n - 1)]
    halves = []
    for spectator in (1, -1):
        terms = qi.SparsePauliOp.from_sparse_list([*pairs, ("Z", [0], spectator * angles[0])], n)
        halves.append(qi.SuperOp(qi.Operator(expm(-0.5j * terms.to_matrix()) @ ideal)))
    return (halves[0] + halves[1]) / 2


def sparse_pauli(n: int, rng: Generator) -> qi.SuperOp:
    """One to three random Pauli strings share a probability of 0.5% to 20%."""
    strings = rng.choice(qi.pauli_basis(n).to_labels()[1:], rng.integers(1, 4), replace=False)
    rates = log_uniform(0.005, 0.2, rng) * rng.dirichlet(np.ones(len(strings)))
    error = noise.pauli_error(
        [("I" * n, 1 - rates.sum()), *zip(map(str, strings), rates, strict=True)]
    )
    return qi.SuperOp(gate(n, rng)).compose(error.to_quantumchannel())


@cache
def _simulator(name: str) -> AerSimulator:
    model = noise.NoiseModel.from_backend(getattr(fake_provider, name)(), readout_error=False)
    return AerSimulator(method="superop", noise_model=model)


def fake_backend(n: int, rng: Generator) -> qi.SuperOp:
    """A random circuit on the first qubits of one of IBM's device models."""
    circuit: QuantumCircuit = transpile(
        random_circuit(
            n, int(rng.integers(1, 5)), max_operands=min(n, 2), seed=int(rng.integers(2**31))
        ),
        basis_gates=["rz", "sx", "x", "cx"],
        coupling_map=[[k + a, k + 1 - a] for k in range(n - 1) for a in (0, 1)] or None,
        optimization_level=0,
        seed_transpiler=0,
    )
    circuit.save_superop()
    result = _simulator(str(rng.choice(BACKENDS))).run(circuit, shots=1).result()
    return qi.SuperOp(np.asarray(result.data()["superop"]))


def _during_the_gate(ideal: np.ndarray, hamiltonian: np.ndarray, jumps: list) -> qi.SuperOp:
    """The gate's own Hamiltonian acts for one unit of time, together with these errors."""
    identity, total = np.eye(len(ideal)), _hamiltonian_of(ideal) + hamiltonian
    generator = -1j * (np.kron(identity, total) - np.kron(total.T, identity))
    for jump in jumps:
        square = jump.conj().T @ jump
        decay = np.kron(identity, square) + np.kron(square.T, identity)
        generator += np.kron(jump.conj(), jump) - decay / 2
    return qi.SuperOp(expm(generator))


def _on_one_qubit(operator: np.ndarray, qubit: int, n: int) -> np.ndarray:
    return reduce(np.kron, [operator if k == qubit else np.eye(2) for k in range(n)])


def decay_during_the_gate(n: int, rng: Generator) -> qi.SuperOp:
    """Relaxation and dephasing for 0.5% to 10% of T1, while the gate's Hamiltonian turns."""
    time, lowering, z = log_uniform(0.005, 0.1, rng), np.diag([1.0], 1), np.diag([1.0, -1])
    jumps = [
        (time * rng.uniform(0.3, 1.5)) ** 0.5 * _on_one_qubit(operator, qubit, n)
        for qubit in range(n)
        for operator in (lowering, z / 2)
    ]
    return _during_the_gate(gate(n, rng).data, np.zeros(2 * [2**n]), jumps)


def random_lindbladian(n: int, rng: Generator) -> qi.SuperOp:
    """One to three random jump operators on all qubits, with a total rate of 0.5% to 15%."""
    d, size = 2**n, rng.integers(1, 4)
    jumps = rng.normal(size=(size, d, d, 2)).view(complex)[..., 0]
    jumps *= (d * log_uniform(0.005, 0.15, rng)) ** 0.5 / np.linalg.norm(jumps)
    return _during_the_gate(gate(n, rng).data, np.zeros((d, d)), list(jumps))


def slow_control_noise(n: int, rng: Generator) -> qi.SuperOp:
    """A random error Hamiltonian, whose strength changes from shot to shot."""
    ideal, error = gate(n, rng).data, qi.random_hermitian(2**n, traceless=True, seed=rng).data
    error = error * log_uniform(0.05, 0.3, rng) / np.linalg.norm(error, 2)
    return sum(_during_the_gate(ideal, x * error, []) for x in rng.normal(size=8)) / 8


def coupled_defect(n: int, rng: Generator) -> qi.SuperOp:
    """During the gate, one qubit exchanges its excitation with a two-level defect."""
    lowering, d = np.diag([1.0], 1), 2**n
    exchange = np.kron(_on_one_qubit(lowering, rng.integers(n), n), lowering.T)
    total = np.kron(_hamiltonian_of(gate(n, rng).data), np.eye(2))
    total += log_uniform(0.1, 0.5, rng) * (exchange + exchange.T)
    joint = expm(-1j * total).reshape(d, 2, d, 2)
    return qi.SuperOp(qi.Kraus([joint[:, 0, :, 0], joint[:, 1, :, 0]]))


def pulse_sequence(n: int, rng: Generator) -> qi.SuperOp:
    """Three unrelated pulses in a row, with relaxation and dephasing throughout."""
    time, lowering, z = log_uniform(0.002, 0.04, rng), np.diag([1.0], 1), np.diag([1.0, -1])
    jumps = [
        (time * rng.uniform(0.3, 1.5)) ** 0.5 * _on_one_qubit(operator, qubit, n)
        for qubit in range(n)
        for operator in (lowering, z / 2)
    ]
    pulses = [_during_the_gate(gate(n, rng).data, np.zeros(2 * [2**n]), jumps) for _ in range(3)]
    return reduce(qi.SuperOp.compose, pulses)


def telegraph_noise(n: int, rng: Generator) -> qi.SuperOp:
    """Each qubit's frequency jumps between two values, about once during the gate."""
    step, z = _hamiltonian_of(gate(n, rng).data) / 6, np.diag([1.0, -1])
    shifts = log_uniform(0.04, 0.3, rng) * rng.uniform(0.3, 1, n) / 6
    fields = np.array([shift * _on_one_qubit(z, qubit, n) for qubit, shift in enumerate(shifts)])
    histories = np.cumprod(rng.choice([1, -1], (8, 6, n), p=[0.83, 0.17]), axis=1)
    unitaries = [
        reduce(
            np.matmul, [expm(-1j * (step + np.tensordot(signs, fields, 1))) for signs in history]
        )
        for history in np.concatenate([histories, -histories])
    ]
    return qi.SuperOp(qi.Kraus([unitary / 4 for unitary in unitaries]))


def leakage(n: int, rng: Generator) -> qi.SuperOp:
    """During the gate the highest state couples to one outside, which is then read as another."""
    d = 2**n
    total = np.zeros((d + 1, d + 1), dtype=complex)
    total[:d, :d], total[d, d] = _hamiltonian_of(gate(n, rng).data), rng.normal(0, 2)
    total[d - 1, d] = total[d, d - 1] = log_uniform(0.2, 0.8, rng)
    joint = expm(-1j * total)
    return qi.SuperOp(qi.Kraus([joint[:d, :d], np.outer(np.eye(d)[d // 2], joint[d, :d])]))


def collective_decay(n: int, rng: Generator) -> qi.SuperOp:
    """All qubits decay into one mode, and dephase in one field, while the gate runs."""
    time, lowering, z = log_uniform(0.005, 0.1, rng), np.diag([1.0], 1), np.diag([0.5, -0.5])
    jumps = [
        time**0.5 * sum(rng.uniform(0.5, 1) * _on_one_qubit(operator, k, n) for k in range(n))
        for operator in (lowering, z)
    ]
    return _during_the_gate(gate(n, rng).data, np.zeros(2 * [2**n]), jumps)


NEAR = {
    "thermal relaxation": thermal,
    "decay during the gate": decay_during_the_gate,
    "random Lindbladian": random_lindbladian,
    "sparse Pauli": sparse_pauli,
}
"""Lindbladians that the training distribution can draw too, from other code and in other shares."""

FIRST_ORDER = {
    "over-rotation": over_rotation,
    "ZZ crosstalk": zz_crosstalk,
    "slow control noise": slow_control_noise,
    "coupled defect": coupled_defect,
}
"""No Lindbladians. To first order in the noise they agree with ones that training can draw."""

FAR = {
    "fake backends": fake_backend,
    "pulse sequence": pulse_sequence,
    "telegraph noise": telegraph_noise,
    "leakage": leakage,
    "collective decay": collective_decay,
}
"""Several pulses, a bath with a finite memory, a further level, and jumps on all qubits at once."""

FAMILIES = NEAR | FIRST_ORDER | FAR
