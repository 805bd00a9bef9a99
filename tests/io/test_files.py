import numpy as np
import pytest

from qpt_ml import InputError
from qpt_ml.io.files import atomic
from qpt_ml.io.targets import target_choi

from helpers import CNOT, I2, H, noisy

QASM2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'


@pytest.mark.parametrize(
    "program",
    [
        QASM2 + "qreg q[2]; creg c[2]; h q[0]; cx q[0],q[1]; barrier q; measure q -> c;",
        'OPENQASM 3.0; include "stdgates.inc"; qubit[2] q; h q[0]; cx q[0],q[1];',
    ],
)
def test_qasm_targets_keep_qubit_0_leftmost(program, tmp_path):
    (tmp_path / "u.qasm").write_text(program, encoding="utf-8-sig")
    expected = noisy(CNOT @ np.kron(H, I2), 0)
    np.testing.assert_allclose(target_choi(tmp_path / "u.qasm", 2), expected, atol=1e-12)


DOUBLING = "gate g0 a {x a;}" + "".join(f"gate g{k + 1} a {{g{k} a; g{k} a;}}" for k in range(40))


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("qreg q[1]; reset q[0];", "not a unitary"),
        ("qreg q[1]; foo q[0];", "not valid OpenQASM"),
        ("qreg q[4000000000];", "limit"),
        ('include "other.inc"; qreg q[1];', "not valid OpenQASM"),
        (DOUBLING + "qreg q[1]; g40 q[0];", "expands to more"),
    ],
)
def test_bad_qasm_is_refused(program, message, tmp_path):
    (tmp_path / "u.qasm").write_text(QASM2 + program)
    with pytest.raises(InputError, match=message):
        target_choi(tmp_path / "u.qasm", 1)


def test_npy_targets_are_data_of_a_bounded_size(tmp_path):
    path = tmp_path / "u.npy"
    np.save(path, np.array([{}], dtype=object))
    with pytest.raises(InputError, match="file of numbers"):
        target_choi(path, 1)
    np.save(path, np.eye(64))
    with pytest.raises(InputError, match="above"):
        target_choi(path, 1)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "result").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "result") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result", "old")]
