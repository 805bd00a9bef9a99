from types import SimpleNamespace

import pandas
import pytest
import torch
from lightning import Callback
from qpt_ml.datamodules.simulations import SimulationDataModule
from qpt_ml.models.posterior import Posterior
from torch.distributions import Normal

import qpt_ml
from qpt_ml.estimators.posterior.soap import Soap

from helpers import ROOT, train
from simulators.sweeps import rabi, sweep
from simulators.turn import Turn

STORED = ROOT / "tests" / "stored" / "3" / "posterior"


class OwnEncoder(torch.nn.Module):
    def __init__(self, design, features=4):
        super().__init__()
        self.layer = torch.nn.Linear(design.n_settings, features)

    def forward(self, frequencies, shots):
        return self.layer(frequencies[..., 1]).tanh()


class PowerCut(Callback):
    is_due = False

    def on_train_epoch_start(self, trainer, pl_module):
        if PowerCut.is_due and trainer.current_epoch == 2:
            raise ConnectionError


@pytest.fixture
def design(tmp_path):
    """A sweep at a rate of 2, with the pulse run once and three times."""
    tables = [
        sweep(rabi(2.0 * repeats, 1e9), [0.1, 0.4, 0.9], column="time").assign(repeats=repeats)
        for repeats in (1, 3)
    ]
    pandas.concat(tables).to_csv(tmp_path / "design.csv", index=False)
    return tmp_path / "design.csv"


def test_an_own_encoder_on_repeats_and_a_sweep_resumes_and_is_tracked(design, monkeypatch):
    options = ["model=posterior", "data.physics=simulators.turn.Turn", f"data.design={design}"]
    options += [f"model.network={__name__}.OwnEncoder", "trainer.max_epochs=4", "plots=false"]
    options += ["data.n_train=96", "data.batch_size=16", "data.n_val=16", "data.n_test=4"]
    options += ["data.redraw_every=3", f"+callbacks.cut={__name__}.PowerCut"]
    whole, cut = design.parent / "whole", design.parent / "cut"
    expected = train(whole, *options, "logger=wandb")
    assert b"val/loss" in next(whole.rglob("run-*.wandb")).read_bytes()
    with monkeypatch.context() as patch, pytest.raises(ConnectionError):
        patch.setattr(PowerCut, "is_due", True)
        train(cut, *options)
    assert train(cut, *options, "resume=true") == expected

    how = {"checkpoint": cut / "checkpoints" / "best.ckpt", "draws": 200}
    with pytest.raises(qpt_ml.InputError, match="name it with --network"):
        qpt_ml.fit(design, Turn(), **how)
    result = qpt_ml.fit(design, Turn(), network=OwnEncoder, **how)
    assert result.estimate(lambda rate: rate.abs()).value == pytest.approx(2, abs=0.06)


def test_ranks_share_each_batch_of_one_process(design):
    def batches(rank, n_ranks):
        data = SimulationDataModule(physics=Turn(), design=design, n_train=8, n_val=2, batch_size=4)
        data.trainer = SimpleNamespace(current_epoch=5, global_rank=rank, world_size=n_ranks)
        return torch.stack([points for points, _ in data.train_dataloader()])

    whole = batches(0, 1)
    assert all(batches(rank, 2).equal(whole[:, rank::2]) for rank in (0, 1))


@pytest.mark.parametrize(
    ("name", "log_density"), [("best.ckpt", 0.49977), ("layout_2.ckpt", 0.41485)]
)
def test_a_stored_network_gives_the_density_that_it_gave(name, log_density):
    model = Posterior.load_from_checkpoint(STORED / name)
    counts = torch.tensor([[[50.0, 10], [30, 30], [5, 55], [20, 40], [55, 5], [52, 8]]])
    found = model(counts).log_prob(torch.tensor([[0.65, -0.8]]))
    assert found.item() == pytest.approx(log_density, abs=1e-4)


def test_torch_still_checks_its_distributions():
    Posterior.load_from_checkpoint(STORED / "best.ckpt")
    with pytest.raises(ValueError, match="scale"):
        Normal(0.0, -1.0)


def test_soap_solves_a_regression_whose_inputs_are_nearly_alike():
    rng = torch.Generator().manual_seed(0)
    inputs = torch.randn(64, 1, generator=rng) + 0.02 * torch.randn(64, 6, generator=rng)
    truth = torch.randn(3, 6, generator=rng) / 3

    def error(kind):
        weights = torch.zeros(3, 6, requires_grad=True)
        optimizer = kind([weights], 0.05)
        for step in range(200):
            optimizer.param_groups[0]["lr"] = 0.05 * (1 - step / 200)
            optimizer.zero_grad()
            ((weights - truth) @ inputs.T).square().mean().backward()
            optimizer.step()
        return (weights - truth).abs().max()

    assert error(Soap) < 0.01 < 0.1 < error(torch.optim.Adam)
