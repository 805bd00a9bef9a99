"""The two ways to run a circuit, behind one interface."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError, check_choice
from . import fused
from .ansatz import Ansatz

_PRECISIONS = {"single": torch.complex64, "double": torch.complex128}


def apply_gates(ansatz: Ansatz, angles: Tensor, qdev: Any, wires: Sequence[int]) -> None:
    """Run each gate through TorchQuantum; ``angles`` has one row, or one for each state."""
    from torchquantum import functional

    columns = angles.float().split(1, dim=1)
    for gate in ansatz.gates:
        where = [wires[wire] for wire in gate.wires]
        if gate.angle is None:
            functional.cnot(qdev, where)
        elif gate.name == "ri":
            phases = torch.exp(-0.5j * columns[gate.angle])
            qdev.states = qdev.states * phases.view(-1, *[1] * qdev.n_wires)
        else:
            getattr(functional, gate.name)(qdev, where, params=columns[gate.angle])


def _gate_by_gate(ansatz: Ansatz, angles: Tensor, states: Tensor) -> Tensor:
    """All trials as one batch, on a new TorchQuantum device so that no size or place is stale."""
    from torchquantum import QuantumDevice

    batch = states.expand(len(angles), -1, -1)
    qdev = QuantumDevice(ansatz.n_qubits, device=states.device)
    qdev.set_states(batch.flatten(0, 1))
    rows = angles if len(angles) == 1 else angles.repeat_interleave(batch.shape[1], dim=0)
    apply_gates(ansatz, rows, qdev, range(ansatz.n_qubits))
    return qdev.states.reshape(batch.shape)


@dataclass(frozen=True)
class Engine:
    """How circuits are simulated.

    Attributes:
        name: ``fused``, ``torchquantum``, or ``auto`` for fused on the CPU and TorchQuantum on
            any other device.
        precision: ``single`` or ``double``. TorchQuantum has only the first.
    """

    name: str = "auto"
    precision: str = "single"

    def __post_init__(self) -> None:
        check_choice("model.engine", self.name, ["auto", "fused", "torchquantum"])
        check_choice("model.precision", self.precision, _PRECISIONS)
        self.is_fused(torch.device("cpu"))

    @property
    def dtype(self) -> torch.dtype:
        """The type of its amplitudes."""
        return _PRECISIONS[self.precision]

    def is_fused(self, device: torch.device) -> bool:
        """Whether the compiled kernel runs states on ``device``. They are never copied to it."""
        if self.name == "fused" and device.type != "cpu":
            raise InputError(f"model.engine: fused runs on the CPU, not on {device}. Use auto.")
        chosen = self.name != "torchquantum" and device.type == "cpu"
        if not chosen and self.precision == "double":
            raise InputError("model.precision: TorchQuantum has no double precision. Use single.")
        return chosen

    def evolve(self, ansatz: Ansatz, angles: Tensor, states: Tensor) -> Tensor:
        """Angles (*trials, angles) and states (..., d) to outputs (*trials, ..., d)."""
        states = states.to(self.dtype)
        if self.is_fused(states.device):
            return fused.evolve(ansatz, angles, states)
        rows = states.reshape(1, -1, states.shape[-1])
        outputs = _gate_by_gate(ansatz, angles.reshape(-1, angles.shape[-1]), rows)
        return outputs.reshape(angles.shape[:-1] + states.shape)

    def gradient_norms(
        self, ansatz: Ansatz, angles: Tensor, states: Tensor, labels: Tensor
    ) -> Tensor:
        """For each state, the length of the gradient of -2 Re⟨label|C(θ)|state⟩ over θ."""
        slopes = -2 * labels.to(self.dtype)
        if self.is_fused(states.device):
            return fused.gradient_norms(ansatz, angles, self.evolve(ansatz, angles, states), slopes)
        norms = []
        for part, slope in zip(states.split(64), slopes.split(64), strict=True):
            with torch.enable_grad():
                copies = angles.detach().repeat(len(part), 1).requires_grad_()
                outputs = _gate_by_gate(ansatz, copies, part.to(self.dtype)[:, None])
                norms.append(torch.autograd.grad(outputs, copies, slope[:, None])[0].norm(dim=1))
        return torch.cat(norms).double()

    def bytes_per_state(self, ansatz: Ansatz, device: torch.device) -> int:
        """About what a loss and its gradient hold. Autograd keeps a copy for every gate."""
        copies = 8 if self.is_fused(device) else 8 + 2 * len(ansatz.gates)
        return copies * self.dtype.itemsize * 2**ansatz.n_qubits
