"""Importing code that the user names in a command or config; never what a data file names."""

import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from .errors import InputError


def allow_local_modules() -> None:
    """Let a command import the user's modules from the working directory, after all others."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def import_callable(place: str, source: Any) -> Any:
    """``source`` if it is callable, or what the path ``module.name`` points to."""
    if isinstance(source, str):
        module, _, name = source.rpartition(".")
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
