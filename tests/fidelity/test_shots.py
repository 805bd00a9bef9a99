import csv
import json
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from qiskit import quantum_info as qi

import qpt_ml
from qpt_ml import InputError, SimulatedDevice, estimate_fidelity, estimate_observable
from qpt_ml.fidelity.greedy import advance, deviation
from qpt_ml.fidelity.published import make_rule, simulate
from qpt_ml.fidelity.quantity import gate_fidelity, state_fidelity
from qpt_ml.fidelity.weights import tuned_weights
from qpt_ml.seeding import generator

import helpers
from helpers import CNOT, H, S, noisy, random_choi

TOFFOLI = np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]]


def true_fidelity(choi, unitary):
    return qi.process_fidelity(qi.Choi(choi), qi.Operator(unitary))


def test_the_three_bounds():
    n, v, one, two = 50, 0.3, math.log(10), math.log(20)
    expected = [
        math.sqrt(2 * v / n * two) + 7 / (3 * (n - 1)) * two,
        math.sqrt(2 * v / n * one),
        math.sqrt(2 * v / n * one) + (4 - 4 * v) / (4 * n) * two + 1 / n,
    ]
    assert [deviation(bound, n, v, 0.1) for bound in range(3)] == pytest.approx(expected)


def test_the_greedy_rule_against_equation_10_written_out():
    rng = np.random.default_rng(0)
    quantity = gate_fidelity(torch.tensor(qi.random_unitary(4, seed=1).data), paper=True)
    shots = rng.integers(2, 30, (25, 16)).astype(float)
    sums = 2.0 * rng.binomial(shots.astype(int), 0.8) - shots
    variances, later = (1 - (sums / shots) ** 2) * shots / (shots - 1), shots.copy()
    groups = [
        (k, [0, a, 4 * b, 4 * b + a]) for k in range(25) for b in (1, 2, 3) for a in (1, 2, 3)
    ]

    def reduction(k, p):
        now, then = (deviation(2, later[k, p] + extra, variances[k, p], 0.1) for extra in (0, 1))
        return abs(float(quantity.terms[k, p])) * (now - then)

    expected = np.zeros(225, int)
    for _ in range(30):
        best = np.argmax([sum(reduction(k, p) for p in strings) for k, strings in groups])
        expected[best] += 1
        later[groups[best]] += 1
    chosen = advance(
        make_rule(quantity), shots[None], sums[None], 30, np.zeros((0, 0, 0)), np.zeros(1, int)
    )
    assert chosen.ravel().tolist() == expected.tolist()


@given(st.integers(1, 2), st.integers(0, 99))
def test_coefficients_and_tuned_weights_give_the_fidelity_of_any_channel(n, seed):
    unitary, choi = qi.random_unitary(2**n, seed=seed).data, random_choi(n, seed)
    paper, ours = (gate_fidelity(torch.tensor(unitary), flag) for flag in (True, False))
    expectations = paper.born.inputs @ qpt_ml.choi_to_ptm(choi).T
    weighted = (tuned_weights(ours) * ours.born(torch.tensor(choi))).sum()
    found = [(paper.coefficients * expectations).sum(), ours.constant + weighted]
    np.testing.assert_allclose(found, true_fidelity(choi, unitary), atol=1e-9)


def test_the_simulated_device_against_qiskit():
    choi, flips = random_choi(2, 3), np.array([[[0.9, 0.2], [0.1, 0.8]], np.eye(2)])
    rows = helpers.simulate(choi, 10**8, seed=None, readout=np.kron(*flips))
    counts = qpt_ml.measure(SimulatedDevice(choi, readout=flips), shots=10**8)
    np.testing.assert_allclose(counts.values, [row[2] for row in rows], atol=3e4)


def realise(choi, unitary, shots, size, **options):
    device = SimulatedDevice(choi, seed=1)
    runs = [estimate_fidelity(device, unitary, shots=shots, seed=k, **options) for k in range(size)]
    assert {run.shots for run in runs} == {shots}
    return np.array([(run.value, *run.interval) for run in runs]).T


