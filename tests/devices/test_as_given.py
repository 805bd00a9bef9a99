"""The gate under test runs as it was given, on the qubits that were asked for."""

from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit.library import CXGate, IGate, XGate
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qpt_ml import InputError, QiskitDevice, SimulatedDevice, from_qiskit, measure

from helpers import asymmetric_circuit

pytestmark = pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
LINE = GenericBackendV2(6, coupling_map=[[k, k + 1] for k in range(5)], noise_info=False, seed=0)
ZERO = {"inputs": [[0, 0, 1]], "axes": ["Z"]}
TILTED = {"inputs": "sic", "axes": [[0.6, 0, -0.8], [0, -0.8, 0.6], "-Z"], "settings": 12}


def aer(noise=None, seed=0):
    return SamplerV2(seed=seed, options={"backend_options": {"noise_model": noise}})


def program(text, n_qubits):
    header = f'OPENQASM 2.0; include "qelib1.inc"; qreg q[{n_qubits}];'
    return qasm2.loads(
        header + text, custom_instructions=[qasm2.CustomInstruction("id", 0, 1, IGate)]
    )


def assert_runs(device, circuit, shots=400, **design):
    counts = measure(device, shots=shots, **design)
    expected = SimulatedDevice(from_qiskit(circuit)).probabilities(counts.design)
    np.testing.assert_allclose(counts.values / shots, expected, atol=2.2 / shots**0.5)
    return counts


@pytest.mark.parametrize(
    ("text", "repeats", "n_noisy"),
    [
        ("id q[0];", 1, 1),
        ("id q[0];", 3, 3),
        ("id q[0];", 0, 0),
        ("x q[0]; x q[0];", 2, 4),
        ("cx q[0],q[1];" * 4, 1, 4),
        ("gate pair a,b {cx a,b; cx a,b;} pair q[0],q[1];", 1, 2),
    ],
)
def test_steps_that_cancel_still_bring_their_noise(text, repeats, n_noisy):
    noise, flip = NoiseModel(basis_gates=["id", "x", "rz", "sx", "cx"]), 0.1
    noise.add_all_qubit_quantum_error(pauli_error([("X", flip), ("I", 1 - flip)]), ["id", "x"])
    noise.add_all_qubit_quantum_error(pauli_error([("XI", flip), ("II", 1 - flip)]), "cx")
    device = QiskitDevice(program(text, 2), aer(noise))
    counts = measure(device, shots=4000, repeats=repeats, **ZERO)
    assert counts.values[0, 0] / 4000 == pytest.approx((1 + 0.8**n_noisy) / 2, abs=0.025)


def test_a_delay_decays_and_an_idle_qubit_is_measured():
    backend, circuit = FakeManilaV2(), QuantumCircuit(2)
    circuit.delay(100, 0, unit="us")
    device = QiskitDevice(circuit, SamplerV2.from_backend(backend, seed=0), layout=[3, 0])
    counts = measure(device, shots=3000, inputs=[[0, 0, -1]], axes=["Z"], repeats=[0, 2]).values
    waiting, idle = counts[:, [2, 3]].sum(1), counts[:, [1, 3]].sum(1)
    decay = np.exp(-200e-6 / backend.qubit_properties(3).t1)
    assert waiting[1] / waiting[0] == pytest.approx(decay, abs=0.04)
    assert idle[1] / idle[0] == pytest.approx(1, abs=0.03)


def test_a_gate_with_a_standard_name_keeps_its_own_meaning():
    circuit = program("gate rzz(t) a,b {ry(t) b; cx b,a;} rzz(1.1) q[0],q[1];", 2)
    meant = program("ry(1.1) q[1]; cx q[1],q[0];", 2)
    assert_runs(QiskitDevice(circuit, aer()), meant, **TILTED)


@pytest.mark.parametrize(
    "sampler",
    [
        lambda: StatevectorSampler(seed=0),
        lambda: BackendSamplerV2(backend=LINE, options={"seed_simulator": 0}),
        lambda: RuntimeSampler(AerSimulator(), options={"simulator": {"seed_simulator": 1}}),
    ],
)
def test_every_sampler_takes_axes_and_repeats(sampler):
    circuit = asymmetric_circuit()
    assert_runs(QiskitDevice(circuit, sampler()), circuit, repeats=[0, 1, 3], **TILTED)


def on_line():
    return BackendSamplerV2(backend=LINE, options={"seed_simulator": 0})


