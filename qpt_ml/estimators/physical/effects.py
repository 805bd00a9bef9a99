"""A model with some of its suspects freed and some parameters drifting, fitted to its counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...fitting.batched import Minima, minimize_batch
from ...fitting.search import distinct
from ...physics.batch import BatchedModel
from ...physics.drifting import Drifting, Motion
from ..directed.score import Linearised
from .likelihood import ModelLikelihood
from .maximum import RIVAL, points_of

_NODES = (3, 4, 6, 9, 15, 31, 63)
_MOST_NODES = 400  # over all spreads
_UNRESOLVED = 0.3  # the quadrature's error, in squared standard errors of the whole table

Named = Mapping[str, Any]


def settled(likelihood: ModelLikelihood, starts: np.ndarray, max_steps: int = 30) -> Minima:
    """To a seventh of a standard error. The starts are near, and each step is costly."""
    return minimize_batch(
        lambda points, _: likelihood.expansion(points),
        starts,
        likelihood.space,
        tolerance=0.01,
        max_steps=max_steps,
        damping=0.01,
    )


def grown(likelihood: ModelLikelihood, starts: np.ndarray) -> np.ndarray:
    """Follow some points through ever longer sequences, so that none slips by a whole turn."""
    repeats = likelihood.rows.design.repeats
    octaves = np.ceil(np.log2(repeats.clip(min=0.5)))
    for octave in np.unique(octaves[repeats > 0])[:-1]:
        stage = likelihood.rough(np.flatnonzero(octaves <= octave))

        def tied(
            points: np.ndarray, members: np.ndarray, stage: Any = stage, to: Any = starts
        ) -> Any:
            return stage.expansion(points).with_spring(points - to[members], np.ones(to.shape[1]))

        starts = minimize_batch(tied, starts, likelihood.space, tolerance=1.0, max_steps=10).points
    return starts


@dataclass(frozen=True)
class Effects:
    """What is added to a model.

    Attributes:
        plain: the model without any.
        freed: priors, by name, in place of the zeros of its suspects.
        courses: for each parameter that drifts, a value for each row, which rises by 1 over the run
            and has a mean of 0.
        n_nodes: of the quadrature over each spread.
    """

    plain: ModelLikelihood
    freed: Named = field(default_factory=dict)
    courses: Mapping[str, np.ndarray] = field(default_factory=dict)
    n_nodes: int = _NODES[0]

    def _motion(self, name: str) -> Motion:
        space, course = self.plain.model.space, self.courses[name]
        k = space.names.index(name)
        width = space.slopes(np.zeros(space.size))[k]
        levels = np.unique(course)
        start = levels[0] if len(levels) == 2 else (levels[0] + levels[-1] - 1) / 2
        return Motion(
            float(width), tuple(space.support[:, k].tolist()), (float(start), float(start + 1))
        )

    @cached_property
    def likelihood(self) -> ModelLikelihood:
        """Of the model with these effects."""
        plain = self.plain
        if not self.freed and not self.courses:
            return plain
        module = plain.model.module.with_priors(**self.freed)
        if self.courses:
            module = Drifting(module, {name: self._motion(name) for name in self.courses})
        model = BatchedModel(module, len(plain.model.levels))
        model.name = plain.model.name
        courses = {f"{name}_course": torch.from_numpy(x) for name, x in self.courses.items()}
        rows = replace(plain.rows, columns={**plain.rows.columns, **courses})
        model.probe(model.space.sample(1, seed=0)[0], {k: x[0] for k, x in rows.columns.items()})
        return ModelLikelihood(model, rows, plain.declared, self.n_nodes)

    def points(self, named: Sequence[Named]) -> np.ndarray:
        """Values that this model lacks are left out."""
        known = self.likelihood.space.slices
        return points_of(self.likelihood, [{k: x[k] for k in x if k in known} for x in named])

    def probabilities(self, named: Sequence[Named]) -> np.ndarray:
        """Shape (batch, settings, outcomes)."""
        return self.likelihood.probabilities(self.likelihood.values(self.points(named))).numpy()

    def named(self, point: np.ndarray) -> dict[str, Tensor]:
        """The values at a point."""
        return self.likelihood.space.named(self.likelihood.values(point))

    def fitted(self, starts: np.ndarray) -> "FittedEffects":
        """The nearest optima, with as many nodes as the spreads turn out to need."""
        effects, n_varied = self, len(self.likelihood.model.varied)
        optima = settled(self.likelihood, starts)
        while True:
            optima = optima.take(distinct(optima, len(starts), RIVAL))
            more = [x for x in _NODES if x > effects.n_nodes and x**n_varied <= _MOST_NODES]
            if not n_varied or not more:
                return FittedEffects(effects, optima, is_resolved=not n_varied)
            finer, best = replace(effects, n_nodes=more[0]), [effects.named(optima.points[0])]
            coarse, fine = effects.probabilities(best)[0], finer.probabilities(best)[0]
            if (self.plain.loss.derivatives(fine)[1] * (fine - coarse) ** 2).sum() < _UNRESOLVED:
                return FittedEffects(effects, optima)
            effects, optima = finer, settled(finer.likelihood, optima.points)


@dataclass(frozen=True)
class FittedEffects:
    """Effects with their optima, the best first."""

    effects: Effects
    optima: Minima
    is_resolved: bool = True

    @cached_property
    def values(self) -> dict[str, Tensor]:
        """At the best optimum."""
        return self.effects.named(self.optima.points[0])

    @cached_property
    def _jacobian(self) -> tuple[np.ndarray, np.ndarray]:
        probabilities, jacobians = self.effects.likelihood.jacobians(self.optima.points[:1])
        return probabilities[0], jacobians[0]

    @cached_property
    def linearised(self) -> Linearised:
        """For score tests."""
        probabilities, jacobian = self._jacobian
        counts = self.effects.plain.rows.counts.numpy()
        return Linearised(probabilities, jacobian.reshape(len(jacobian), -1).T, counts, floor=0.1)

    def response(self, name: str) -> np.ndarray:
        """The derivative of the probabilities (settings, outcomes) by one value."""
        space = self.effects.likelihood.space
        k = space.names.index(name)
        return self._jacobian[1][k] / space.slopes(self.optima.points[0])[k]

    def refitted_optima(self, addition: np.ndarray) -> list[dict[str, Tensor]]:
        """Each optimum, moved to make up for an addition (settings, outcomes) to the fit."""
        space, linear = self.effects.likelihood.space, self.linearised
        step = linear.step(addition) - linear.step(0 * addition)
        return [
            self.effects.named(x) for x in (self.optima.points + step).clip(space.low, space.high)
        ]
