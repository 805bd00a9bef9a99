"""``qpt-ml train`` and ``train.py``: Hydra's command line, with plain errors."""

import os
import re
import sys
from collections.abc import Iterator
from typing import Any

import hydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ..errors import InputError, listing, suggestion
from ..importing import allow_local_modules
from ..threads import shorten_spinning
from .errors import plain_errors

CONFIGS = "qpt_ml.configs"
_DATA_OF_MODEL = {"model=channel": "data=device"}


def _keys(node: Any, prefix: str = "") -> Iterator[str]:
    for key, value in node.items() if isinstance(node, dict) else ():
        yield f"{prefix}{key}"
        yield from _keys(value, f"{prefix}{key}.")


def _known_keys(arguments: list[str]) -> list[str]:
    """The options of the config that the valid arguments select."""
    overrides: list[str] = []
    with hydra.initialize_config_module(CONFIGS, version_base="1.3"):
        config = hydra.compose("train")
        for argument in arguments:
            if "." in argument.partition("=")[0]:
                continue
            try:
                config = hydra.compose("train", [*overrides, argument])
                overrides.append(argument)
            except HydraException:
                continue
    return list(_keys(OmegaConf.to_container(config)))


def _explain(error: Exception, arguments: list[str]) -> str:
    text = str(error)
    missing = re.search(r"Could not find '(.+)/([^/']+)'", text)
    if isinstance(error, MissingConfigException) and missing and error.options:
        group, name = missing.groups()
        hint = suggestion(name, error.options)
        return f"{group}: unknown name '{name}'.{hint} Use {listing(error.options)}."
    if unknown := re.search(r"Could not override '([^']+)'", text):
        key = unknown[1]
        hint = suggestion(key, _known_keys(arguments))
        cure = f"Add --help to list the options, or write +{key}= to add one."
        return f"unknown option '{key}'.{hint} {cure}"
    return f"the command line cannot be used: {text.split('See https')[0].strip()}"


def _with_implied_data(arguments: list[str]) -> list[str]:
    """In Hydra the data that ``active=`` picks win over the model's, which a channel cannot use."""
    implied = [_DATA_OF_MODEL[x] for x in arguments if x in _DATA_OF_MODEL]
    if not implied or any(argument.startswith("data=") for argument in arguments):
        return arguments
    after_model = 1 + next(k for k, x in enumerate(arguments) if x in _DATA_OF_MODEL)
    return [*arguments[:after_model], implied[0], *arguments[after_model:]]


def train(arguments: list[str]) -> None:
    """Compose the config from Hydra overrides and run it, once or as a multirun."""
    command, arguments = sys.argv, _with_implied_data(arguments)
    allow_local_modules()
    shorten_spinning()  # before anything imports torch
    from ..training.cluster import requeue_finds_folder

    @hydra.main(f"pkg://{CONFIGS}", "train", version_base="1.3")
    def job(config: DictConfig) -> Any:
        from ..training.job import run_job

        sys.argv = command  # Lightning starts the other ranks with the original command
        with plain_errors():  # before Hydra adds a message of its own
            return run_job(config)

    os.environ["HYDRA_FULL_ERROR"] = "1"  # let errors through to be explained here
    sys.argv = [command[0], *arguments]
    with plain_errors():
        try:
            with requeue_finds_folder(arguments):
                job()
        except (HydraException, OmegaConfBaseException) as error:
            raise InputError(_explain(error, arguments)) from error
        except OSError as error:  # Hydra and the loggers write files too
            if error.filename is None:
                raise
            raise InputError(f"{error.filename}: cannot be used ({error.strerror}).") from error
        except ValueError as error:
            if not str(error).startswith("Config group override must be"):
                raise
            raise InputError(
                "a config group takes a name, as in logger=csv. To leave one out, write '~logger'."
            ) from error
        finally:
            sys.argv = command