@pytest.mark.parametrize(
    ("gate", "shots", "limit"), [(CNOT, 20_000, 0.08), (TOFFOLI, 200_000, 0.6)]
)
def test_the_default_is_far_cheaper_than_the_papers_baseline(gate, shots, limit):
    values = realise(noisy(gate, 0.03), gate, shots, 100)[0]
    assert shots * np.mean((values - true_fidelity(noisy(gate, 0.03), gate)) ** 2) < limit


@pytest.mark.parametrize("shots", [60, 3000])
@pytest.mark.parametrize(("white", "angle"), [(0.002, 0), (0.5, 0), (0.01, 0.8)])
def test_the_default_is_unbiased_and_covers(white, angle, shots):
    gate = qi.random_unitary(4, seed=2).data if angle else CNOT
    choi = noisy(np.kron(np.diag([1, np.exp(1j * angle)]), np.eye(2)) @ gate, white)
    (values, lows, highs), truth = realise(choi, gate, shots, 300), true_fidelity(choi, gate)
    assert abs(values.mean() - truth) < 3.5 * values.std() / 300**0.5
    assert np.mean((lows <= truth) & (truth <= highs)) >= 0.92
    assert truth > 0.99 or np.mean(highs - lows) < 1.5 * 3.92 * values.std()


def test_adaptive_shots_beat_uniform_ones_for_a_perfect_cnot():
    quantity = gate_fidelity(torch.tensor(CNOT + 0j), paper=True)
    probabilities = quantity.born.of_expectations(quantity.ideal)
    uniform, adaptive = (
        (simulate(quantity, probabilities, [5000], 600, rule, generator(0)) - 1).square().mean()
        for rule in (None, make_rule(quantity))
    )
    assert uniform > 1.2 * adaptive


@pytest.mark.parametrize("strategy", ["optimal", "adaptive", "uniform"])
def test_states_observables_and_stopping_on_accuracy(strategy):
    rho, psi = qi.random_density_matrix(8, rank=2, seed=0), qi.random_statevector(8, seed=1)
    device, options = SimulatedDevice.of_state(rho.data), {"strategy": strategy, "shots": 10**6}
    state = estimate_fidelity(device, psi.data, accuracy=0.05, **options)
    assert state.value == pytest.approx(qi.state_fidelity(rho, psi), abs=0.07)
    assert (state.shots < 10**6, state.rounds <= 10) == (True, True)
    terms = {"XIZ": 0.7, "IYI": -2.0, "III": 1.0}
    means = {name: np.trace(qi.Pauli(name).to_matrix() @ rho.data).real for name in terms}
    for power in (1,) if strategy == "optimal" else (1, 2):
        found = estimate_observable(device, terms, quadratic=power == 2, **options)
        expected = sum(terms[name] * means[name] ** power for name in terms)
        assert abs(found.value - expected) < 4 * found.standard_error < 0.02


def test_state_coefficients_come_from_the_known_state():
    assert state_fidelity(torch.tensor([1, 1j]) / 2**0.5).coefficients[0].tolist() == pytest.approx(
        [0.5, 0, 0.5, 0]
    )


