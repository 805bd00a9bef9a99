"""Cases in which "validation is met" ought to fail, each beside one in which it ought not."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from qiskit import quantum_info as qi
from qpt_ml.datamodules.counts import CountsDataModule
from qpt_ml.datamodules.entangled import EntangledDataModule
from scipy.linalg import expm

from qpt_ml import VEAPT, VQC, Counts, InputError, PairsDataModule
from qpt_ml.circuits.entangled import ReturnInfidelity, entangled_inputs
from qpt_ml.circuits.entangled_judge import process_infidelity_bound
from qpt_ml.circuits.likelihood import CountsLikelihood
from qpt_ml.circuits.verdict import RISK, infidelity_range, risk_of_one_look
from qpt_ml.measurement.design import Design

from helpers import I2, X, Y, Z, as_counts, noisy, plain_trainer, simulate

GATE = qi.random_unitary(4, seed=3).data
SIX = ("0", "1", "+", "-", "+i", "-i")


def fitted(model, data, rounds=1):
    plain_trainer(max_epochs=rounds).fit(model, data)
    return model


def fidelity(model, gate=GATE):
    return abs(np.vdot(model.unitary().numpy(), gate)) ** 2 / len(gate) ** 2


def test_all_looks_together_take_no_more_than_the_risk():
    assert 0.99 * RISK < sum(8 * risk_of_one_look(k, 8) for k in range(1000)) < RISK


def test_the_limits_on_a_measured_infidelity_cover():
    rng = np.random.default_rng(0)
    low, high = np.array([infidelity_range(0.04, 300, 0.05, rng) for _ in range(1000)]).T
    assert 0 < (low > 0.04).mean() <= 0.05 and 0 < (high < 0.04).mean() <= 0.05


@given(st.integers(0, 2), st.floats(0.01, 0.5), st.booleans(), st.integers(0, 100))
def test_the_entangled_inputs_bound_the_process_infidelity(ancillas, size, spares_plus, seed):
    generator = qi.random_hermitian(8, seed=seed).data
    if spares_plus:  # the hardest kind to see: phases that leave |+++⟩ as it is
        away = np.eye(8) - 1 / 8
        generator = away @ np.diag(generator.diagonal()) @ away
    error = torch.from_numpy(expm(1j * size * generator / np.linalg.norm(generator, 2)))
    cost = ReturnInfidelity(entangled_inputs(3, ancillas, True))
    missed = (1 - cost.fidelities((cost.inputs @ error.T)[None])[0]).clamp(min=0)
    bound = process_infidelity_bound(cost.others, float(missed[:-1].mean()), float(missed[-1]))
    assert 1 - abs(error.trace() / 8) ** 2 <= bound + 1e-7


@pytest.mark.parametrize(
    ("design", "noise", "met"),
    [
        ({"labels": SIX}, 0.3, True),
        ({"labels": SIX, "shots": 30}, 0.99, False),
        ({"labels": SIX, "bases": "Z"}, 0, False),
        ({"labels": ("0", "1")}, 0, False),
        ({"labels": ("0", "1", "+", "-"), "bases": "XZ"}, 0, False),
    ],
    ids=["ample", "white", "z alone", "basis inputs", "mirror"],
)
def test_counts_validate_only_what_they_determine(design, noise, met, tmp_path):
    counts = as_counts(simulate(noisy(GATE, noise), **design), tmp_path)
    model = fitted(VQC(n_qubits=2, trials=3, iterations=60), CountsDataModule(path=counts))
    assert model.met == met
    assert fidelity(model) > 0.99 or not met
    assert model.verdict.doubt  # so the judge was reached: none of these counts rejects the fit


def test_a_local_minimum_cannot_hide_in_sparse_counts():
    gate = qi.random_unitary(16, seed=0).data
    data = CountsDataModule(process=gate, n_settings=100, shots=2)
    model = fitted(VQC(n_qubits=4, trials=2, iterations=30), data)
    assert (model.met, fidelity(model, gate) < 0.9) == (False, True)
    assert "too few" in model.verdict.doubt


@pytest.mark.parametrize("kind", ["swap", "veapt"])
def test_a_lucky_draw_of_few_shots_is_measured_again(kind):
    model, data = {
        "swap": (VQC, PairsDataModule(process=GATE)),
        "veapt": (VEAPT, EntangledDataModule(process=GATE)),
    }[kind]
    model = fitted(model(n_qubits=2, shots=2, iterations=3), data, rounds=2)
    assert (model.met, fidelity(model) < 0.9, model.verdict.shots > 0) == (False, True, True)


def test_a_loose_tolerance_does_not_loosen_the_verdict():
    model = VQC(n_qubits=2, tolerance=0.9, iterations=1, trials=1)
    assert not fitted(model, PairsDataModule(process=GATE)).met


@pytest.mark.parametrize(
    ("noise", "mitigate", "met"),
    [
        ({"coherent": 0.8}, False, False),
        ({"coherent": 0.8, "incoherent": 0.05, "readout": 0.02}, True, True),
        ({"crosstalk": 1.0}, True, False),
    ],
)
def test_veapt_does_not_validate_a_learned_error_of_preparation(noise, mitigate, met):
    data = EntangledDataModule(process=GATE, **noise)
    model = fitted(VEAPT(n_qubits=2, trials=3, mitigate=mitigate), data)
    assert (model.met, fidelity(model) > 0.9) == (met, met)


def tilted_counts(size, seed):
    """Exact counts on random inputs and on random axes of lengths from 0.7 to 1."""
    rng = np.random.default_rng(seed)
    inputs, axes = (
        v / np.linalg.norm(v, axis=-1)[..., None] for v in rng.normal(size=(2, size, 2, 3))
    )
    axes *= rng.uniform(0.7, 1, (size, 2, 1))

    def operator(vectors):
        return np.kron(*((I2 + x * X + y * Y + z * Z) / 2 for x, y, z in vectors))

    signs = np.array([*itertools.product([1, -1], repeat=2)])[..., None]
    probabilities = [
        [np.trace(operator(s * axis) @ GATE @ operator(state) @ GATE.conj().T).real for s in signs]
        for state, axis in zip(inputs, axes, strict=True)
    ]
    return Design.from_vectors(inputs, axes), torch.tensor(probabilities)


def test_a_circuit_from_tilted_and_unsharp_axes_with_leakage():
    design, probabilities = tilted_counts(60, 0)
    cost = CountsLikelihood(Counts(design, probabilities))
    predicted = cost.probabilities(cost.inputs @ torch.from_numpy(GATE).T)
    np.testing.assert_allclose(predicted, probabilities, atol=1e-12)

    values = torch.from_numpy(np.random.default_rng(0).multinomial(900, probabilities.numpy()))
    values[0] = 0
    data = CountsDataModule(path=Counts(design, values, leaked=1000 - values.sum(1)))
    model = fitted(VQC(n_qubits=2, trials=3, iterations=60), data)
    assert (model.met, fidelity(model) > 0.995) == (True, True)
    assert "11.5% of the shots leaked" in data.warnings()[0]


def test_counts_with_repeats_are_refused():
    design, probabilities = tilted_counts(4, 0)
    with pytest.raises(InputError, match="exactly once"):
        CountsDataModule(path=Counts(design.with_repeats([2]), probabilities))
