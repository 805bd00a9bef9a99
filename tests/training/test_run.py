import json

import pytest
import torch
from qpt_ml.models.dnn_qpt import DNNQPT

from qpt_ml import FrequencyDataModule, InputError, process_fidelity

from helpers import ROOT, TINY, compose, shell, train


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


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("data.shots=0", "data.shots: 0"),
        ("logger=null", "~logger"),
        ("hydra.run.dir=taken", "taken: cannot be used"),
    ],
)
def test_a_bad_run_ends_with_one_line(option, message, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").write_text("a file")
    code, _, error = cli("train", option)
    assert (code, error.count("\n"), message in error) == (2, 1, True)


def test_a_run_needs_no_logger(tmp_path):
    assert "test/infidelity" in train(tmp_path, *TINY, "~logger", "plots=false")
    assert not (tmp_path / "logs").exists()


@pytest.mark.parametrize(("budget", "converged"), [(1, 0), (2, 1)])
def test_labels_that_span_the_space_validate_a_circuit(budget, converged, tmp_path):
    options = ("model=vqc", "active=gs", "process=haar", "process.n_qubits=1", "plots=false")
    assert train(tmp_path, *options, f"active.budget={budget}")["converged"] == converged


def test_stopping_on_the_papers_pool_draws_a_warning(cli, tmp_path):
    options = ("model=vqc", "active=distinct", "data.pool=paper", "process=gate", "plots=false")
    loose = ("active.tolerance=4", "active.patience=1", "active.budget=3")
    assert "only basis states" in cli("train", *options, *loose, f"hydra.run.dir={tmp_path}")[1]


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
        tmp_path, "data.n_train=8000", "data.n_test=8", "trainer.max_epochs=9", f"model.loss={loss}"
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
def test_every_experiment_composes(name, tmp_path):
    study = compose(tmp_path, f"experiment={name}").study or {}
    grid = [f"{key}={values[-1]}" for key, values in study.get("grid", {}).items()]
    case = list(study.get("cases") or [""])[-1].split()
    config = compose(tmp_path, f"experiment={name}", *case, *grid)
    assert config.data._target_.split(".")[-2] in config.data_kinds


def test_a_checkpoint_is_evaluated_on_other_data_without_training(trained, tmp_path):
    best = trained / "checkpoints" / "best.ckpt"
    own = json.loads((trained / "metrics.json").read_text())
    same = train(tmp_path / "same", f"evaluate={best}", "data.n_test=500", "model/network=mlp")
    other = train(tmp_path / "other", f"evaluate={best}", "data.n_test=50", "data.family=pauli")
    assert same["test/infidelity"] == pytest.approx(own["test/infidelity"])
    counts, roots = FrequencyDataModule(family="pauli", n_test=50).examples("test")
    with torch.no_grad():
        scores = process_fidelity(DNNQPT.load_from_checkpoint(best)(counts), roots @ roots.mH)
    assert other["test/infidelity"] == pytest.approx(1 - float(scores.mean()))
    assert not (tmp_path / "other" / "checkpoints").exists()
    with pytest.raises(InputError, match="inputs='standard'"):
        train(tmp_path / "sic", f"evaluate={best}", "data.inputs=sic")


def test_a_multirun_ends_with_one_table_even_if_a_job_fails(cli, tmp_path):
    sweep = ("model.trials=0,2,3", f"hydra.sweep.dir={tmp_path}", "plots=false")
    code, out, error = cli("train", "-m", "model=vqc", "process=gate", *sweep)
    assert (code, "model.trials: 0" in error) == (2, True)
    table = (tmp_path / "table.md").read_text().splitlines()
    assert "model.trials" in table[0]
    assert ["failed" in line for line in table[2:]] == [True, False, False]
    assert out.count("All 3 jobs") == 1


def test_the_slurm_launcher_composes_and_submitit_runs_our_jobs(tmp_path):
    config = shell(
        "train", "hydra/launcher=slurm", "trainer=ddp", "--cfg", "hydra", "-p", "hydra.launcher"
    )
    assert "SlurmLauncher" in config.stdout
    sweep = ("hydra/launcher=submitit_local", f"hydra.sweep.dir={tmp_path}", "plots=false")
    done = shell("train", "-m", "seed=0", *TINY, *sweep)
    assert done.returncode == 0, done.stderr
    assert "test/infidelity" in (tmp_path / "table.md").read_text()
