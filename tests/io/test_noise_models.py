"""A fitted gate in other simulators, on a gate and an error that tell the qubits apart."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit import quantum_info as qi
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from qpt_ml import InputError, choi_to_kraus, kraus_to_choi
from qpt_ml.io.noise_models import to_qiskit_noise, to_stim

from helpers import CNOT, I2, X, Z, ket

DAMPING = [np.array([[1, 0], [0, 0.7**0.5]]), np.array([[0, 0.3**0.5], [0, 0]])]
TURN = np.cos(0.2) * I2 - 1j * np.sin(0.2) * X
KRAUS = [np.kron(damping, TURN) @ CNOT for damping in DAMPING]
CHOI = kraus_to_choi(np.array(KRAUS))
INPUT = ket(["+i", "0"])
OUTPUT = sum(np.outer(k @ INPUT, (k @ INPUT).conj()) for k in KRAUS)


def test_aer_runs_the_channel_as_the_gate_and_its_error():
    model, circuit = NoiseModel(), QuantumCircuit(2)
    model.add_all_qubit_quantum_error(to_qiskit_noise(CHOI, "cnot"), "cx")
    circuit.h(0)
    circuit.s(0)
    circuit.cx(0, 1)
    circuit.save_density_matrix()
    result = AerSimulator(method="density_matrix", noise_model=model).run(circuit).result()
    found = result.data()["density_matrix"].reverse_qargs()
    np.testing.assert_allclose(found.data, OUTPUT, atol=1e-9)


def test_stim_draws_each_string_with_its_probability():
    import stim

    gate, shots = qi.random_unitary(8, seed=0).data, 100_000
    errors = [np.kron(np.kron(damping, TURN), (3 * I2 + 4j * Z) / 5) for damping in DAMPING]
    simulator = stim.FlipSimulator(batch_size=shots, disable_stabilizer_randomization=True, seed=0)
    simulator.do(to_stim(kraus_to_choi(np.array(errors) @ gate), gate))
    xs, zs, *_ = simulator.to_numpy(output_xs=True, output_zs=True)
    for label in (a + b + c for a in "IXYZ" for b in "IXYZ" for c in "IXYZ"):
        has_x, has_z = (np.array([[letter in x] for letter in label]) for x in ("XY", "YZ"))
        share = ((xs == has_x) & (zs == has_z)).all(0).mean()
        expected = sum(abs(np.trace(qi.Pauli(label).to_matrix() @ k) / 8) ** 2 for k in errors)
        assert share == pytest.approx(expected, abs=4 * (expected / shots) ** 0.5 + 1e-9)


@pytest.mark.parametrize("convert", [to_qiskit_noise, to_stim])
@pytest.mark.parametrize(
    ("choi", "gate", "message"),
    [(0.9 * CHOI, CNOT, "loses 10.00%"), (CHOI, X, "4 × 4 gate"), (CHOI, 2 * CNOT, "not unitary")],
)
def test_what_is_no_gate_error_is_refused(convert, choi, gate, message):
    with pytest.raises(InputError, match=message):
        convert(choi, gate)


def test_kraus_operators_load_in_cirq():
    import cirq

    channel = cirq.KrausChannel(list(choi_to_kraus(CHOI).numpy()), validate=True)
    circuit = cirq.Circuit(channel.on(*cirq.LineQubit.range(2)))
    result = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(circuit, initial_state=INPUT)
    np.testing.assert_allclose(result.final_density_matrix, OUTPUT, atol=1e-9)


def test_kraus_operators_load_in_pennylane():
    import pennylane as qml

    @qml.qnode(qml.device("default.mixed", wires=2))
    def output():
        qml.StatePrep(INPUT, wires=[0, 1])
        qml.QubitChannel(list(choi_to_kraus(CHOI).numpy()), wires=[0, 1])
        return qml.density_matrix([0, 1])

    np.testing.assert_allclose(output(), OUTPUT, atol=1e-9)
