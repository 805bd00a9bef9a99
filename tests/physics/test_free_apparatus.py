"""Models whose inputs and axes have errors of their own, on counts from QuTiP and NumPy."""

import numpy as np
import pandas
import pytest
import torch
from scipy.spatial.transform import Rotation
from torch.distributions import Normal, Uniform

import qpt_ml
from qpt_ml.analysis.physical.problem import make_problem
from qpt_ml.estimators.physical.large import LargeLikelihood, _Descent
from qpt_ml.estimators.physical.likelihood import ModelLikelihood
from qpt_ml.estimators.posterior import physical as sampler
from qpt_ml.fitting.sampling import metropolis
from qpt_ml.physics.idle import Idle
from qpt_ml.physics.idle_generator import IdleGenerator

import laboratory as lab
from idle_laboratory import IdleQubits

ONE = IdleQubits(np.array([50]), np.array([30]), np.array([-0.03]), 0)
TWO = IdleQubits(np.array([40, 90]), np.array([55, 35]), np.array([0.05, -0.02]), 0.03)


def tilted(qubits, times, column, shots=10_000):
    """Each input and axis of each qubit is turned by some 0.02 rad of its own."""
    rng, n = np.random.default_rng(0), len(qubits.t1)
    inputs, axes = lab.grid(n, lab.FOUR_STATES, np.eye(3))
    real = [inputs.astype(float), axes.astype(float)]
    for vectors in real:
        for own in vectors.swapaxes(0, 1):
            distinct, which = np.unique(own, axis=0, return_inverse=True)
            turns = Rotation.from_rotvec(rng.normal(0, 0.02, distinct.shape))
            own[:] = 0.96 * turns.apply(distinct)[which.ravel()]
    drawn = [lab.draw(lab.probabilities(qubits.choi(t), *real), shots, rng) for t in times]
    frames = [qpt_ml.counts_from_arrays(inputs, axes, x).to_frame() for x in drawn]
    return pandas.concat(x.assign(**{column: t}) for x, t in zip(frames, times, strict=True))


def test_tilts_fail_the_flips_and_pass_a_free_apparatus(cli, tmp_path):
    frame = tilted(ONE, (0, 3, 7, 15, 30, 60), "delay_us")
    assert not qpt_ml.fit(frame, "idle").goodness_of_fit.acceptable
    frame.to_csv(tmp_path / "idle.csv", index=False)
    options = ("--model", "idle", "--apparatus", "free", "--out", tmp_path / "out")
    assert "axis_error_0" in cli("fit", tmp_path / "idle.csv", *options)[1]
    result = qpt_ml.load_result(tmp_path / "out")
    assert result.warnings == [] and result.priors["input_error_0"].startswith("Normal")
    for name, truth in {"t1_0": 50, "t2_0": 30, "detuning_0": -0.03}.items():
        found = (result.parameters | result.estimates)[name]
        assert abs(found.value - truth) < 3 * found.standard_error < 0.1 * abs(truth)


def test_a_posterior_does_not_count_the_gauge_as_fitted(monkeypatch):
    monkeypatch.setattr(metropolis, "_FIRST_STEPS", 20)  # the test of fit needs no long chains
    monkeypatch.setattr(sampler, "_MOST_STEPS", 20)
    frame = tilted(ONE, (0, 3, 7, 15, 30, 60), "delay_us")
    drawn = qpt_ml.fit(frame, "idle", apparatus="free", method="mcmc", draws=200)
    assert drawn.n_fitted == pytest.approx(
        qpt_ml.fit(frame, "idle", apparatus="free").n_fitted, abs=2
    )
    assert drawn.goodness_of_fit.acceptable


def test_the_apparatus_alone_can_be_fitted_in_one_descent():
    model, truth = Idle(), {"t1_0": 50.0, "dephasing_0": 1 / 30 - 1 / 100, "detuning_0": -0.03}
    model.starts, model.profiles = 0, False
    result = qpt_ml.fit(tilted(ONE, (0, 7, 30), "delay_us"), model, apparatus="free", priors=truth)
    assert result.goodness_of_fit.acceptable and not result.parameters


def test_a_sweep_reports_what_fit_finds_with_its_model():
    frame = tilted(ONE, (0, 3, 7, 15, 30, 60), "delay")
    idle = qpt_ml.reconstruct_sweep(qpt_ml.read_sweep(frame, "delay")).idle
    result = qpt_ml.fit(frame, IdleGenerator())
    rate = result.parameters["rates[11]"]  # of Z into Z
    assert idle.t1[0].value == pytest.approx(-1 / rate.value, rel=1e-3)
    assert idle.t1[0].standard_error == pytest.approx(rate.standard_error / rate.value**2, rel=0.02)
    assert idle.goodness_of_fit.deviance == pytest.approx(result.goodness_of_fit.deviance, abs=0.1)


def test_autograd_agrees_with_the_differences_on_two_qubits():
    large = make_problem(tilted(TWO, (0, 5, 20), "delay"), IdleGenerator()).likelihood
    assert isinstance(large, LargeLikelihood)
    point, path = np.random.default_rng(1).normal(0, 0.01, large.space.size), _Descent(large)
    predicted = path.probabilities(point)
    found = path.value(predicted), *path.normal_equations(point, *path.derivatives(predicted))
    expected = ModelLikelihood(large.model, large.rows).expansion(point[None])
    for ours, (theirs,) in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4 * abs(theirs).max())


def test_the_prior_of_a_free_error_can_be_changed_but_must_be_gaussian():
    frame, model = tilted(ONE, (0, 7, 30), "delay_us"), Idle()
    model.misreadings = {"input_error_0": Normal(0.0, 1e-4), "axis_error_0": Normal(0.0, 1e-4)}
    held = qpt_ml.fit(frame, model, apparatus="free")
    assert not held.goodness_of_fit.acceptable
    assert max(abs(x.value) for x in held.apparatus.values()) < 5e-3
    model.misreadings = {"input_error_0": Uniform(-0.1, 0.1)}
    with pytest.raises(qpt_ml.InputError, match="give a Normal"):
        qpt_ml.fit(frame, model, apparatus="free")


@pytest.mark.parametrize("is_positive", [True, False])
def test_a_forward_may_use_the_conversions_and_may_leave_the_channels_if_it_says_so(is_positive):
    class Shrinking(qpt_ml.GateModel):
        priors, completely_positive = {"kept": Uniform(1.1, 1.2)}, is_positive

        def forward(self, kept):
            return qpt_ml.ptm_to_choi(torch.stack([kept**0, kept, kept, kept]).diag_embed())

    class Turning(qpt_ml.GateModel):
        priors = {"angle": Uniform(0.0, 1.0)}  # noqa: RUF012

        def forward(self, angle):
            return qpt_ml.unitary_to_choi(torch.matrix_exp(1j * angle * torch.ones(2, 2)))

    qpt_ml.check_model(Turning)
    if is_positive:
        with pytest.raises(qpt_ml.InputError, match="negative eigenvalue"):
            qpt_ml.check_model(Shrinking)
    else:
        qpt_ml.check_model(Shrinking)
