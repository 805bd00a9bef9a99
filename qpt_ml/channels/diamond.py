"""The diamond distance, by semidefinite programming."""

import math
import warnings

import numpy as np

from ..errors import InputError
from .arrays import Array
from .metrics import channel_pair

MAX_QUBITS = 3


def diamond_distance(choi: Array, target: Array) -> float:
    """‖Λ₁ - Λ₂‖◇ of two Choi matrices, from 0 to 2, for at most 3 qubits.

    Some authors call half of this the diamond distance. The program is Watrous's for a difference
    of channels (arXiv:0901.4709), solved through CVXPY to a relative accuracy of about 1e-4.

    >>> from qpt_ml import unitary_to_choi
    >>> identity, x = unitary_to_choi([[[1, 0], [0, 1]], [[0, 1], [1, 0]]])
    >>> round(diamond_distance(identity, x), 3)
    2.0
    """
    first, second = channel_pair(choi, target)
    if first.ndim > 2 or second.ndim > 2 or len(first) > 4**MAX_QUBITS:
        raise InputError(
            f"diamond_distance takes one pair of channels on at most {MAX_QUBITS} qubits, not "
            f"shape {tuple(max(first.shape, second.shape, key=math.prod))}."
        )
    difference, d = (first - second).numpy(force=True), math.isqrt(len(first))
    scale = float(np.linalg.norm(difference))
    if scale < 1e-12:
        return 0.0
    import cvxpy

    bound, level = cvxpy.Variable(difference.shape, hermitian=True), cvxpy.Variable()
    marginal = cvxpy.partial_trace(bound, (d, d), axis=1)
    hermitian = (difference + difference.conj().T) / (2 * scale)
    constraints = [bound >> 0, bound >> hermitian, level * np.eye(d) >> marginal]
    problem = cvxpy.Problem(cvxpy.Minimize(level), constraints)
    with warnings.catch_warnings(action="ignore"):
        problem.solve("SCS", eps=1e-6 if d < 8 else 1e-5, max_iters=20_000)
    if problem.status not in ("optimal", "optimal_inaccurate"):
        raise InputError(f"diamond_distance: the solver ended with '{problem.status}'.")
    return min(2 * scale * float(problem.value), 2.0)
