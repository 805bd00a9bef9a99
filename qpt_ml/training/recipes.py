"""Where ``model/network=auto`` has a choice, a run that starts from a checkpoint follows that."""

import copy

from omegaconf import DictConfig, OmegaConf

from ..errors import InputError
from ..io.networks.checkpoints import read_checkpoint

_CHOICES = ("regression", "frame_mlp")


def suited_to_start(config: DictConfig) -> DictConfig:
    """The config, with the recipe whose network has the weights of ``init_from``."""
    if "recipe" not in config or config.get("init_from") is None:
        return config
    by_network = {OmegaConf.select(config, f"recipes.{name}.network"): name for name in _CHOICES}
    try:
        saved = read_checkpoint(str(config.init_from), "dnn_qpt")["hyper_parameters"]
        recipe = by_network[saved["network"]["target"]]
    except (InputError, KeyError, TypeError):  # `start_from` says what is wrong
        return config
    if config.recipe.network in by_network:
        config = copy.deepcopy(config)
        config.recipe = config.recipes[recipe]
    return config
