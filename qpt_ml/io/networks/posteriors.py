"""Opening the network of a run of ``model=posterior``."""

from copy import deepcopy
from typing import Any

import torch
from torch import nn

from ...errors import InputError
from ...estimators.posterior.network import PosteriorNetwork
from ...estimators.posterior.task import Task
from .architectures import network_factory
from .checkpoints import read_checkpoint

SIZES = ("width", "depth", "components", "layers")


def load_posterior(source: Any, network: Any = None) -> PosteriorNetwork:
    """From a checkpoint or a live model. ``network`` is its encoder's class, if not built in."""
    if isinstance(source, nn.Module):
        if not isinstance(own := getattr(source, "network", None), PosteriorNetwork):
            raise InputError("checkpoint: give a path, or the model of a run of model=posterior.")
        weight = next(own.parameters())
        is_ready = not own.training and weight.is_cpu and weight.dtype == torch.float32
        return own if is_ready else deepcopy(own).cpu().float().eval()
    checkpoint = read_checkpoint(source, "posterior")
    try:
        saved, weights = checkpoint["hyper_parameters"], checkpoint["state_dict"].items()
        encoder = saved["network"] and network_factory(saved["network"], network)
        with torch.random.fork_rng([]):
            task = Task.from_stored(checkpoint["task"])
            loaded = PosteriorNetwork(task, encoder, **{name: saved[name] for name in SIZES})
        loaded.load_state_dict({key.removeprefix("network."): x for key, x in weights})
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    except (AttributeError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{source}: a damaged checkpoint ({error!r:.200}).") from error
    if not all(weight.isfinite().all() for weight in loaded.state_dict().values()):
        raise InputError(f"{source}: a damaged checkpoint (its weights are not finite).")
    return loaded.eval()
