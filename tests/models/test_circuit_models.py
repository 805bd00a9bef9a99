import numpy as np
import pytest
from qiskit import qasm2
from qiskit import quantum_info as qi

from qpt_ml import VEAPT, VQC, InputError, PairsDataModule

from helpers import CNOT, I2, H, noisy, plain_trainer, simulate, to_csv, train


def estimate(folder):
    """unitary.npy, after checking that Qiskit reads circuit.qasm as the same."""
    matrix = np.load(folder / "unitary.npy")
    theirs = qi.Operator(qasm2.load(folder / "circuit.qasm")).reverse_qargs().data
    np.testing.assert_allclose(theirs, matrix, atol=1e-10)
    return matrix


def fidelity(first, second):
    return abs(np.vdot(first, second)) ** 2 / len(first) ** 2


@pytest.fixture
def haar(tmp_path):
    np.save(tmp_path / "u.npy", matrix := qi.random_unitary(4, seed=1).data)
    return matrix, "process=file", f"process.path={tmp_path / 'u.npy'}"


@pytest.mark.parametrize(
    "options",
    [
        "process=xxz process.n_qubits=5 data.n_train=10",
        "process=random_circuit process.n_qubits=4 process.depth=8 data.n_train=8",
        "process=gate process.name=toffoli data.inputs=product model.precision=double",
        "process=gate process.name=h model.optimizer=bfgs",
        "process=haar model.entangler=cnot model.pattern=ladder",
    ],
)
def test_the_defaults_find_the_process(options, tmp_path):
    metrics = train(tmp_path, "model=vqc", "plots=false", *options.split())
    assert metrics["test/similarity"] > 0.999
    assert metrics["converged"] == 1
    assert metrics["rounds"] < 15


def test_a_users_qasm_file_and_the_files_of_the_run(tmp_path):
    (tmp_path / "u.qasm").write_text(
        'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0],q[1];'
    )
    train(tmp_path / "run", "model=vqc", "process=file", f"process.path={tmp_path / 'u.qasm'}")
    np.testing.assert_allclose(estimate(tmp_path / "run"), CNOT @ np.kron(H, I2), atol=1e-3)
    assert (tmp_path / "run" / "training.png").exists()


def test_a_failure_is_said_plainly(cli, tmp_path):
    options = ("process=haar", "process.n_qubits=4", "trainer.max_epochs=1", "plots=false")
    assert (
        "Validation is NOT met"
        in cli("train", "model=vqc", *options, f"hydra.run.dir={tmp_path}")[1]
    )


def test_the_papers_circuit_stalls_where_its_cnots_cannot_cancel(tmp_path):
    options = ("process.n_qubits=3", "model.depth=3", "model.trials=8", "plots=false")
    metrics = train(tmp_path, "experiment=vqc_paper", *options)
    assert (metrics["rounds"], metrics["depth"], metrics["converged"]) == (1, 3, 0)
    assert metrics["test/trial_similarity_max"] == pytest.approx(0.5, abs=0.02)


def test_a_target_that_is_not_unitary_is_refused(tmp_path):
    np.save(tmp_path / "u.npy", np.diag([1, 0.9]))
    with pytest.raises(InputError, match="not unitary"):
        train(tmp_path, "model=vqc", "process=file", f"process.path={tmp_path / 'u.npy'}")


def test_the_hardware_like_mode_counts_what_it_spends(haar, tmp_path):
    options = ("model.shots=1000", "data.n_train=6", "trainer.max_epochs=1", "plots=false")
    metrics = train(tmp_path, "model=vqc", *haar[1:], *options)
    assert metrics["test/process_fidelity"] > 0.997  # 0.998 to 0.9996, as the shots fall
    searching = (200 * 2 * 16 + 1) * 2 * 6 + 6
    assert (metrics["converged"], metrics["circuits"]) == (1, searching + 6)
    assert metrics["shots"] == 1000 * searching + 6 * 10_000  # the verdict's are fresh


