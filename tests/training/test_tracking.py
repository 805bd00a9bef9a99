import os
from urllib.parse import urlparse

import pytest
import wandb
import yaml
from offline_runs import logged, records
from wandb.sdk.launch.sweeps.utils import create_sweep_command, create_sweep_command_args

from qpt_ml.released import unrecorded_wandb_id
from qpt_ml.training.tracking import wandb_logger

from helpers import ROOT, TINY, train


@pytest.mark.parametrize("name", ["dnn_qpt", "vqc", "active"])
def test_a_sweeps_command_sets_its_values_and_logs_its_metric(name, cli, tmp_path):
    sweep = yaml.safe_load((ROOT / "configs" / "sweeps" / f"{name}.yaml").read_text())
    values = {
        key: spec.get("values", [spec.get("max")])[-1] for key, spec in sweep["parameters"].items()
    }
    expansions = create_sweep_command_args(
        {"args": {key: {"value": x} for key, x in values.items()}}
    )
    words = create_sweep_command(sweep["command"])
    assert (words[:3], sweep["program"]) == (["${env}", "${interpreter}", "${program}"], "train.py")
    arguments = [x for word in words[3:] for x in expansions.get(word.strip("${}"), [word])]
    small = TINY if name == "dnn_qpt" else ("process.n_qubits=2",)
    code, out, _ = cli("train", *arguments, *small, f"hydra.run.dir={tmp_path}")
    assert (code, "wandb sync" in out) == (0, True)
    (run,) = records(tmp_path)
    config, history = logged(run, "config"), logged(run, "history")
    for key, value in values.items():
        found = config
        for part in key.split("."):
            found = found[part]
        assert found == value
    assert sweep["project"] == config["logger"]["project"]
    assert not sweep["parameters"].keys() & config.keys()  # W&B would keep the sweep's value
    assert sweep["metric"]["name"].startswith("val/")
    assert sweep["metric"]["name"] in history
    assert any(key.startswith("plots/") for key in history)
    assert name != "active" or {"queries", "test/similarity"} <= history.keys()
    (artifact,) = (record.artifact for record in run if record.artifact.type == "model")
    assert [entry.path for entry in artifact.manifest.contents] == ["best.ckpt"]


def test_two_jobs_give_two_runs_even_if_the_first_fails(cli, tmp_path):
    sweep = (
        "model.learning_rate=10,0.001",
        "model/network=mlp",
        "model.network.depth=40",
        "model.schedule=constant",
    )
    assert cli("train", "-m", *sweep, *TINY, "logger=wandb", f"hydra.sweep.dir={tmp_path}")[0] == 2
    ends = [[x.exit.exit_code for x in run if x.HasField("exit")] for run in records(tmp_path)]
    assert (ends, wandb.run) == ([[1], [0]], None)


def test_a_resumed_run_goes_on_in_its_wandb_run(tmp_path):
    def ids_after(*choices):
        train(tmp_path, "model=vqc", "process=gate", "logger=wandb", "plots=false", *choices)
        return {x.run.run_id for run in records(tmp_path) for x in run if x.HasField("run")}

    (first,) = ids_after()
    assert ids_after("resume=true") == {first}
    assert unrecorded_wandb_id(tmp_path) == first
    assert len(ids_after("overwrite=true")) == 2


@pytest.fixture
def own_home(monkeypatch, tmp_path):
    """Makes wandb read its settings anew, from an empty home, and lets it connect to nothing."""

    def refuse(*_):
        pytest.fail("looking for a login must not open a connection")

    monkeypatch.setattr("socket.socket.connect", refuse)
    monkeypatch.setattr("wandb.sdk.wandb_setup._WandbSetup.ensure_service", refuse)
    for name in [name for name in os.environ if name.startswith("WANDB_")] + ["NETRC"]:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("wandb.sdk.wandb_setup._singleton", None)
    return tmp_path


@pytest.mark.parametrize("server", [None, "http://127.0.0.1:8080"])
def test_the_logger_is_offline_until_wandb_has_a_login(server, own_home):
    if server:  # as `wandb login --host` leaves it
        (own_home / "settings").write_text(f"[default]\nbase_url = {server}\n")
    assert wandb_logger()._wandb_init["mode"] == "offline"
    host = urlparse(server or wandb.Settings().base_url).netloc
    (own_home / ".netrc").write_text(f"machine {host} login user password {'0' * 40}")
    assert "mode" not in wandb_logger()._wandb_init
