import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import quantum_info as qi

import qpt_ml
from qpt_ml import InputError

from helpers import I2, H, noisy, random_choi

FILTER = qpt_ml.kraus_to_choi([np.diag([1, 0.5])])


def test_the_metrics_count_lost_trace_as_error():
    ideal = noisy(I2, 0)
    assert qpt_ml.process_fidelity(FILTER, ideal) == pytest.approx(1.5**2 / 4)
    # The mean of (p + (1 - p) / 2)² over p uniform on [0, 1].
    assert qpt_ml.average_gate_fidelity(FILTER, ideal) == pytest.approx(7 / 12)
    assert qpt_ml.unitarity(0.9 * ideal) == pytest.approx(0.81)
    assert qpt_ml.diamond_distance(0.9 * ideal, ideal) == pytest.approx(0.1)
    np.testing.assert_allclose(abs(qpt_ml.choi_to_kraus(FILTER)), [np.diag([1, 0.5])], atol=1e-12)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (1.1 * noisy(H, 0), "increases the trace"),
        (noisy(H, -0.1), "negative eigenvalue -0.05"),
        (np.triu(np.ones((4, 4))), "not Hermitian"),
    ],
)
def test_a_refusal_names_the_condition_that_failed(matrix, cause):
    with pytest.raises(InputError, match=cause):
        qpt_ml.process_fidelity(matrix, noisy(H, 0))


def test_a_choi_state_is_not_taken_for_a_lossy_map_in_silence():
    with pytest.warns(UserWarning, match="multiply it by 2"):
        qpt_ml.process_fidelity(noisy(H, 0.1) / 2, noisy(H, 0))


def test_negative_eigenvalues_are_not_dropped():
    with pytest.raises(InputError, match="negative eigenvalue"):
        qpt_ml.choi_to_kraus(noisy(H, -0.1))


@given(st.integers(0, 99), st.sampled_from([1, 2, 4]), st.sampled_from([1, 0.7]))
def test_the_diamond_distance_agrees_with_qiskits_program(seed, rank, kept):
    first, second = kept * random_choi(1, seed, rank), random_choi(1, seed + 100, 1)
    expected = qi.diamond_norm(qi.Choi(first - second), eps=1e-7)
    assert qpt_ml.diamond_distance(first, second) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_diamond_distance_of_a_small_rotation_is_its_closed_form(n):
    phases = np.random.default_rng(n).uniform(0, 0.01, 2**n)
    basis = qi.random_unitary(2**n, seed=n).data
    turned = noisy(basis * np.exp(1j * phases) @ basis.conj().T, 0)
    distance = qpt_ml.diamond_distance(turned, noisy(np.eye(2**n), 0))
    assert distance == pytest.approx(2 * np.sin(np.ptp(phases) / 2), rel=1e-5)
