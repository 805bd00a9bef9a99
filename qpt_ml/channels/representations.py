"""Conversions between Kraus operators, the Choi matrix, χ and the Pauli transfer matrix.

The Choi matrix is J = Σ |i⟩⟨j| ⊗ Λ(|i⟩⟨j|): input first, trace d. A *factor* is any L of shape
(..., d², rank) with J = L L†; its columns are the Kraus operators, stacked column by column.
"""

import math
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from ..errors import InputError
from .arrays import (
    Array,
    as_square,
    check_positive,
    count_qubits,
    is_checked,
    kron,
    pack_hermitian,
    unpack_hermitian,
)
from .paulis import pauli_basis


def kraus_to_factor(kraus: Tensor) -> Tensor:
    """Shape (..., rank, d, d) to (..., d², rank)."""
    return kraus.mT.flatten(-2).mT


def factor_to_kraus(factor: Tensor) -> Tensor:
    """Shape (..., d², rank) to (..., rank, d, d)."""
    return factor.mT.unflatten(-1, (math.isqrt(factor.shape[-2]), -1)).mT


def factor_to_choi(factor: Tensor) -> Tensor:
    """J = L L†."""
    return factor @ factor.mH


def spectrum(choi: Tensor) -> tuple[Tensor, Tensor]:
    """Eigenvalues, largest first and with rounding noise set to zero, and their eigenvectors."""
    values, vectors = torch.linalg.eigh(choi)
    noise = values[..., -1:] * values.shape[-1] * torch.finfo(values.dtype).eps
    return torch.where(values > noise, values, 0).flip(-1), vectors.flip(-1)


def choi_to_factor(choi: Tensor) -> Tensor:
    """A square factor with orthogonal columns, the heaviest first."""
    values, vectors = spectrum(choi)
    return vectors * values.sqrt()[..., None, :]


def choi_root(choi: Tensor) -> Tensor:
    """The Hermitian factor, √J."""
    values, vectors = spectrum(choi)
    return (vectors * values.sqrt()[..., None, :]) @ vectors.mH


def kraus_to_choi(kraus: Array) -> Tensor:
    """The Choi matrix of Λ(ρ) = Σ K ρ K†, from shape (..., rank, d, d).

    >>> kraus_to_choi([[[1, 0], [0, 0]], [[0, 1], [0, 0]]]).diagonal().real.tolist()
    [1.0, 0.0, 1.0, 0.0]
    """
    operators = as_square(kraus, "kraus", 2)
    if operators.ndim < 3:
        raise InputError("kraus: got one matrix. Pass a list of them, or use unitary_to_choi.")
    return factor_to_choi(kraus_to_factor(operators))


def unitary_to_choi(unitary: Array) -> Tensor:
    """The Choi matrix of Λ(ρ) = U ρ U†, from shape (..., d, d).

    >>> unitary_to_choi([[0, 1], [1, 0]]).diagonal().real.tolist()
    [0.0, 1.0, 1.0, 0.0]
    """
    return kraus_to_choi(as_square(unitary, "unitary", 2)[..., None, :, :])


def choi_to_kraus(choi: Array) -> Tensor:
    """Orthogonal Kraus operators, heaviest first, as many as the batch's largest rank.

    From shape (..., d², d²) to (..., rank, d, d). A matrix with a negative eigenvalue has no Kraus
    operators, and is refused.

    >>> choi_to_kraus(unitary_to_choi([[0, 1], [1, 0]])).shape
    torch.Size([1, 2, 2])
    """
    matrix = as_square(choi, "choi", 4)
    check_positive(matrix, "choi")
    factor = choi_to_factor(matrix)
    return factor_to_kraus(factor[..., factor.flatten(0, -2).abs().amax(0) > 0])


def _pauli_columns(matrix: Tensor) -> Tensor:
    return kraus_to_factor(pauli_basis(count_qubits(matrix.shape[-1], 4))).to(matrix.device)


def choi_to_chi(choi: Array) -> Tensor:
    """The χ of Λ(ρ) = Σ χ_mn P_m ρ P_n. Its trace is 1, where Qiskit's `Chi` has trace d.

    >>> choi_to_chi(unitary_to_choi([[0, 1], [1, 0]])).diagonal().real.tolist()
    [0.0, 1.0, 0.0, 0.0]
    """
    matrix = as_square(choi, "choi", 4)
    columns = _pauli_columns(matrix)
    return columns.mH @ matrix @ columns / matrix.shape[-1]


