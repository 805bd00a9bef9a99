import json

import pytest
import torch
from qpt_ml.models.dnn_qpt import DNNQPT

from qpt_ml import InputError

from helpers import ROOT, TINY, compose, train


def test_the_seed_decides_the_metrics(tmp_path):
    first, again, other = (
        train(tmp_path / str(k), *TINY, f"seed={s}") for k, s in enumerate([0, 0, 1])
    )
    assert first == again
    assert first["test/infidelity"] != other["test/infidelity"]


def test_a_result_is_replaced_only_on_request(tmp_path):
    first = train(tmp_path, *TINY)
    with pytest.raises(InputError, match="already holds a run"):
        train(tmp_path, *TINY, "seed=1")
    with pytest.raises(InputError, match="was started with seed=0"):
        train(tmp_path, *TINY, "seed=1", "resume=true")
    assert json.loads((tmp_path / "metrics.json").read_text()) == first
    assert train(tmp_path, *TINY, "seed=1", "overwrite=true") != first


def test_the_papers_recipe(tmp_path):
    train(tmp_path, "experiment=dnn_paper", *TINY)
    model = DNNQPT.load_from_checkpoint(tmp_path / "checkpoints" / "last.ckpt")
    widths = [layer.out_features for layer in model.modules() if isinstance(layer, torch.nn.Linear)]
    assert widths == [256] * 5 + [16]
    assert (model.hparams.loss, model.hparams.learning_rate) == ("alpha_mse", 1e-4)
    assert compose(tmp_path, "experiment=dnn_paper", "data.n_qubits=2").model.network.width == 512


@pytest.mark.parametrize("loss", ["infidelity", "alpha_mse"])
def test_training_lowers_the_validation_infidelity(loss, tmp_path):
    train(
        tmp_path, "data.n_train=4000", "data.n_test=8", "trainer.max_epochs=6", f"model.loss={loss}"
    )
    history = torch.load(tmp_path / "checkpoints" / "last.ckpt")["callbacks"]["History"]["epochs"]
    assert history[-1]["val/infidelity"] < 0.9 * history[0]["val/infidelity"]


def test_a_study_tabulates_its_cases(cli, tmp_path):
    small = ("data.n_train=64", "data.n_val=4", "data.n_test=4", "trainer.max_epochs=1")
    code, out, _ = cli(
        "train",
        "experiment=dnn_fig2",
        "study.cases=['data.n_qubits=1']",
        *small,
        f"hydra.run.dir={tmp_path}",
    )
    assert code == 0
    last = json.loads((tmp_path / "cases" / "3" / "metrics.json").read_text())
    assert f"{last['test/mle_infidelity']:.3g}" in out
    assert len((tmp_path / "table.md").read_text().splitlines()) == 2 + 4
    assert (tmp_path / "study.png").exists()


@pytest.mark.parametrize(
    "name", sorted(p.stem for p in (ROOT / "configs/experiment").glob("*.yaml"))
)
def test_every_case_of_every_experiment_composes(name, tmp_path):
    study = compose(tmp_path, f"experiment={name}").study or {}
    for case in list(study.get("cases") or [""])[:2]:
        assert compose(tmp_path, f"experiment={name}", *case.split()).model._target_
