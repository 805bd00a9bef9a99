import numpy as np
import pytest
from qiskit import quantum_info as qi
from scipy.stats import binomtest

import qpt_ml
from qpt_ml import InputError, SimulatedDevice, measure, reconstruct

from helpers import CNOT, DATA, I2, H, X, Y, Z, as_counts, needs_data, noisy, random_choi, simulate

FLIPS = np.array([[0.96, 0.04], [0.04, 0.96]])


@pytest.mark.parametrize(
    ("n", "shots", "fidelity", "trials"),
    [(1, 100, 0.999, 200), (1, 10_000, 0.7, 200), (2, 100, 0.99, 80)],
)
def test_intervals_cover_and_are_not_idle(n, shots, fidelity, trials):
    gate = qi.random_unitary(2**n, seed=0).data
    choi = noisy(gate, (1 - fidelity) / (1 - 4.0**-n))
    device, truth = SimulatedDevice(choi), qi.PTM(qi.Choi(choi)).data.real
    parts = {trial: measure(device, shots=shots) for trial in range(trials)}
    results = qpt_ml.reconstruct_sweep(parts, target=gate).values()
    lows, highs = np.array([result.process_fidelity_interval for result in results]).T
    assert np.mean((lows <= fidelity) & (fidelity <= highs)) >= 0.92
    assert np.mean(highs - lows) < 2 / (shots * 3**n) ** 0.5 + 0.02 * n
    assert all(
        low <= x.process_fidelity <= high for x, low, high in zip(results, lows, highs, strict=True)
    )
    entries = np.array([result.ptm_interval[1:] for result in results])
    assert 0.93 < np.mean((entries[..., 0] <= truth[1:]) & (truth[1:] <= entries[..., 1])) < 0.97


def test_mle_is_biased_near_a_unitary_and_the_corrected_fidelity_is_not():
    gate = qi.random_unitary(4, seed=1).data
    device = SimulatedDevice(noisy(gate, 0))
    results = [reconstruct(measure(device, shots=100), target=gate) for _ in range(20)]
    assert np.mean([result.process_fidelity for result in results]) < 0.97
    assert np.mean([result.process_fidelity_corrected for result in results]) > 0.985


def test_no_error_seen_still_leaves_an_interval_like_wilsons():
    counts = measure(SimulatedDevice(noisy(I2, 0)), shots=100, inputs="pauli")
    low, high = reconstruct(counts, target="identity").process_fidelity_interval
    wilson = binomtest(0, 600).proportion_ci(method="wilson").high
    assert high == 1
    assert 1 - low == pytest.approx(1.5 * wilson, rel=0.3)


def test_what_the_settings_leave_open_stays_open_in_the_intervals(tmp_path):
    result = reconstruct(as_counts(simulate(noisy(I2, 0.02), bases="Z"), tmp_path), target=I2)
    low, high = result.process_fidelity_interval
    assert (low < 0.05, high > 0.95) == (True, True)
    assert result.ptm_interval[1, 1].tolist() == [-1, 1]
    assert np.ptp(result.ptm_interval[3, 3]) < 0.05


def test_a_noisy_target_gets_a_bootstrap_interval(tmp_path):
    truth, target = random_choi(1, 0), noisy(H, 0.3)
    result = reconstruct(as_counts(simulate(truth, 5000), tmp_path), target=target)
    low, high = result.process_fidelity_interval
    assert low < qpt_ml.process_fidelity(truth, target) < high < low + 0.1


def test_calibration_counts_undo_readout_flips(tmp_path):
    counts = as_counts(simulate(noisy(I2, 0), 10**5, readout=FLIPS), tmp_path)
    as_counts(simulate(noisy(I2, 0), 10**5, 1, "01", "Z", FLIPS), tmp_path, "calibration.csv")
    result = reconstruct(counts, target=I2, calibration=tmp_path / "calibration.csv")
    assert result.readout["uncorrected_process_fidelity"] == pytest.approx(0.94, abs=0.003)
    assert result.process_fidelity > 0.995
    assert "cannot be told apart" in result.warnings[-1]


def test_a_small_calibration_widens_the_interval(tmp_path):
    counts = as_counts(simulate(noisy(H, 0.3), 10**5, readout=FLIPS), tmp_path)
    few = as_counts(simulate(noisy(I2, 0), 500, 1, "01", "Z", FLIPS), tmp_path)
    exact, rough = (
        np.ptp(reconstruct(counts, target=H, calibration=x).process_fidelity_interval)
        for x in (FLIPS, few)
    )
    assert rough > 3 * exact


def test_local_and_correlated_readout(tmp_path):
    local = np.array([[[0.99, 0.15], [0.01, 0.85]], FLIPS])
    correlated = 0.9 * np.kron(*local) + 0.1 * np.eye(4)[[0, 3, 2, 1]]
    for matrix, given in ((np.kron(*local), local), (correlated, correlated)):
        counts = as_counts(simulate(noisy(CNOT, 0.1), 10**7, None, readout=matrix), tmp_path)
        idle = as_counts(simulate(noisy(np.eye(4), 0), 10**7, None, "01", "Z", matrix), tmp_path)
        np.save(tmp_path / "m.npy", given)
        for calibration in (tmp_path / "m.npy", idle):
            np.testing.assert_allclose(
                reconstruct(counts, calibration=calibration).choi, noisy(CNOT, 0.1), atol=1e-3
            )
    assert (
        "does not explain"
        in reconstruct(counts, calibration=idle, readout_model="local").warnings[0]
    )


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.9, 0.1], [0.2, 0.8]], "transpose it"),
        (np.full((2, 2), 0.5), "cannot be undone"),
        (np.eye(4), "shape"),
    ],
)
def test_bad_assignment_matrices_are_refused(matrix, message, tmp_path):
    with pytest.raises(InputError, match=message):
        reconstruct(as_counts(simulate(noisy(H, 0)), tmp_path), calibration=matrix)


@needs_data
def test_on_belem_the_calibration_raises_the_fidelity_and_the_likelihood_is_explained():
    stem = DATA / "ibm-belem" / "circuit1"
    result = reconstruct(
        f"{stem}.csv",
        target=f"{stem}_target.npy",
        calibration=f"{stem}_calibration.csv",
        intervals=False,
    )
    assert result.process_fidelity > result.readout["uncorrected_process_fidelity"] + 0.05
    better = (
        result.goodness_of_fit.negative_log_likelihood
        < result.readout["uncorrected_negative_log_likelihood"]
    )
    assert better != any("does not improve the likelihood" in text for text in result.warnings)


def pauli_channel(weights):
    return qpt_ml.kraus_to_choi([w**0.5 * p for w, p in zip(weights, (I2, X, Y, Z), strict=True)])


def test_diamond_distances():
    first, second = pauli_channel([0.2, 0.3, 0.2, 0.3]), pauli_channel([0.5, 0.4, 0.05, 0.05])
    assert qpt_ml.diamond_distance(first, second) == pytest.approx(0.8, abs=1e-4)
    assert qpt_ml.diamond_distance(noisy(I2, 0), noisy(X, 0)) == pytest.approx(2, abs=1e-4)
    a, b = random_choi(2, 0, rank=2), random_choi(2, 1)
    assert qpt_ml.diamond_distance(a, b) == pytest.approx(qi.diamond_norm(qi.Choi(a - b)), abs=1e-3)
    with pytest.raises(InputError, match="at most 3 qubits"):
        qpt_ml.diamond_distance(*[np.eye(256) / 16] * 2)