class Flaky:
    def __init__(self, fails_at=None):
        self.inner, self.n_qubits = SimulatedDevice(noisy(CNOT, 0.1)), 2
        self.fails_at, self.shots = fails_at, []

    def jobs(self, shots):
        return [shots // 2, shots - shots // 2]

    def run(self, settings, shots):
        if len(self.shots) == self.fails_at:
            raise ConnectionError("queue closed")
        self.shots.append(shots.sum())
        return self.inner.run(settings, shots)


@pytest.mark.parametrize("strategy", ["optimal", "adaptive"])
def test_a_failed_job_loses_nothing(strategy, tmp_path):
    options = {"shots": 5000, "folder": tmp_path, "strategy": strategy}
    first, second = Flaky(fails_at=3), Flaky()
    with pytest.raises(InputError, match=r"queue closed.*run again"):
        estimate_fidelity(first, CNOT, **options)
    estimate = estimate_fidelity(second, CNOT, **options)
    assert sum(first.shots + second.shots) == estimate.shots == 5000
    assert estimate_fidelity(Flaky(fails_at=0), CNOT, **options) == estimate
    with pytest.raises(InputError, match="another target"):
        estimate_fidelity(second, "cz", **options)


def fill_in(path, choi):
    """As a laboratory would, from the labels alone."""
    names = {"Z+": "0", "Z-": "1", "X+": "+", "X-": "-", "Y+": "+i", "Y-": "-i"}
    exact = {(p, m): x / x.sum() for p, m, x in helpers.simulate(choi, 10**9, None, names.values())}
    header, *rows = csv.reader(path.read_text().splitlines())
    for k, row in enumerate(rows):
        probabilities = exact[tuple(map(names.get, row[:2])), tuple(row[2:4])]
        row[5:] = np.random.default_rng([k, int(row[4])]).multinomial(int(row[4]), probabilities)
    return "\n".join(";".join(map(str, row)) for row in [header, *rows])


def test_ask_and_tell_across_restarts(cli, tmp_path):
    np.save(tmp_path / "u.npy", gate := CNOT @ np.kron(H, S))
    choi, folder = noisy(gate, 0.1), tmp_path / "run"
    command = (
        "fidelity",
        "--target",
        tmp_path / "u.npy",
        "--shots",
        9000,
        "--folder",
        folder,
        "--json",
    )
    assert cli(*command)[1] == cli(*command)[1]
    (folder / "round1.csv").write_text(fill_in(folder / "round1.csv", choi))
    while sheet := (experiment := qpt_ml.FidelityExperiment(folder, gate, shots=9000)).ask():
        with pytest.raises(InputError, match="without counts"):
            experiment.estimate()
        (tmp_path / "measured.csv").write_text(fill_in(sheet, choi))
        experiment.tell(tmp_path / "measured.csv")
    result = json.loads(cli(*command)[1])
    assert (result["shots"], result["rounds"], result["simulated"]) == (9000, 3, False)
    assert result["value"] == pytest.approx(true_fidelity(choi, gate), abs=0.015)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (CNOT, {"shots": 100, "strategy": "adaptive"}, "needs 234"),
        (CNOT, {"shots": 100, "strategy": "optimum"}, "Did you mean 'optimal'"),
        (H, {"shots": 100}, "device's 2 qubits"),
        (2 * CNOT, {"shots": 100}, "not unitary"),
        (np.ones(4), {"shots": 100}, "not a state"),
    ],
)
def test_bad_requests_are_refused(target, options, message):
    with pytest.raises(InputError, match=message):
        estimate_fidelity(SimulatedDevice(noisy(CNOT, 0)), target, **options)


@pytest.mark.parametrize(
    "options",
    [
        "experiment=fidelity_gates study.realisations=20 study.shots.toffoli=4000",
        "experiment=fidelity_states study.sizes=[[2,3,20]]",
        "experiment=fidelity_coverage study.realisations=5 study.gates=[[h,100,optimal]]",
    ],
)
def test_the_studies_run(options, cli, tmp_path):
    assert cli("train", *options.split(), f"hydra.run.dir={tmp_path}")[0] == 0
    assert len((tmp_path / "table.md").read_text().splitlines()) >= 4


@pytest.mark.parametrize("shots", [3000, 40_000])
def test_the_interval_stays_open_when_errors_are_rare(shots):
    choi = 0.9999 * noisy(H, 0) + 0.0001 * noisy(helpers.X @ H, 0)
    _, lows, highs = realise(choi, H, shots, 150)
    assert np.mean((lows <= 0.9999) & (highs >= 0.9999)) >= 0.92
    assert np.mean(highs - lows) < 15 / shots


def test_the_adaptive_interval_reaches_further_on_the_side_of_its_bias():
    device = SimulatedDevice(noisy(CNOT, 0.3))
    found = estimate_fidelity(device, CNOT, shots=2000, strategy="adaptive")
    below, above = np.abs(np.array(found.interval) - found.value) / found.standard_error
    assert 2.4 < below < 2.7 and 1.9 < above < 2.2
