"""Importing code that the user names in a command or config; never what a data file names."""

import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from .errors import InputError

_MOVED = {
    "qpt_ml.training.active_report": "qpt_ml.training.studies.acquisition",
    "qpt_ml.training.circuit_report": "qpt_ml.models.vqc_report",
    "qpt_ml.training.dnn_report": "qpt_ml.models.dnn_qpt_report",
    "qpt_ml.training.shot_studies": "qpt_ml.fidelity.studies",
    "qpt_ml.training.study": "qpt_ml.training.studies.cases",
    "qpt_ml.training.summary": "qpt_ml.report.summary",
    "qpt_ml.training.universal_report": "qpt_ml.models.universal_report",
}
"""Modules that released configs and run folders may name, and where they are."""


def current_path(path: str) -> str:
    """The path ``module.name``, following its module if that has moved.

    >>> current_path("qpt_ml.training.shot_studies.gates")
    'qpt_ml.fidelity.studies.gates'
    """
    module, _, name = path.rpartition(".")
    return f"{_MOVED[module]}.{name}" if module in _MOVED else path


def allow_local_modules() -> None:
    """Let a command import the user's modules from the working directory, after all others."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def import_callable(place: str, source: Any) -> Any:
    """``source`` if it is callable, or what the path ``module.name`` points to."""
    if isinstance(source, str):
        module, _, name = current_path(source).rpartition(".")
        try:
            source = getattr(import_module(module), name)
        except (ImportError, AttributeError, ValueError, TypeError) as error:
            raise InputError(
                f"{place}: '{source}' cannot be imported ({error}). Write module.name, for a "
                "module in the working directory or on PYTHONPATH."
            ) from error
    if not callable(source):
        raise InputError(f"{place}: {source!r:.60} cannot be called. Name a function or a class.")
    return source
