import numpy as np
import pytest
from qiskit.circuit.library import CZGate, UnitaryGate, XGate
from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator, noise
from qiskit_aer.primitives import SamplerV2

from qpt_ml import InputError, QiskitDevice, measure, reconstruct

from helpers import X, Z


def test_a_folder_tells_one_matrix_from_another(tmp_path):
    measure(QiskitDevice(UnitaryGate(X), StatevectorSampler()), shots=2, folder=tmp_path)
    with pytest.raises(InputError, match="another circuit"):
        measure(QiskitDevice(UnitaryGate(Z), StatevectorSampler()), shots=2, folder=tmp_path)


@pytest.mark.parametrize(
    "gate", [XGate(label="mine"), UnitaryGate(np.eye(2), label="mine"), CZGate(label="mine")]
)
def test_noise_on_a_label_acts_once(gate):
    model, n = noise.NoiseModel(), gate.num_qubits
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.2, n), "mine")
    sampler = SamplerV2.from_backend(AerSimulator(noise_model=model), seed=1)
    result = reconstruct(measure(QiskitDevice(gate, sampler), shots=1000 // n**3), target=gate)
    assert result.estimates["process_fidelity"].value == pytest.approx(0.8 + 0.2 / 4**n, abs=0.04)
