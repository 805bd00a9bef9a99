# ruff: noqa: RUF012
import math

import numpy as np
import pandas
import pytest
import torch
from physical_models import cross_resonance, simulated_fit
from scipy.optimize import brentq, minimize
from torch.distributions import HalfNormal, LogNormal, Normal, Uniform

import qpt_ml
from qpt_ml import InputError, evolve
from qpt_ml.analysis.physical.fit import fit
from qpt_ml.physics.model import GateModel

from helpers import DATA, needs_data
from simulators.sweeps import LOWER, TIMES, Rabi, X, Y, Z, evolved, rabi, sweep

MEASURED = DATA / "ibm-cross-resonance/counts.csv"
COUNTS = sweep(rabi(11.0, 8.0))


@pytest.fixture(scope="module")
def result():
    return fit(COUNTS, Rabi())


def is_near(estimate, truth):
    return abs(estimate.value - truth) < 3.5 * estimate.standard_error


def test_the_module_of_ten_lines_gives_its_parameters(result):
    assert is_near(result.parameters["rate"], 11) and is_near(result.parameters["t1"], 8)
    assert result.parameters["rate"].standard_error < 0.01
    assert result.goodness_of_fit.acceptable
    assert not (result.warnings or result.undetermined or result.alternatives)


def test_a_function_of_the_parameters_has_their_interval(result):
    rate = result.estimate(lambda t1: 1 / t1)
    assert rate.interval == pytest.approx(
        [1 / x for x in result.parameters["t1"].interval[::-1]], 0.02
    )
    assert result.estimate(lambda rate: math.cos(rate)).covers(
        math.cos(result.parameters["rate"].value)
    )
    with pytest.raises(InputError, match="Did you mean 'rate'"):
        result.estimate(lambda rates: rates)


def test_an_interval_is_the_profile_of_a_closed_form():
    class Decay(GateModel):
        apparatus, priors = "ideal", {"t1": LogNormal(0.0, 2.0), "delay": Uniform(0.0, 1.0)}

        def forward(self, t1, delay, time):
            return evolve(0 * Z, [LOWER / t1.sqrt()], time + delay)

    times, ones = np.array([0.1, 0.5, 1, 2]), np.array([19, 14, 15, 9])
    table = pandas.DataFrame(
        {"prep_0": "1", "meas_0": "Z", "time": times, "0": 20 - ones, "1": ones}
    )

    def profile(t1):
        def loss(delay):
            left = np.exp(-(times + delay) / t1)
            return -(ones * np.log(left) + (20 - ones) * np.log(1 - left)).sum()

        return minimize(loss, [0.1], bounds=[(0, 1)]).fun

    found = fit(table, Decay()).parameters["t1"]
    ends = [
        brentq(lambda x: profile(x) - profile(found.value) - 1.92, found.value, far)
        for far in (0.5, 50)
    ]
    assert found.interval == pytest.approx(ends, rel=0.03)
    assert found.method == "the profile likelihood"


@pytest.mark.parametrize("shots", [2_000, 100_000, 10_000_000])
def test_a_misfit_of_any_size_widens_the_interval_by_the_birge_ratio(shots):
    class Steady(GateModel):
        apparatus, priors = "ideal", {"angle": Uniform(0.0, 3.0)}

        def forward(self, angle, day):
            return evolve(angle / 2 * X, [], 1.0)

    ones = (shots * (0.5 + 0.05 * np.cos(np.arange(40)))).round()
    table = pandas.DataFrame(
        {"prep_0": "0", "meas_0": "Z", "day": range(40), "0": shots - ones, "1": ones}
    )
    found = fit(table, Steady())
    angle, widening = found.parameters["angle"], found.goodness_of_fit.widening
    assert widening > 3
    # The angle of a binomial has the standard error 1 / √(all shots).
    assert angle.high - angle.low == pytest.approx(2 * 1.96 * widening / (40 * shots) ** 0.5, 0.03)


