"""All that exists only for the configs, run folders and checkpoints of earlier releases.

No new run needs anything here. One network is likewise kept for its checkpoints alone: the denoiser
of ``model=universal``, in `estimators.neural.denoiser`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

MOVED = {
    "qpt_ml.models.universal_report": "qpt_ml.models.refiner_report",
    "qpt_ml.training.active_report": "qpt_ml.training.studies.acquisition",
    "qpt_ml.training.circuit_report": "qpt_ml.models.vqc_report",
    "qpt_ml.training.dnn_report": "qpt_ml.models.dnn_qpt_report",
    "qpt_ml.training.shot_studies": "qpt_ml.fidelity.studies",
    "qpt_ml.training.study": "qpt_ml.training.studies.cases",
    "qpt_ml.training.summary": "qpt_ml.report.summary",
    "qpt_ml.training.universal_report": "qpt_ml.models.refiner_report",
}
"""Modules that released configs and run folders may name, and where they are."""

CIRCUIT_STATE = {"verdict": None, "stale": False}
"""What the first release left out of a circuit's search."""

_METHODS = {"round_sizes": "needs", "surrogate": "belief"}
"""Those of `ChoosesSettings`, and what the second release called them."""

_FIRST_LEADERBOARD = ["regression_mlp", "residual_mlp", "mlp", "attention"]
_FIRST_POSTERIOR = {"model.layers": 2, "model.learning_rate": 5e-3, "data.redraw_every": 3}


def current_path(path: str) -> str:
    """The path ``module.name``, following its module if that has moved.

    >>> current_path("qpt_ml.training.shot_studies.gates")
    'qpt_ml.fidelity.studies.gates'
    """
    module, _, name = path.rpartition(".")
    return f"{MOVED[module]}.{name}" if module in MOVED else path


def add_current_methods(model: Any) -> None:
    """Let a user's model answer to today's names with its methods of a released name."""
    for current, released in _METHODS.items():
        if not hasattr(model, current) and callable(method := getattr(model, released, None)):
            setattr(model, current, method)


def restore_defaults(config: Any, stored: Mapping[str, Any]) -> None:
    """Give ``config`` the defaults that a run began with, so that its command means the same.

    Args:
        stored: the run's ``config.yaml``, with dotted keys.
    """
    if "recipe" in config:  # the first release had one recipe for all data, and did not record it
        first = config.recipes.regression
        if stored.get("recipe.network", first.network) == first.network:
            config.recipe = first
    if stored.get("study.grid.model/network") == _FIRST_LEADERBOARD and "grid" in (
        config.study or ()
    ):
        config.study.grid["model/network"] = _FIRST_LEADERBOARD
    is_posterior = str(stored.get("model._target_")).endswith("posterior.Posterior")
    if is_posterior and "layers" in config.model:
        for key, value in _FIRST_POSTERIOR.items():
            if stored.get(key) == value:
                group, name = key.split(".")
                config[group][name] = value


def unrecorded_wandb_id(folder: Path) -> str | None:
    """The W&B run of a folder that did not note it, from the newest of wandb's own records."""
    records = folder.glob("wandb/*run-*-*/run-*.wandb")
    newest = max(records, key=lambda path: path.parent.name.partition("run-")[2], default=None)
    return None if newest is None else newest.stem.removeprefix("run-")
