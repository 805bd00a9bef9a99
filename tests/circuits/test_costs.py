import itertools
import math

import numpy as np
import pytest
import torch
from qiskit import QuantumCircuit
from qiskit import quantum_info as qi
from scipy.linalg import block_diag, expm

from qpt_ml.channels.metrics import similarity
from qpt_ml.channels.processes import random_circuit, xxz_evolution
from qpt_ml.circuits.ansatz import Ansatz
from qpt_ml.circuits.engines import Engine
from qpt_ml.circuits.entangled import ReturnInfidelity, entangled_inputs
from qpt_ml.circuits.likelihood import CountsLikelihood
from qpt_ml.circuits.objective import Objective, shift_gradient
from qpt_ml.circuits.pairs import StatePairs, real_overlap, superposition_test, swap_test
from qpt_ml.seeding import generator

from helpers import KETS, as_counts, noisy, simulate


def unitary(n, seed):
    return torch.from_numpy(qi.random_unitary(2**n, seed=seed).data)


def gate_level_swap_test(psi, phi, superpose):
    """Probabilities by [kept or discarded, reading]. Qubits: test, control, then two registers."""
    circuit = QuantumCircuit(6)
    circuit.unitary(psi, [2, 3])
    if superpose:
        circuit.h(1)
        circuit.unitary(block_diag(psi, phi), [4, 5, 1])
        circuit.h(1)
    else:
        circuit.unitary(phi, [4, 5])
    circuit.h(0)
    circuit.cswap(0, 2, 4)
    circuit.cswap(0, 3, 5)
    circuit.h(0)
    return qi.Statevector(qi.Operator(circuit).data[:, 0]).probabilities([0, 1]).reshape(2, 2)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_swap_test_formulas_against_gates(seed):
    psi, phi = (qi.random_unitary(4, seed=seed + k).data for k in (0, 10))  # their preparations
    overlap = torch.tensor(np.vdot(psi[:, 0], phi[:, 0]))
    plain, both = (gate_level_swap_test(psi, phi, flag) for flag in (False, True))
    np.testing.assert_allclose(swap_test(overlap), plain[0], atol=1e-9)
    np.testing.assert_allclose(superposition_test(overlap), [*both[0], both[1].sum()], atol=1e-9)
    assert real_overlap(plain[0], both[0]) == pytest.approx(overlap.real.item())
    normalised = (both[0, 0] - both[0, 1]) / both[0].sum()  # Eq. 14 without the post-selection
    assert normalised - plain[0, 0] != pytest.approx(overlap.real.item(), abs=1e-3)


def objective(cost, shots=None):
    return Objective(
        Engine("fused", "double"), Ansatz(2, 1, "canonical"), cost, shots, generator(0)
    )


def test_the_shift_rule_is_exact_and_the_papers_is_too_large_by_root_two():
    exact = objective(StatePairs(unitary(2, 0)[:3], unitary(2, 1)[:3]))
    points = torch.from_numpy(generator(0).normal(size=(2, 16)))
    gradient = exact(points).gradient
    torch.testing.assert_close(shift_gradient(exact.value, points, 0.5), gradient)
    torch.testing.assert_close(shift_gradient(exact.value, points, 1), math.sqrt(2) * gradient)


@pytest.mark.parametrize("kind", ["pairs", "entangled"])
def test_measured_gradients_are_unbiased_and_counted(kind):
    cost = StatePairs(unitary(2, 0)[:3], unitary(2, 1)[:3])
    if kind == "entangled":
        cost = ReturnInfidelity(entangled_inputs(2, 1, True) @ unitary(2, 2), readout=0.05)
    exact, measured = objective(cost), objective(cost, shots=30)
    point = torch.from_numpy(generator(0).normal(size=(1, 16)))
    function = exact.value if kind == "pairs" else exact.error
    steps = 1e-6 * torch.eye(16)
    expected = (function(point + steps) - function(point - steps)) / 2e-6
    samples = measured.gradient(point.expand(400, -1))
    assert ((samples.mean(0) - expected).abs() < 4 * samples.std(0) / 20).all()
    each = [6, 180] if kind == "pairs" else [9, 30]
    assert measured.spent.tolist() == [400 * 32 * x for x in each]


def test_count_probabilities_against_qiskit(tmp_path):
    gate = unitary(3, 3)
    rows = simulate(noisy(gate.numpy(), 0), 10**9, seed=None, labels=["1", "-", "+i"])
    cost = CountsLikelihood(as_counts(rows, tmp_path))
    np.testing.assert_allclose(
        cost.probabilities(cost.inputs @ gate.T), cost.counts.values / 1e9, atol=1e-8
    )


