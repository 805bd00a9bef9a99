import numpy as np
import pytest
import torch
import torchquantum as tq
from hypothesis import given
from hypothesis import strategies as st
from qiskit import qasm2
from qiskit.quantum_info import Operator

from qpt_ml import InputError, VariationalCircuit
from qpt_ml.circuits.ansatz import ENTANGLERS, PATTERNS, Ansatz
from qpt_ml.circuits.engines import Engine
from qpt_ml.circuits.qasm import circuit_qasm

from helpers import CNOT

layouts = st.builds(
    Ansatz,
    st.integers(1, 5),
    st.integers(0, 3),
    st.sampled_from(list(ENTANGLERS)),
    st.sampled_from(PATTERNS),
    st.booleans(),
)


def draw(ansatz, n_trials, n_states):
    torch.manual_seed(n_states)
    angles = 3 * torch.randn(n_trials, ansatz.n_angles, dtype=torch.float64)
    states = torch.randn(2, n_states, 2**ansatz.n_qubits, dtype=torch.complex128)
    return angles, *(states / states.norm(dim=-1, keepdim=True))


@given(layouts, st.booleans())
def test_qiskit_reads_the_export_as_the_kernels_unitary_phase_included(ansatz, inverse):
    angles = draw(ansatz, 1, 1)[0]
    ours = Engine("fused", "double").evolve(ansatz, angles, torch.eye(2**ansatz.n_qubits))[0].T
    program = qasm2.loads(circuit_qasm(ansatz, angles[0].tolist(), inverse), strict=True)
    expected = ours.numpy().conj().T if inverse else ours
    np.testing.assert_allclose(Operator(program).reverse_qargs().data, expected, atol=1e-12)


def test_the_papers_circuit():
    assert Ansatz(6, 8, phase=False).n_angles == 3 * 6 * 9
    circuit = VariationalCircuit(2, 1)
    circuit.angles.data.zero_()
    np.testing.assert_allclose(circuit.matrix(), CNOT, atol=1e-15)


@given(layouts, st.integers(1, 3), st.integers(1, 40), st.sampled_from(["single", "double"]))
def test_states_and_gradients_agree_with_torchquantum(ansatz, n_trials, n_states, precision):
    angles, states, labels = draw(ansatz, n_trials, n_states)
    found = []
    for engine in (Engine("fused", precision), Engine("torchquantum")):
        leaves = [x.clone().requires_grad_() for x in (angles, states)]
        outputs = engine.evolve(ansatz, *leaves)
        gradients = torch.autograd.grad((outputs - labels).abs().pow(3).sum() / n_states, leaves)
        norms = engine.gradient_norms(ansatz, angles[0], states, labels)
        found.append([outputs.detach(), *gradients, norms])
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=5e-5)


def test_the_adjoint_gradient_in_double_precision():
    ansatz = Ansatz(3, 2, "canonical")
    leaves = [x.requires_grad_() for x in draw(ansatz, 2, 2)[:2]]
    assert torch.autograd.gradcheck(lambda *x: Engine("fused", "double").evolve(ansatz, *x), leaves)


def test_what_is_kept_for_the_gradient_does_not_grow_with_depth():
    def kept(depth):
        sizes = []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda x: sizes.append(x.numel() * x.is_complex()), id
        ):
            VariationalCircuit(4, depth).evolve(torch.eye(16))
        return sum(sizes)

    assert kept(1) == kept(50) == 256


class Host(tq.QuantumModule):
    def __init__(self, engine):
        super().__init__()
        self.inner = VariationalCircuit(2, 2, entangler="zz", engine=engine)
        self.first = tq.RX(has_params=True, trainable=True)

    def forward(self, data):
        qdev = tq.QuantumDevice(3, bsz=len(data))
        tq.functional.ry(qdev, 0, params=data)
        self.first(qdev, 2)
        self.inner(qdev, wires=[2, 0])
        return tq.MeasureAll(tq.PauliZ)(qdev)


def test_inside_another_torchquantum_model_with_a_changing_batch():
    fused, plain = Host("fused"), Host("torchquantum")
    plain.load_state_dict(fused.state_dict())
    for size in (5, 3):
        data = torch.linspace(0, 2, size)
        outputs = [model(data) for model in (fused, plain)]
        torch.testing.assert_close(*outputs)
        pairs = zip(outputs, (fused, plain), strict=True)
        gradients = [torch.autograd.grad(y.square().sum(), list(m.parameters())) for y, m in pairs]
        torch.testing.assert_close(*gradients, atol=1e-4, rtol=0)


def test_off_the_cpu_the_kernel_is_never_used(monkeypatch):
    monkeypatch.setattr("qpt_ml.circuits.fused.evolve", None)
    ansatz = Ansatz(2, 1, "zz")
    angles, states, _ = (x.to("meta") for x in draw(ansatz, 3, 4))
    outputs = Engine().evolve(ansatz, angles, states)
    assert (outputs.device.type, outputs.shape) == ("meta", (3, 4, 4))
    with pytest.raises(InputError, match="runs on the CPU"):
        Engine("fused").evolve(ansatz, angles, states)


@pytest.mark.parametrize(
    ("ansatz", "precision"),
    [(Ansatz(8, 5, "canonical"), "single"), (Ansatz(9, 2, "cnot", "ladder"), "double")],
)
def test_wide_circuits_agree_with_torchquantum(ansatz, precision):
    angles, states, labels = draw(ansatz, 1, 19)  # whole blocks of lanes, and a part of one
    found = []
    for engine in (Engine("fused", precision), Engine("torchquantum")):
        leaves = [x.clone().requires_grad_() for x in (angles, states)]
        outputs = engine.evolve(ansatz, *leaves)
        gradients = torch.autograd.grad((outputs * labels).real.sum(), leaves)
        found.append([outputs.detach(), *gradients])
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