def test_a_checkpoint_moves_between_engines(haar, tmp_path):
    options = ("model.engine=torchquantum", "model.trials=2", "plots=false")
    trained = train(tmp_path / "a", "model=vqc", *haar[1:], *options)
    best = tmp_path / "a" / "checkpoints" / "best.ckpt"
    again = train(tmp_path / "b", "model=vqc", *haar[1:], f"evaluate={best}", "data.inputs=product")
    assert again["test/similarity"] == trained["test/similarity"] > 0.999
    model = VQC.load_from_checkpoint(best, engine="fused")
    np.testing.assert_allclose(model(np.eye(4)[:3]).detach(), haar[0].T[:3], atol=2e-3)


def test_with_a_plain_trainer(haar):
    model, trainer = VQC(n_qubits=2), plain_trainer(max_epochs=5)
    trainer.fit(model, PairsDataModule(process=haar[0]))
    assert trainer.global_step == model.rounds < 5
    assert fidelity(model.unitary().numpy(), haar[0]) > 0.99999


def test_a_circuit_from_a_short_list_of_independent_counts(tmp_path):
    gate = np.kron(CNOT, I2) @ np.kron(H, qi.random_unitary(4, seed=2).data)
    rows = simulate(noisy(gate, 0.1), labels=["0", "1", "+", "+i"])
    chosen = np.random.default_rng(0).permutation(len(rows))[:80]
    (tmp_path / "counts.csv").write_text(to_csv([rows[k] for k in chosen]))
    metrics = train(
        tmp_path / "run", "model=vqc", "data=counts", f"data.path={tmp_path / 'counts.csv'}"
    )
    assert fidelity(estimate(tmp_path / "run"), gate) > 0.995
    assert (metrics["converged"], "test/similarity" in metrics) == (1, False)
    assert metrics["white_noise"] == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize(
    "options", ["model.ancillas=0", "model.ancillas=1", "model.ancillas=2", "model.ricochet=true"]
)
def test_veapt_returns_u_and_not_its_inverse(options, haar, tmp_path):
    train(tmp_path, "model=veapt", *haar[1:], options, "plots=false")
    assert fidelity(estimate(tmp_path), haar[0]) > 0.9999
    model = VEAPT.load_from_checkpoint(tmp_path / "checkpoints" / "best.ckpt")
    assert fidelity(model(np.eye(4)).numpy().T, haar[0]) > 0.9999


def test_veapt_with_the_papers_inputs_meets_its_cost_and_is_wrong(haar, cli, tmp_path):
    options = ("model.ancillas=0", "model.inputs=paper", "plots=false", f"hydra.run.dir={tmp_path}")
    out = cli("train", "model=veapt", *haar[1:], *options)[1]
    assert ("Validation is NOT met" in out, "leave 3 phases open" in out) == (True, True)
    assert fidelity(estimate(tmp_path), haar[0]) < 0.95


def test_spsa_with_a_thousand_shots(haar, tmp_path):
    options = ("model.ancillas=1", "model.shots=1000", "trainer.max_epochs=1", "plots=false")
    metrics = train(tmp_path, "model=veapt", *haar[1:], *options)
    assert metrics["test/average_gate_fidelity"] > 0.99
    costs = 2 * 1500 + 2
    assert (metrics["converged"], metrics["inputs"], metrics["settings"]) == (1, 3, 9 * (costs + 2))
    assert metrics["shots"] == 1002 * costs + 4 * 100_000


@pytest.mark.parametrize(("crosstalk", "best"), [(0, 1), (0.4, (4 * np.cos(0.2) ** 2 + 1) / 5)])
def test_mitigation_removes_local_errors_only(crosstalk, best, haar, tmp_path):
    options = (*haar[1:], "data.coherent=0.45", f"data.crosstalk={crosstalk}", "plots=false")
    plain, mitigated = (
        train(tmp_path / flag, "model=veapt", *options, f"model.mitigate={flag}")[
            "test/average_gate_fidelity"
        ]
        for flag in ("false", "true")
    )
    assert plain < 0.93
    assert mitigated == pytest.approx(best, abs=1e-3)
