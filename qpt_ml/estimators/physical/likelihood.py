"""A model on some counts: what every fit, sampler and planner of a `GateModel` works with."""

import copy
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Beta, Distribution, Normal

from ...errors import InputError
from ...fitting.batched import Expansion
from ...fitting.goodness import negative_log_likelihood
from ...fitting.losses import LeastSquares, Likelihood, Loss, fisher_weights
from ...fitting.space import ParameterSpace
from ...measurement.apparatus import LocalApparatus
from ...measurement.counts import Counts
from ...measurement.design import Design
from ...measurement.free_apparatus import FreeApparatus
from ...physics.batch import BatchedModel
from .predictor import Predictor

_BATCH_ENTRIES = 4e6  # of one call, so that its arrays stay near the cache
_MOST_ENTRIES = 6e7  # the same for one Jacobian, which gains from being taken whole
_LARGEST_CHANCE = 0.45  # at one half, 0 and 1 change places and give a mirror image of the fit
_STEP = 1e-7
_FREE_ERROR = 0.05  # the size of what may move unseen between a free apparatus and the gate
_UNSEEN_COUNTS = 2  # an outcome that is hardly ever seen tells less than its fitted rate promises


def _chance_prior(name: str) -> Distribution:
    """Means of 2% for preparation, 5% for readout, and 17% for the reading of a higher level."""
    rarity = 49.0 if name.startswith("preparation") else 5.0 if name.startswith("two") else 19.0
    return Beta(*torch.tensor([1.0, rarity], dtype=torch.float64))


def _default_priors(apparatus: LocalApparatus, kind: str) -> dict[str, Distribution | float]:
    """The errors of a free apparatus include every flip within the qubits."""
    if not isinstance(apparatus, FreeApparatus):
        return {x: _chance_prior(x) if kind == "fitted" else 0.0 for x in apparatus.names}
    priors = {x: _chance_prior(x) if "two" in x else 0.0 for x in apparatus.names}
    return priors | {
        name: Normal(torch.zeros(shape, dtype=torch.float64), _FREE_ERROR)
        for name, shape in apparatus.shapes.items()
    }


def _for_each_entry(name: str, prior: Distribution | float, shape: tuple[int, int]) -> Distribution:
    """The prior of one error of a free apparatus, for each of its entries."""
    if not isinstance(prior, Normal) or prior.batch_shape not in ((), shape):
        raise InputError(f"misreadings[{name!r}]: give a Normal, such as Normal(0.0, 0.01).")
    return Normal(prior.loc.double().expand(shape), prior.scale.double())


@dataclass(frozen=True)
class Rows:
    """Counts as a model sees them.

    Attributes:
        counts: shape (settings, outcomes), in the order of `LocalApparatus`.
        leakage: what those outcomes say of higher levels.
    """

    design: Design
    columns: Mapping[str, Tensor]
    counts: Tensor
    leakage: Literal["unseen", "total", "by_qubit"] = "unseen"

    @classmethod
    def of(cls, counts: Counts, model: BatchedModel) -> "Rows":
        """A model of qubits alone leaves out the shots that leaked."""
        read = counts.as_read()
        wanted = [*model.module.columns, *model.module.optional_columns]
        columns = {name: read.columns[name] for name in wanted if name in read.columns}
        rows = cls(read.design, columns, read.values)
        if read.leaked is None or max(model.levels) == 2:
            return rows.take(read.values.any(1).nonzero()[:, 0].numpy())
        by_pattern = sum(read.leak_patterns.values(), torch.zeros_like(read.leaked))
        if read.n_qubits == 1 or (read.leak_patterns and by_pattern.allclose(read.leaked)):
            return replace(rows, counts=read.three_level_values(), leakage="by_qubit")
        return replace(
            rows, counts=torch.cat([read.values, read.leaked[:, None]], 1), leakage="total"
        )

    def joined(self, other: "Rows") -> "Rows":
        """With further settings. Those that do not run the gate need no columns."""
        size = other.design.n_settings
        columns = {
            name: torch.cat([x, other.columns.get(name, x[:1].expand(size))])
            for name, x in self.columns.items()
        }
        design = Design.joined([self.design, other.design])
        return Rows(design, columns, torch.cat([self.counts, other.counts]), self.leakage)

    def take(self, settings: np.ndarray) -> "Rows":
        """The settings with these indices."""
        kept = torch.from_numpy(settings)
        columns = {name: column[kept] for name, column in self.columns.items()}
        return Rows(self.design.take(kept), columns, self.counts[kept], self.leakage)


