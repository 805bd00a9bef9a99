"""Writing circuits as OpenQASM 2, with the gates of the standard library alone."""

from collections.abc import Sequence

from .ansatz import Ansatz

_DEFINITIONS = {
    "zz": "cx a,b; rz(t) b; cx a,b;",
    "xx": "cx a,b; rx(t) a; cx a,b;",
    "yy": "rx(pi/2) a; rx(pi/2) b; cx a,b; rz(t) b; cx a,b; rx(-pi/2) a; rx(-pi/2) b;",
}


def circuit_qasm(ansatz: Ansatz, angles: Sequence[float], inverse: bool = False) -> str:
    """The circuit or its inverse, with our qubit k as ``q[k]``.

    The language has no global phase, so that is written as u1(-θ)·rz(θ), which Qiskit reads as
    exp(-iθ/2) and every other tool as the identity.
    """
    used = {gate.name[1:] for gate in ansatz.gates}
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";']
    lines += [f"gate {k}(t) a,b {{ {body} }}" for k, body in _DEFINITIONS.items() if k in used]
    lines.append(f"qreg q[{ansatz.n_qubits}];")
    for gate in ansatz.gates[:: -1 if inverse else 1]:
        wires = ",".join(f"q[{wire}]" for wire in gate.wires)
        if gate.angle is None:
            lines.append(f"cx {wires};")
            continue
        angle = angles[gate.angle] * (-1 if inverse else 1)
        if gate.name == "ri":
            lines.append(f"u1({-angle:.15f}) {wires}; rz({angle:.15f}) {wires};")
        else:
            name = gate.name if len(gate.wires) == 1 else gate.name[1:]
            lines.append(f"{name}({angle:.15f}) {wires};")
    return "\n".join(lines) + "\n"
