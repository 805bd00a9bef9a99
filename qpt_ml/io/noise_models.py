"""A gate's error, as simulators of circuits take it: the channel E with Λ = E ∘ U."""

from importlib import import_module
from typing import Any

from torch import Tensor

from ..channels.arrays import Array, as_square, count_qubits, identity_like, kron
from ..channels.metrics import TOLERANCE, as_map
from ..channels.physical import trace_preserving
from ..channels.representations import choi_to_chi, choi_to_factor, factor_to_choi
from ..errors import InputError
from .interop import to_qiskit
from .targets import check_unitary, read_matrix

_MAX_QUBITS = 6
_ROUNDING = 1e-15


def optional_library(module: str, package: str) -> Any:
    """A module of a package that qpt-ml does not require."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f"{package} is not installed. Run: pip install {package}") from error


def error_after(choi: Array, unitary: Any) -> Tensor:
    """The Choi matrix of E = Λ ∘ U⁻¹, shape (d², d²), with the trace preserved to rounding."""
    channel = as_map(choi, "choi").detach().cpu()
    if channel.ndim > 2:
        raise InputError(f"choi: shape {tuple(channel.shape)} is a batch. Convert one at a time.")
    n_qubits = count_qubits(len(channel), 4)
    d = 2**n_qubits
    gate, place = read_matrix(unitary, n_qubits, _MAX_QUBITS, "unitary")
    if gate.shape != (d, d):
        raise InputError(f"{place}: shape {tuple(gate.shape)} is not that of a {d} × {d} gate.")
    check_unitary(as_square(gate, place, 2), place)
    survival = float(channel.trace().real) / d
    if survival < 1 - TOLERANCE:
        raise InputError(
            f"choi: this map loses {1 - survival:.2%} of the shots, and a simulator's error must "
            "keep them all. For the error of the shots that were kept, reconstruct "
            "dataclasses.replace(counts, leaked=None) without lossy."
        )
    undo_on_input = kron([gate.conj(), identity_like(gate)])  # takes each Kraus operator to K U†
    return factor_to_choi(trace_preserving(undo_on_input @ choi_to_factor(channel)))


def to_qiskit_noise(choi: Array, unitary: Any) -> Any:
    """The Aer `QuantumError` E that, after the ideal gate, gives the channel: Λ = E ∘ U.

    Its qubit k is our qubit k, so it goes on the gate's qubits in the gate's own order.

    Args:
        choi: of Λ, shape (d², d²). It must preserve the trace.
        unitary: U, as an array of shape (d, d), a gate's name, a file or a Qiskit circuit.

    >>> from qiskit_aer.noise import NoiseModel
    >>> from qpt_ml import ptm_to_choi
    >>> noisy_x = ptm_to_choi([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -0.8, 0], [0, 0, 0, -0.8]])
    >>> model = NoiseModel()
    >>> model.add_all_qubit_quantum_error(to_qiskit_noise(noisy_x, "x"), "x")
    >>> model.noise_instructions
    ['x']
    """
    from qiskit.quantum_info import Kraus

    noise = optional_library("qiskit_aer.noise", "qiskit-aer")
    return noise.QuantumError(Kraus(to_qiskit(error_after(choi, unitary))))


def to_stim(choi: Array, unitary: Any) -> Any:
    """A `stim.Circuit` of the twirled error after the ideal gate, which it does not include.

    The Pauli string P acts with the probability χ_PP of E = Λ ∘ U⁻¹, and no two act together.
    They form a chain of ``E`` and ``ELSE_CORRELATED_ERROR``, on the qubits 0 to n - 1.

    Args:
        choi, unitary: as for `to_qiskit_noise`.

    >>> from qpt_ml import ptm_to_choi
    >>> noisy_x = ptm_to_choi([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -0.8, 0], [0, 0, 0, -0.8]])
    >>> print(to_stim(noisy_x, "x"))
    E(0.1) X0
    """
    stim = optional_library("stim", "stim")
    error = error_after(choi, unitary)
    n_qubits = count_qubits(len(error), 4)
    probabilities = choi_to_chi(error).diagonal().real.tolist()
    circuit, none_so_far = stim.Circuit(), 1.0
    for index, probability in enumerate(probabilities):
        if index == 0 or probability <= _ROUNDING:
            continue
        letters = [index // 4 ** (n_qubits - 1 - qubit) % 4 for qubit in range(n_qubits)]
        targets = [stim.target_pauli(k, "IXYZ"[x]) for k, x in enumerate(letters) if x]
        name = "ELSE_CORRELATED_ERROR" if len(circuit) else "E"
        circuit.append(name, targets, probability / max(none_so_far, probability))
        none_so_far -= probability
    return circuit
