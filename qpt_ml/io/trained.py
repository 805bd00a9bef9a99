"""Trained networks from their checkpoints."""

from functools import cache
from pathlib import Path
from typing import Any

import torch

from ..errors import InputError, check_integer, check_memory, check_number
from ..estimators.cholesky import CholeskyHead
from ..estimators.denoiser import Denoiser
from ..estimators.fit import MAX_QUBITS
from ..estimators.neural import TrainedNetwork
from ..measurement.design import Design
from ..measurement.states import input_states
from .checkpoints import read_checkpoint
from .files import PathLike
from .networks import network_factory

_SHIPPED = Path(__file__).parent.parent / "estimators" / "universal.ckpt"


def load_trained_network(path: PathLike, network: Any = None) -> TrainedNetwork:
    """A checkpoint from ``model=dnn_qpt``. ``network`` is its class, if that is not built in."""
    checkpoint = read_checkpoint(path, "dnn_qpt")
    saved = checkpoint["hyper_parameters"]
    try:
        n_qubits = check_integer("n_qubits", saved["n_qubits"], high=MAX_QUBITS)
        states = input_states(saved["inputs"])
        check_memory("its design", 1024 * (6 * len(states)) ** n_qubits, "")
        design = Design.full(n_qubits, states)
        with torch.random.fork_rng([]):
            module = network_factory(saved["network"], network)(design)
        weights = checkpoint["state_dict"].items()
        module.load_state_dict({key.removeprefix("network."): value for key, value in weights})
        return TrainedNetwork(
            name=str(path),
            network=module.double().eval(),
            head=CholeskyHead(saved["factor"]),
            design=design,
            shots=check_integer("shots", saved["shots"]),
            shots_ratio=check_number("shots_ratio", saved["shots_ratio"], 1),
            family=str(saved["family"]),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (AttributeError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: a damaged checkpoint ({error!r:.200}).") from error


def load_denoiser(path: PathLike) -> Denoiser:
    """The network of a checkpoint from ``model=universal``."""
    checkpoint = read_checkpoint(path, "universal")
    try:
        saved, weights = checkpoint["hyper_parameters"], checkpoint["state_dict"].items()
        with torch.random.fork_rng([]):
            network = Denoiser(
                check_integer("width", saved["width"], high=1024),
                check_integer("depth", saved["depth"], high=32),
            )
        network.load_state_dict({key.removeprefix("network."): x for key, x in weights})
    except (AttributeError, InputError, KeyError, RuntimeError) as error:
        raise InputError(f"{path}: a damaged checkpoint ({error!r:.200}).") from error
    return network.eval()


@cache
def shipped_denoiser() -> Denoiser:
    """The network that comes with the package."""
    return load_denoiser(_SHIPPED)
