"""Conversions between Kraus operators, the Choi matrix, χ and the Pauli transfer matrix.

The Choi matrix is J = Σ |i⟩⟨j| ⊗ Λ(|i⟩⟨j|): input first, trace d. A *factor* is any L of shape
(..., d², rank) with J = L L†; its columns are the Kraus operators, stacked column by column.
"""

import math
from functools import cache

import torch
from torch import Tensor

from ..errors import InputError
from .arrays import Array, as_square, count_qubits, pack_hermitian, unpack_hermitian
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

    >>> choi_to_kraus(unitary_to_choi([[0, 1], [1, 0]])).shape
    torch.Size([1, 2, 2])
    """
    factor = choi_to_factor(as_square(choi, "choi", 4))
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
    """The inverse of `choi_to_chi`."""
    matrix = as_square(chi, "chi", 4)
    columns = _pauli_columns(matrix)
    return columns @ matrix @ columns.mH


@cache
def _real_paulis(n_qubits: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Pauli strings as real rows (Re + Im), and the signs that their products then lack.

    A string is real or imaginary, so the packed form of P_qᵀ ⊗ P_p is that of its two factors,
    up to a sign. This lets the transfer matrix come from real products alone.
    """
    with torch.inference_mode(False):
        basis = pauli_basis(n_qubits).flatten(1)
        imaginary = basis.imag.any(dim=1)
        signs = 1 - 2 * (imaginary[:, None] & ~imaginary[None, :]).double()
        return pack_hermitian(basis).to(device), signs.to(device) / 2**n_qubits


def _realign(matrix: Tensor) -> Tensor:
    """Swap the indices (i a)(j b) and (i j)(a b)."""
    d = math.isqrt(matrix.shape[-1])
    return matrix.reshape(-1, d, d, d, d).transpose(2, 3).reshape(matrix.shape)


def choi_to_pauli(choi: Tensor) -> Tensor:
    """The transposed transfer matrix, with a row per input Pauli. Unchecked, for inner loops."""
    rows, signs = _real_paulis(count_qubits(choi.shape[-1], 4), choi.device)
    return rows @ _realign(pack_hermitian(choi)) @ rows.T * signs


def pauli_to_choi(coefficients: Tensor) -> Tensor:
    """The inverse, and also the adjoint, of `choi_to_pauli`."""
    rows, signs = _real_paulis(count_qubits(coefficients.shape[-1], 4), coefficients.device)
    return unpack_hermitian(_realign(rows.T @ (coefficients * signs) @ rows))


def choi_to_ptm(choi: Array) -> Tensor:
    """The real Pauli transfer matrix R_pq = Tr[P_p Λ(P_q)] / d.

    >>> choi_to_ptm(unitary_to_choi([[0, 1], [1, 0]])).diagonal().tolist()
    [1.0, 1.0, -1.0, -1.0]
    """
    return choi_to_pauli(as_square(choi, "choi", 4)).mT


def ptm_to_choi(ptm: Array) -> Tensor:
    """The inverse of `choi_to_ptm`."""
    matrix = as_square(ptm, "ptm", 4)
    if (matrix.imag.abs() > 1e-9).any():
        raise InputError("ptm: has complex entries, but a Pauli transfer matrix is real.")
    return pauli_to_choi(matrix.real.mT)
