"""Weights & Biases: a logger that never waits for a login, and what a run leaves in it."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger, WandbLogger

from ..errors import InputError
from ..report.summary import Summary, short
from ..report.terminal import say

_NOT_ONLINE = ("offline", "dryrun", "disabled")


def _would_go_online() -> bool:
    """Whether wandb is set to go online, and has a login for its server.

    Only wandb knows which server that is, and where its keys are kept. Its public ``login``
    contacts the server even with ``verify=False``, so this asks the local lookup behind that.
    """
    import wandb
    from wandb.sdk import wandb_setup
    from wandb.sdk.lib import wbauth

    settings = wandb_setup.singleton().settings
    if settings.mode in _NOT_ONLINE:
        return False
    try:
        login = wbauth.authenticate_session(
            host=settings.base_url, source="qpt-ml", prompt=False, update_session=False
        )
    except wandb.Error as error:
        raise InputError(
            f"logger=wandb: {error} Run wandb login again, or add logger.offline=true."
        ) from error
    return login is not None


def wandb_logger(*, offline: bool | None = None, **options: Any) -> WandbLogger:
    """A `WandbLogger` that is offline unless there is a login, or ``offline`` says otherwise."""
    mode = options.get("mode", os.environ.get("WANDB_MODE"))
    if offline is None:
        offline = mode in _NOT_ONLINE or not _would_go_online()
    if offline and mode != "disabled":
        options["mode"] = "offline"
    return WandbLogger(**options)


def _wandb_runs(loggers: Iterable[Logger]) -> list[Any]:
    return [logger.experiment for logger in loggers if isinstance(logger, WandbLogger)]


def log_results(loggers: list[Logger], summary: Summary, checkpoint: Path, step: int) -> None:
    """The final metrics for every logger; for W&B also the plots and the best checkpoint."""
    for logger in loggers:
        logger.log_metrics(summary.metrics, step=step)
    for run in _wandb_runs(loggers):
        import wandb

        run.log({f"plots/{plot.stem}": wandb.Image(str(plot)) for plot in summary.plots})
        artifact = wandb.Artifact(f"model-{run.id}", type="model", metadata=summary.metrics)
        artifact.add_file(str(checkpoint), name="best.ckpt")
        run.log_artifact(artifact, aliases=["best"])


@contextmanager
def tracked(loggers: list[Logger], config: dict[str, Any], effort: str | None) -> Iterator[None]:
    """On rank 0: log the config, and end each run whatever happens, so no later job joins it.

    Args:
        effort: the metric that W&B should plot the scores against.
    """
    runs, failed = _wandb_runs(loggers), True
    try:
        for logger in loggers:
            logger.log_hyperparams(config)
        for run in runs if effort else ():
            run.define_metric("test/*", step_metric=effort)
        yield
        failed = False
    finally:
        for logger in loggers:
            logger.finalize("failed" if failed else "success")
        for run in runs:
            offline, folder = run.offline, Path(run.dir).parent
            run.finish(exit_code=int(failed))
            if offline:
                say(f"W&B ran offline. To upload: wandb login && wandb sync {short(folder)}")
