import json

import numpy as np
import pytest
import torch
from qiskit import quantum_info as qi
from torch.distributions import LogNormal, Uniform

import qpt_ml
from qpt_ml import Design, InputError, reconstruct
from qpt_ml.analysis.posterior.channels import channel_estimates
from qpt_ml.channels.families import haar_unitaries
from qpt_ml.estimators.posterior import channels
from qpt_ml.estimators.posterior.noisy_gates import NoisyGates

from helpers import CNOT, EXAMPLE, ROOT, H, S, noisy, train

GATE = S @ H
TRUTH = noisy(GATE, 0.06)


def measured(choi, shots, inputs="standard"):
    design = Design.full(len(choi).bit_length() // 2, inputs)
    return qpt_ml.Counts(design, qpt_ml.simulate(choi, design, shots))


@pytest.fixture(scope="module")
def result():
    return reconstruct(measured(TRUTH, 8), target=GATE, method="posterior")


@pytest.mark.parametrize("n_qubits", [1, 2])
def test_the_gradient_of_the_prior_is_its_slope(n_qubits):
    prior, rng = NoisyGates(n_qubits), np.random.default_rng(0)
    vector, gate = 0.5 * rng.normal(size=(1, prior.size)), haar_unitaries(n_qubits, 1, rng).numpy()
    vector[0, 4**n_qubits + np.array([0, 2])] = 2
    pull = qi.random_hermitian(4**n_qubits, seed=0).data * 100
    moved = prior.build(vector + 1e-6 * np.vstack([np.eye(prior.size), -np.eye(prior.size)]), gate)
    ahead, behind = (moved.log_prior + np.einsum("ij,bji", pull, moved.chois).real).reshape(2, -1)
    found = prior.build(vector, gate).gradient(pull[None])[0]
    assert found == pytest.approx((ahead - behind) / 2e-6, abs=1e-5)


def test_the_chains_agree_with_weighted_draws_of_the_prior(result):
    chois = NoisyGates(1).sample(60_000, np.random.default_rng(0))
    chances = qpt_ml.simulate(chois, result.counts.design, None)
    weights = torch.xlogy(result.counts.values, chances).sum((1, 2)).softmax(0)
    assert 1 / weights.square().sum() > 100
    mean = torch.tensordot(weights.to(chois), chois, 1).numpy()
    assert result.choi == pytest.approx(mean, abs=0.03)
    unitarities = qpt_ml.unitarity(chois[weights > 1e-7])
    expected = float(weights[weights > 1e-7] @ unitarities)
    assert result.samples["unitarity"].mean() == pytest.approx(expected, abs=0.025)


def test_every_figure_has_an_interval_from_physical_draws(result):
    target = qi.Choi(qi.Operator(GATE))
    for k in (0, 500):
        channel = qi.Choi(result.samples["choi"][k])
        assert channel.is_cptp()
        fidelity = qi.process_fidelity(channel, qi.Operator(GATE))
        assert result.samples["process_fidelity"][k] == pytest.approx(fidelity)
        distance = qpt_ml.diamond_distance(channel.data, target.data)
        assert result.samples["diamond_distance"][k] == pytest.approx(distance, abs=1e-3)
    own, given = result.estimate(qpt_ml.unitarity), result.estimates["unitarity"]
    assert (own.value, own.low) == (given.value, given.low)
    assert result.effective_size >= 400 and not result.warnings


def test_the_interval_of_a_distance_allows_for_its_bias():
    """The truth is depolarised alone, so nearly every draw lies farther from the target."""
    found = reconstruct(measured(noisy(GATE, 0.004), 300), target=GATE, method="posterior")
    estimates = channel_estimates(found.samples, torch.from_numpy(found.target), 1.0)
    assert np.quantile(found.samples["diamond_distance"], 0.025) > 0.006
    assert estimates["diamond_distance"].covers(0.006) and estimates["coherent_infidelity"].covers(
        0
    )


def test_a_purely_coherent_error_is_covered_though_no_draw_is_without_noise():
    turned = np.diag(np.exp([0.02j, -0.02j])) @ H
    found = reconstruct(measured(noisy(turned, 0), 1000), target=H, method="posterior")
    assert found.samples["unitarity"].max() < 1 == found.estimates["unitarity"].high
    assert found.estimates["process_fidelity"].covers(np.cos(0.02) ** 2)


def test_a_perfect_gate_has_a_diamond_distance_from_zero_as_its_fidelity_reaches_one():
    found = reconstruct(measured(noisy(H, 0), 1000), target=H, method="posterior").estimates
    assert (found["process_fidelity"].high, found["diamond_distance"].low) == (1, 0)


def test_the_prior_can_be_changed_and_a_conflict_draws_a_warning(monkeypatch):
    monkeypatch.setattr(channels, "_MOST_BLOCKS", 1)
    narrow = dict.fromkeys(["noise", "white"], LogNormal(-9.0, 0.1))
    found = reconstruct(
        measured(noisy(GATE, 0.3), 200), target=GATE, method="posterior", priors=narrow
    )
    assert found.priors["noise"] == "LogNormal(loc=-9, scale=0.1)"
    assert any("outside the prior" in x for x in found.warnings)
    assert any("prior may not suit" in x for x in found.warnings)


def test_the_command_sets_the_prior(cli, monkeypatch):
    monkeypatch.setattr(channels, "_MOST_BLOCKS", 1)
    monkeypatch.setattr(channels, "_WARM_UP", 5)
    command = "reconstruct", EXAMPLE, "--method", "posterior", "--json", "--prior"
    priors = json.loads(cli(*command, "noise=1,0.5", "--prior", "white=1")[1])["priors"]
    assert priors["noise"] == "LogNormal(loc=0, scale=0.5)"
    assert priors["white"] == "LogNormal(loc=0, scale=2.3)"
    for wrong in "noise=0", "noise=nan", "noise=1,9", "noise=1:2":
        code, _, error = cli(*command, wrong)
        assert code == 2 and "write a median" in error


def test_two_qubits():
    found = reconstruct(measured(noisy(CNOT, 0.04), 500), target=CNOT, method="posterior")
    assert found.estimates["process_fidelity"].covers(1 - 0.04 * 15 / 16)
    assert found.estimates["unitarity"].covers(0.96**2) and found.estimates["unitarity"].high < 0.97
    assert found.effective_size >= 400 and not found.warnings


def test_it_is_saved_and_shown(result, tmp_path):
    result.save(tmp_path)
    loaded = qpt_ml.load_result(tmp_path)
    assert loaded.to_dict() == result.to_dict()
    assert np.array_equal(loaded.samples["choi"], result.samples["choi"])
    rows = {name: remark for name, _, remark in loaded._rows()}
    assert rows["diamond distance"].startswith("95%") and rows["unitarity"].startswith("95%")
    stored = qpt_ml.load_result(ROOT / "tests" / "stored" / "3" / "posterior" / "channel")
    assert stored.samples["choi"].shape[1:] == (4, 4)


def test_a_network_of_a_family_gives_unweighted_draws_and_says_so(tmp_path):
    sizes = ["data.n_train=2048", "data.n_val=32", "data.n_test=20", "trainer.max_epochs=3"]
    options = ["data.n_qubits=1", "model/network=mlp", "model.network.width=16", "model.width=32"]
    train(tmp_path, "model=posterior", *options, *sizes, "plots=false")
    how = {"method": "posterior", "checkpoint": tmp_path / "checkpoints" / "best.ckpt"}
    found = reconstruct(measured(TRUTH, 1000), target=GATE, **how)
    assert found.estimates["process_fidelity"].covers(0.955) and found.efficiency is None
    assert found.estimates["process_fidelity"].low > 0.88 and "unweighted" in found.warnings[0]
    for counts, cause in (
        (measured(TRUTH, 100), "shots"),
        (measured(TRUTH, 1000, "sic"), "settings"),
    ):
        with pytest.raises(InputError, match=cause):
            reconstruct(counts, **how)


def test_what_has_no_posterior_is_refused():
    with pytest.raises(InputError, match="up to 2 qubits"):
        reconstruct(measured(noisy(np.eye(8), 0.1), 10), method="posterior")
    with pytest.raises(InputError, match="must be a LogNormal"):
        reconstruct(EXAMPLE, method="posterior", priors={"noise": Uniform(0.0, 1.0)})
