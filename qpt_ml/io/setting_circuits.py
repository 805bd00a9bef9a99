"""An OpenQASM 2 file for each setting of a design on Pauli eigenstates."""

from pathlib import Path

from ..errors import InputError
from ..measurement.design import Design
from .files import write_text
from .qasm import read_circuit
from .sheets import setting_labels

MAX_FILES = 25_000
_GATES = {
    **{"Z+": "", "Z-": "x", "X+": "h", "X-": "x h", "Y+": "h s", "Y-": "h sdg"},
    **{"X": "h", "Y": "sdg h", "Z": ""},
}


def _process(path: Path | None, n_qubits: int) -> list[str]:
    if path is None:
        return ["// Put the gate here."]
    from qiskit import QuantumCircuit, qasm2, transpile

    circuit = read_circuit(path, n_qubits)
    if circuit.num_qubits != n_qubits or circuit.count_ops().get("measure"):
        raise InputError(f"{path}: must act on {n_qubits} qubits and measure none before its end.")
    standard = [
        "u3",
        "cx",
        "cz",
        "ccx",
        "h",
        "x",
        "y",
        "z",
        "s",
        "sdg",
        "t",
        "tdg",
        "rx",
        "ry",
        "rz",
    ]
    plain = QuantumCircuit(n_qubits)
    for step in transpile(circuit, basis_gates=standard, optimization_level=0).data:
        plain.append(step.operation, [circuit.find_bit(qubit).index for qubit in step.qubits])
    return qasm2.dumps(plain).splitlines()[3:]


def _layer(labels: list[str]) -> list[str]:
    return [f"{gate} q[{k}];" for k, label in enumerate(labels) for gate in _GATES[label].split()]


def write_circuits(folder: Path, design: Design, process: Path | None) -> None:
    """Files are numbered from 1 in the order of the design. Qubit k is measured into ``c[k]``."""
    if design.n_settings > MAX_FILES:
        raise InputError(f"{design.n_settings:,} circuits are above the limit of {MAX_FILES:,}.")
    n = design.n_qubits
    middle = ["barrier q;", *_process(process, n), "barrier q;"]
    for number, labels in enumerate(setting_labels(design), start=1):
        lines = [
            "OPENQASM 2.0;",
            'include "qelib1.inc";',
            f"// Prepare {' '.join(labels[:n])}, measure {' '.join(labels[n:])}.",
            "// If your counts show c[0] on the right, as Qiskit's do, use --reverse-bits.",
            f"qreg q[{n}];",
            f"creg c[{n}];",
            *_layer(labels[:n]),
            *middle,
            *_layer(labels[n:]),
            "measure q -> c;",
        ]
        write_text(folder / f"setting_{number:05}.qasm", "\n".join(lines) + "\n")
