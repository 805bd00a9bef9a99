"""The targets of ``process=``. Each returns a checked unitary in double precision."""

from typing import Any

from torch import Tensor

from qpt_ml.channels import processes
from qpt_ml.channels.families import haar_unitaries
from qpt_ml.channels.gates import named_gate
from qpt_ml.circuits.ansatz import MAX_DEPTH, MAX_QUBITS
from qpt_ml.errors import InputError, check_integer, check_number
from qpt_ml.io.targets import target_unitary
from qpt_ml.seeding import generator


def _qubits(n_qubits: Any) -> int:
    if isinstance(n_qubits, int) and n_qubits > MAX_QUBITS:
        raise InputError(
            f"process.n_qubits: the unitary of {n_qubits} qubits has 4^{n_qubits} entries, too "
            f"many to keep in memory. Use at most {MAX_QUBITS}."
        )
    return check_integer("process.n_qubits", n_qubits, high=MAX_QUBITS)


def xxz(n_qubits: int, dt: float, coupling: float, delta: float, field: float) -> Tensor:
    """Evolution of the XXZ chain."""
    numbers = {"dt": dt, "coupling": coupling, "delta": delta, "field": field}
    checked = {name: check_number(f"process.{name}", x, -1e6, 1e6) for name, x in numbers.items()}
    return processes.xxz_evolution(_qubits(n_qubits), **checked)


def random_circuit(n_qubits: int, depth: int, seed: int) -> Tensor:
    """A random circuit of CZ, T, √X and √Y."""
    depth = check_integer("process.depth", depth, 0, MAX_DEPTH)
    return processes.random_circuit(_qubits(n_qubits), depth, generator(seed, "process"))


def haar(n_qubits: int, seed: int) -> Tensor:
    """A Haar-random unitary."""
    return haar_unitaries(_qubits(n_qubits), 1, generator(seed, "process"))[0]


def gate(name: str, n_qubits: int) -> Tensor:
    """A named gate."""
    return named_gate(name, _qubits(n_qubits), "process.name")


def file(path: str | None) -> Tensor:
    """A ``.npy`` or OpenQASM file."""
    if path is None:
        raise InputError("process=file needs process.path=, a .npy or .qasm file.")
    return target_unitary(str(path), MAX_QUBITS, "process.path")
