"""Exported networks. tests/test_new_architecture.py runs a whole ONNX file."""

import json
import zipfile

import numpy as np
import pytest
import torch
from qpt_ml.models.error_frame import ErrorFrame
from qpt_ml.models.frame_mlp import FrameMLP
from qpt_ml.models.regression_mlp import RegressionMLP
from torch import nn

import qpt_ml
from qpt_ml import export_network
from qpt_ml.io.export import jacobi, networks
from qpt_ml.io.export.real_graph import RealGraph

from helpers import random_choi


def model_of(network):
    torch.manual_seed(0)
    return qpt_ml.DNNQPT(network=network, n_qubits=1, inputs="standard", shots=1000, family="own")


def with_step(step):
    class Network(nn.Linear):
        def __init__(self, design):
            super().__init__(24, 16)

        def forward(self, frequencies, shots):
            return step(super().forward(frequencies.flatten(1)))

    return model_of(Network)


def test_a_torch_file_is_the_checkpoint_and_lists_its_settings(trained, cli, tmp_path):
    best, file = trained / "checkpoints" / "best.ckpt", tmp_path / "network.pt2"
    assert (
        "counts: float32 (batch, 12, 2)" in cli("export", best, "--to", "torch", "--out", file)[1]
    )
    counts = qpt_ml.FrequencyDataModule(n_test=7).examples("test")[0]
    expected = qpt_ml.DNNQPT.load_from_checkpoint(best)(counts).detach()
    np.testing.assert_allclose(torch.export.load(file).module()(counts), expected, atol=1e-5)
    with zipfile.ZipFile(file) as archive:
        about = json.loads(archive.read(next(x for x in archive.namelist() if "qpt_ml.json" in x)))
    assert about["bases"][:4] == ["X", "Y", "Z", "X"] and about["bloch_vectors"][3] == [[0, 0, -1]]
    assert "--overwrite" in cli("export", best, "--out", file)[2]
    assert "checkpoint itself" in cli("export", best, "--out", best, "--overwrite")[2]
    assert "refines the MLE" in cli("export", "shipped", "--out", tmp_path / "shipped.onnx")[2]


@pytest.mark.parametrize("network", [RegressionMLP, ErrorFrame, FrameMLP])
def test_the_default_networks_have_a_real_form_for_any_batch(network):
    trained = networks.load_network(model_of(network))
    counts = networks._experiments(trained)
    program, any_batch = networks._traced(networks._Estimator(trained), counts[:3].float())
    found = torch.view_as_complex(RealGraph(program)(counts.float()))
    assert any_batch
    np.testing.assert_allclose(found, trained.channels(counts), atol=1e-4)


def test_jacobis_rounds_diagonalise_degenerate_matrices_too(monkeypatch):
    def in_onnx(*tensors):
        return map(torch.from_numpy, jacobi._rounds_in_onnx(*(x.numpy() for x in tensors)))

    monkeypatch.setattr(jacobi, "_rounds", in_onnx)
    matrices = torch.tensor(np.array([random_choi(1, 0), random_choi(1, 1, rank=1), np.eye(4)]))
    monkeypatch.setattr(jacobi, "_SWEEPS", 4)
    values, real, imag = jacobi.eigh(matrices.real, matrices.imag)
    vectors = torch.complex(real, imag)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrices), atol=1e-12)
    np.testing.assert_allclose((vectors * values[:, None]) @ vectors.mH, matrices, atol=1e-12)


@pytest.mark.parametrize(
    ("step", "name", "message"),
    [
        (lambda alpha: alpha + torch.rand_like(alpha), "x.pt2", "differs from the network"),
        (lambda alpha: (1j * alpha).exp().real, "x.onnx", "cannot hold exp on complex numbers"),
        (lambda alpha: alpha if alpha.sum() > 0 else -alpha, "x.pt2", "cannot be exported"),
    ],
)
def test_nothing_is_written_of_a_network_that_cannot_be_exported(step, name, message, tmp_path):
    with pytest.raises(qpt_ml.InputError, match=message):
        export_network(with_step(step), tmp_path / name)
    assert not list(tmp_path.iterdir())
