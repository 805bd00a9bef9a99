import json
import warnings

import numpy as np
import pandas
import pytest
from qpt_ml.models.posterior import Posterior
from scipy import stats
from torch.distributions import LogNormal, Uniform

import qpt_ml
from qpt_ml import InputError, fit
from qpt_ml.analysis.physical.problem import make_problem
from qpt_ml.estimators.posterior import physical
from qpt_ml.fitting.sampling.mixture import Mixture

from helpers import DATA, ROOT, needs_data, train
from simulators.sweeps import Rabi, rabi, sweep
from simulators.turn import Turn

TIMES, SHOTS = np.array([0.2, 0.5, 0.9, 1.4, 2.0, 2.3]), 60
TRAINING = [
    "model=posterior",
    "data.physics=simulators.turn.Turn",
    "model.width=32",
    "model.depth=1",
]
TRAINING += ["data.n_train=4096", "data.n_val=64", "data.n_test=60", "data.redraw_every=4"]


def chance_of_one(rate, noise):
    return (1 - noise) * np.sin(rate * TIMES / 2) ** 2 + noise / 2


ONES = np.random.default_rng(0).binomial(SHOTS, chance_of_one(3.0, 0.1))
TABLE = pandas.DataFrame(
    {"prep_0": "0", "meas_0": "Z", "time": TIMES, "0": SHOTS - ONES, "1": ONES}
)


def check_against_a_grid(result):
    rates, noises = np.arange(-9.995, 10, 0.01), np.arange(0.0025, 0.5, 0.005)
    chances = chance_of_one(rates[:, None, None], noises[:, None])
    masses = stats.binom.pmf(ONES, SHOTS, chances).prod(2) * stats.norm.pdf(rates, 1, 3)[:, None]
    masses *= 2 * 0.01 * 0.005
    assert abs(result.log_evidence.value - np.log(masses.sum())) < 0.1
    masses /= masses.sum()
    assert np.mean(result.samples["rate"] < 0) == pytest.approx(masses[rates < 0].sum(), abs=0.05)
    ends = np.interp([0.025, 0.975], masses.sum(0).cumsum(), noises + 0.0025)
    assert result.parameters["noise"].interval == pytest.approx(ends, abs=0.015)
    assert len(result.alternatives) == 1 and any("2 modes" in x for x in result.warnings)


@pytest.fixture(scope="module")
def chains():
    return fit(TABLE, Turn(), method="mcmc")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("posterior")
    TABLE.to_csv(folder / "turn.csv", index=False)
    train(folder / "run", *TRAINING, f"data.design={folder / 'turn.csv'}", "trainer.max_epochs=12")
    return folder / "run"


@pytest.fixture
def checkpoint(run):
    return run / "checkpoints" / "best.ckpt"


def test_chains_give_the_posterior_of_a_grid(chains):
    check_against_a_grid(chains)
    assert chains.efficiency is None and chains.r_hat < 1.02 and chains.effective_size >= 1000
    assert chains.evaluations > len(chains.samples["rate"])
    assert chains.estimate(lambda rate: rate.abs()).covers(3.0)


def test_so_does_a_weighted_network_with_no_search(checkpoint, monkeypatch):
    monkeypatch.delattr(physical.Sampler, "search_the_priors")
    result = fit(TABLE[::-1], Turn(), method="posterior", checkpoint=checkpoint)
    check_against_a_grid(result)
    assert result.efficiency == result.rounds[-1].efficiency > 0.5
    assert result.rounds[0].efficiency > 0.03 and result.effective_size >= 1000


def test_a_network_that_knows_nothing_is_corrected(checkpoint):
    task = Posterior.load_from_checkpoint(checkpoint).network.task
    check_against_a_grid(fit(TABLE, Turn(), checkpoint=Posterior(task=task, width=8)))


def test_weights_that_stay_poor_fall_back_on_chains(checkpoint, monkeypatch):
    monkeypatch.setattr(physical, "POOR_EFFICIENCY", 0.999)
    result = fit(TABLE, Turn(), checkpoint=checkpoint, draws=200)
    assert result.efficiency is None and any("Markov chains" in x for x in result.warnings)


def test_a_run_ends_with_its_calibration(run):
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["test/coverage"] > 0.85 and metrics["test/width_noise"] < 0.35
    assert (run / "calibration.png").stat().st_size


@pytest.mark.parametrize(
    ("priors", "asked"),
    [
        ({"rate": Uniform(0.0, 2.8)}, "rate beyond 2.8"),
        ({"rate": LogNormal(0.0, 0.2)}, "rate near"),
    ],
)
def test_counts_outside_the_prior_draw_a_warning(checkpoint, priors, asked):
    result = fit(TABLE, Turn(), priors=priors, checkpoint=checkpoint, draws=200)
    assert any("outside the prior" in x and asked in x for x in result.warnings)
    assert any("trained with other priors" in x for x in result.warnings)


def test_so_do_counts_beyond_the_priors_that_the_network_was_trained_on(checkpoint):
    ones = (5000 * chance_of_one(3.0, 0.53)).round()
    result = fit(TABLE.assign(**{"0": 5000 - ones, "1": ones}), Turn(), checkpoint=checkpoint)
    assert any("outside the prior" in x and "noise beyond 0.5" in x for x in result.warnings)


