"""One run, from its config to its folder. `contracts` says what it asks of the model and data."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningDataModule, LightningModule, Trainer
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator
from lightning.pytorch.callbacks import ModelSummary, ProgressBar
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from omegaconf import DictConfig, OmegaConf

from ..contracts import CountsItsEffort, Finished, Reports, Scores, SizesItsWork
from ..errors import InputError, check_flag, check_integer
from ..importing import import_callable
from ..report.summary import Summary, short
from ..report.terminal import say
from ..threads import threads_for
from . import fallbacks
from .build import build, quiet_lightning
from .callbacks import History, Reseed, Scoring, StaysStopped, users_callbacks
from .checkpoints import Checkpoints, SafeCheckpointIO
from .folder import as_started, claimed, resumes, write_metrics
from .model import build_model, compiled, initial_weights, restored, start_from
from .optimization import PlateauSteps
from .options import check_run
from .recipes import suited_to_start
from .tracking import build_logger, log_results, tracked

_SWITCHES = {
    "enable_progress_bar": ProgressBar,
    "enable_model_summary": ModelSummary,
}
"""Lightning takes a callback of each of these kinds only with its switch on."""


def _would_use_mps(accelerator: Any) -> bool:
    if accelerator in ("auto", "gpu"):
        return MPSAccelerator.is_available() and not CUDAAccelerator.is_available()
    return accelerator == "mps"


def _trainer(config: DictConfig, model: LightningModule, own: list[Callback]) -> Trainer:
    """With the run's ``own`` callbacks, then the user's, and last the one that saves their work."""
    options = config.trainer
    if options.max_epochs != -1:
        check_integer("trainer.max_epochs", options.max_epochs)
    if "logger" in options:
        raise InputError(
            "trainer.logger: is a group. Use logger=csv or logger=wandb, or '~logger'."
        )
    chosen = users_callbacks(config, model)
    plugins = options.get("plugins") or []
    plugins = [plugins] if isinstance(plugins, DictConfig) else plugins
    checkpoints = Checkpoints(Path(config.output_dir) / "checkpoints", config.get("monitor"))

    replaced: dict[str, Any] = {
        switch: True for switch, kind in _SWITCHES.items() for x in chosen if isinstance(x, kind)
    }
    if avoids_mps := _would_use_mps(options.get("accelerator", "auto")):
        replaced["accelerator"] = "cpu"
    trainer: Trainer = build(
        options,
        "trainer",
        logger=False,
        enable_checkpointing=True,  # `checkpoints` then stands in for Lightning's own
        callbacks=[Reseed(config.seed), StaysStopped(), PlateauSteps(), *own, *chosen, checkpoints],
        plugins=[SafeCheckpointIO(), *(build(node, "trainer.plugins") for node in plugins)],
        **replaced,
    )
    if avoids_mps and trainer.is_global_zero:
        say("Apple's GPU (MPS) has no double precision, so this run uses the CPU.")
    return trainer


def _fit(
    config: DictConfig,
    trainer: Trainer,
    model: LightningModule,
    data: LightningDataModule,
    last: Path | None,
) -> None:
    try:
        with compiled(model, config.get("compile", False)):
            trainer.fit(model, datamodule=data, ckpt_path=last)
    except SystemExit:  # how Lightning leaves on Ctrl-C and SIGTERM
        if trainer.is_global_zero:
            folder = short(Path(config.output_dir))
            say(f"Stopped. To continue, add: resume=true hydra.run.dir={folder}")
        raise SystemExit(143 if trainer.received_sigterm else 130) from None
    except MisconfigurationException as error:
        raise InputError(f"trainer: {error}") from error
    except RuntimeError as error:
        if str(error).startswith("Early stopping conditioned on metric"):
            raise InputError(f"monitor: {error}") from error
        raise


def _outside(folder: Path, option: str, checkpoint: Path) -> Path:
    """The checkpoint that an option names, which the run must not replace."""
    if checkpoint.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{option}: {checkpoint} lies in the run folder. Use a new folder.")
    return checkpoint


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
    config = suited_to_start(as_started(config))
    check_run(config)
    folder, draw = Path(config.output_dir), check_flag("plots", config.plots)
    torch.manual_seed(check_integer("seed", config.seed, low=0, high=2**63))

    data = build(config.data, "data")
    model = build_model(config, data)
    checkpoint, last = (folder / "checkpoints" / name for name in ("best.ckpt", "last.ckpt"))
    goes_on, initial = resumes(config) and last.exists(), initial_weights(config)
    if config.evaluate is not None:
        checkpoint = _outside(folder, "evaluate", Path(str(config.evaluate)))
        model = restored(model, checkpoint)
    elif initial is not None and not goes_on:
        start_from(model, _outside(folder / "checkpoints", "init_from", initial))

    active = build(config.active, "active") if config.get("active") else None
    history = History(check_flag("verbose", config.verbose))
    scoring = Scoring(data) if isinstance(data, Scores) else None
    trainer = _trainer(
        config, model, [each for each in (scoring, active, history) if each is not None]
    )
    work = model.work_per_step(data) if isinstance(model, SizesItsWork) else math.inf

    with ExitStack() as held:
        held.enter_context(threads_for(work))
        if trainer.is_global_zero:
            held.enter_context(claimed(config))
        trainer.logger = build_logger(config.get("logger"), folder)
        if trainer.is_global_zero:
            resolved: Any = OmegaConf.to_container(config, resolve=True)
            effort = active.effort_metric if isinstance(active, CountsItsEffort) else None
            held.enter_context(tracked(trainer.loggers, resolved, effort, folder))
        if config.evaluate is None:
            _fit(config, trainer, model, data, last if goes_on else None)
            if not trainer.is_global_zero:
                return None
            model = restored(model, checkpoint)
        initial = initial if initial and initial.exists() else None
        finished = Finished(
            model.eval(), data, active, history.epochs, folder, checkpoint, draw, initial
        )
        summary = _report(config, finished)
        write_metrics(folder, summary.metrics)
        log_results(trainer.loggers, summary, checkpoint, trainer.global_step)
    return summary
