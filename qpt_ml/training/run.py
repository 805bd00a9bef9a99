"""One run, from its config to its folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from hydra.utils import get_method
from lightning import Trainer
from lightning.pytorch.utilities import rank_zero_only
from omegaconf import DictConfig, OmegaConf

from ..errors import InputError, check_integer
from ..io.checkpoints import read_checkpoint
from ..report.terminal import say
from .build import build, quiet_lightning
from .callbacks import Checkpoints, History, SafeCheckpointIO
from .folder import claim, write_metrics
from .summary import Summary, short


@dataclass(frozen=True)
class Finished:
    """What a report is made from: the best model, its data, and each epoch's metrics."""

    model: Any
    data: Any
    history: list[dict[str, float]]
    folder: Path
    checkpoint: Path


def _fit(config: DictConfig, trainer: Trainer, model: Any, data: Any) -> None:
    folder = Path(config.output_dir)
    last = folder / "checkpoints" / "last.ckpt"
    try:
        trainer.fit(model, datamodule=data, ckpt_path=last if last.exists() else None)
    except SystemExit:  # how Lightning leaves on Ctrl-C and SIGTERM
        if trainer.is_global_zero:
            say(f"Stopped. To continue, add: resume=true hydra.run.dir={short(folder)}")
        raise SystemExit(143 if trainer.received_sigterm else 130) from None


def run(config: DictConfig) -> Summary | None:
    """Train, or load ``config.evaluate``; then test and report. Other ranks than 0 return None."""
    quiet_lightning()
    folder = Path(config.output_dir)
    torch.manual_seed(check_integer("seed", config.seed, low=0, high=2**63))
    data = build(config.data, "data")
    model = build(config.model, "model", **data.model_arguments())
    history = History(config.verbose)
    if config.trainer.max_epochs != -1:
        check_integer("trainer.max_epochs", config.trainer.max_epochs)
    trainer = build(
        config.trainer,
        "trainer",
        logger=False,
        callbacks=[history, Checkpoints(folder / "checkpoints", config.monitor)],
        plugins=[SafeCheckpointIO()],
    )
    if getattr(rank_zero_only, "rank", 0) == 0:
        claim(config)
    trainer.logger = build(config.logger, "logger") if config.get("logger") else None
    for logger in trainer.loggers:
        logger.log_hyperparams(OmegaConf.to_container(config, resolve=True))
    checkpoint = Path(config.evaluate or folder / "checkpoints" / "best.ckpt")
    if config.evaluate is None:
        _fit(config, trainer, model, data)
    if not trainer.is_global_zero:
        return None
    try:
        model.load_state_dict(read_checkpoint(checkpoint, model.kind)["state_dict"])
    except RuntimeError as error:
        raise InputError(f"{checkpoint}: does not fit this model and data ({error}).") from error
    finished = Finished(model.eval(), data, history.epochs, folder, checkpoint)
    with torch.no_grad():
        summary: Summary = get_method(config.report)(finished)
    write_metrics(folder, summary.metrics)
    for logger in trainer.loggers:
        logger.log_metrics(summary.metrics, step=trainer.global_step)
        logger.finalize("success")
    return summary
