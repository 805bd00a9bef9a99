"""`fit_circuits` on counts from Qiskit Aer, and on measured ones."""

import math

import numpy as np
import pytest
import torch
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
    pauli_error,
    thermal_relaxation_error,
)
from torch.distributions import LogNormal, Uniform

import qpt_ml
from qpt_ml.analysis.circuits.learn import fit_circuits
from qpt_ml.errors import InputWarning
from qpt_ml.physics.model import GateModel

from helpers import DATA, needs_data
from processor_laboratory import Chain


def as_array(probabilities):
    return np.array([probabilities[key] for key in sorted(probabilities)])


def run(circuits, shots=4000, noise_model=None):
    simulator = AerSimulator(method="density_matrix", noise_model=noise_model, seed_simulator=1)
    return simulator.run(circuits, shots=shots).result()


def distance(probabilities, counts):
    shots = sum(counts.values())
    frequencies = {key.replace(" ", ""): count / shots for key, count in counts.items()}
    return sum(abs(chance - frequencies.get(key, 0)) for key, chance in probabilities.items()) / 2


def turn_at_random(circuit, qubits, rng):
    for qubit in qubits:
        circuit.u(*rng.uniform(-3, 3, 3), qubit)


def test_wider_circuits_are_predicted_far_better_than_by_the_true_infidelities(chain):
    device, noise = chain.device, chain.noise
    wide = device.circuits(5, 3, [8])
    truths, rough = device.probabilities(wide), device.probabilities(wide, device.depolarising())
    ours = [as_array(noise.probabilities(circuit)) for circuit in wide]
    assert abs(np.subtract(ours, truths)).sum() < 0.2 * abs(np.subtract(rough, truths)).sum()
    assert noise.converged and noise.goodness_of_fit.acceptable
    assert noise.held_out["learned"].deviance < noise.held_out["depolarising"].deviance / 5
    assert noise.effective_parameters < noise.n_parameters
    for site, gate in noise.gates.items():
        assert gate.estimates["process_infidelity"].covers(device.infidelity(site))
        plain, after_z = (gate.estimates[f"process_fidelity{x}"] for x in ("", "_after_virtual_z"))
        assert plain.low <= after_z.low <= after_z.value <= after_z.high <= max(plain.high, 1)
    for qubit, (_, one_as_zero) in enumerate(device.readout):
        assert noise.apparatus[qubit]["one_read_as_zero"].value == pytest.approx(
            one_as_zero, abs=5e-3
        )


def test_the_noise_model_gives_the_probabilities_also_with_the_qubits_the_other_way(chain):
    circuit = QuantumCircuit(3, 4)
    for _ in range(6):
        circuit.sx([0, 1, 2])
        circuit.rz(0.7, 1)
        circuit.cz([1, 1], [0, 2])
    circuit.measure([0, 1, 2], [3, 0, 1])
    predicted = chain.noise.probabilities(circuit)
    assert len(predicted) == 8 and all(key[1] == "0" for key in predicted)
    assert distance(predicted, run(circuit, 200_000, chain.noise.to_aer()).get_counts()) < 5e-3
    assert distance(predicted, run(circuit, 200_000).get_counts()) > 0.03
    only_two = chain.noise.probabilities(circuit, bits=[3, 0])
    expected = sum(chance for key, chance in predicted.items() if key[0] == "1" and key[3] == "0")
    assert only_two["01"] == pytest.approx(expected)


def test_a_saved_result_predicts_the_same(chain, tmp_path):
    chain.noise.save(tmp_path)
    again = qpt_ml.load_result(tmp_path)
    assert again.to_dict() == chain.noise.to_dict()
    assert again.probabilities(chain.circuits[3]) == chain.noise.probabilities(chain.circuits[3])
    assert "cz:1:2" in (tmp_path / "report.html").read_text()
    assert len(repr(again)) < 500


def test_a_gate_that_the_data_lack_is_refused_or_guessed_aloud(chain):
    circuit = QuantumCircuit(3)
    circuit.cz(0, 2)
    with pytest.warns(InputWarning, match="had no cz:0:2"):
        chain.noise.probabilities(circuit.measure_all(inplace=False))
    circuit.h(0)
    with pytest.raises(qpt_ml.InputError, match="no gate 'h'"):
        chain.noise.probabilities(circuit.measure_all(inplace=False))


def test_bits_in_the_other_order_draw_the_hint_and_its_cure_works(chain):
    circuits = chain.circuits[:20]
    turned = [{key[::-1]: n for key, n in counts.items()} for counts in chain.counts[:20]]
    assert "--reverse-bits" in fit_circuits(circuits, turned, exact="rz", tied="cz,sx").warnings[0]
    assert not any(
        "bit" in x for x in fit_circuits(circuits, turned, exact="rz", reverse_bits=True).warnings
    )


