"""The run folder, and the rule that no result is replaced unasked."""

import re
import shutil
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from ..errors import InputError, check_flag, listing
from ..io.files import read_text, write_json, write_text

FORMAT_VERSION = 1
_RESULTS = ("metrics.json", "checkpoints", "labels", "cases")
_MAY_CHANGE = re.compile(
    r"resume|overwrite|output_dir|verbose|plots|logger.*|trainer\..*|active\.budget|data\.folder"
    r"|study\.repeats"
)


def flatten(node: Any, prefix: str = "") -> dict[str, Any]:
    """A nested config as dotted keys."""
    if not isinstance(node, dict):
        return {prefix[:-1]: node}
    return {
        k: v for key, value in node.items() for k, v in flatten(value, f"{prefix}{key}.").items()
    }


def _check_same_run(folder: Path, config: DictConfig) -> None:
    import yaml

    try:
        stored = flatten(yaml.safe_load(read_text(folder / "config.yaml")))
    except yaml.YAMLError as error:
        raise InputError(f"{folder / 'config.yaml'}: not valid YAML, so cannot resume.") from error
    current = flatten(yaml.safe_load(OmegaConf.to_yaml(config, resolve=True)))
    scheduled = "model.schedule" in stored  # the learning rate depends on the number of epochs
    changed = [
        f"{key}={value}"
        for key, value in stored.items()
        if (not _MAY_CHANGE.fullmatch(key) or (key == "trainer.max_epochs" and scheduled))
        and current.get(key) != value
    ]
    if changed:
        raise InputError(
            f"{folder} was started with {listing(changed[:6], 'and')}. Resume with the same "
            "options, or use a new folder."
        )


def claim(config: DictConfig) -> None:
    """Refuse, clear or resume a folder that holds results, then record the resolved config."""
    folder = Path(config.output_dir)
    found = [folder / name for name in _RESULTS if (folder / name).exists()]
    resume, overwrite = (check_flag(key, config[key]) for key in ("resume", "overwrite"))
    if found and resume:
        _check_same_run(folder, config)
    elif found and not overwrite:
        raise InputError(
            f"{folder} already holds a run. Choose another hydra.run.dir, or add resume=true to "
            "continue it or overwrite=true to replace it."
        )
    else:
        for path in found:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    write_text(folder / "config.yaml", OmegaConf.to_yaml(config, resolve=True))


def write_metrics(folder: Path, metrics: dict[str, float]) -> None:
    """Write ``metrics.json``, which marks the run as finished."""
    write_json(folder / "metrics.json", {"format_version": FORMAT_VERSION, **metrics})
