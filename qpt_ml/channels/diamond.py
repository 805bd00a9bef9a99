"""The diamond distance, by ascent over the input state.

For a Hermitian difference Δ of Choi matrices, ‖Δ‖◇ is the maximum over density matrices ρ of
‖(√ρ ⊗ I) Δ (√ρ ⊗ I)‖₁ (Watrous, *The Theory of Quantum Information*, Sec. 3.3). That is concave in
ρ, so the ascent cannot end on a false peak. It has d² unknowns where the usual semidefinite
program has d⁴, and takes milliseconds.
"""

import math

import torch
from torch import Tensor

from ..errors import InputError
from ..lbfgs import Evaluation, minimize
from .arrays import Array, identity_like
from .metrics import map_pair

MAX_QUBITS = 3


def diamond_norms(differences: Tensor, tolerance: float = 1e-10) -> Tensor:
    """‖Δ‖◇ of Hermitian matrices, from shape (batch, d², d²) to (batch,)."""
    batch, side = differences.shape[:2]
    d = math.isqrt(side)
    sizes = torch.linalg.matrix_norm(differences).clamp(min=1e-300)
    scaled = differences / sizes[:, None, None]

    def on_input(root: Tensor, matrix: Tensor) -> Tensor:  # (A ⊗ I) M
        return (root @ matrix.reshape(len(root), d, -1)).view(-1, side, side)

    def negative_norm(point: Tensor, rows: Tensor) -> Evaluation:
        root = torch.view_as_complex(point.view(-1, d, d, 2))  # A, with ρ = A†A / ‖A‖²
        weight = point.square().sum(1)
        half = on_input(root, scaled[rows])
        values, vectors = torch.linalg.eigh(on_input(root, half.mH))
        norm = values.abs().sum(1) / weight
        sign = (vectors * values.sign()[:, None]) @ vectors.mH
        blocks = (sign @ half).view(-1, d, d, d, d)
        traced = blocks.diagonal(dim1=2, dim2=4).sum(-1)  # over the output
        ascent = 2 * (traced - norm[:, None, None] * root) / weight[:, None, None]
        return Evaluation(-norm, -torch.view_as_real(ascent).flatten(1))

    maximally_mixed = identity_like(scaled)[:d, :d].expand(batch, d, d) / d**0.5
    start = torch.view_as_real(maximally_mixed).flatten(1)
    found = minimize(negative_norm, start, max_iterations=500, tolerance=tolerance)
    return (-found.value * sizes).abs()


def diamond_distance(choi: Array, target: Array) -> float:
    """‖Λ₁ - Λ₂‖◇ of two Choi matrices of shape (d², d²), from 0 to 2, for at most 3 qubits.

    Some authors call half of this the diamond distance. The maps may lose trace.

    >>> from qpt_ml import unitary_to_choi
    >>> identity, x = unitary_to_choi([[[1, 0], [0, 1]], [[0, 1], [1, 0]]])
    >>> round(diamond_distance(identity, x), 3)
    2.0
    """
    first, second = map_pair(choi, target)
    if first.ndim > 2 or second.ndim > 2 or len(first) > 4**MAX_QUBITS:
        raise InputError(
            f"diamond_distance takes one pair of channels on at most {MAX_QUBITS} qubits, not "
            f"shape {tuple(max(first.shape, second.shape, key=math.prod))}."
        )
    difference = (first - second).detach()
    hermitian = (difference + difference.mH) / 2
    return min(float(diamond_norms(hermitian[None])), 2.0)