def test_z_phases_of_radians_are_found(chain):
    device, circuits = Chain(3, seed=5), chain.circuits[:60:2]
    phases = np.kron(*(np.diag([1, np.exp(1j * phase)]) for phase in (-2.3, 1.1)))
    device.errors["cz", (0, 1)] = device.errors["cz", (0, 1)].compose(
        coherent_unitary_error(phases)
    )
    noise = fit_circuits(circuits, device.counts(device.probabilities(circuits), 2000), exact="rz")
    found = noise.gates["cz", (0, 1)].tune_up
    assert [found[f"z_phase_{k}"].value for k in (0, 1)] == pytest.approx([1.1, -2.3], abs=0.15)
    assert noise.goodness_of_fit.acceptable
    with pytest.raises(KeyError, match=r"no gate \('cx', \(0, 1\)\).*'cz', \(0, 1\)"):
        noise.gates["cx", (0, 1)]


def test_tied_gates_have_one_error_and_a_false_tie_shows(chain):
    noise = fit_circuits(chain.circuits, chain.counts, exact=["rz"], tied=["cz"])
    first, second = (
        noise.gates["cz", edge].estimates["process_fidelity"] for edge in [(0, 1), (1, 2)]
    )
    assert first.value == second.value
    assert any("does not explain" in warning for warning in noise.warnings)


def test_where_gates_always_come_together_only_their_cycle_has_a_value():
    rng, circuits, model = np.random.default_rng(0), [], NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.004 * 4 / 3, 1), "u")
    model.add_all_qubit_quantum_error(depolarizing_error(0.005 * 16 / 15, 2), "cz")
    for depth in [1, 4, 12, 25] * 8:
        circuits.append(circuit := QuantumCircuit(2))
        for _ in range(depth):
            turn_at_random(circuit, [0, 1], rng)
            circuit.cz(0, 1)
        turn_at_random(circuit, [0, 1], rng)
        circuit.measure_all()
    noise = fit_circuits(circuits, run(circuits, 10_000, model))
    assert all(gate.estimates["process_fidelity"].undetermined for gate in noise.gates.values())
    assert noise.gates["cz", (0, 1)].estimates["process_infidelity"].covers(0.005)
    cycle = noise.cycles["cz", (0, 1)]
    assert cycle.gates == pytest.approx({"cz:0:1": 1, "u:0": 1, "u:1": 1})
    found = cycle.estimates["process_infidelity"]
    assert found.covers(0.013) and found.high - found.low < 0.005 and not found.undetermined


def test_far_apart_pairs_under_a_gate_of_ones_own_are_small_problems_with_signed_angles():
    rng, pairs, n_qubits = np.random.default_rng(1), [(3, 2), (40, 41), (98, 99)], 100
    body = QuantumCircuit(2)
    body.cp(0.9, 0, 1)
    fsim = Gate("fsim", 2, [0.0, 0.9])
    fsim.definition = body
    errors = dict(zip(pairs, [0.08, -0.06, 0.0], strict=True))
    circuits, ideal = [], []
    for depth in [1, 3, 6, 12] * 8:
        given, true = QuantumCircuit(n_qubits, 6), QuantumCircuit(n_qubits, 6)
        for layer in range(depth + 1):
            for pair, error in errors.items():
                turns = QuantumCircuit(n_qubits, 6)
                turn_at_random(turns, pair, rng)
                given.compose(turns, inplace=True)
                true.compose(turns, inplace=True)
                if layer < depth:
                    given.append(fsim, pair)
                    true.cp(0.9 + error, *pair)
                    true.p(error / 2, pair[0])
        for circuit, own in ((given, circuits), (true, ideal)):
            circuit.measure([99, 2, 40, 3, 98, 41], range(6))
            own.append(circuit)
    result = AerSimulator(method="statevector", seed_simulator=2).run(ideal, shots=3000).result()
    noise = fit_circuits(circuits, result, exact=["u"])
    assert list(noise.gates) == [("fsim", pair) for pair in pairs]
    for pair, error in errors.items():
        angles = noise.gates["fsim", pair].tune_up
        for name, truth in {
            "conditional_phase": error,
            "z_phase_0": error / 2,
            "z_phase_1": 0,
        }.items():
            assert angles[name].widened(1.5).covers(truth) and angles[name].standard_error < 0.01


