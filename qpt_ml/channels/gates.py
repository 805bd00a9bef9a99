"""Named gates. In a controlled gate the controls come first."""

import cmath

import torch
from torch import Tensor

from ..errors import check_choice
from .paulis import PAULIS


def _matrix(*rows: list[complex]) -> Tensor:
    return torch.tensor(rows, dtype=torch.complex128)


def _controlled(gate: Tensor) -> Tensor:
    return torch.block_diag(torch.eye(len(gate), dtype=gate.dtype), gate)


_I, _X, _Y, _Z = PAULIS
_SWAP = torch.block_diag(_matrix([1]), _X, _matrix([1]))
GATES = {
    "x": _X,
    "y": _Y,
    "z": _Z,
    "h": (_X + _Z) / 2**0.5,
    "s": _matrix([1, 0], [0, 1j]),
    "t": _matrix([1, 0], [0, cmath.exp(0.25j * cmath.pi)]),
    "sx": ((1 + 1j) * _I + (1 - 1j) * _X) / 2,
    "sy": ((1 + 1j) * _I + (1 - 1j) * _Y) / 2,
    "cnot": _controlled(_X),
    "cz": _controlled(_Z),
    "swap": _SWAP,
    "iswap": torch.block_diag(_matrix([1]), 1j * _X, _matrix([1])),
    "toffoli": _controlled(_controlled(_X)),
    "ccz": _controlled(_controlled(_Z)),
    "fredkin": _controlled(_SWAP),
}
_ALIASES = {"i": "identity", "id": "identity", "cx": "cnot", "ccx": "toffoli", "cswap": "fredkin"}


def named_gate(name: str, n_qubits: int, place: str = "gate") -> Tensor:
    """The unitary of a gate, in any letter case. Only ``identity`` uses ``n_qubits``."""
    name = str(name).lower()
    name = check_choice(place, _ALIASES.get(name, name), ["identity", *GATES])
    if name == "identity":
        return torch.eye(2**n_qubits, dtype=torch.complex128)
    return GATES[name].clone()
