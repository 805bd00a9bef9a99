"""Streamed data, a user's own channels, and the errors of the apparatus."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from qiskit import quantum_info as qi

import qpt_ml
from qpt_ml import FrequencyDataModule, InputError

from helpers import TINY, H, compose, noisy, shell, train

SMALL = {"n_train": 64, "n_val": 4, "n_test": 4, "batch_size": 8}


def damped(n_qubits, size, rng):
    rates = rng.uniform(0, 0.3, size)
    return np.array([[[[1, 0], [0, (1 - r) ** 0.5]], [[0, r**0.5], [0, 0]]] for r in rates]) @ H


def one_epoch(data):
    return [torch.cat(parts) for parts in zip(*data.train_dataloader(), strict=True)]


def test_a_billion_channels_are_streamed():
    data = FrequencyDataModule(n_qubits=2, n_train=10**9, batch_size=64)
    assert next(iter(data.train_dataloader()))[0].shape == (64, 144, 4)
    assert not data._blocks


def test_keeping_the_blocks_changes_nothing_and_each_channel_comes_once(monkeypatch):
    monkeypatch.setattr("qpt_ml.datamodules.frequencies._BLOCK_ENTRIES", 24 * 16)
    kept, streamed = (FrequencyDataModule(**SMALL | {"n_train": 75}, cache_mb=x) for x in (9, 0))
    counts, roots = one_epoch(kept)
    assert all(map(torch.equal, (counts, roots), one_epoch(streamed)))
    assert len(roots) == 72 == 8 * len(kept.train_dataloader())
    assert len(torch.view_as_real(roots).flatten(1).unique(dim=0)) == 72


def test_ranks_share_out_the_batches_of_a_later_epoch_without_having_seen_the_earlier(monkeypatch):
    monkeypatch.setattr("qpt_ml.datamodules.frequencies._BLOCK_ENTRIES", 24 * 16)

    def epochs(numbers, rank, n_ranks):
        data = FrequencyDataModule(**SMALL, redraw_every=2, cache_mb=rank)
        for number in numbers:
            data.trainer = SimpleNamespace(
                current_epoch=number, global_rank=rank, world_size=n_ranks
            )
            counts = one_epoch(data)[0]
        return counts

    unbroken = epochs(range(4), 0, 1)
    assert all(torch.equal(epochs([3], rank, 2), unbroken[rank::2]) for rank in (0, 1))
    assert not torch.equal(epochs([2], 0, 1), unbroken)


@pytest.mark.parametrize(
    "form",
    [
        lambda kraus: kraus,
        qpt_ml.kraus_to_choi,
        lambda kraus: [qi.Kraus(list(x)) for x in kraus],
        lambda kraus: [[*x, *[0 * x[0]] * (k % 2)] for k, x in enumerate(kraus)],
    ],
)
def test_a_sampler_may_give_any_form(form):
    data = FrequencyDataModule(family=lambda *arguments: form(damped(*arguments)), **SMALL)
    reference = FrequencyDataModule(family=damped, **SMALL)
    np.testing.assert_allclose(data.examples("test")[1], reference.examples("test")[1], atol=1e-7)


def test_a_sampler_that_ignores_its_generator_is_still_reproducible():
    def careless(n_qubits, size, rng):
        return damped(n_qubits, size, np.random)

    first, second = (FrequencyDataModule(family=careless, **SMALL) for _ in range(2))
    assert all(map(torch.equal, one_epoch(first), one_epoch(second)))
    assert not torch.equal(first.examples("val")[1], first.examples("test")[1])


@pytest.mark.parametrize(
    ("sampler", "cause"),
    [
        (lambda n, size, rng: None, "returned NoneType"),
        (lambda n, size, rng: damped(n, size + 1, rng), "was asked for 16"),
        (lambda n, size, rng: 1.1 * damped(n, size, rng), "does not preserve the trace"),
        (lambda n, size, rng: np.nan * damped(n, size, rng), "NaN"),
        (lambda n, size, rng: np.zeros((size, 2, 4, 4)), "does not suit data.n_qubits=1"),
        (lambda n, size, rng: [np.eye(4)[[0, 2, 1, 3]]] * size, "not completely positive"),
        (lambda size: None, "raised TypeError"),
        ("no_such_lab.sample", "cannot be imported"),
        ("noisy_gat", "noisy_gate"),
    ],
)
def test_a_bad_sampler_is_refused_at_once(sampler, cause):
    with pytest.raises(InputError, match=f"data.family.*{cause}"):
        FrequencyDataModule(family=sampler, **SMALL)


def test_a_sampler_in_the_working_folder_trains_a_usable_network(tmp_path):
    (tmp_path / "my_lab.py").write_text(
        "import numpy as np\n"
        "def sample(n_qubits, size, rng):\n"
        "    return [np.diag([1, np.exp(1j * x)]) for x in rng.normal(size=size)]\n"
    )
    shell(
        "train",
        "data.family=my_lab.sample",
        *TINY,
        "plots=false",
        "hydra.run.dir=run",
        cwd=tmp_path,
    )
    assert json.loads((tmp_path / "run/metrics.json").read_text())["test/ratio_to_mle"] < 1
    counts = qpt_ml.measure(qpt_ml.SimulatedDevice(noisy(H, 0.1)))
    result = qpt_ml.reconstruct(
        counts, method="neural", checkpoint=tmp_path / "run/checkpoints/best.ckpt"
    )
    assert any("my_lab.sample" in warning for warning in result.warnings)


@pytest.fixture
def files(tmp_path):
    kraus = np.array(
        [qi.Kraus(qi.random_quantum_channel(2, rank=1, seed=k)).data for k in range(60)]
    )
    devices = (qpt_ml.SimulatedDevice(choi) for choi in qpt_ml.kraus_to_choi(kraus))
    counts = np.array([qpt_ml.measure(device, shots=500).values.numpy() for device in devices])
    np.save(tmp_path / "channels.npy", kraus)
    np.save(tmp_path / "counts.npy", counts)
    return {"family": str(tmp_path / "channels.npy"), "counts": str(tmp_path / "counts.npy")}


def test_a_file_is_split_without_overlap_and_its_counts_are_used_as_they_are(files):
    data = FrequencyDataModule(**files)
    assert (data.sizes, data.shots) == ({"train": 48, "val": 6, "test": 6}, 500)
    counts = torch.cat([data.examples(split, draw=3)[0] for split in data.sizes])
    assert sorted(counts.tolist()) == sorted(np.load(files["counts"]).tolist())


def test_a_run_trains_on_files(files, tmp_path):
    options = [f"data.{key}={path}" for key, path in files.items()]
    assert train(tmp_path / "run", *options, *TINY, "plots=false")["test/mle_infidelity"] < 0.02


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda counts: counts[::-1], "on other outcomes"),
        (lambda counts: counts[..., ::-1], "on other outcomes"),
        (lambda counts: counts[:, 1:], "is not .channels, settings, outcomes."),
        (lambda counts: counts / 500, "whole numbers"),
    ],
)
def test_counts_that_do_not_belong_to_their_labels_are_refused(files, spoil, cause):
    np.save(files["counts"], spoil(np.load(files["counts"])))
    with pytest.raises(InputError, match=cause):
        FrequencyDataModule(**files)


def test_the_errors_of_the_apparatus_follow_their_closed_form():
    errors = {"preparation_error": 0.1, "readout_error": [0.02, 0.2]}
    data = FrequencyDataModule(
        family=lambda n, size, rng: [np.eye(2)] * size, shots=10**7, **errors, **SMALL
    )
    counts, roots = data.examples("test")
    read_as_one = counts[0, [2, 5], 1] / 10**7  # the inputs 0 and 1, measured in Z
    np.testing.assert_allclose(read_as_one, [0.9 * 0.02 + 0.08, 0.9 * 0.8 + 0.002], atol=1e-3)
    np.testing.assert_allclose(roots[0] @ roots[0], qpt_ml.unitary_to_choi(np.eye(2)), atol=1e-9)


def test_a_network_undoes_the_readout_error_of_its_training_and_says_so(tmp_path):
    sizes = ("data.n_train=8000", "data.n_val=64", "data.n_test=64", "trainer.max_epochs=4")
    metrics = train(tmp_path, "data.readout_error=0.1", *sizes, "plots=false")
    assert metrics["test/mle_infidelity"] < 0.03  # the baseline is told of it too
    device = qpt_ml.SimulatedDevice(noisy(H, 0.1), readout=[[0.9, 0.1], [0.1, 0.9]])
    options = {"target": noisy(H, 0.1), "intervals": False}
    counts, best = qpt_ml.measure(device), tmp_path / "checkpoints/best.ckpt"
    result = qpt_ml.reconstruct(counts, method="neural", checkpoint=best, **options)
    assert (
        1 - result.process_fidelity
        < (1 - qpt_ml.reconstruct(counts, **options).process_fidelity) / 2
    )
    assert any("undoes" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("options", "network"),
    [
        ("", "FrameMLP"),
        ("data.family=dephasing", "RegressionMLP"),
        ("data.n_qubits=2", "ErrorFrame"),
        ("data.n_qubits=2 model.network.activation=relu", "ErrorFrame"),
        ("data.n_qubits=3 data.family=pauli", "ErrorFrame"),
        ("data.n_qubits=2 data.family=dephasing", "RegressionMLP"),
        ("data.n_qubits=2 model.factor=triangular", "RegressionMLP"),
    ],
)
def test_the_default_network_suits_the_data(options, network, tmp_path):
    assert compose(tmp_path, *options.split()).model.network._target_.endswith(network)


def test_the_error_frame_learns_two_qubits_from_few_examples(tmp_path):
    sizes = ("data.n_train=2560", "data.n_val=16", "data.n_test=100", "trainer.max_epochs=2")
    assert train(tmp_path, "data.n_qubits=2", *sizes, "plots=false")["test/ratio_to_mle"] < 0.9


def test_the_error_frame_has_one_size_and_no_favourite_qubit():
    from qpt_ml.models.error_frame import ErrorFrame

    from qpt_ml.channels.arrays import unpack_hermitian
    from qpt_ml.io.interop import reverse_qubits

    data = {n: FrequencyDataModule(n_qubits=n, **SMALL) for n in (1, 2, 3)}
    networks = {n: ErrorFrame(x.design).double() for n, x in data.items()}
    networks[3].load_state_dict(networks[1].state_dict())
    frequencies, shots = data[2].examples("test")[0][:1].double() / 1000, torch.full((1, 144), 1e3)
    swapped = frequencies.view(4, 4, 3, 3, 2, 2).permute(1, 0, 3, 2, 5, 4).reshape(1, 144, 4)
    roots = [
        unpack_hermitian(networks[2](x, shots.double()).view(16, 16))
        for x in (frequencies, swapped)
    ]
    np.testing.assert_allclose(reverse_qubits(roots[0]).detach(), roots[1].detach(), atol=1e-4)


def test_a_sampler_that_was_edited_cannot_resume():
    def flipped(n_qubits, size, rng):
        return damped(n_qubits, size, rng)[:, :, ::-1].copy()

    flipped.__name__ = "damped"
    first, same, edited = (
        FrequencyDataModule(family=x, **SMALL) for x in (damped, damped, flipped)
    )
    same.trainer = edited.trainer = SimpleNamespace(state=SimpleNamespace(fn="fit"))
    same.load_state_dict(first.state_dict())
    with pytest.raises(InputError, match="other channels than when this run began"):
        edited.load_state_dict(first.state_dict())


@pytest.mark.parametrize("n", [2, 3])
def test_an_edit_that_only_the_last_inputs_show_cannot_resume(n):
    def dephasing(rate):
        def sample(n_qubits, size, rng):
            flip = np.kron(np.diag([1, -1]), np.eye(2**n // 2))
            return np.array([[(1 - rate) ** 0.5 * np.eye(2**n), rate**0.5 * flip]] * size)

        return FrequencyDataModule(n_qubits=n, family=sample, **SMALL)

    edited = dephasing(0.3)
    edited.trainer = SimpleNamespace(state=SimpleNamespace(fn="fit"))
    with pytest.raises(InputError, match="other channels than when this run began"):
        edited.load_state_dict(dephasing(0.01).state_dict())


def test_counts_in_another_order_than_their_similar_labels_are_refused(tmp_path):
    counts, roots = FrequencyDataModule(family=damped, n_test=2000).examples("test")
    np.save(tmp_path / "channels.npy", (roots @ roots).numpy())
    files = {"family": tmp_path / "channels.npy", "counts": tmp_path / "counts.npy"}
    np.save(files["counts"], counts.numpy())
    assert FrequencyDataModule(**files).shots == 1000
    np.save(files["counts"], counts.roll(1, 0).numpy())
    with pytest.raises(InputError, match="the rows do not follow"):
        FrequencyDataModule(**files)