class ModelLikelihood:
    """The probabilities and the likelihood of a model's counts, for many vectors at once.

    A vector of *values* holds the model's free parameters, its weights, and the fitted chances of
    the apparatus, in the order of ``space.names``. Methods on tensors take values, and are
    differentiable. Methods on arrays take the optimisers' *points*; see `ParameterSpace`.

    Args:
        chances: for a chance of the apparatus, a number that fixes it or a prior of its own.
        n_nodes: of the quadrature over each spread.

    Attributes:
        space: the priors, with their draws, density and unconstrained coordinates.
        declared: the prior or the number of each error of the apparatus.
        anchor, stiffness: a spring on points, which is part of the loss. A change of frame (the
            gauge) moves error between a free apparatus and the gate, and changes no prediction.
            So the Gaussian priors of its errors count, and pick the frame nearest to the ideal.
        is_physical: whether every prediction is bound to be a probability.
        tolerance: the gain in loss at which a descent ends. The soft wall under a rare outcome
            makes the last of it slow, for all but physical predictions.
        loss: what `losses` and `expansion` give: half the deviance, unless this is `rough`.
        effort: its ``evaluations`` counts the vectors predicted, here and by copies on other rows.
    """

    def __init__(
        self,
        model: BatchedModel,
        rows: Rows,
        chances: Mapping[str, Distribution | float] | None = None,
        n_nodes: int | None = None,
    ) -> None:
        self.model, self.apparatus = model, LocalApparatus(model.levels, rows.leakage)
        self.effort: Counter[str] = Counter()
        kind = model.module.apparatus
        if kind == "free":
            self.apparatus = FreeApparatus.of(self.apparatus, rows.design)
        self.is_physical = kind != "free" and model.module.completely_positive
        declared = _default_priors(self.apparatus, kind)
        if kind != "ideal":
            declared |= {k: x for k, x in model.module.misreadings.items() if k in declared}
        declared |= chances or {}
        if isinstance(self.apparatus, FreeApparatus):
            declared |= {
                k: _for_each_entry(k, declared[k], x) for k, x in self.apparatus.shapes.items()
            }
        self.declared = declared
        self.fixed_chances = {k: x for k, x in declared.items() if not isinstance(x, Distribution)}
        in_order = sorted(declared.items(), key=lambda item: "_read_as_" in item[0])
        priors = {name: x for name, x in in_order if isinstance(x, Distribution)}
        ceilings = {name: _LARGEST_CHANCE for name in priors if name in self.apparatus.names}
        self.space = ParameterSpace(model.space.priors | priors, ceilings)
        self._n_before_readout = self.space.size - sum("_read_as_" in name for name in priors)
        centres, self.stiffness = np.zeros((2, self.space.size))
        for name in priors.keys() - ceilings.keys():
            own = self.space.slices[name]
            centres[own] = priors[name].mean.flatten()
            self.stiffness[own] = (
                self.space.widths[own] ** 2 / priors[name].variance.flatten().numpy()
            )
        self.anchor = np.where(self.stiffness > 0, self.space.to_points(centres), 0)
        self.tolerance = 5e-4 if self.is_physical else 1e-3 * self.space.size
        is_cheap = model.side <= 16 and len(model.varied) == 1
        self._use(rows, n_nodes or (15 if is_cheap else 5))

    def _use(self, rows: Rows, n_nodes: int) -> None:
        self.rows, self.n_nodes = rows, n_nodes
        self.predictor = Predictor(self.model, self.apparatus, rows.design, rows.columns, n_nodes)
        self.shots = rows.counts.sum(1).numpy()
        self.loss: Loss = Likelihood(rows.counts.numpy())

    def on(self, rows: Rows, n_nodes: int | None = None) -> "ModelLikelihood":
        """The same model and vectors on other rows."""
        other = copy.copy(self)
        other._use(rows, n_nodes or self.n_nodes)
        return other

    def frozen(self) -> "ModelLikelihood":
        """With the module's weights held as they came, and so left out of the vectors."""
        if not self.model.weights:
            return self
        return ModelLikelihood(self.model.frozen(), self.rows, self.declared)

    def rough(self, settings: np.ndarray, n_nodes: int | None = None) -> "ModelLikelihood":
        """Least squares on some settings, which stays tame however poor a prediction is."""
        other = self.on(self.rows.take(settings), n_nodes)
        other.loss = LeastSquares(other.rows.counts.numpy())
        return other

    def chances(self, values: Tensor) -> dict[str, Tensor]:
        """Every error of the apparatus, each with a first dimension for the batch."""
        fixed = {name: values.new_full((len(values),), x) for name, x in self.fixed_chances.items()}
        return fixed | {k: x for k, x in self.space.named(values).items() if k in self.declared}

    def _batch_size(self, vectors_each: int = 1) -> int:
        return max(int(_BATCH_ENTRIES / self.predictor.entries / vectors_each), 1)

    def _predict(self, values: Tensor) -> Tensor:
        self.effort["evaluations"] += len(values)
        return self.predictor(values[:, : self.model.space.size], self.chances(values))

    def _in_batches(self, values: Tensor) -> Iterator[Tensor]:
        return map(self._predict, values.split(self._batch_size()))

    def probabilities(self, values: Tensor) -> Tensor:
        """From shape (batch, size) to (batch, settings, outcomes). NaN where the model fails."""
        return torch.cat(list(self._in_batches(values)))

    def log_likelihood(self, values: Tensor) -> Tensor:
        """Σ n log p, from shape (batch, size) to (batch,); -inf where the model fails."""
        counts = self.rows.counts.to(values)

        def of_batch(predicted: Tensor) -> Tensor:
            found = -negative_log_likelihood(predicted, counts)
            return (
                found if self.is_physical else found.where(predicted.amin((1, 2)) >= 0, torch.nan)
            )

        found = torch.cat(list(map(of_batch, self._in_batches(values))))
        return found.where(found.isfinite(), -torch.inf)

    def values(self, points: np.ndarray) -> Tensor:
        """The vectors at these points."""
        return torch.from_numpy(self.space.to_values(points))

    def _losses(self, probabilities: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            losses = np.array([self.loss.value(one) for one in probabilities])
        # What is no channel can give numbers that are no probabilities.
        return np.where(np.isfinite(losses) & (probabilities.max((1, 2)) < 1.5), losses, np.inf)

    def losses(self, points: np.ndarray) -> np.ndarray:
        """The loss at each point, shape (batch,)."""
        with torch.no_grad():
            parts = [self._losses(x.numpy()) for x in self._in_batches(self.values(points))]
        return np.concatenate(parts) + self.spring_loss(points)

    def spring_loss(self, points: np.ndarray) -> np.ndarray:
        """What the priors of a free apparatus add to the loss, from (..., size) to (...)."""
        return (points - self.anchor) ** 2 @ self.stiffness / 2

    def _shared(self, values: Tensor) -> Tensor:
        """The probabilities of `_differences`' vectors (batch, 1 + size, size).

        A step in the apparatus calls no ``forward``, and one in the readout moves no state either.
        """
        self.effort["evaluations"] += values.shape[:2].numel()
        count, n_own, width = len(values), self.model.space.size, 1 + self._n_before_readout

        def filled_up(found: Tensor, width: int) -> Tensor:
            found = found.unflatten(0, (count, -1))
            copies = found[:, :1].expand(-1, width - found.shape[1], *found.shape[2:])
            return torch.cat([found, copies], 1).flatten(0, 1)

        gates = filled_up(self.predictor.gates(values[:, : 1 + n_own, :n_own].flatten(0, 1)), width)
        true = self.predictor.true_outcomes(gates, self.chances(values[:, :width].flatten(0, 1)))
        true = filled_up(true, values.shape[1])
        return self.predictor.read(true, self.chances(values.flatten(0, 1))).unflatten(
            0, (count, -1)
        )

    @torch.no_grad()
    def _differences(self, points: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`jacobians`, from a step along each coordinate.

        A point and its steps go through one call, so an integrator treats them alike.
        """
        moves = np.pad(steps[..., None] * np.eye(self.space.size), [(0, 0), (1, 0), (0, 0)])
        values = self.values(points[:, None] + moves)
        most = max(int(_MOST_ENTRIES / self.predictor.entries), 1)
        if len(points) > 1 or self.model.space.size <= most:
            parts = [self._shared(values).numpy()]
        else:
            groups = (torch.cat([values[0, :1], moved]) for moved in values[0, 1:].split(most))
            parts = [self._predict(group)[None].numpy() for group in groups]
        changes = np.concatenate([part[:, 1:] - part[:, :1] for part in parts], 1)
        return parts[0][:, 0], changes / steps[..., None, None]

    def _jacobians(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Forward differences cost one prediction for each parameter; autograd costs eight."""
        size = self._batch_size(1 + self.model.space.size)
        for part in np.split(points, range(size, len(points), size)):
            near_zero = abs(self.space.to_values(part) / self.space.slopes(part))
            steps = _STEP * near_zero.clip(0.01, 1)
            steps = np.where(part + steps > self.space.high, -steps, steps)
            yield self._differences(part, steps)

    def jacobians(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Probabilities (batch, settings, outcomes), with (batch, size, settings, outcomes)."""
        if len(points) == 1:
            return next(self._jacobians(points))
        probabilities, jacobians = zip(*self._jacobians(points), strict=True)
        return np.concatenate(probabilities), np.concatenate(jacobians)

    def expansion(self, points: np.ndarray) -> Expansion:
        """The loss at each point, with its gradient and the Fisher information."""
        parts = []
        for probabilities, jacobians in self._jacobians(points):
            count, losses = len(probabilities), self._losses(probabilities)
            flat = jacobians.reshape(count, self.space.size, -1)
            with np.errstate(all="ignore"):
                slopes, weights = self.loss.derivatives(probabilities)
                weights = np.broadcast_to(weights, slopes.shape).reshape(count, 1, -1)
                gradients = (flat @ slopes.reshape(count, -1, 1))[..., 0]
                curvatures = (flat * weights) @ flat.swapaxes(1, 2)
            has_failed = ~(np.isfinite(losses) & np.isfinite(curvatures).all((1, 2)))
            losses[has_failed], gradients[has_failed], curvatures[has_failed] = np.inf, 0, 0
            parts.append((losses, gradients, curvatures))
        found = Expansion(*map(np.concatenate, zip(*parts, strict=True)))
        return found.with_spring(points - self.anchor, self.stiffness)

    def information_weights(self, probabilities: np.ndarray) -> np.ndarray:
        """N / p for each outcome, with more caution if no wall keeps a rare one above zero."""
        if not self.is_physical:
            probabilities = probabilities.clip(min=0) + _UNSEEN_COUNTS / self.shots[:, None]
        return fisher_weights(probabilities, self.shots)

    def weighted_jacobian(self, point: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """J of shape (settings · outcomes, size), for which JᵀJ is the Fisher information.

        It takes central differences over a hundredth of a standard error, which ``curvature``
        gives. That is exact enough to show which directions change nothing.
        """
        steps = (0.01 / np.sqrt(curvature.diagonal() + 1e-30)).clip(1e-10, 1e-5)
        inside = point.clip(self.space.low + steps, self.space.high - steps)
        probabilities, ahead = self._differences(inside[None], steps[None])
        behind = self._differences(inside[None], -steps[None])[1]
        weights = self.information_weights(np.nan_to_num(probabilities[0]))
        return (np.nan_to_num(ahead + behind) / 2 * np.sqrt(weights)).reshape(len(point), -1).T
