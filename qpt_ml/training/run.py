"""One run, from its config to its folder. `contracts` says what it asks of the model and data."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningDataModule, LightningModule, Trainer
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator
from omegaconf import DictConfig, OmegaConf

from ..contracts import (
    CountsItsEffort,
    DescribesItself,
    Finished,
    Reports,
    Restores,
    Scores,
    SizesItsWork,
)
from ..errors import InputError, check_flag, check_integer
from ..importing import import_callable
from ..report.summary import Summary, short
from ..report.terminal import say
from ..threads import threads_for
from . import fallbacks
from .build import build, quiet_lightning
from .callbacks import Checkpoints, History, Reseed, SafeCheckpointIO, Scoring
from .folder import claimed, resumes, write_metrics
from .tracking import log_results, tracked


def _check_groups(config: DictConfig) -> None:
    """Refuse choices that would be ignored, or that do not go together.

    ``data_kinds`` lists the built-in DataModules that suit the model, by the names of their files.
    """
    suitable, target = config.get("data_kinds"), config.data._target_
    kind = target.split(".")[-2]
    if suitable and target.startswith("qpt_ml.") and kind not in suitable:
        cause = f"active= and data={kind} do" if config.get("active") else f"data={kind} does"
        raise InputError(f"{cause} not suit this model. Use data={suitable[0]}, or another model=.")
    if config.get("process") and "process" not in config.data:
        raise InputError("process= has no effect on these data. Use data.family=, or model=vqc.")


def _would_use_mps(accelerator: Any) -> bool:
    if accelerator in ("auto", "gpu"):
        return MPSAccelerator.is_available() and not CUDAAccelerator.is_available()
    return accelerator == "mps"


def _trainer(config: DictConfig, callbacks: list[Callback]) -> Trainer:
    if config.trainer.max_epochs != -1:
        check_integer("trainer.max_epochs", config.trainer.max_epochs)
    checkpoints = Checkpoints(Path(config.output_dir) / "checkpoints", config.get("monitor"))
    avoids_mps = _would_use_mps(config.trainer.get("accelerator", "auto"))
    replaced: dict[str, Any] = {"accelerator": "cpu"} if avoids_mps else {}
    trainer: Trainer = build(
        config.trainer,
        "trainer",
        logger=False,
        callbacks=[Reseed(config.seed), *callbacks, checkpoints],
        plugins=[SafeCheckpointIO()],
        **replaced,
    )
    if avoids_mps and trainer.is_global_zero:
        say("Apple's GPU (MPS) has no double precision, so this run uses the CPU.")
    return trainer


def _fit(
    config: DictConfig, trainer: Trainer, model: LightningModule, data: LightningDataModule
) -> None:
    folder = Path(config.output_dir)
    last = folder / "checkpoints" / "last.ckpt"
    start_from = last if resumes(config) and last.exists() else None
    try:
        trainer.fit(model, datamodule=data, ckpt_path=start_from)
    except SystemExit:  # how Lightning leaves on Ctrl-C and SIGTERM
        if trainer.is_global_zero:
            say(f"Stopped. To continue, add: resume=true hydra.run.dir={short(folder)}")
        raise SystemExit(143 if trainer.received_sigterm else 130) from None


def _restored(model: Any, checkpoint: Path) -> Any:
    if isinstance(model, Restores):
        return model.restored(checkpoint)
    fallbacks.load_weights(model, checkpoint)
    return model


def _report(config: DictConfig, finished: Finished[Any, Any]) -> Summary:
    """By the function that ``config.report`` names, or else by the model."""
    with torch.no_grad():
        if config.get("report"):
            return import_callable("report", config.report)(finished)
        if isinstance(finished.model, Reports):
            return finished.model.report(finished)
        return fallbacks.logged_metrics(finished, config.get("monitor"))


def run(config: DictConfig) -> Summary | None:
    """Train, or load ``config.evaluate``; then test and report. Other ranks than 0 return None."""
    quiet_lightning()
    _check_groups(config)
    folder, draw = Path(config.output_dir), check_flag("plots", config.plots)
    torch.manual_seed(check_integer("seed", config.seed, low=0, high=2**63))

    data = build(config.data, "data")
    about_data = data.model_arguments() if isinstance(data, DescribesItself) else None
    model = build(config.model, "model", offered=about_data)
    checkpoint = Path(str(config.evaluate or folder / "checkpoints" / "best.ckpt"))
    if config.evaluate is not None:
        if checkpoint.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"evaluate: {checkpoint} lies in the run folder. Use a new folder.")
        model = _restored(model, checkpoint)

    active = build(config.active, "active") if config.get("active") else None
    history = History(config.verbose)
    scoring = Scoring(data) if isinstance(data, Scores) else None
    trainer = _trainer(config, [each for each in (scoring, active, history) if each is not None])
    work = model.work_per_step(data) if isinstance(model, SizesItsWork) else math.inf

    with ExitStack() as held:
        held.enter_context(threads_for(work))
        if trainer.is_global_zero:
            held.enter_context(claimed(config))
        trainer.logger = build(config.logger, "logger") if config.get("logger") else None
        if trainer.is_global_zero:
            resolved: Any = OmegaConf.to_container(config, resolve=True)
            effort = active.effort_metric if isinstance(active, CountsItsEffort) else None
            held.enter_context(tracked(trainer.loggers, resolved, effort))
        if config.evaluate is None:
            _fit(config, trainer, model, data)
            if not trainer.is_global_zero:
                return None
            model = _restored(model, checkpoint)
        finished = Finished(model.eval(), data, active, history.epochs, folder, checkpoint, draw)
        summary = _report(config, finished)
        write_metrics(folder, summary.metrics)
        log_results(trainer.loggers, summary, checkpoint, trainer.global_step)
    return summary
