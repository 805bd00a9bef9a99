import itertools

import numpy as np
import pytest
from qiskit import quantum_info as qi
from qiskit_aer.noise import thermal_relaxation_error

import qpt_ml
from qpt_ml import SimulatedDevice, measure, reconstruct

from helpers import CNOT, ROOT, H, as_counts, assert_cptp, noisy, simulate, train


def thermal(n, seed):
    channel = qi.SuperOp(qi.random_unitary(2**n, seed=seed))
    for qubit in range(n):
        error = thermal_relaxation_error(1 + qubit, 0.8, 0.01, 0.05).to_quantumchannel()
        channel = channel.compose(error, qargs=[qubit])
    return qpt_ml.from_qiskit(channel)


def infidelity(counts, truth, method, **options):
    result = reconstruct(counts, method=method, target=truth, intervals=False, **options)
    assert_cptp(result.choi)
    assert result.method == method
    return 1 - result.process_fidelity


@pytest.mark.parametrize(
    ("n", "design", "trials", "ratio"),
    [
        (1, {}, 40, 0.9),
        (2, {}, 8, 0.5),
        (2, {"inputs": "pauli", "settings": 120}, 4, 0.7),
        (3, {}, 1, 0.6),
    ],
)
def test_the_shipped_network_beats_mle_on_noise_that_it_never_saw(n, design, trials, ratio):
    totals = np.zeros(2)
    for seed in range(trials):
        truth = thermal(n, seed)
        counts = measure(SimulatedDevice(truth, seed=seed), shots=1000, **design)
        totals += [infidelity(counts, truth, method) for method in ("neural", "mle")]
    assert totals[0] < ratio * totals[1]


def test_it_converges_as_shots_grow():
    truth = qi.Choi(qi.random_quantum_channel(4, rank=5, seed=0)).data
    errors = [
        infidelity(measure(SimulatedDevice(truth), shots=10**k), truth, "neural")
        for k in (2, 3, 4, 5)
    ]
    assert all(later < earlier / 2 for earlier, later in itertools.pairwise(errors))


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        (lambda: simulate(noisy(H, 0.1), 10), "shots per setting"),
        (lambda: simulate(noisy(H, 0.1), 10**6), "shots per setting"),
        (lambda: simulate(noisy(CNOT, 0.1), bases="Z"), "less than 25%"),
        (
            lambda: simulate(noisy(CNOT, 0))[::2] + simulate(noisy(CNOT, 0.3))[1::2],
            "does not explain",
        ),
    ],
)
def test_it_falls_back_to_mle_and_says_so(rows, reason, tmp_path):
    counts = as_counts(rows(), tmp_path)
    result = reconstruct(counts, method="neural")
    assert (result.method, reason in result.warnings[0]) == ("mle", True)
    np.testing.assert_array_equal(result.choi, reconstruct(counts).choi)


def test_the_weights_are_small():
    assert sum(path.stat().st_size for path in (ROOT / "qpt_ml").rglob("*.ckpt")) in range(
        1, 2 * 10**6
    )


def test_its_training_config_gives_a_usable_checkpoint(tmp_path):
    sizes = (
        "data.n_train=[1024,32]",
        "data.n_val=[64]",
        "data.n_test=[256]",
        "trainer.max_epochs=8",
    )
    assert train(tmp_path, "model=universal", *sizes, "plots=false")["test/1q_ratio_to_mle"] < 0.9
    truth = thermal(1, 0)
    counts = measure(SimulatedDevice(truth))
    own = infidelity(counts, truth, "neural", checkpoint=tmp_path / "checkpoints" / "best.ckpt")
    assert 0.05 > own != infidelity(counts, truth, "neural")