def chi_to_choi(chi: Array) -> Tensor:
    """The inverse of `choi_to_chi`, for shape (..., d², d²).

    >>> bit_flip = chi_to_choi(torch.tensor([0.75, 0.25, 0, 0]).diag())
    >>> bit_flip.diagonal().real.tolist()
    [0.75, 0.25, 0.25, 0.75]
    """
    matrix = as_square(chi, "chi", 4)
    columns = _pauli_columns(matrix)
    return columns @ matrix @ columns.mH


class _RealPaulis(NamedTuple):
    """The change from a packed Choi matrix to the Pauli basis, as real products on qubit groups.

    A string is real or imaginary, so the packed form of P_qᵀ ⊗ P_p is the product of the packed
    strings of its groups, up to a sign.

    Attributes:
        rows: the packed strings of each group, of the input and then of the output.
        sizes, order: the Choi matrix's indices by group, and the order that puts each group's
            row index beside its column index.
        signs: what the products lack, over d.
    """

    rows: list[Tensor]
    sizes: list[int]
    order: list[int]
    signs: Tensor


@cache
def _real_paulis(n_qubits: int, device: torch.device, dtype: torch.dtype) -> _RealPaulis:
    """From 4 qubits on, two groups save more arithmetic than their extra products cost."""
    groups = [n_qubits] if n_qubits < 4 else [n_qubits // 2, n_qubits - n_qubits // 2]
    with torch.inference_mode(False):
        bases = [pauli_basis(size).flatten(1) for size in groups]
        phases = kron(torch.where(basis.imag.any(1), 1j, 1)[None] for basis in bases)
        signs = pack_hermitian(phases.mH * phases).to(device, dtype) / 2**n_qubits
        rows = [pack_hermitian(basis).to(device, dtype) for basis in bases] * 2
        order = [index + 1 for k in range(len(rows)) for index in (k, k + len(rows))]
        return _RealPaulis(rows, [2**size for size in groups] * 4, order, signs)


def _each_index(matrices: list[Tensor], table: Tensor, side: int) -> Tensor:
    """Apply a matrix to each index of a batch of tables with side² entries."""
    for matrix in reversed(matrices):  # each product moves its index from the back to the front
        table = matrix @ table.reshape(-1, side * side // len(matrix), len(matrix)).mT
    return table


def choi_to_pauli(choi: Tensor) -> Tensor:
    """The transposed transfer matrix, with a row per input Pauli. Unchecked, for inner loops."""
    packed, side = pack_hermitian(choi), choi.shape[-1]
    rows, sizes, order, signs = _real_paulis(count_qubits(side, 4), packed.device, packed.dtype)
    table = _each_index(rows, packed.reshape(-1, *sizes).permute(0, *order), side)
    return table.reshape(choi.shape) * signs


def pauli_to_choi(table: Tensor) -> Tensor:
    """The inverse, and also the adjoint, of `choi_to_pauli`."""
    side = table.shape[-1]
    rows, sizes, order, signs = _real_paulis(count_qubits(side, 4), table.device, table.dtype)
    packed = _each_index([strings.T for strings in rows], table * signs, side)
    packed = packed.reshape(-1, *(sizes[k - 1] for k in order))
    return unpack_hermitian(packed.movedim([*range(1, packed.ndim)], order).reshape_as(table))


def choi_to_ptm(choi: Array) -> Tensor:
    """The real Pauli transfer matrix R_pq = Tr[P_p Λ(P_q)] / d.

    >>> choi_to_ptm(unitary_to_choi([[0, 1], [1, 0]])).diagonal().tolist()
    [1.0, 1.0, -1.0, -1.0]
    """
    return choi_to_pauli(as_square(choi, "choi", 4)).mT


def ptm_to_choi(ptm: Array) -> Tensor:
    """The inverse of `choi_to_ptm`, for shape (..., d², d²).

    >>> ptm_to_choi(torch.eye(4)).diagonal().real.tolist()
    [1.0, 0.0, 0.0, 1.0]
    """
    if not is_checked() and isinstance(ptm, Tensor):
        return pauli_to_choi(ptm.real.mT)
    matrix = as_square(ptm, "ptm", 4)
    if (matrix.imag.abs() > 1e-9).any():
        raise InputError("ptm: has complex entries, but a Pauli transfer matrix is real.")
    return pauli_to_choi(matrix.real.mT)
