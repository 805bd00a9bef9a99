"""Weights & Biases: a logger that never waits for a login, and what a run leaves in it."""

import netrc
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

from lightning.pytorch.loggers import Logger, WandbLogger

from ..report.summary import Summary, short
from ..report.terminal import say


def _has_login() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    for path in (os.environ.get("NETRC"), Path.home() / ".netrc", Path.home() / "_netrc"):
        try:
            return netrc.netrc(str(path)).authenticators(host) is not None
        except (OSError, netrc.NetrcParseError):
            continue
    return False


def wandb_logger(*, offline: bool | None = None, **options: Any) -> WandbLogger:
    """A `WandbLogger` that is offline unless there is a login, or ``offline`` says otherwise."""
    mode = os.environ.get("WANDB_MODE")
    if offline is None:
        offline = mode in ("offline", "dryrun") or not _has_login()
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
def tracked(loggers: list[Logger], config: dict[str, Any]) -> Iterator[None]:
    """On rank 0: log the config, and end each run whatever happens, so no later job joins it."""
    runs, failed = _wandb_runs(loggers), True
    try:
        for logger in loggers:
            logger.log_hyperparams(config)
        for run in runs if config.get("active") else ():
            run.define_metric("test/*", step_metric="queries")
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
