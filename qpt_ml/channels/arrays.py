"""Shape checks and small batched matrix helpers.

Shapes are written with n qubits, d = 2ⁿ, and ``...`` for any batch dimensions.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import reduce

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ..errors import InputError

Array = Tensor | ArrayLike

TOLERANCE = 1e-5
"""How far a given unitary or channel may be from exact; single precision passes."""


_is_checked = ContextVar("is_checked", default=True)
is_checked = _is_checked.get


@contextmanager
def unchecked() -> Iterator[None]:
    """For the batches of a model that has been tried: one member's failure must not end them.

    Conversions then look at no value, as `torch.vmap` requires. `evolve` takes a Hamiltonian to be
    Hermitian, and gives NaN where it misses its tolerance.
    """
    token = _is_checked.set(False)
    try:
        yield
    finally:
        _is_checked.reset(token)


def as_complex(array: Array, name: str) -> Tensor:
    """A finite complex128 tensor from a tensor, a NumPy array or nested lists."""
    if type(array).__module__.startswith(("qiskit", "qutip")):
        raise InputError(
            f"{name}: a {type(array).__name__} has conventions of its own. Convert a channel with "
            "qpt_ml.from_qiskit or from_qutip, or pass a plain array with qubit 0 leftmost."
        )
    if not isinstance(array, Tensor):
        try:
            array = torch.from_numpy(np.array(array, dtype=np.complex128, order="C"))
        except (TypeError, ValueError) as error:
            raise InputError(f"{name}: not an array of numbers ({error}).") from error
    if is_checked() and not torch.isfinite(array.sum()):
        raise InputError(f"{name}: holds NaN or infinity. Every entry must be finite.")
    return array.to(torch.complex128)


def as_square(array: Array, name: str, base: int) -> Tensor:
    """Like `as_complex`, for shape (..., baseⁿ, baseⁿ): base 2 for operators, 4 for channels."""
    matrix = as_complex(array, name)
    side = matrix.shape[-1] if matrix.ndim >= 2 else 0
    if side < base or matrix.shape[-2] != side or base ** count_qubits(side, base) != side:
        expected = "d, d" if base == 2 else "d², d²"
        raise InputError(
            f"{name}: shape {tuple(matrix.shape)} is not (..., {expected}) with d = 2ⁿ."
        )
    return matrix


def check_positive(choi: Tensor, name: str) -> None:
    """Refuse a matrix that is not the Choi matrix of a completely positive map."""
    matrix = choi.detach()
    if (matrix - matrix.mH).abs().max() > TOLERANCE:
        cause = "it is not Hermitian"
    elif (lowest := float(torch.linalg.eigvalsh(matrix).min())) < -TOLERANCE:
        cause = f"it has the negative eigenvalue {lowest:.3g}, so it is not completely positive"
    else:
        return
    raise InputError(
        f"{name}: not the Choi matrix of a channel: {cause}. If it is a unitary, convert it with "
        "unitary_to_choi."
    )


def count_qubits(size: int, base: int) -> int:
    """The n of ``size`` = baseⁿ, for base 2 or 4."""
    return (size.bit_length() - 1) // (base.bit_length() - 1)


def identity_like(matrix: Tensor) -> Tensor:
    """The identity with the side, dtype and device of ``matrix``."""
    return torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)


def kron(matrices: Iterable[Tensor]) -> Tensor:
    """The Kronecker product over the last two dimensions, broadcasting the others."""

    def pair(left: Tensor, right: Tensor) -> Tensor:
        product = left[..., :, None, :, None] * right[..., None, :, None, :]
        return product.flatten(-4, -3).flatten(-2)

    return reduce(pair, matrices)


def pack_hermitian(matrix: Tensor) -> Tensor:
    """A Hermitian matrix as the real matrix Re + Im, which keeps all inner products."""
    return matrix.real + matrix.imag


def unpack_hermitian(packed: Tensor) -> Tensor:
    """The inverse of `pack_hermitian`."""
    real = (packed + packed.mT) / 2
    return torch.complex(real, packed - real)


def refuse_second_derivative(name: str) -> None:
    """For a written-out ``backward``. Under torch's `once_differentiable` a Hessian is just 0."""
    if torch.is_grad_enabled():
        raise InputError(
            f"{name} has first derivatives only. Leave out create_graph=True; for a Hessian, take "
            "finite differences of the gradient."
        )
