import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from helpers import train

os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", GLOO_SOCKET_IFNAME="lo")
if sys.platform == "darwin":
    os.environ["GLOO_SOCKET_IFNAME"] = "lo0"
settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The folder of a short run of the default recipe."""
    folder = tmp_path_factory.mktemp("trained")
    train(folder, "data.n_train=20000", "data.n_test=500", "trainer.max_epochs=15")
    return folder


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs `qpt-ml` in this process; returns the exit code, standard output and standard error."""
    from qpt_ml.cli.main import main

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["qpt-ml", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code or 0, *capsys.readouterr())

    return call
