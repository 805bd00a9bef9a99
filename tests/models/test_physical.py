import os

import numpy as np
import pytest
import torch
from offline_runs import logged, records
from qpt_ml.datamodules.sources import source_of

import qpt_ml
from qpt_ml.analysis.physical.fit import fit

from helpers import ROOT, assert_cptp, shell, train
from simulators.sweeps import Rabi, rabi, sweep

MODEL = ("model=physical", "data.physics=simulators.sweeps.Rabi", "plots=false")
ACTIVE = (
    *MODEL,
    *("data=physical", "active=fisher", "active.rounds=2", "active.budget=6000"),
    *(
        "+data.truth={rate:11,t1:8}",
        "+data.columns.duration_us=0:4",
        "data.inputs=[0]",
        "data.axes=[Z]",
    ),
)


@pytest.fixture(autouse=True)
def without_the_page(monkeypatch):
    monkeypatch.setattr(qpt_ml.ModelFit, "_write_page", lambda *_: None)


def test_a_run_that_is_resumed_ends_at_the_same_fit(tmp_path):
    table = sweep(rabi(11.0, 8.0))
    table.loc[::5, "0"] += 70  # a gross misfit, so that four rounds of the search must agree
    table.to_csv(tmp_path / "rabi.csv", index=False)
    options, folder = (*MODEL, f"data.path={tmp_path / 'rabi.csv'}"), tmp_path / "run"
    train(folder, *options, "trainer.max_epochs=1")
    assert "cut short" in qpt_ml.load_result(folder).warnings[0]
    metrics, expected = (
        train(folder, *options, "resume=true", "trainer.max_epochs=9"),
        fit(table, Rabi),
    )
    assert metrics["rate"] == pytest.approx(expected.parameters["rate"].value, abs=1e-3)
    assert qpt_ml.load_result(folder).warnings == expected.warnings
    checkpoint = torch.load(folder / "checkpoints/last.ckpt", weights_only=True)
    assert len(checkpoint["state_dict"]["_extra_state"]["rounds"]) == 4
    with pytest.raises(qpt_ml.InputError, match="checkpoint has the parameters"):
        train(
            tmp_path / "other",
            *options,
            "+data.priors.t1=8",
            f"evaluate={folder / 'checkpoints/best.ckpt'}",
        )


def test_wandb_gets_the_parameters_and_the_model(tmp_path):
    sweep(rabi(11.0, 8.0)).to_csv(tmp_path / "rabi.csv", index=False)
    metrics = train(tmp_path / "run", *MODEL, f"data.path={tmp_path / 'rabi.csv'}", "logger=wandb")
    (run,) = records(tmp_path / "run")
    assert logged(run, "history")["rate"] == pytest.approx(metrics["rate"])
    assert "simulators.sweeps.Rabi" in str(logged(run, "config"))


def test_active_rounds_spend_the_budget_and_survive_an_interruption(tmp_path):
    whole = train(tmp_path / "whole", *ACTIVE)
    assert whole["shots"] == 6000 and whole["test/rate_error"] < 4 * whole["rate_se"]
    with pytest.warns(UserWarning, match="max_epochs ended"):
        train(tmp_path / "cut", *ACTIVE, "trainer.max_epochs=1")
    train(tmp_path / "cut", *ACTIVE, "resume=true", "trainer.max_epochs=-1")
    sheets = [(tmp_path / run / "labels/round2.csv").read_text() for run in ("whole", "cut")]
    assert sheets[0] == sheets[1]


def test_two_ranks_share_out_the_search(tmp_path, monkeypatch):
    sweep(rabi(11.0, 8.0)).to_csv(tmp_path / "rabi.csv", index=False)
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"), prepend=os.pathsep)
    two = ("trainer=ddp", "trainer.accelerator=cpu", f"hydra.run.dir={tmp_path / 'run'}")
    finished = shell("train", *MODEL, f"data.path={tmp_path / 'rabi.csv'}", *two)
    assert finished.returncode == 0, finished.stderr
    assert qpt_ml.load_result(tmp_path / "run").parameters["rate"].covers(11)
    checkpoint = torch.load(tmp_path / "run/checkpoints/last.ckpt", weights_only=True)
    assert checkpoint["epoch"] == 0 and len(checkpoint["state_dict"]["_extra_state"]["rounds"]) == 2


def test_a_stored_run_opens_and_is_evaluated(tmp_path):
    stored = ROOT / "tests/stored/3/physical"
    rate = qpt_ml.load_result(stored).parameters["rate"]
    sweep(rabi(11.0, 8.0)).to_csv(tmp_path / "rabi.csv", index=False)
    options = f"data.path={tmp_path / 'rabi.csv'}", f"evaluate={stored / 'best.ckpt'}"
    assert train(tmp_path / "run", *MODEL, *options)["rate"] == pytest.approx(rate.value, abs=1e-3)


def test_a_model_is_a_family_of_training_channels():
    family = "qpt_ml.physics.single_qubit.SingleQubit"
    source = source_of(family, None, qpt_ml.Design.full(1, "pauli"), seed=0)
    chois = source.take("train", range(20), np.random.default_rng(0))[0]
    assert_cptp(chois)
    assert 0.8 < qpt_ml.unitarity(chois).min() < 1
