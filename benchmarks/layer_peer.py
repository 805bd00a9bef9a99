"""qiskit-noise-learning's own protocol, with its twirled circuits run on the Stim device."""

from typing import Any

import numpy as np
import stim
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_noise_learning.protocols import prepare_vanilla_program, process_vanilla_result
from samplomatic import InjectNoise, Twirl
from samplomatic.quantum_program import QuantumProgramResult

_QUARTER_TURNS = ("I", "S", "Z", "S_DAG")


def _programs(template: QuantumCircuit, values: np.ndarray, noise: str) -> list[str]:
    """The template as Stim's text for each row of angles, with noise after each layer of CZ."""
    column = {parameter: k for k, parameter in enumerate(template.parameters)}
    lines, slots, in_layer = [], [], False
    for step in template.data:
        qubits = " ".join(str(template.find_bit(qubit).index) for qubit in step.qubits)
        if in_layer and step.name != "cz":
            lines.append(noise)
        in_layer = step.name == "cz"
        if step.name == "rz":
            slots.append(column[step.operation.params[0]])
            lines.append(f"%s {qubits}")
        elif step.name not in ("barrier", "measure"):
            lines.append(f"{ {'sx': 'SQRT_X', 'cz': 'CZ'}[step.name] } {qubits}")
    turns = values[:, slots] / (np.pi / 2)
    assert np.allclose(turns, turns.round(), atol=1e-4)
    names, text = np.array(_QUARTER_TURNS)[turns.round().astype(int) % 4], "\n".join(lines)
    return [text % tuple(row) for row in names.tolist()]


def learn_with_peer(
    device: Any, layer: QuantumCircuit, edges: list[Any], shots: int, depths: list[int], seed: int
) -> Any:
    """The `PauliLindbladMap` that it finds. ``depths`` count pairs of layers."""
    n = layer.num_qubits
    couplings = [list(pair) for edge in edges for pair in (edge, edge[::-1])]
    backend = GenericBackendV2(n, ["cz", "rz", "sx", "x"], coupling_map=couplings, seed=0)
    boxed = QuantumCircuit(n)
    with boxed.box([Twirl(), InjectNoise("layer")]):
        boxed.compose(layer, inplace=True)

    def program_of(each: int) -> Any:
        return prepare_vanilla_program(backend, [boxed[0]], 32, each, depths)

    n_circuits = sum(np.prod(item.shape) for item in program_of(1).items)
    program, results = program_of(-(-shots // int(n_circuits))), []
    rng = np.random.default_rng(seed)
    for item in program.items:
        bits, flips = [], []
        (register,) = item.circuit.cregs
        for sequence in range(item.shape[0]):
            given = {key: value[sequence, 0] for key, value in item.samplex_arguments.items()}
            drawn = item.samplex.sample(given, num_randomizations=item.shape[1], rng=rng)
            texts = _programs(item.circuit, drawn["parameter_values"], str(device.noise))
            runs = [device.read(device.start() + stim.Circuit(x), program.shots) for x in texts]
            bits.append(np.array(runs, dtype=bool))
            flips.append(drawn[f"measurement_flips.{register.name}"])
        name = register.name
        results.append({name: np.array(bits), f"measurement_flips.{name}": np.array(flips)})
    result = QuantumProgramResult(results, passthrough_data=program.passthrough_data)
    return process_vanilla_result(result)[0][0]
