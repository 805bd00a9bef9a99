"""A first generator for an idle sweep, from how each coherence turns and fades over all times.

A likelihood fit only finds the peak that it starts near, and uneven times give many. So the
frequency of each coherence between two basis states is first found by a scan.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import torch

from ..channels.arrays import count_qubits
from ..channels.paulis import pauli_basis
from ..measurement.states import Bloch

_POINTS_PER_TURN = 16  # of the scan, for each turn of the phase at the longest time
_MOST_POINTS = 200_000
_AS_GOOD = 4.0  # a slower frequency is preferred if its χ² is worse by no more than this
_NOT_EXCLUDED = 12.0
_NEAR_Z = 0.3  # rad


@dataclass(frozen=True)
class Precession:
    """A start for the fit.

    Attributes:
        generator: shape (d², d²).
        rival: another angular frequency that some coherence may have instead, if there is one.
    """

    generator: np.ndarray
    rival: float | None


def commutators(n_qubits: int) -> np.ndarray:
    """The generator of -i[P, ·] for each string P, shape (d², d², d²). They are orthogonal."""
    paulis = pauli_basis(n_qubits)
    triples = torch.einsum("aij,pjk,bki->pab", paulis, paulis, paulis)  # Tr[A P B]
    return (2 * triples.imag / 2**n_qubits).numpy()


def own_strings(side: int, qubit: int) -> np.ndarray:
    """The positions of I, and of a qubit's X, Y and Z, among the Pauli strings."""
    return np.arange(4) * 4 ** (count_qubits(side, 4) - 1 - qubit)


def _rough_axis(transfer_matrices: np.ndarray, qubit: int) -> Bloch:
    """The axis about which a qubit's channels (times, d², d²) change; Z if it is near that."""
    own = own_strings(transfer_matrices.shape[-1], qubit)
    changes = (transfer_matrices[1:] - transfer_matrices[0])[:, own[1:, None], own]
    drifts, linear = changes[..., 0], changes[..., 1:]
    turns = (linear - linear.swapaxes(1, 2))[:, [1, 2, 0], [2, 0, 1]] / 2
    shears = (linear + linear.swapaxes(1, 2)) / 2
    shears -= np.trace(shears, axis1=1, axis2=2)[:, None, None] / 3 * np.eye(3)
    spread = drifts.T @ drifts + turns.T @ turns + (shears @ shears).sum(0)
    x, y, z = np.linalg.eigh(spread)[1][:, -1].tolist()
    return (0.0, 0.0, 1.0) if abs(z) > np.cos(_NEAR_Z) else (x, y, z)


def _onto_z(axis: Bloch) -> np.ndarray:
    turn = np.eye(4)
    if axis != (0, 0, 1):
        from scipy.spatial.transform import Rotation

        turn[1:, 1:] = Rotation.align_vectors([0, 0, 1], axis)[0].as_matrix()
    return turn


def energy_frame(axes: Sequence[Bloch]) -> np.ndarray:
    """The transfer matrix of the least rotations that take each qubit's axis to Z."""
    return reduce(np.kron, map(_onto_z, axes))


def real_steps(times: np.ndarray) -> np.ndarray:
    """The steps between ascending times, without those within a time that was logged with jitter.

    Such a step is tiny beside the time itself and beside the next step of the sweep.
    """
    steps = np.diff(times)
    is_small = (steps < 0.02 * times[1:]) | (steps < 1e-7 * times[-1])
    usual = steps.max() if is_small.all() else steps[~is_small].min()
    return steps[~(is_small & (steps < usual / 20))]


def _frequency(
    times: np.ndarray, coherences: np.ndarray, noise: float
) -> tuple[float, float | None]:
    """The ω of coherences ∝ exp(-iωt), and a rival. It is at most half a turn in the least step."""
    fastest = np.pi / real_steps(times).min()
    half = min(int(_POINTS_PER_TURN * fastest * np.ptp(times) / (2 * np.pi)) + 1, _MOST_POINTS // 2)
    grid = np.linspace(-fastest, fastest, 2 * half + 1)[1:]
    weighted = abs(coherences) * coherences

    def misfits(trials: np.ndarray) -> np.ndarray:  # χ², less a constant
        alignment = sum(w * np.exp(1j * trials * t) for w, t in zip(weighted, times, strict=True))
        return -2 * np.abs(alignment) / noise**2

    coarse = misfits(grid)
    is_dip = (coarse < np.roll(coarse, 1)) & (coarse <= np.roll(coarse, -1))
    if not is_dip.any():
        return 0.0, None
    # The depth of a dip must be known far better than the coarse grid shows it.
    fine = grid[is_dip, None] + (grid[1] - grid[0]) * np.linspace(-1, 1, 41)
    values = misfits(fine)
    dips, excess = fine[np.arange(len(fine)), values.argmin(1)], values.min(1) - values.min()
    best = min(dips[excess <= _AS_GOOD], key=abs)
    rivals = dips[(excess <= _NOT_EXCLUDED) & (dips != best)]
    return float(best), float(min(rivals, key=abs)) if len(rivals) else None


def _decay_rate(times: np.ndarray, sizes: np.ndarray, noise: float) -> float:
    """The slope of a logarithm, from the sizes that stand clear of the noise."""
    clear = sizes.clip(min=noise)
    return max(-float(np.polyfit(times, np.log(clear), 1, w=clear)[0]), 0.0)


def precession(times: np.ndarray, channels: np.ndarray, noise: float) -> Precession:
    """Qubits that each turn about an axis, and decay along it.

    Args:
        times: ascending.
        channels: the transfer matrix at each, shape (times, d², d²).
        noise: about the standard deviation of one of their entries.
    """
    side = channels.shape[-1]
    n, d = count_qubits(side, 4), round(side**0.5)
    paulis = pauli_basis(n).numpy()
    frame = energy_frame([_rough_axis(channels, qubit) for qubit in range(n)])
    channels = frame @ channels @ frame.T
    signs = paulis.diagonal(axis1=1, axis2=2).real  # (strings, basis states); zero unless Z-like
    is_z_like = signs.any(1)
    equations, frequencies, fading, rivals = [], [], np.zeros(n), []
    for qubit in range(n):
        bit = d >> (qubit + 1)
        for lower in (state for state in range(d) if not state & bit):
            upper = lower | bit
            # ⟨lower|Λ(|lower⟩⟨upper|)|upper⟩ turns at the difference of their energies.
            coherences = paulis[:, lower, upper] @ channels @ paulis[:, upper, lower] / d
            frequency, rival = _frequency(times, coherences, noise)
            equations.append(signs[:, lower] - signs[:, upper])
            frequencies.append(frequency)
            rivals += [] if rival is None else [rival]
            fading[qubit] += _decay_rate(times, abs(coherences), noise) / (d / 2)
    hamiltonian = np.linalg.lstsq(np.array(equations), np.array(frequencies))[0] * is_z_like
    generator = np.tensordot(hamiltonian, commutators(n), 1)
    for qubit in range(n):
        z = 3 * 4 ** (n - 1 - qubit)
        relaxing = _decay_rate(times, channels[:, z, z], noise)
        local = -np.diag([0, fading[qubit], fading[qubit], relaxing])
        local[3, 0] = relaxing * np.clip(
            channels[-1, z, 0] / max(1 - channels[-1, z, z], noise), -1, 1
        )
        generator += np.kron(np.kron(np.eye(4**qubit), local), np.eye(4 ** (n - 1 - qubit)))
    return Precession(frame.T @ generator @ frame, min(rivals, key=abs, default=None))
