"""Qiskit and QuTiP objects. Qiskit's qubit 0 is its last tensor factor, and ours the first."""

from typing import Any

import torch
from torch import Tensor

from ..channels.arrays import Array, as_complex, as_square, count_qubits
from ..errors import InputError

_MAX_QUBITS = 6


def reverse_qubits(choi: Tensor) -> Tensor:
    """The same channel with its qubits numbered from the other end."""
    n = count_qubits(len(choi), 4)
    order = [group * n + n - 1 - qubit for group in range(4) for qubit in range(n)]
    return choi.reshape([2] * 4 * n).permute(order).reshape(choi.shape)


def _one_channel(choi: Array) -> Tensor:
    matrix = as_square(choi, "choi", 4).detach().cpu()
    if matrix.ndim > 2:
        raise InputError(f"choi: shape {tuple(matrix.shape)} is a batch. Convert one at a time.")
    return matrix


def to_qiskit(choi: Array) -> Any:
    """A `qiskit.quantum_info.Choi` whose qubit k is our qubit k."""
    from qiskit.quantum_info import Choi

    return Choi(reverse_qubits(_one_channel(choi)).numpy(force=True).copy())


def from_qiskit(channel: Any) -> Tensor:
    """Our Choi matrix of any Qiskit channel, operator, gate or circuit."""
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Choi

    if (getattr(channel, "num_qubits", 0) or 0) > _MAX_QUBITS:
        raise InputError(f"a Choi matrix is made for at most {_MAX_QUBITS} qubits.")
    try:
        return reverse_qubits(as_square(Choi(channel).data, "the Qiskit object", 4))
    except QiskitError as error:
        raise InputError(f"the Qiskit object is not a channel ({error.message}).") from error


def to_qutip(choi: Array) -> Any:
    """A QuTiP superoperator in its Choi form. QuTiP orders qubits as we do."""
    try:
        from qutip import Qobj
    except ImportError as error:
        raise InputError("QuTiP is not installed. Run: pip install qutip") from error
    matrix = _one_channel(choi)
    qubits = [2] * count_qubits(len(matrix), 4)
    return Qobj(matrix.numpy(force=True), dims=[[qubits] * 2] * 2, superrep="choi")


def from_qutip(channel: Any) -> Tensor:
    """Our Choi matrix of a QuTiP superoperator or unitary."""
    from qutip import to_choi

    try:
        return as_square(torch.from_numpy(to_choi(channel).full()), "the QuTiP object", 4)
    except (AttributeError, TypeError) as error:
        raise InputError(f"the QuTiP object is not a channel ({error}).") from error


def as_matrix(source: Any, place: str) -> Tensor:
    """An array as it is, or the unitary or Choi matrix of a Qiskit or QuTiP object."""
    library = type(source).__module__.partition(".")[0]
    if library == "qutip":
        return from_qutip(source) if source.issuper else as_complex(source.full(), place)
    if library.startswith("qiskit"):
        from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

        from .qasm import circuit_unitary

        if isinstance(source, QuantumChannel) or library != "qiskit":
            return from_qiskit(source)
        return circuit_unitary(source, place)
    return as_complex(source, place).detach().cpu()
