"""Transfer matrices: from and to Choi matrices and unitaries, and their powers."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import torch

from ...channels.arrays import count_qubits
from ...channels.error_budget import nearest_unitary
from ...channels.paulis import pauli_basis
from ...channels.representations import choi_to_pauli, pauli_to_choi, unitary_to_choi


@cache
def paulis(dimension: int) -> np.ndarray:
    """The Pauli strings of a d-level register, shape (d², d, d)."""
    return pauli_basis(count_qubits(dimension, 2)).numpy()


def to_choi(gates: np.ndarray) -> torch.Tensor:
    """The Choi matrices of transfer matrices of shape (..., D, D)."""
    return pauli_to_choi(torch.from_numpy(np.ascontiguousarray(gates)).mT)


def from_choi(choi: torch.Tensor) -> np.ndarray:
    """The inverse of `to_choi`."""
    return choi_to_pauli(choi).mT.contiguous().numpy()


def from_unitary(unitaries: np.ndarray | torch.Tensor) -> np.ndarray:
    """The transfer matrices of unitaries of shape (..., d, d)."""
    return from_choi(unitary_to_choi(unitaries))


def nearest_rotations(gates: np.ndarray) -> np.ndarray:
    """The transfer matrices of the unitaries nearest to gates of shape (..., D, D)."""
    return from_unitary(nearest_unitary(to_choi(gates), steps=1))


def random_rotations(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """The transfer matrices of Haar-random unitaries, shape (count, D, D)."""
    real, imaginary = rng.normal(size=(2, count, dimension, dimension))
    left, _, right = np.linalg.svd(real + 1j * imaginary)
    return from_unitary(left @ right)


def incoherent_error(gates: np.ndarray) -> np.ndarray:
    """1 - √unitarity, which needs no target and is about the infidelity that decay causes."""
    block = gates[..., 1:, 1:]
    unitarity = np.square(block).sum((-2, -1)) / block.shape[-1]
    return np.maximum(1 - np.sqrt(unitarity), 0)


@cache
def hamiltonian_generators(side: int) -> np.ndarray:
    """The maps ρ → -i [P / 2, ρ], which turn by one radian, for P ≠ I: shape (D - 1, D, D)."""
    strings = paulis(math.isqrt(side))
    products = np.einsum("iab,pbc,jca->pij", strings, strings[1:], strings, optimize=True)
    return products.imag / math.isqrt(side)


def kron_rows(factors: Sequence[np.ndarray]) -> np.ndarray:
    """The tensor product along the last axis. The other axes are broadcast."""
    product = factors[0]
    for factor in factors[1:]:
        outer = product[..., :, None] * factor[..., None, :]
        product = outer.reshape(*outer.shape[:-2], -1)
    return product


def powers(matrices: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """Wⁿ by repeated squaring, for matrices (batch, D, D) and exponents (batch,)."""
    result = np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape).copy()
    for bit in reversed(range(int(exponents.max(initial=0)).bit_length())):
        result = result @ result
        is_set = (exponents >> bit) & 1 == 1
        result[is_set] = result[is_set] @ matrices[is_set]
    return result


def power_derivatives(
    matrices: np.ndarray, exponents: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """The change of Wⁿ when W moves along X, which is Σₐ Wᵃ X Wⁿ⁻¹⁻ᵃ, in log n steps.

    With Wᵀ in place of W it is the adjoint, which turns a gradient for Wⁿ into one for W.

    Args:
        matrices: shape (batch, D, D).
        exponents: shape (batch,), each at least 1, the largest first.
        directions: shape (batch, D, count, D). With the count in the middle, a product from
            either side is one matrix product.

    >>> half = np.full((1, 1, 1), 0.5)
    >>> power_derivatives(half, np.array([3]), np.ones((1, 1, 1, 1))).item()  # 3 x²
    0.75
    """
    side = matrices.shape[-1]

    def from_left(matrix: np.ndarray, stack: np.ndarray) -> np.ndarray:
        return (matrix @ stack.reshape(len(stack), side, -1)).reshape(stack.shape)

    def from_right(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        return (stack.reshape(len(stack), -1, side) @ matrix).reshape(stack.shape)

    power, change = matrices.copy(), np.array(directions, order="C")
    for bit in reversed(range(int(exponents[0]).bit_length() - 1)):
        begun = slice(np.count_nonzero(exponents >> (bit + 1)))
        left_term = from_left(power[begun], change[begun])
        np.add(left_term, from_right(change[begun], power[begun]), out=change[begun])
        power[begun] = power[begun] @ power[begun]
        odd = np.flatnonzero((exponents[begun] >> bit) & 1)
        if len(odd):
            carried = from_right(change[odd], matrices[odd])
            change[odd] = carried + from_left(power[odd], directions[odd])
            power[odd] = power[odd] @ matrices[odd]
    return change