def test_a_lifetime_beyond_the_sweep_has_only_a_lower_limit():
    found = fit(sweep(rabi(11.0, 1e6), seed=1), Rabi)
    assert 20 < found.parameters["t1"].low < 1000 and found.parameters["t1"].high == math.inf
    assert found.warnings == ["The counts give t1 only a lower limit."]


def test_other_units_and_a_generous_prior_change_nothing(result):
    in_seconds = COUNTS.assign(duration_us=COUNTS.duration_us * 1e-6)
    found = fit(in_seconds, Rabi(), priors={"rate": Uniform(0.0, 3e7), "t1": Uniform(0.0, 1.0)})
    for name, unit in (("rate", 1e6), ("t1", 1e-6)):
        scaled = [x / unit for x in found.parameters[name].interval]
        assert scaled == pytest.approx(result.parameters[name].interval, rel=0.02)


@pytest.mark.parametrize(
    ("prior", "other"), [((-30.0, 30.0), -11), ((0.0, 60.0), 20 * math.pi - 11)]
)
def test_a_sign_or_an_alias_is_reported_and_covered(prior, other):
    found = fit(COUNTS, Rabi(), priors={"rate": Uniform(*prior)})
    rate = found.parameters["rate"]
    assert abs(rate.value) == pytest.approx(11, abs=0.05)
    assert rate.low < min(11, other) + 0.02 and rate.high > max(11, other) - 0.02
    assert len(found.alternatives) == 1 and "second optimum" in found.warnings[0]


def test_the_plot_draws_the_fit_between_the_measured_times(result):
    times, drawn = result.plot().axes[0].lines[1].get_data()
    excited = np.array([rabi(11.0, 8.0)(t, np.diag([1.0, 0]))[1, 1].real for t in times])
    assert len(times) > 5 * len(TIMES)
    np.testing.assert_allclose(drawn, 0.02 + 0.93 * excited, atol=0.03)


def test_a_time_offset_that_is_one_turn_off_does_not_pass_for_the_optimum():
    """Both control states turn at nearly one rate here, so that optimum passes the test of fit."""
    truth, found, _, is_as_likely = simulated_fit(cross_resonance(30.0), seed=20093)
    assert is_as_likely and found.parameters["t0"].value == pytest.approx(truth[6], abs=1e-3)


def test_a_truth_outside_the_priors_is_not_passed_off():
    model = Rabi().with_priors(rate=Uniform(0.0, 9.0))
    model.starts = 4
    assert "does not explain the counts at all" in fit(COUNTS, model).warnings[0]


def test_an_open_combination_is_named_and_never_narrow(result):
    class WithGain(GateModel):
        priors = Rabi.priors | {"gain": Uniform(0.5, 1.5), "unused": Normal(0.0, 1.0)}

        def forward(self, rate, gain, t1, unused, duration_us):
            return evolve(rate * gain / 2 * X, [LOWER / t1.sqrt()], duration_us)

    found = fit(COUNTS, WithGain())
    assert found.undetermined == [
        "of rate and gain, only rate × gain is fixed",
        "unused is not fixed within the range of its prior",
    ]
    assert found.parameters["rate"].interval == (0, 30) and found.parameters["gain"].undetermined
    assert not found.parameters["t1"].undetermined
    product = found.estimate(lambda rate, gain: rate * gain)
    assert product.interval == pytest.approx(result.parameters["rate"].interval, abs=2e-3)
    assert found.estimate(lambda rate, gain: rate / gain).undetermined