def test_a_mode_that_the_network_slights_gets_its_true_weight(monkeypatch):
    monkeypatch.delattr(physical.Sampler, "search_the_priors")
    likelihood = make_problem(TABLE, Turn()).likelihood
    means = likelihood.space.to_points(np.array([[3.0, 0.1], [-2.7, 0.2]]))
    roots = np.tile(np.diag([0.04, 0.5]), (2, 1, 1))
    lopsided = Mixture.within(likelihood.space, means, roots, np.array([0.98, 0.02]))
    sampler = physical.Sampler(likelihood, None, 1000, 0)
    assert not sampler._climb_from(sampler._weighted("a network", lopsided))
    rates = likelihood.space.to_values(sampler.by_weights().points)[..., 0]
    assert np.mean(rates < 0) == pytest.approx(1 / (1 + np.exp(2 / 3)), abs=0.05)


class TurnWithGain(Turn):
    priors = {**Turn.priors, "rate": Uniform(0.0, 9.0), "gain": Uniform(0.5, 2.0)}  # noqa: RUF012

    def forward(self, rate, gain, noise, time):
        return super().forward(rate * gain, noise, time)


def test_a_thin_curved_ridge_is_tiled():
    """Flat priors leave a density of 1 / gain along the ridge."""
    ones = (20_000 * chance_of_one(3.0, 0.1)).round()
    result = fit(TABLE.assign(**{"0": 20_000 - ones, "1": ones}), TurnWithGain(), method="mcmc")
    shares = np.array([0.1, 0.5, 0.9])
    assert np.quantile(result.samples["gain"], shares) == pytest.approx(0.5 * 4**shares, rel=0.06)
    assert "ridge" in result.rounds[-1].proposal and result.rounds[-1].efficiency > 0.5
    assert result.r_hat < 1.01 and "of rate and gain" in result.undetermined[0]


def test_a_model_that_cannot_explain_the_counts_draws_a_warning(checkpoint):
    wrong = TABLE.assign(**{"0": [5, 55, 30, 30, 2, 58], "1": [55, 5, 30, 30, 58, 2]})
    assert "does not explain" in fit(wrong, Turn(), checkpoint=checkpoint, draws=200).warnings[0]


def test_what_does_not_suit_is_refused(checkpoint):
    for counts, model, options, cause in [
        (TABLE.assign(time=TIMES + 0.01), Turn(), {"checkpoint": checkpoint}, "another design"),
        (sweep(rabi(11.0, 8.0)), Rabi(), {"checkpoint": checkpoint}, "was trained on Turn"),
        (TABLE, Turn(), {"method": "posterior"}, "use method 'mcmc'"),
        (TABLE, Turn(), {"method": "mcmc", "checkpoint": checkpoint}, "no such option"),
        (TABLE, Turn(), {"method": "mcmc", "draws": 5}, "draws"),
    ]:
        with pytest.raises(InputError, match=cause):
            fit(counts, model, **options)
    with pytest.raises(InputError, match="suits fit"):
        qpt_ml.reconstruct(
            ROOT / "docs/examples/simulated_hadamard.csv", method="posterior", checkpoint=checkpoint
        )


def test_a_result_is_saved_and_goes_to_arviz(chains, tmp_path):
    chains.save(tmp_path)
    loaded = qpt_ml.load_result(tmp_path)
    assert loaded.to_dict() == chains.to_dict() and (tmp_path / "posterior.svg").exists()
    with warnings.catch_warnings(action="ignore"):
        arviz = pytest.importorskip("arviz")
    found = arviz.rhat(loaded.to_arviz())
    assert max(float(found[x]) for x in ("rate", "noise")) == pytest.approx(chains.r_hat, abs=1e-3)


def test_the_command_takes_a_checkpoint(cli, run, checkpoint):
    options = ["--model", "simulators.turn.Turn", "--checkpoint", checkpoint, "--draws", 200]
    code, out, _ = cli("fit", run.parent / "turn.csv", *options)
    assert code == 0 and "effective draws" in " ".join(out.split())


def test_a_run_is_tested_again_only_on_its_own_task(run, checkpoint, tmp_path):
    options = [*TRAINING, f"data.design={run.parent / 'turn.csv'}", f"evaluate={checkpoint}"]
    before = json.loads((run / "metrics.json").read_text())
    assert train(tmp_path / "same", *options, "plots=false")["test/loss"] == before["test/loss"]
    with pytest.raises(InputError, match="other priors"):
        train(tmp_path / "other", *options, "+data.priors.noise='0:0.2'")


@pytest.mark.parametrize("key", ["evaluate", "init_from"])
def test_a_run_takes_a_checkpoint_of_the_first_layout(key, run, tmp_path):
    stored = ROOT / "tests" / "stored" / "3" / "posterior" / "best.ckpt"
    options = [*TRAINING, f"data.design={run.parent / 'turn.csv'}", f"{key}={stored}"]
    options += ["data.n_train=256", "data.n_test=10", "trainer.max_epochs=1", "plots=false"]
    assert train(tmp_path, *options)["test/loss"] < 1.5


def test_what_this_release_stored_opens():
    stored = ROOT / "tests" / "stored" / "3" / "posterior"
    assert qpt_ml.load_result(stored / "model").samples["rate"].std() > 2
    check_against_a_grid(fit(TABLE, Turn(), checkpoint=stored / "best.ckpt"))


@needs_data
def test_measured_cross_resonance_agrees_with_the_independent_fit():
    result = fit(
        DATA / "ibm-cross-resonance/counts.csv", "cross_resonance", method="mcmc", draws=200
    )
    for name, value, error in ("IX", -4.604, 0.012), ("ZX", 6.532, 0.013), ("ZZ", 0.342, 0.028):
        assert result.parameters[name].value == pytest.approx(value, abs=error / 3)
        assert result.parameters[name].standard_error == pytest.approx(error, rel=0.15)
    assert "does not explain the counts (deviance 623" in result.warnings[0]