@pytest.mark.parametrize("sampler", [on_line, aer, lambda: StatevectorSampler(seed=0)])
def test_a_transpiled_circuit_is_the_gate_it_came_from(sampler):
    circuit = asymmetric_circuit()
    placed = transpile(circuit, FakeManilaV2(), initial_layout=[4, 3], scheduling_method="alap")
    device = QiskitDevice(placed, sampler())
    assert device.n_qubits == 2
    assert_runs(device, circuit, **TILTED)


@pytest.mark.parametrize("transpiled", [False, True])
def test_routing_is_announced_and_the_moved_qubits_are_followed(transpiled):
    circuit = given = asymmetric_circuit()
    if transpiled:
        given = transpile(circuit, LINE, initial_layout=[4, 1], seed_transpiler=0)
    with pytest.warns(UserWarning, match="outing") as said:
        device = QiskitDevice(given, on_line(), layout=[4, 1])
    assert any("added SWAPs" in str(notice.message) for notice in said) != transpiled
    assert "prepared on [4, 1]" in assert_runs(device, circuit, **TILTED).warnings[-1]
    with pytest.raises(InputError, match="cannot follow itself"):
        measure(device, repeats=[0, 1])


def test_with_no_layout_one_is_found_that_needs_no_routing():
    assert QiskitDevice(program("cx q[0],q[2];" * 2, 3), on_line()).caveats == ()


def test_a_layout_is_honoured_on_a_simulator_with_no_couplings():
    noise = NoiseModel()
    noise.add_quantum_error(pauli_error([("X", 1)]), "x", [40])
    devices = [QiskitDevice(XGate(), aer(noise), layout=[qubit]) for qubit in (40, 2)]
    assert [measure(x, shots=9, **ZERO).values.tolist() for x in devices] == [[[9, 0]], [[0, 9]]]


@pytest.mark.parametrize(
    ("circuit", "sampler", "layout", "message"),
    [
        (CXGate(), StatevectorSampler(), [3, 4], "names no backend"),
        (CXGate(), on_line(), [3, 3], "2 different qubits"),
        (CXGate(), on_line(), [5, 6], "from 0 to 5"),
        (
            transpile(asymmetric_circuit(), LINE, initial_layout=[0, 1]),
            on_line(),
            [1, 0],
            "already",
        ),
        (QuantumCircuit(7), on_line(), None, "does not fit"),
        (CXGate(), LINE, None, "Give a SamplerV2"),
        (np.eye(2), on_line(), None, "QuantumCircuit or a gate"),
    ],
)
def test_what_cannot_be_honoured_is_refused(circuit, sampler, layout, message):
    with pytest.raises(InputError, match=message):
        QiskitDevice(circuit, sampler, layout=layout)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": [[0, 0, 0.5]]}, "unsharp"),
        ({"inputs": "paper"}, "mixed"),
        ({"repeats": [1, 10**6]}, "100,000 repeats"),
    ],
)
def test_settings_that_no_circuit_gives_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        measure(QiskitDevice(XGate(), StatevectorSampler()), **options)


def noisy_aer():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "id")
    return aer(noise, seed=5)


SEEDED = [
    lambda: StatevectorSampler(seed=5),
    noisy_aer,
    lambda: SamplerV2(options={"run_options": {"seed_simulator": 5}}),
    lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 5}),
    lambda: RuntimeSampler(AerSimulator(), options={"simulator": {"seed_simulator": 5}}),
]


@pytest.mark.filterwarnings("error:The sampler gave")
@pytest.mark.parametrize("sampler", SEEDED)
def test_a_seed_repeats_a_whole_run_and_nothing_within_it(sampler):
    fair_coins = {"inputs": [[0, 0, 1], [0, 0, -1]], "axes": ["X", "Y"], "repeats": [0, 1]}
    shared, runs = sampler(), []
    for _ in range(2):
        device = QiskitDevice(program("id q[0];", 1), shared, max_circuits=4)
        runs.append(measure(device, shots=300, **fair_coins).values[:, 0].tolist())
    assert runs[0] == runs[1]
    assert runs[0][:4] != runs[0][4:]
    assert len(set(runs[0])) > 4


def test_a_seed_that_is_out_of_reach_is_noticed():
    wrapper = SimpleNamespace(run=StatevectorSampler(seed=0).run)
    with pytest.warns(UserWarning, match="same outcomes, shot for shot"):
        measure(QiskitDevice(XGate(), wrapper), shots=300)