def test_a_calibration_tells_noise_from_readout_error():
    class Noisy(GateModel):
        priors = {"noise": Uniform(0.0, 0.5)}

        def forward(self, noise):
            return evolve(0 * Z, [(noise / 4).sqrt() * x for x in (X, Y, Z)], 1.0)

    readout = [[0.97, 0.08], [0.03, 0.92]]
    device = qpt_ml.SimulatedDevice(
        np.outer([1, 0, 0, 1], [1, 0, 0, 1]) * np.exp(-0.1) + np.eye(4) * (1 - np.exp(-0.1)) / 2,
        readout=readout,
    )
    counts = qpt_ml.measure(device, shots=4000)
    assert "cannot be told from the errors" in fit(counts, Noisy()).undetermined[0]
    no_gate = qpt_ml.SimulatedDevice(qpt_ml.unitary_to_choi(np.eye(2)), readout=readout, seed=1)
    noise = fit(counts, Noisy(), calibration=qpt_ml.measure(no_gate, shots=4000)).parameters[
        "noise"
    ]
    assert is_near(noise, 0.1) and noise.standard_error < 0.01 and not noise.undetermined
    ideal = Noisy()
    ideal.apparatus = "ideal"
    assert is_near(fit(counts, ideal, calibration=readout).parameters["noise"], 0.1)


class Ramsey(GateModel):
    priors = {"detuning": Uniform(-8.0, 8.0), "dephasing": HalfNormal(0.3)}

    def forward(self, detuning, dephasing, duration_us):
        return evolve(detuning / 2 * Z, [(dephasing / 2).sqrt() * Z], duration_us)


def test_a_spread_between_shots_is_found_and_needed():
    def gaussian_decay(time, state):
        coherence = np.exp(-3j * time - 0.1 * time - (0.6 * time) ** 2 / 2)
        return state * np.array([[1, coherence], [coherence.conjugate(), 1]])

    counts = sweep(gaussian_decay, 2 * TIMES, "XY", "+")
    found = fit(counts, Ramsey(), priors={"detuning_spread": HalfNormal(1.0)})
    assert is_near(found.parameters["detuning_spread"], 0.6) and not found.warnings
    simpler = fit(counts, Ramsey())
    assert found.against(simpler).extra_parameters == 1 and found.against(simpler).p_value < 1e-9
    with pytest.raises(InputError, match="no more parameters"):
        simpler.against(found)


def test_a_term_that_is_absent_is_not_needed(result):
    simpler = fit(COUNTS, Rabi(), priors={"t1": 8.0})
    assert simpler.fixed == {"t1": 8.0} and result.against(simpler).p_value > 0.01


def test_a_network_learns_what_the_physics_leaves_out():
    class Compressed(GateModel):
        priors, starts = {"rate": Uniform(0.0, 20.0)}, 8

        def __init__(self):
            super().__init__()
            torch.manual_seed(0)
            layers = torch.nn.Linear(1, 6), torch.nn.Tanh(), torch.nn.Linear(6, 1)
            self.network = torch.nn.Sequential(*layers)

        def forward(self, rate, amplitude):
            drive = rate * amplitude + amplitude**2 * self.network(amplitude[None])[0]
            return evolve(drive / 2 * X, [], 1.0)

    model = Compressed()
    before = model.network[0].weight.clone()
    counts = sweep(
        lambda a, state: evolved((6 * a - 2 * a**3) * X, [], 1, state),
        TIMES / 4,
        column="amplitude",
    )
    found = fit(counts, model)
    assert found.held_out.deviance < 30 < found.held_out.untrained
    assert is_near(found.parameters["rate"], 12) and found.goodness_of_fit.acceptable
    assert torch.equal(model.network[0].weight, before)
    assert not torch.allclose(found.model.network[0].weight.float(), before)


