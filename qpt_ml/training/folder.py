"""The run folder, and the rule that no result is replaced unasked."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig, OmegaConf

from ..errors import InputError, check_flag, listing
from ..importing import current_path
from ..io.files import read_text, write_json, write_text
from ..io.locks import folder_lock
from . import cluster

FORMAT_VERSION = 1
_RESULTS = ("metrics.json", "checkpoints", "labels", "cases")
_MAY_CHANGE = re.compile(
    r"resume|overwrite|output_dir|verbose|plots|logger.*|trainer\..*|active\.budget|data\.folder"
    r"|study\.repeats|report|compare|data_kinds|recipes?\..*|data\.cache_mb"
)


def flatten(node: Any, prefix: str = "") -> dict[str, Any]:
    """A nested config as dotted keys."""
    if not isinstance(node, dict):
        return {prefix[:-1]: node}
    return {
        k: v for key, value in node.items() for k, v in flatten(value, f"{prefix}{key}.").items()
    }


def _check_same_run(folder: Path, config: DictConfig) -> None:
    path = folder / "config.yaml"
    try:
        stored = flatten(yaml.safe_load(read_text(path)))
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML, so cannot resume.") from error
    current = flatten(yaml.safe_load(OmegaConf.to_yaml(config, resolve=True)))

    def may_change(key: str) -> bool:
        if key == "trainer.max_epochs":  # a schedule ties the learning rate to it
            return "model.schedule" not in stored
        return bool(_MAY_CHANGE.fullmatch(key))

    def meaning(value: Any) -> Any:
        return current_path(value) if isinstance(value, str) else value

    changed = [
        f"{key}={value}"
        for key, value in stored.items()
        if not may_change(key) and meaning(current.get(key)) != meaning(value)
    ]
    if changed:
        raise InputError(
            f"{folder} was started with {listing(changed[:6], 'and')}. Resume with the same "
            "options, or use a new folder."
        )


def resumes(config: DictConfig) -> bool:
    """Whether the run goes on from what its folder holds: on request, or after a Slurm requeue.

    A requeued job with ``overwrite=true`` replaces the folder's run only if it has not yet done so.
    """
    resume, overwrite = (check_flag(key, config[key]) for key in ("resume", "overwrite"))
    if resume or not cluster.is_requeued():
        return resume
    return not overwrite or cluster.was_taken_by_this_job(Path(config.output_dir))


@contextmanager
def claimed(config: DictConfig) -> Iterator[None]:
    """Lock the run folder; refuse, clear or resume its results; and record the resolved config."""
    resume = resumes(config)
    with folder_lock(config.output_dir) as folder:
        found = [folder / name for name in _RESULTS if (folder / name).exists()]
        stale = list(folder.glob(cluster.SLURM_CHECKPOINTS))
        if found and resume:
            _check_same_run(folder, config)
        elif found and not config.overwrite:
            raise InputError(
                f"{folder} already holds a run. Choose another hydra.run.dir, or add resume=true "
                "to continue it or overwrite=true to replace it."
            )
        else:
            stale += found
        for path in stale:
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
        write_text(folder / "config.yaml", OmegaConf.to_yaml(config, resolve=True))
        cluster.record_job(folder)
        yield


def write_metrics(folder: Path, metrics: dict[str, float]) -> None:
    """Write ``metrics.json``, which marks the run as finished."""
    write_json(folder / "metrics.json", {"format_version": FORMAT_VERSION, **metrics})
