"""The Bayes estimate, against quadrature and closed forms that use Qiskit's channels."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from qiskit import quantum_info as qi

import qpt_ml
from qpt_ml.benchmarking import methods, parts, run, suite
from qpt_ml.benchmarking.bayes import Effort, bayes_estimate, most_faithful
from qpt_ml.benchmarking.families import FAMILIES, Family
from qpt_ml.benchmarking.tempering import posterior_draws
from qpt_ml.channels.representations import choi_to_factor, factor_to_choi

from helpers import H, X, Y, Z, assert_cptp, simulate

DESIGN, QUICK = qpt_ml.Design.full(1), [Effort(32, 12)]
PAULIS = np.array([qi.Choi(qi.Operator(x @ H)).data for x in (np.eye(2), X, Y, Z)])


def chances(choi):
    return np.array([row[2] for row in simulate(choi, 10**12, None)]).reshape(12, 2) / 1e12


def counts_of(choi, shots, size):
    rng = np.random.default_rng(0)
    return torch.from_numpy(rng.multinomial(shots, chances(choi), (size, 12))).double()


def best_weights(weights, posterior):
    """Of Pauli channels, the root of the best one is the leading eigenvector of E[√w √wᵀ]."""
    roots = np.sqrt(weights)
    values, vectors = np.linalg.eigh((roots.T * posterior) @ roots)
    return vectors[:, -1] ** 2, 1 - values[-1]


def test_the_most_faithful_channel_is_the_closed_form_and_not_the_mean():
    weights = np.random.default_rng(0).dirichlet([20, 0.2, 0.5, 1], 40)
    draws = choi_to_factor(torch.from_numpy(np.tensordot(weights, PAULIS, 1)))
    expected = np.tensordot(best_weights(weights, np.full(40, 1 / 40))[0], PAULIS, 1)
    np.testing.assert_allclose(factor_to_choi(most_faithful(draws[None]))[0], expected, atol=1e-6)
    assert abs(expected - np.tensordot(weights.mean(0), PAULIS, 1)).max() > 0.005


def test_no_nearby_channel_is_more_faithful_to_draws_that_do_not_commute():
    draws = FAMILIES["leakage"](1, 1, np.random.default_rng(1)) * 0.9
    draws = draws + 0.1 * FAMILIES["random_cptp"](1, 30, np.random.default_rng(2))
    best = factor_to_choi(most_faithful(choi_to_factor(draws)[None]))
    assert_cptp(best)
    others = best + 0.05 * (draws[:, None] - best)
    fidelity = qpt_ml.process_fidelity(best, draws).mean()
    assert (qpt_ml.process_fidelity(others, draws).mean(1) < fidelity).all()


def flipped_or_white(n, draw):
    chance = draw.log_uniform(0.01, 0.3, 1)
    kinds = [
        parts.flips(torch.tensor(np.array(x), dtype=torch.cdouble), chance)
        for x in ([Z], [X, Y, Z])
    ]
    return draw.one_of(kinds) @ parts.conjugation(torch.tensor(H, dtype=torch.cdouble))


def test_two_kinds_of_noise_are_weighed_as_quadrature_weighs_them():
    grid = 0.01 * 30 ** ((np.arange(500)[:, None] + 0.5) / 500)
    weights = np.vstack([[1, 0, 0, 0] + grid * x for x in ([-1, 0, 0, 1], [-1, *[1 / 3] * 3])])
    table = np.tensordot(weights, [chances(x) for x in PAULIS], 1).clip(min=1e-30)
    counts = counts_of(np.tensordot([0.92, 0, 0, 0.08], PAULIS, 1), 8, 12)
    case = suite.Case(DESIGN, counts, Family("two kinds", "near", flipped_or_white))
    found, exact = bayes_estimate(case, [Effort(64, 12)]), []
    for one in counts.numpy():
        posterior = np.exp((one * np.log(table)).sum((1, 2)))
        best, risk = best_weights(weights, posterior / posterior.sum())
        exact.append((np.tensordot(best, PAULIS, 1), risk, posterior[:500].sum() / posterior.sum()))
    chois, risks, of_first_kind = map(np.array, zip(*exact, strict=True))
    assert 0.2 < of_first_kind.mean() < 0.9
    assert found.risk.mean() == pytest.approx(risks.mean(), rel=0.05)
    true_error = (1 - qpt_ml.process_fidelity(found.choi, chois)).mean()
    assert true_error < 0.02 * risks.mean()
    assert 1 / 4 < found.monte_carlo_error.mean() / true_error < 4


def test_a_haar_gate_has_the_risk_of_the_inverse_fisher_information():
    gate, shots = qi.random_unitary(2, seed=3).data, 10_000
    exact, *turned = (
        chances(qi.Choi(qi.Operator(x @ gate)).data)
        for x in [np.eye(2), *((np.eye(2) - 1e-5j * x) / (1 + 1e-10) ** 0.5 for x in (X, Y, Z))]
    )
    slopes = ((turned - exact) / 1e-5 / exact**0.5).reshape(3, -1)
    counts = torch.from_numpy(shots * exact).expand(8, -1, -1)
    found = bayes_estimate(suite.Case(DESIGN, counts, FAMILIES["perfect_haar"]), QUICK)
    assert found.risk.mean() == pytest.approx(
        np.trace(np.linalg.inv(shots * slopes @ slopes.T)), rel=0.1
    )


def test_with_no_shots_the_draws_are_the_priors():
    family, rng = FAMILIES["compiled_circuit"], np.random.default_rng(0)
    draws = posterior_draws(
        suite.Case(DESIGN, torch.zeros(4, 12, 2).double(), family), 256, 64, 24, rng
    )
    ours, theirs = (qpt_ml.unitarity(x).numpy() for x in (draws, family(1, 4000, rng)))
    assert ours.mean() == pytest.approx(theirs.mean(), abs=0.15 * theirs.std())


def test_a_sampler_that_is_given_too_little_says_so():
    case = suite._case(FAMILIES["random_cptp"], suite.Condition(1, 10_000))
    found = bayes_estimate(replace(case, counts=case.counts[:4]), [Effort(8, 4)])
    assert found.monte_carlo_error.mean() > found.allowed_error


def test_the_command_gives_no_figure_where_the_family_cannot_explain_the_counts(cli, monkeypatch):
    damped = suite._case(FAMILIES["damped_clifford"], suite.Condition(1, 100))
    few = replace(damped, counts=damped.counts[:4])
    monkeypatch.setattr(run, "cases_of", lambda _: [few, replace(few, prior=FAMILIES["reset"])])
    monkeypatch.setattr(run, "true_channels", lambda *x: suite.true_channels(*x)[:4])
    monkeypatch.setattr(methods, "bayes_estimate", lambda case: bayes_estimate(case, QUICK))
    shown = " ".join(cli("benchmark", "bayes", "--shots", "100", "--qubits", "1,3")[1].split())
    assert "Monte Carlo" in shown and "1q 100 damped_clifford" in shown
    assert "(reset): the sampler did not converge" in shown and "1q 100 reset" not in shown
    assert "3 qubits, 100 shots: the sampler covers 1 and 2" in shown