def test_angles_delays_crosstalk_and_preparation_are_learned_and_aer_can_run_them():
    rng, circuits, truths = np.random.default_rng(2), [], []
    for depth in [0, 1, 3, 6] * 10:
        given, true = QuantumCircuit(3), QuantumCircuit(3)
        true.append(pauli_error([("X", 0.04), ("I", 0.96)]), [0])
        for _ in range(depth):
            turns, angle, wait = QuantumCircuit(3), rng.uniform(-2, 2), rng.uniform(0, 3)
            turn_at_random(turns, range(3), rng)
            given.compose(turns, inplace=True)
            given.rzz(angle, 0, 1)
            given.delay(wait, 2, unit="us")
            given.barrier()
            true.compose(turns, inplace=True)
            true.rzz(1.03 * angle, 0, 1)
            true.append(thermal_relaxation_error(60, 40, wait), [2])
            true.rzz(-0.05, 1, 2)
        turns = QuantumCircuit(3)
        turn_at_random(turns, range(3), rng)
        circuits.append(given.compose(turns).measure_all(inplace=False))
        truths.append(true.compose(turns).measure_all(inplace=False))
    # The last layer ends at a barrier, so the coupling acts in it too.
    noise = fit_circuits(
        circuits, run(truths, 20_000), exact=["u"], by_angle=["rzz"], crosstalk=[(2, 1)]
    )
    assert noise.crosstalk[1, 2].value == pytest.approx(-0.05, abs=5e-3)
    rzz, delay = noise.gates["rzz", (0, 1)], noise.gates["delay", (2,)]
    assert rzz.tune_up["conditional_phase"].value == pytest.approx(-0.06 * rzz.angles[0], abs=8e-3)
    assert delay.coherence["t1_0"].value == pytest.approx(60, rel=0.2)
    assert delay.coherence["t2_0"].value == pytest.approx(40, rel=0.2)
    assert noise.apparatus[0]["preparation_error"].value == pytest.approx(0.04, abs=8e-3)
    with pytest.warns(InputWarning, match="preparation errors, its crosstalk and how the error"):
        noise.to_aer()
    counts = run(noise.noisy_circuit(circuits[3]), 200_000).get_counts()
    assert distance(noise.probabilities(circuits[3]), counts) < 5e-3


def test_resets_and_measurements_in_mid_circuit():
    device, circuits = Chain(2, seed=3), []
    model = NoiseModel()
    for (name, qubits), error in device.errors.items():
        model.add_quantum_error(error, name, qubits)
    model.add_readout_error([[0.98, 0.02], [0.06, 0.94]], [1])
    model.add_quantum_error(pauli_error([("X", 0.03), ("I", 0.97)]), "reset", [1])
    for k in range(24):
        first, second = (
            device.circuit([0, 1], 2).remove_final_measurements(inplace=False) for _ in "ab"
        )
        circuits.append(circuit := QuantumCircuit(2, 3).compose(first))
        circuit.measure(1, 2 if k % 3 else 0)  # a bit that is written over only dephases
        if k % 2:
            circuit.reset(1)
        circuit.compose(second, inplace=True)
        circuit.measure([0, 1], [1, 0])
    noise = fit_circuits(circuits, run(circuits, 600, model), exact=["rz"])
    assert noise.goodness_of_fit.acceptable
    assert noise.apparatus[1]["reset_error"].covers(0.03)
    counts = run(circuits[1], 4000, noise.to_aer()).get_counts()
    assert distance(noise.probabilities(circuits[1]), counts) < 0.03
    counts = run(noise.noisy_circuit(circuits[2]), 4000).get_counts()
    assert distance(noise.probabilities(circuits[2]), counts) < 0.03


class Drive(GateModel):
    priors = {"gain": Uniform(0.0, 3.0), "decay": LogNormal(-5.0, 1.5)}  # noqa: RUF012

    def forward(self, gain, decay, angle):
        lower = torch.tensor([[0.0, 1], [0, 0]])
        return qpt_ml.evolve(gain * angle / 2 * (lower + lower.T), [lower * decay.sqrt()], 1.0)


def test_a_model_of_ones_own_stands_for_a_gate(tmp_path):
    rng, circuits, truths = np.random.default_rng(4), [], []
    for depth in [0, 2, 8, 20] * 5:
        given, true = QuantumCircuit(1), QuantumCircuit(1)
        for angle, phase in zip(
            rng.choice([0.5, -1.2, 2], depth), rng.uniform(0, 6, depth), strict=True
        ):
            given.rx(angle, 0)
            for _ in range(4):  # the decay acts during the pulse
                true.rx(1.04 * angle / 8, 0)
                true.append(amplitude_damping_error(0.01 / 4), [0])
                true.rx(1.04 * angle / 8, 0)
            given.rz(phase, 0)
            true.rz(phase, 0)
        circuits.append(given.measure_all(inplace=False))
        truths.append(true.measure_all(inplace=False))
    noise = fit_circuits(circuits, run(truths, 20_000), exact=["rz"], models={"rx": Drive()})
    found = noise.gates["rx", (0,)].parameters
    assert found["gain"].covers(1.04) and found["gain"].high - found["gain"].low < 0.01
    assert found["decay"].value == pytest.approx(0.01, rel=0.15)
    noise.save(tmp_path)
    again = qpt_ml.load_result(tmp_path)
    with pytest.raises(qpt_ml.InputError, match="with_models"):
        again.probabilities(circuits[1])
    assert again.with_models({"rx": Drive}).probabilities(circuits[1]) == noise.probabilities(
        circuits[1]
    )


