"""Objects from config nodes, with errors that name the node."""

import inspect
import logging
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from ..errors import InputError

_ADVICE_THAT_DOES_NOT_APPLY = (
    ".*does not have many workers.*",  # batches are slices of tensors in memory
    ".*is smaller than the logging interval.*",  # metrics are logged by epoch
    ".*Experiment logs directory .* exists.*",  # a resumed run
    ".*LeafSpec.*is deprecated.*",  # between Lightning and torch
    ".*GPU available but not used.*",  # trainer=cpu was asked for
)


def _accepted(target: Callable[..., Any], offered: Mapping[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(target).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return {name: value for name, value in offered.items() if takes_any or name in parameters}


def build(node: Any, name: str, offered: Mapping[str, Any] | None = None, **arguments: Any) -> Any:
    """Call the node's ``_target_`` with its options, ``arguments`` and any ``offered`` it takes."""
    try:
        target = instantiate(node, _convert_="all", _partial_=True)
        return target(**(_accepted(target.func, offered) if offered else {}), **arguments)
    except InputError:
        raise
    except (InstantiationException, MisconfigurationException, TypeError, ValueError) as error:
        cause = error.__cause__ if isinstance(error, InstantiationException) else None
        if isinstance(cause, InputError):
            raise cause from None
        raise InputError(f"{name}: {str(cause or error).strip()}") from error


def quiet_lightning() -> None:
    """Drop Lightning's banners, and its advice where our design makes that wrong."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for message in _ADVICE_THAT_DOES_NOT_APPLY:
        warnings.filterwarnings("ignore", message)
