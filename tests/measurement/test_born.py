import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from qiskit import quantum_info as qi

from qpt_ml import InputError
from qpt_ml.measurement.born import BornMap, sample_counts
from qpt_ml.measurement.design import Design, unique_rows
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
    born = BornMap(Design(states, torch.tensor(preparations), torch.tensor(bases)))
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
    born = BornMap(Design.full(n, INPUT_SETS["sic"]))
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
