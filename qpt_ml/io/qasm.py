"""OpenQASM programs as unitaries. Qiskit parses them; its qubit order is reversed here."""

import re
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError
from .files import PathLike, read_text

_MAX_GATES = 50_000
_MAX_QUBITS = 12
_REGISTER = re.compile(r"\b(qreg|creg)\s+\w+\s*\[([^\]]*)\]|\b(qubit|bit)\s*\[([^\]]*)\]")


def _parse(path: PathLike, max_qubits: int) -> Any:
    from qiskit import qasm2, qasm3

    text = read_text(path, 8 * 2**20)
    code = re.sub(r"//[^\n]*|/\*.*?\*/", "", text, flags=re.DOTALL)
    sizes = {"q": 0, "c": 0}
    for old, old_size, new, new_size in _REGISTER.findall(code):
        size = (old_size or new_size).strip()
        if not re.fullmatch(r"[0-9]{1,18}", size):
            raise InputError(f"{path}: the register size '{size}' must be a plain number.")
        sizes["q" if (old or new).startswith("q") else "c"] += int(size)
    if sizes["q"] > max_qubits or sizes["c"] > 4096:
        raise InputError(
            f"{path}: declares {sizes['q']:,} qubits and {sizes['c']:,} bits. "
            f"The limit here is {max_qubits} qubits."
        )
    try:
        if re.search(r"OPENQASM\s+3", code):
            return qasm3.loads(text)
        legacy = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
        return qasm2.loads(text, include_path=(), custom_instructions=legacy)
    except Exception as error:  # each parser has its own kinds
        cause = str(error).strip("'\"").replace("<input>:", "line ") or "syntax error"
        raise InputError(f"{path}: not valid OpenQASM ({cause}).") from error


def _count_gates(circuit: Any, budget: int) -> int:
    """Gates after expanding definitions, counted only until ``budget`` is passed."""
    total = 0
    for instruction in circuit.data:
        nested = None if instruction.is_standard_gate() else instruction.operation.definition
        total += 1 if nested is None else 1 + _count_gates(nested, budget - total - 1)
        if total > budget:
            break
    return total


def read_circuit(path: PathLike, max_qubits: int) -> Any:
    """The Qiskit circuit of an OpenQASM 2 or 3 file, without its final measurements."""
    circuit = _parse(path, max_qubits)
    if not 1 <= circuit.num_qubits <= max_qubits:
        raise InputError(f"{path}: has {circuit.num_qubits} qubits. Use 1 to {max_qubits}.")
    try:  # before anything copies the circuit, which would expand its definitions
        too_long = _count_gates(circuit, _MAX_GATES) > _MAX_GATES
    except (RecursionError, AttributeError) as error:
        raise InputError(f"{path}: holds control flow or too deep a nest of gates.") from error
    if too_long:
        raise InputError(f"{path}: expands to more than {_MAX_GATES:,} gates, which is the limit.")
    circuit.remove_final_measurements()
    return circuit


def circuit_unitary(circuit: Any, place: str) -> Tensor:
    """The unitary of a Qiskit circuit, with its qubit 0 as the leftmost factor."""
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Operator

    if (getattr(circuit, "num_qubits", 0) or 0) > _MAX_QUBITS:
        raise InputError(f"{place}: a unitary is made for at most {_MAX_QUBITS} qubits.")
    try:
        return torch.from_numpy(Operator(circuit).reverse_qargs().data.copy())
    except (QiskitError, TypeError) as error:
        cause = str(error).strip("'")
        raise InputError(
            f"{place}: the circuit is not a unitary ({cause}). Remove resets, free parameters "
            "and measurements before the end."
        ) from error
