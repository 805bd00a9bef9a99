"""The Levenberg-Marquardt method, for any model that predicts probabilities."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from .losses import Loss

LARGE_MODEL = 500
"""From this many parameters on, a curvature matrix costs many gradients, and is reused."""

_ROUNDING = 1e-14


class Model(Protocol):
    """Probabilities p of shape (rows, outcomes), with their Jacobian J = ∂p / ∂parameters."""

    def probabilities(self, parameters: np.ndarray) -> np.ndarray:
        """The predictions."""

    def gradient(self, parameters: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Jᵀ slopes."""

    def normal_equations(
        self, parameters: np.ndarray, slopes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Jᵀ slopes and Jᵀ diag(weights) J."""


@dataclass(frozen=True)
class Minimum:
    """Where a fit ended, with the loss there and the curvature matrix that it used last."""

    parameters: np.ndarray
    probabilities: np.ndarray
    value: float
    curvature: np.ndarray
    converged: bool


class Cholesky:
    """The factor L of matrix + ridge · I = L Lᵀ. The ridge grows if rounding makes it too small."""

    def __init__(self, matrix: np.ndarray, ridge: float) -> None:
        self.ridge = max(ridge, _ROUNDING * float(matrix.diagonal().max()))
        while np.isfinite(self.ridge):
            shifted = matrix.copy()
            shifted.flat[:: len(matrix) + 1] += self.ridge
            self.lower, failed = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True)
            if not failed:
                return
            self.ridge *= 100
        raise np.linalg.LinAlgError("The curvature matrix is not finite.")

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """(L Lᵀ)⁻¹ vector."""
        return lapack.dpotrs(self.lower, vector, lower=True)[0]

    def inverse_root(self) -> np.ndarray:
        """L⁻ᵀ, whose product with its transpose is the inverse."""
        return lapack.dtrtri(self.lower, lower=True)[0].T


def evaluate(model: Model, loss: Loss, parameters: np.ndarray) -> tuple[np.ndarray, float]:
    """The probabilities and the loss, which is infinite where a long power has overflowed."""
    with np.errstate(over="ignore", invalid="ignore"):
        probabilities = model.probabilities(parameters)
        value = loss.value(probabilities)
    return probabilities, value if np.isfinite(value) else np.inf


def minimise(
    model: Model,
    loss: Loss,
    start: np.ndarray,
    *,
    tolerance: float,
    max_steps: int = 100,
    least_damping: float = 1.0,
    curvature: np.ndarray | None = None,
    first_damping: float = 0.0,
) -> Minimum:
    """Take steps -(JᵀWJ + λ I)⁻¹ ∇loss, with a damping λ that falls while they succeed.

    The damping is the same for all parameters, so a step has no part along directions that
    change no prediction, such as a gauge.

    Args:
        model: the predictions and their derivatives.
        loss: what to minimise.
        start: the first parameters. The loss must be finite there.
        tolerance: stop when a step is expected to gain less than this.
        max_steps: stop after trying so many.
        least_damping: 1 / s², for the longest step s that poorly known parameters should take.
        curvature: an estimate of JᵀWJ at the start, which saves a large model computing it.
        first_damping: λ for the first step.
    """
    parameters, damping = start, max(first_damping, least_damping)
    probabilities, value = evaluate(model, loss, parameters)
    may_reuse = len(start) >= LARGE_MODEL
    is_fresh, has_moved = False, True
    matrix = curvature if curvature is not None else np.empty(0)
    wants_fresh = curvature is None or not may_reuse
    factor, last_expected, small_steps = None, np.inf, 0

    for _ in range(max_steps):
        if wants_fresh:
            gradient, matrix = model.normal_equations(parameters, *loss.derivatives(probabilities))
            is_fresh, factor = True, None
        elif has_moved:
            gradient = model.gradient(parameters, loss.derivatives(probabilities)[0])
        factor = factor or Cholesky(matrix, damping)
        step = -factor.solve(gradient)
        expected = float(factor.ridge * step @ step - gradient @ step) / 2

        # Heavy damping alone can make a step small, so it must be small three times running.
        small_steps = small_steps + 1 if expected < tolerance else 0
        trial = parameters + step
        trial_probabilities, trial_value = evaluate(model, loss, trial)
        if small_steps >= (1 if damping == least_damping else 3):
            if trial_value < value:
                parameters, probabilities, value = trial, trial_probabilities, trial_value
            return Minimum(parameters, probabilities, value, matrix, converged=True)

        if is_fresh and value - expected / 4 < trial_value < value + 100 * expected:
            # Long sequences make narrow, curved valleys. A second step returns to the floor.
            miss = trial_probabilities - probabilities
            slopes, weights = loss.derivatives(probabilities)
            corrected = trial - factor.solve(model.gradient(parameters, slopes + weights * miss))
            corrected_probabilities, corrected_value = evaluate(model, loss, corrected)
            if corrected_value < trial_value:
                trial, trial_probabilities = corrected, corrected_probabilities
                trial_value = corrected_value

        success = (value - trial_value) / expected
        has_moved = success > 0
        if success > 0.6 and damping > least_damping:
            damping, factor = max(damping / 8, least_damping), None
        elif success < 0.2 and is_fresh:
            halving = float(-gradient @ step / (step @ step))  # about halves the step
            damping, factor = max(3 * damping, min(halving, 100 * damping)), None
        if has_moved:
            parameters, probabilities, value = trial, trial_probabilities, trial_value
            is_fresh = False
        is_quick = success > 0.5 and expected < last_expected / 1.5
        wants_fresh = not is_fresh and not (may_reuse and is_quick)
        last_expected = np.inf if wants_fresh else expected
    return Minimum(parameters, probabilities, value, matrix, converged=False)
