"""What a device must offer."""

from typing import Any, Protocol

import numpy as np

from ..errors import InputError, check_integer
from ..measurement.design import Design


class Device(Protocol):
    """Whatever can prepare product states, apply the process and measure in Pauli bases.

    A device may also have a method ``jobs(shots)``, which splits the shots of a request into a
    list of arrays that add up to them. Counts are then saved after each.
    """

    n_qubits: int

    def run(self, settings: Design, shots: np.ndarray) -> Any:
        """Counts of shape (settings, 2ⁿ), with qubit 0 as the leftmost bit of an outcome."""


def check_device(device: Any) -> int:
    """The device's number of qubits."""
    if not callable(getattr(device, "run", None)) or not hasattr(device, "n_qubits"):
        raise InputError(
            f"device: {type(device).__name__} lacks n_qubits or run(settings, shots). Wrap a "
            "channel in SimulatedDevice, or a circuit and a sampler in QiskitDevice."
        )
    return check_integer("device.n_qubits", device.n_qubits)
