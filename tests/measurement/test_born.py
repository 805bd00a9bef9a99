from functools import reduce
from itertools import product

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from qiskit import quantum_info as qi
from qiskit.circuit.library import UGate

from qpt_ml import InputError
from qpt_ml.measurement.born import born_map, sample_counts
from qpt_ml.measurement.design import Design, unique_rows
from qpt_ml.measurement.rotations import measurement_angles, preparation_angles, u3_matrices
from qpt_ml.measurement.states import INPUT_SETS, input_states
from qpt_ml.seeding import generator

from helpers import EIGENSTATES, I2, KETS, X, Y, Z, random_choi


@given(
    st.integers(1, 3),
    st.sampled_from([*INPUT_SETS, [[0.1, -0.5, 0.3], [0, 0.6, 0.8]]]),
    st.integers(0, 99),
)
def test_probabilities_agree_with_qiskit_on_any_settings(n, inputs, seed):
    states, rng, choi = input_states(inputs), np.random.default_rng(seed), random_choi(n, seed)
    preparations, bases = rng.integers(len(states), size=(6, n)), rng.integers(3, size=(6, n))
    born = born_map(Design(states, torch.tensor(preparations), torch.tensor(bases)))
    for ours, prep, meas in zip(born(torch.tensor(choi)), preparations, bases, strict=True):
        rho, rotation = np.eye(1), np.eye(1)
        for state, basis in zip(prep, meas, strict=True):
            x, y, z = states[state]
            rho = np.kron(rho, (I2 + x * X + y * Y + z * Z) / 2)
            rotation = np.kron(rotation, np.conj([KETS[k] for k in EIGENSTATES["XYZ"[basis]]]))
        output = qi.DensityMatrix(rho).evolve(qi.Choi(choi)).evolve(qi.Operator(rotation))
        np.testing.assert_allclose(ours, output.probabilities(), atol=1e-12)


@pytest.mark.parametrize(("dtype", "error"), [(torch.float64, 1e-10), (torch.float32, 1e-4)])
@pytest.mark.parametrize("n", [2, 4])  # at 4 qubits the settings come in several runs
def test_the_score_is_the_likelihood_and_its_derivative(n, dtype, error):
    born = born_map(Design.full(n, INPUT_SETS["sic"]))
    choi, other = (torch.tensor(random_choi(n, seed, rank=8))[None] for seed in (0, 1))
    weights = torch.rand(1, 12**n, 2**n, dtype=dtype, generator=torch.manual_seed(0))
    value, operator = born.score(choi.to(dtype.to_complex()), weights)
    np.testing.assert_allclose(value, -(weights * born(choi).log()).sum(), rtol=error)
    slope = (weights * born(other) / born(choi)).sum()
    np.testing.assert_allclose((operator.to(other) @ other)[0].trace(), slope, rtol=error)


def test_sic_states_overlap_equally():
    vectors = np.array(INPUT_SETS["sic"])
    np.testing.assert_allclose(vectors @ vectors.T, (4 * np.eye(4) - 1) / 3, atol=1e-12)


def test_shots_are_multinomial():
    p = torch.tensor([0.5, 0.3, 0.2, 0.0], dtype=torch.float64)
    counts = sample_counts(p.expand(20_000, 4), 100, generator(0))
    assert (counts.sum(1) == 100).all()
    np.testing.assert_allclose(counts.mean(0), 100 * p, atol=0.15)
    np.testing.assert_allclose(counts.T.cov(), 100 * (p.diag() - p.outer(p)), atol=0.8)


@given(st.integers(1, 30), st.sampled_from([1, 2, 6, 5000]))
def test_unique_rows_agrees_with_torch(width, high):
    rows = torch.randint(high, (40, width), generator=torch.manual_seed(width)).repeat(2, 1)
    for ours, theirs in zip(
        unique_rows(rows), rows.unique(dim=0, return_inverse=True), strict=True
    ):
        assert torch.equal(ours, theirs)


@pytest.mark.parametrize("inputs", ["six", [], [[1, 1, 0]], [[0, 1]], [["a", 0, 0]], 3])
def test_bad_inputs_are_refused(inputs):
    with pytest.raises(InputError, match="inputs"):
        input_states(inputs)


def bloch_operator(vector):
    return (I2 + vector[0] * X + vector[1] * Y + vector[2] * Z) / 2


@given(st.integers(1, 3), st.integers(0, 99))
def test_any_axes_sharp_or_not_agree_with_their_effects(n, seed):
    rng, choi = np.random.default_rng(seed), random_choi(n, seed)
    states, axes = rng.uniform(-0.57, 0.57, (2, 5, n, 3))
    born = born_map(Design.from_vectors(states, axes))
    for ours, inputs, along in zip(born(torch.tensor(choi)), states, axes, strict=True):
        rho = qi.DensityMatrix(reduce(np.kron, map(bloch_operator, inputs))).evolve(qi.Choi(choi))
        effects = product(*[(bloch_operator(a), bloch_operator(-a)) for a in along])
        expected = [np.trace(reduce(np.kron, effect) @ rho.data).real for effect in effects]
        np.testing.assert_allclose(ours, expected, atol=1e-12)


def test_the_rotations_prepare_a_vector_and_turn_it_back_to_zero():
    vectors = np.vstack([np.random.default_rng(0).normal(size=(5, 3)), np.eye(3), -np.eye(3)])
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    for vector in vectors:
        ket = UGate(*preparation_angles(vector)).to_matrix()[:, 0]
        np.testing.assert_allclose(np.outer(ket, ket.conj()), bloch_operator(vector), atol=1e-12)
        back = UGate(*measurement_angles(vector)).to_matrix()
        assert abs(back @ ket)[0] == pytest.approx(1)
        np.testing.assert_allclose(u3_matrices(measurement_angles(vector)), back, atol=1e-12)
