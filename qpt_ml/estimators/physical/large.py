"""The likelihood of a model with hundreds of parameters, such as a whole two-qubit generator.

A Jacobian costs a prediction for each parameter, and autograd's gradient only a few in all. So
each step takes an exact gradient, and steers by a Jacobian that is rough and seldom renewed.
"""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Distribution

from ...fitting.batched import Minima
from ...fitting.levenberg_marquardt import minimize
from ...physics.batch import BatchedModel
from .likelihood import ModelLikelihood, Rows

_JACOBIAN_ENTRIES = 4e7  # beyond this cost, it is taken on a sample of the gates
_FEWEST_GATES = 20
_SAME_JACOBIAN = 0.05  # until the point has moved by so many widths of its prior


class LargeLikelihood(ModelLikelihood):
    """It descends from one point at a time, and so suits no search. Its priors have no walls."""

    def _use(self, rows: Rows, n_nodes: int) -> None:
        super()._use(rows, n_nodes)
        # Neighbouring values of a column are alike, so the middle gate of a run stands for it.
        gate_of = np.unique(self.predictor.gate_of, return_inverse=True)[1]
        shots = np.bincount(gate_of, self.shots)
        shares = np.zeros_like(shots)
        affordable = _JACOBIAN_ENTRIES / (self.space.size * self.predictor.entries) * len(shots)
        n_runs = min(len(shots), max(int(affordable), _FEWEST_GATES))
        for run in np.array_split(np.arange(len(shots)), n_runs):
            shares[run[len(run) // 2]] = shots[run].sum() / shots[run[len(run) // 2]]
        self._sampled = np.flatnonzero(shares[gate_of])
        self._shares = shares[gate_of][self._sampled, None]
        self._sample: ModelLikelihood | None = None

    def sampled_jacobian(self, point: np.ndarray) -> np.ndarray:
        """Of the settings that stand for all, shape (size, sampled, outcomes)."""
        if self._sample is None:
            is_whole = len(self._sampled) == len(self.shots)
            self._sample = self if is_whole else self.on(self.rows.take(self._sampled))
        return self._sample.jacobians(point[None])[1][0]

    def information(self, sampled_jacobian: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Jᵀ diag(weights) J, for weights of shape (settings, outcomes)."""
        weighted = sampled_jacobian * np.sqrt(self._shares * weights[self._sampled])
        flat = weighted.reshape(len(weighted), -1)
        return flat @ flat.T

    def descend(self, start: np.ndarray, tolerance: float) -> Minima:
        """The nearest optimum from one start."""
        path = _Descent(self)
        found = minimize(path, path, start, tolerance=tolerance, least_damping=0.01, max_steps=60)
        loss = path.value(found.probabilities)
        gradient = path.gradient(found.parameters, path.derivatives(found.probabilities)[0])
        parts = found.parameters, loss, gradient, found.curvature, found.converged
        return Minima(*(np.array([part]) for part in parts))

    def weighted_jacobian(self, point: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """A square matrix with the same JᵀJ."""
        predicted = self.probabilities(self.values(point[None]))[0].numpy()
        weights = self.information_weights(predicted)
        information = self.information(self.sampled_jacobian(point), weights)
        strengths, directions = np.linalg.eigh(information)
        return np.sqrt(strengths.clip(min=0))[:, None] * directions.T


class _Descent:
    """The model and the loss of `minimize`. A prediction is the probabilities, then the point."""

    def __init__(self, likelihood: LargeLikelihood) -> None:
        self.likelihood, self.size = likelihood, likelihood.space.size
        self._jacobian: np.ndarray | None = None
        self._taken_at = np.zeros(self.size)
        self._last: tuple[np.ndarray, Tensor, Tensor] | None = None

    def _split(self, joined: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return joined[: -self.size].reshape(self.likelihood.rows.counts.shape), joined[-self.size :]

    @torch.enable_grad()
    def _traced(self, point: np.ndarray) -> tuple[Tensor, Tensor]:
        """The values and their probabilities. A gradient mostly follows at the last point tried."""
        if self._last is None or not np.array_equal(self._last[0], point):
            values = self.likelihood.values(point[None]).requires_grad_()
            self._last = point.copy(), values, self.likelihood.probabilities(values)[0]
        return self._last[1:]

    def probabilities(self, parameters: np.ndarray) -> np.ndarray:
        return np.append(self._traced(parameters)[1].detach().numpy(), parameters)

    def value(self, probabilities: np.ndarray) -> float:
        predicted, point = self._split(probabilities)
        with np.errstate(all="ignore"):
            loss = self.likelihood.loss.value(predicted) + self.likelihood.spring_loss(point)
        return float(np.nan_to_num(loss, nan=np.inf, posinf=np.inf))

    def derivatives(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        predicted, point = self._split(probabilities)
        slopes, weights = self.likelihood.loss.derivatives(predicted)
        stiffness = self.likelihood.stiffness
        pull = stiffness * (point - self.likelihood.anchor)
        return np.append(slopes, pull), np.append(weights, stiffness)

    def gradient(self, parameters: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        of_predicted, pull = self._split(slopes)
        values, predicted = self._traced(parameters)
        with torch.enable_grad():  # of one number, since weights for the outputs would load SymPy
            linearised = (predicted * torch.from_numpy(of_predicted)).sum()
        by_values = torch.autograd.grad(linearised, values, retain_graph=True)[0][0]
        return by_values.numpy() * self.likelihood.space.slopes(parameters) + pull

    def normal_equations(
        self, parameters: np.ndarray, slopes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        moved = abs(parameters - self._taken_at)[: self.likelihood.model.space.size]
        if self._jacobian is None or (moved > _SAME_JACOBIAN).any():
            self._jacobian = self.likelihood.sampled_jacobian(parameters)
            self._taken_at = parameters
        of_predicted, stiffness = self._split(weights)
        curvature = self.likelihood.information(self._jacobian, of_predicted) + np.diag(stiffness)
        return self.gradient(parameters, slopes), curvature


def likelihood_of(
    model: BatchedModel, rows: Rows, chances: Mapping[str, Distribution | float] | None = None
) -> ModelLikelihood:
    """Of the kind that suits the model."""
    has_flips = model.module.apparatus == "fitted" or max(model.levels) > 2
    has_walls = has_flips or np.isfinite(model.space.support).any()
    is_large = model.module.is_one_descent and not has_walls and not model.weights
    return (LargeLikelihood if is_large else ModelLikelihood)(model, rows, chances)
