import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import quantum_info as qi
from qiskit.circuit import library
from scipy.linalg import expm

import qpt_ml
from qpt_ml.channels.gates import named_gate

from helpers import CNOT, I2, X, Y, noisy, random_choi

sizes, seeds = st.integers(1, 3), st.integers(0, 1000)


@given(sizes, seeds, st.integers(1, 4))
def test_conversions_agree_with_qiskit(n, seed, rank):
    kraus = qi.Kraus(qi.random_quantum_channel(2**n, rank=rank, seed=seed))
    choi = qpt_ml.kraus_to_choi(kraus.data)
    np.testing.assert_allclose(choi, qi.Choi(kraus).data, atol=1e-12)
    np.testing.assert_allclose(qpt_ml.choi_to_chi(choi), qi.Chi(kraus).data / 2**n, atol=1e-12)
    np.testing.assert_allclose(qpt_ml.choi_to_ptm(choi), qi.PTM(kraus).data.real, atol=1e-12)
    np.testing.assert_allclose(qpt_ml.chi_to_choi(qpt_ml.choi_to_chi(choi)), choi, atol=1e-12)
    np.testing.assert_allclose(qpt_ml.ptm_to_choi(qpt_ml.choi_to_ptm(choi)), choi, atol=1e-12)
    operators = qpt_ml.choi_to_kraus(choi)
    assert len(operators) == rank
    np.testing.assert_allclose(qpt_ml.kraus_to_choi(operators), choi, atol=1e-12)


@pytest.mark.parametrize("n", [4, 5])
def test_large_transfer_matrices_follow_their_definition(n):
    unitary, rng = qi.random_unitary(2**n, seed=n).data, np.random.default_rng(n)
    choi, strings = qpt_ml.unitary_to_choi(unitary), qi.pauli_basis(n)
    ptm = qpt_ml.choi_to_ptm(choi)
    for row, column in rng.integers(4**n, size=(60, 2)).tolist():
        image = unitary @ strings[column].to_matrix() @ unitary.conj().T
        expected = np.vdot(strings[row].to_matrix(), image).real / 2**n
        assert float(ptm[row, column]) == pytest.approx(expected, abs=1e-12)
    np.testing.assert_allclose(qpt_ml.ptm_to_choi(ptm), choi, atol=1e-12)


@given(st.integers(1, 2), seeds)
def test_metrics_agree_with_qiskit(n, seed):
    first, second = random_choi(n, seed), random_choi(n, seed + 1, rank=2)
    expected = qi.process_fidelity(qi.Choi(first), qi.Choi(second))
    assert float(qpt_ml.process_fidelity(first, second)) == pytest.approx(expected, abs=1e-6)
    unitary = qi.random_unitary(2**n, seed=seed)
    average = qpt_ml.average_gate_fidelity(first, qpt_ml.unitary_to_choi(unitary.data))
    assert float(average) == pytest.approx(qi.average_gate_fidelity(qi.Choi(first), unitary))
    block = qi.PTM(qi.Choi(first)).data.real[1:, 1:]
    assert float(qpt_ml.unitarity(first)) == pytest.approx((block**2).sum() / (4**n - 1))


def test_known_fidelities():
    choi, identity = noisy(I2, 0.1), qpt_ml.unitary_to_choi(I2)
    assert float(qpt_ml.process_fidelity(choi, identity)) == pytest.approx(0.925, abs=1e-12)
    assert float(qpt_ml.average_gate_fidelity(choi, identity)) == pytest.approx(0.95, abs=1e-12)
    damping = qpt_ml.kraus_to_choi([np.diag([1, 0.7**0.5]), [[0, 0.3**0.5], [0, 0]]])
    assert float(qpt_ml.process_fidelity(damping, damping)) == pytest.approx(1, abs=1e-12)


def test_chi_of_a_quarter_turn_about_y():
    chi = np.asarray(qpt_ml.choi_to_chi(qpt_ml.unitary_to_choi(expm(-0.25j * np.pi * Y))))
    np.testing.assert_allclose([chi[0, 0], chi[0, 2]], [0.5, 0.5j], atol=1e-12)


def test_global_phase_is_no_part_of_a_channel():
    shifted = qpt_ml.unitary_to_choi(np.exp(0.7j) * CNOT)
    np.testing.assert_allclose(shifted, qpt_ml.unitary_to_choi(CNOT), atol=1e-12)


@pytest.mark.parametrize(
    "name", ["x", "y", "z", "h", "s", "t", "sx", "cx", "cz", "swap", "iswap", "ccx", "ccz", "cswap"]
)
def test_named_gates_are_qiskits_with_qubit_0_leftmost(name):
    gate = qi.Operator(library.get_standard_gate_name_mapping()[name]).reverse_qargs()
    np.testing.assert_allclose(named_gate(name.upper(), 1), gate.data, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qpt_ml.choi_to_ptm(np.eye(8)), "shape"),
        (lambda: qpt_ml.choi_to_chi(np.full((4, 4), np.nan)), "NaN"),
        (lambda: qpt_ml.kraus_to_choi(X), "one matrix"),
        (lambda: qpt_ml.process_fidelity(noisy(X, 0), CNOT), "not the Choi matrix"),
        (lambda: qpt_ml.process_fidelity(noisy(X, 0), noisy(CNOT, 0)), "same number"),
    ],
)
def test_bad_arrays_are_refused(call, message):
    with pytest.raises(qpt_ml.InputError, match=message):
        call()