def test_leakage_of_a_three_level_drive():
    lower = np.diag([1, 2**0.5], 1)

    class Qutrit(GateModel):
        levels, priors = (3,), {"rate": Uniform(0.0, 8.0), "anharmonicity": Uniform(5.0, 20.0)}

        def forward(self, rate, anharmonicity, duration_us):
            return evolve(
                rate / 2 * (lower + lower.T) - anharmonicity * np.diag([0, 0, 1.0]), [], duration_us
            )

    rng, hamiltonian = np.random.default_rng(0), 2.5 * (lower + lower.T) - np.diag([0, 0, 12])
    levels = [
        evolved(hamiltonian, [], t, np.diag([1, 0, 0])).diagonal().real.clip(0, 1) for t in TIMES
    ]
    read = rng.multinomial(
        500, np.array(levels) @ [[0.98, 0.02, 0], [0.03, 0.96, 0.01], [0, 0.2, 0.8]]
    )
    table = pandas.DataFrame(read, columns=["0", "1", "2"]).assign(
        prep_0="0", meas_0="Z", duration_us=TIMES
    )
    found = fit(table, Qutrit())
    assert is_near(found.parameters["anharmonicity"], 12) and found.goodness_of_fit.acceptable
    assert is_near(found.apparatus["two_read_as_one_0"], 0.2)


def test_single_qubit_with_repeats_gives_the_fidelity():
    units = np.eye(4).reshape(4, 2, 2)
    outputs = [evolved(0.8 * X + 0.02 * Z, [0.06 * LOWER, 0.04 * Z], 1, unit) for unit in units]
    choi = sum(np.kron(unit, output) for unit, output in zip(units, outputs, strict=True))
    device = qpt_ml.SimulatedDevice(choi, preparation=0.01, readout=[[0.98, 0.05], [0.02, 0.95]])
    found = fit(qpt_ml.measure(device, repeats=[0, 1, 2, 5, 17, 40]), "single_qubit", target="sx")
    truth = {"x": 1.6, "y": 0, "z": 0.04, "relaxation": 0.06**2, "dephasing": 2 * 0.04**2}
    assert all(is_near(found.parameters[name], value) for name, value in truth.items())
    ideal = qpt_ml.unitary_to_choi((np.eye(2) - 1j * X) / 2**0.5)
    assert is_near(found.estimates["process_fidelity"], float(qpt_ml.process_fidelity(choi, ideal)))


def test_a_fidelity_needs_a_value_of_each_column():
    assert "at={'duration_us'" in fit(COUNTS, Rabi(), target="x").warnings[0]
    found = fit(COUNTS, Rabi(), target="x", at={"duration_us": math.pi / 11})
    assert (
        0.97
        < found.estimates["process_fidelity"].low
        < found.estimates["process_fidelity"].high
        < 0.99
    )


def test_intensities_take_their_scale_from_the_scatter(result):
    found = fit(COUNTS.assign(**{k: COUNTS[k] / 500.0 for k in "01"}), Rabi())
    errors = (x.parameters["rate"].standard_error for x in (found, result))
    assert next(errors) == pytest.approx(next(errors), rel=0.3)
    assert found.goodness_of_fit.p_value is None and "no shots" in found.warnings[0]


def test_a_saved_result_opens_without_its_code(result, tmp_path):
    result.save(tmp_path)
    loaded = type(result)._load(tmp_path, result.to_dict())
    assert loaded.to_dict() == result.to_dict() and loaded.model is None
    assert "duration_us" in (tmp_path / "fit.svg").read_text()
    with pytest.raises(InputError, match="no model to run"):
        loaded.estimate(lambda rate: rate)


@needs_data
def test_measured_cross_resonance_agrees_with_an_independent_fit():
    found = fit(MEASURED, "cross_resonance")
    terms = [found.parameters[name] for name in ("IX", "IY", "IZ", "ZX", "ZY", "ZZ")]
    assert [x.value for x in terms] == pytest.approx(
        [-4.604, -1.421, -0.221, 6.532, 1.323, 0.342], abs=0.003
    )
    assert [x.standard_error for x in terms] == pytest.approx(
        [0.012, 0.042, 0.028, 0.013, 0.042, 0.028], abs=0.001
    )
    assert "does not explain" in found.warnings[0]
