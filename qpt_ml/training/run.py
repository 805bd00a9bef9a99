"""One run, from its config to its folder."""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from omegaconf import DictConfig, OmegaConf

from ..errors import InputError, check_flag, check_integer
from ..importing import import_callable
from ..report.summary import Summary, short
from ..report.terminal import say
from .build import build, quiet_lightning
from .callbacks import Checkpoints, History, Reseed, SafeCheckpointIO, Scoring
from .folder import claim, write_metrics
from .tracking import log_results, tracked


@dataclass(frozen=True)
class Finished:
    """What a report is made from: the best model, its data, and each epoch's metrics."""

    model: Any
    data: Any
    active: Any
    history: list[dict[str, float]]
    folder: Path
    checkpoint: Path
    draw: bool


def _check_groups(config: DictConfig) -> None:
    """Refuse choices that would be ignored, or that do not go together."""
    wanted, given = list(config.data_kinds), config.data._target_
    kind = given.split(".")[-2]
    if given.startswith("qpt_ml.") and kind not in wanted:
        cause = "active= and data=pool do" if config.get("active") else f"data={kind} does"
        raise InputError(f"{cause} not suit this model. Use data={wanted[0]}, or another model=.")
    if config.get("process") and "process" not in config.data:
        raise InputError("process= has no effect on these data. Use data.family=, or model=vqc.")


def _fit(config: DictConfig, trainer: Trainer, model: Any, data: Any) -> None:
    folder = Path(config.output_dir)
    last = folder / "checkpoints" / "last.ckpt"
    try:
        trainer.fit(
            model, datamodule=data, ckpt_path=last if config.resume and last.exists() else None
        )
    except SystemExit:  # how Lightning leaves on Ctrl-C and SIGTERM
        if trainer.is_global_zero:
            say(f"Stopped. To continue, add: resume=true hydra.run.dir={short(folder)}")
        raise SystemExit(143 if trainer.received_sigterm else 130) from None


def _trainer(config: DictConfig, callbacks: list[Callback]) -> Trainer:
    if config.trainer.max_epochs != -1:
        check_integer("trainer.max_epochs", config.trainer.max_epochs)
    checkpoints = Checkpoints(Path(config.output_dir) / "checkpoints", config.monitor)
    return build(
        config.trainer,
        "trainer",
        logger=False,
        callbacks=[Reseed(config.seed), *callbacks, checkpoints],
        plugins=[SafeCheckpointIO()],
    )


def run(config: DictConfig) -> Summary | None:
    """Train, or load ``config.evaluate``; then test and report. Other ranks than 0 return None."""
    quiet_lightning()
    _check_groups(config)
    folder, draw = Path(config.output_dir), check_flag("plots", config.plots)
    torch.manual_seed(check_integer("seed", config.seed, low=0, high=2**63))
    data = build(config.data, "data")
    model = build(config.model, "model", **data.model_arguments())
    checkpoint = Path(str(config.evaluate or folder / "checkpoints" / "best.ckpt"))
    if config.evaluate is not None:
        if checkpoint.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"evaluate: {checkpoint} lies in the run folder. Use a new folder.")
        model = model.restored(checkpoint)
    active = build(config.active, "active") if config.get("active") else None
    history = History(config.verbose)
    trainer = _trainer(config, [Scoring(), *([active] if active else []), history])
    if trainer.is_global_zero:
        claim(config)
    trainer.logger = build(config.logger, "logger") if config.get("logger") else None
    resolved: Any = OmegaConf.to_container(config, resolve=True)
    with tracked(trainer.loggers, resolved) if trainer.is_global_zero else nullcontext():
        if config.evaluate is None:
            _fit(config, trainer, model, data)
            if not trainer.is_global_zero:
                return None
            model = model.restored(checkpoint)
        finished = Finished(model.eval(), data, active, history.epochs, folder, checkpoint, draw)
        with torch.no_grad():
            summary: Summary = import_callable("report", config.report)(finished)
        write_metrics(folder, summary.metrics)
        log_results(trainer.loggers, summary, checkpoint, trainer.global_step)
    return summary