def test_a_backends_calibration_is_scored_as_aer_reads_it(chain):
    from qiskit.providers.fake_provider import GenericBackendV2

    backend = GenericBackendV2(3, ["cz", "sx", "rz"], coupling_map=[[0, 1], [1, 2]], seed=1)
    circuits = chain.circuits[:25]
    result = run(circuits, 100_000 // 4, NoiseModel.from_backend(backend))
    scores = fit_circuits(circuits, result, exact=["rz"], backend=backend).held_out
    assert scores["calibration"].acceptable
    scores = fit_circuits(circuits, chain.counts[:25], exact=["rz"], backend=backend).held_out
    assert scores["calibration"].deviance > 5 * scores["learned"].deviance


@needs_data
def test_quantinuums_published_error():
    noise = fit_circuits(DATA / "quantinuum-rb/runs.jsonl", exact=["rx", "ry", "rz"])
    assert 1 - noise.kinds["rzz"]["average_gate_fidelity"].value == pytest.approx(1.38e-3, abs=7e-5)
    assert all(x.undetermined for gate in noise.gates.values() for x in gate.tune_up.values())


@needs_data
def test_ionqs_gate_has_a_narrow_interval():
    noise = fit_circuits(DATA / "ionq-gst/dataset.txt")
    found = noise.gates["Gxx", (0, 1)].estimates["process_infidelity"]
    assert found.high - found.low < 4e-3 and found.low < 6.5e-3 and found.high > 5.2e-3
    circuit = QuantumCircuit(2)  # Qiskit's names for the same gates
    circuit.rx(math.pi / 2, [1, 1])
    assert noise.probabilities(circuit.measure_all(inplace=False))["10"] > 0.97


def test_a_gate_sets_pulses_may_turn_the_other_qubit(tmp_path):
    rng, lines = np.random.default_rng(6), ["## Columns = 00 count, 01 count, 10 count, 11 count"]
    for length in [1, 3, 10, 30] * 20:
        circuit, text = QuantumCircuit(2), ""
        for axis, qubit in zip(
            rng.choice(["x", "y"], length), rng.integers(2, size=length), strict=True
        ):
            getattr(circuit, f"r{axis}")(math.pi / 2, qubit)
            circuit.ry(0.02 * (axis == "x" and qubit == 0), 1)
            text += f"G{axis}pi2:{qubit}"
        counts = rng.multinomial(3000, Statevector(circuit).probabilities([1, 0]))
        lines.append(f"{text}@(0,1) {' '.join(map(str, counts))}")
    (tmp_path / "data.txt").write_text("\n".join(lines))
    noise = fit_circuits(tmp_path / "data.txt")
    assert noise.stray_rotations["Gxpi2:0 turns qubit 1 about Y"].value == pytest.approx(
        0.02, abs=3e-3
    )
    assert noise.stray_rotations["Gypi2:1 turns qubit 0 about Y"].value == pytest.approx(
        0, abs=3e-3
    )


def test_a_sketched_information_that_is_used_again_finds_the_same_fit(monkeypatch):
    device = Chain(4, seed=8)
    device.errors = {site: x for site, x in device.errors.items() if site[0] == "cz"}
    circuits = device.circuits(40, 4, [1, 3, 6])
    counts = device.counts(device.probabilities(circuits), 4000)
    options = {"exact": ["rz", "sx"]}
    exact = fit_circuits(circuits, counts, **options)
    monkeypatch.setattr("qpt_ml.circuits.processor.likelihood.CHEAP_WORK", 1.0)
    monkeypatch.setattr("qpt_ml.circuits.processor.likelihood._ROWS_PER_PARAMETER", 3)
    sketched = fit_circuits(circuits, counts, **options)
    assert sketched.converged
    for site, gate in exact.gates.items():
        first, second = (x.estimates["process_infidelity"] for x in (gate, sketched.gates[site]))
        assert second.value == pytest.approx(first.value, abs=first.standard_error)
        assert second.standard_error == pytest.approx(first.standard_error, rel=0.4)
