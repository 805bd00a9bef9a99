"""How a checkpoint names its network without choosing what code runs."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module, resources
from typing import Any

import yaml
from torch import nn

from ..errors import InputError
from ..measurement.design import Design

NetworkFactory = Callable[[Design], nn.Module]


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_plain, value))
    if type(value) is dict:
        return _is_plain(list(value.items()))
    return value is None or type(value) in (bool, int, float, str)


def describe_network(factory: NetworkFactory) -> dict[str, Any]:
    """The class path and plain keyword options of a network class, or of a `partial` of one."""
    target = getattr(factory, "func", factory)
    options = getattr(factory, "keywords", {})
    return {
        "target": f"{target.__module__}.{target.__qualname__}",
        "options": {name: value for name, value in options.items() if _is_plain(value)},
    }


def _built_in_targets() -> set[str]:
    folder = resources.files("qpt_ml.configs") / "model" / "network"
    return {yaml.safe_load(file.read_text("utf-8"))["_target_"] for file in folder.iterdir()}


def network_factory(description: Mapping[str, Any], trusted: Any = None) -> NetworkFactory:
    """The inverse of `describe_network`.

    Args:
        description: from a checkpoint, so it may only select a network that ships with qpt-ml.
        trusted: the class, or its import path, that the user gave for any other network.
    """
    target = description["target"] if trusted is None else trusted
    if trusted is None and target not in _built_in_targets():
        raise InputError(
            f"its network {target!r} is not built in, and a file may not choose what code runs. "
            "If that class is yours, name it with --network, or network= in Python."
        )
    if isinstance(target, str):
        module, _, name = target.rpartition(".")
        try:
            target = getattr(import_module(module), name)
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(
                f"the network '{target}' cannot be imported ({error}). Check PYTHONPATH."
            ) from error
    return partial(target, **description["options"])