def literal_input(n, m, others):
    """Eq. 2 as a matrix [system, ancilla], from the states of the unpaired qubits."""
    rest = np.ones(1)
    for label in others:
        rest = np.kron(rest, KETS[label])
    return np.kron(np.eye(2**m), rest[:, None]) / 2 ** (m / 2)


@pytest.mark.parametrize(("n", "m"), [(1, 0), (2, 0), (2, 1), (2, 2), (3, 2)])
@pytest.mark.parametrize(("incoherent", "readout"), [(0, 0), (0.1, 0.07)])
def test_the_entangled_cost_against_pauli_measurements_on_all_qubits(n, m, incoherent, readout):
    """Averages every stabiliser of each input; a flip of each of its qubits negates it."""
    u, v, expected = unitary(n, 0).numpy(), unitary(n, 1).numpy(), []
    for others in [*itertools.product("01", repeat=n - m), *([["+"] * (n - m)] if m < n else [])]:
        ideal = literal_input(n, m, others)
        before, after = qi.Statevector(ideal.ravel()), qi.Statevector((v @ u @ ideal).ravel())
        signs = []
        for pauli in qi.pauli_basis(n + m):
            if sign := round(before.expectation_value(pauli).real):
                weight = (pauli.x | pauli.z).sum()
                value = after.expectation_value(pauli).real * (1 - incoherent * (weight > 0))
                signs.append(sign * value * (1 - 2 * readout) ** weight)
        expected.append(np.mean(signs))
    states = entangled_inputs(n, m, True) @ torch.from_numpy(u).T
    cost = ReturnInfidelity(states, False, incoherent, readout)
    np.testing.assert_allclose(
        cost.fidelities((cost.inputs @ torch.tensor(v.T))[None])[0], expected, atol=1e-6
    )


def test_the_ricochet_form_is_u_tensor_v_transposed():
    u, v, error = (unitary(2, seed) for seed in range(3))
    ideal = entangled_inputs(2, 2, True)
    cost = ReturnInfidelity(ideal @ (u @ error).T, ricochet=True)
    bell = np.eye(4).ravel() / 2
    expected = abs(bell @ np.kron(u @ error, v.T) @ bell) ** 2
    assert cost.fidelities((cost.inputs @ v.T)[None]).item() == pytest.approx(expected)


def test_the_papers_inputs_cannot_see_a_phase_between_blocks():
    wrong = torch.tensor([1, 1j, 1, 1j], dtype=torch.complex128).diag()
    costs = [ReturnInfidelity(entangled_inputs(2, 1, flag)) for flag in (False, True)]
    blind, seeing = (cost.error((cost.inputs @ wrong)[None], None).item() for cost in costs)
    assert (blind, seeing) == pytest.approx((0, 1 / 6))


def test_xxz_against_a_matrix_exponential():
    terms = [
        (p * 2, [k, k + 1], c)
        for k in range(3)
        for p, c in zip("XYZ", (0.9, 0.9, 0.4), strict=True)
    ]
    hamiltonian = qi.SparsePauliOp.from_sparse_list(terms + [("Z", [k], 0.3) for k in range(4)], 4)
    expected = expm(-0.7j * hamiltonian.to_matrix())
    np.testing.assert_allclose(xxz_evolution(4, 0.7, 0.9, 0.4, 0.3), expected, atol=1e-12)


def test_the_identity_scores_well_on_short_xxz_evolution():
    found = [similarity(torch.eye(2**n), xxz_evolution(n, 0.01, 1, 1, 0.1)) for n in range(2, 9)]
    np.testing.assert_allclose(found, [0.991, 0.988, 0.985, 0.983, 0.981, 0.979, 0.977], atol=6e-4)


def test_a_random_circuit_against_qiskit():
    circuit, rng = QuantumCircuit(3), generator(5)
    circuit.h(range(3))
    for layer in range(4):
        circuit.cz(layer % 2, layer % 2 + 1)
        for qubit, name in enumerate(rng.choice(["t", "sx", "sy"], 3)):
            circuit.ry(np.pi / 2, qubit) if name == "sy" else getattr(circuit, name)(qubit)
    circuit.h(range(3))
    assert qi.Operator(circuit).reverse_qargs().equiv(random_circuit(3, 4, generator(5)).numpy())
