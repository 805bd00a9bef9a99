import numpy as np
import pandas
import pytest

import qpt_ml
from qpt_ml import InputError, check_calibration

from simulators.turn import Turn

RNG = np.random.default_rng(0)


def simulator(rng):
    mean = rng.normal()
    return {"mean": mean}, mean + 0.5 * rng.normal()


def drawing(shift=0.0, scale=1.0):
    """By default the exact posterior."""
    return lambda seen: {"mean": RNG.normal(0.8 * seen + shift, scale * 0.2**0.5, 200)}


def test_the_exact_posterior_passes(tmp_path):
    check = check_calibration(drawing(), simulator, cases=600)
    assert check.coverage["mean"].covers(0.95) and not check.warnings
    assert check.width["mean"] == pytest.approx(3.92 * 0.2**0.5, rel=0.03)
    check.save(tmp_path)
    assert qpt_ml.load_result(tmp_path).to_frame().equals(check.to_frame())


@pytest.mark.parametrize(
    ("estimator", "findings"),
    [
        (drawing(scale=0.6), ["too narrow", "uneven"]),
        (drawing(scale=1.6), ["wider than", "uneven"]),
        (drawing(shift=0.15, scale=1.06), ["uneven"]),
        (lambda seen: {"mean": RNG.normal(size=200)}, ["tell little"]),
        (lambda seen: {"mean": (seen - 0.98, seen + 0.98)} if seen > -1.2 else {}, ["too narrow"]),
    ],
)
def test_each_kind_of_fault_is_named(estimator, findings):
    warnings = check_calibration(estimator, simulator, cases=600).warnings
    assert len(warnings) == len(findings)
    assert all(finding in warning for finding, warning in zip(findings, warnings, strict=True))


def test_a_model_simulates_its_own_priors():
    design = pandas.DataFrame({"prep_0": "0", "meas_0": "X", "time": [0.1, 0.3], "0": 500, "1": 0})

    def by_slope(counts):
        assert counts.values.sum(1).tolist() == [500, 500]
        slope = float(2 * counts.values[0, 0] / 500 - 1) / 0.1 / 0.75
        return {"rate": qpt_ml.Estimate.gaussian(slope, 0.9, "the first slope")}

    check = check_calibration(by_slope, Turn(), design=design, cases=60)
    assert check.coverage["rate"].value > 0.8 and check.width_to_prior["rate"] < 0.5


def test_a_misuse_names_its_cure():
    for estimator, source, cause in [
        (lambda seen: {"other": (0, 1)}, simulator, "the same name"),
        (lambda seen: {"mean": 0.3}, simulator, "a pair"),
        (drawing(), lambda rng: 3, "truths, data = simulator"),
        (drawing(), Turn(), "design"),
    ]:
        with pytest.raises(InputError, match=cause):
            check_calibration(estimator, source)
