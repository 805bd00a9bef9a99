"""Any model, with some of its parameters moving during the run."""

from collections.abc import Mapping
from typing import NamedTuple

from torch import Tensor
from torch.distributions import Normal

from .model import GateModel


class Motion(NamedTuple):
    """How one parameter moves.

    Attributes:
        width: of the prior of its drift.
        support: what it cannot leave, as a rate cannot fall below zero.
        ends: its course at the start of the run and at the end. They differ by 1.
    """

    width: float
    support: tuple[float, float]
    ends: tuple[float, float]


class Drifting(GateModel):
    """Each moving parameter is its mean, plus ``NAME_drift`` times the column ``NAME_course``."""

    def __init__(self, steady: GateModel, motions: Mapping[str, Motion]) -> None:
        super().__init__()
        self.steady, self.motions = steady, dict(motions)
        self.levels, self.apparatus, self.spreads = steady.levels, steady.apparatus, steady.spreads
        self.profiles, self.completely_positive = steady.profiles, steady.completely_positive
        drifts = {f"{name}_drift": Normal(0.0, x.width) for name, x in motions.items()}
        self.priors = {**steady.priors, **drifts}

    @property
    def columns(self) -> list[str]:
        """Those of the steady model."""
        return self.steady.columns

    @property
    def optional_columns(self) -> list[str]:
        """Without its course, a parameter is at its mean."""
        return self.steady.optional_columns + [f"{name}_course" for name in self.motions]

    def forward(self, **given: Tensor) -> Tensor:
        """The Choi matrix of one run, at one moment."""
        for name, motion in self.motions.items():
            moved = given.pop(f"{name}_drift") * given.pop(f"{name}_course", 0.0)
            given[name] = (given[name] + moved).clamp(*motion.support)
        return self.steady.forward(**given)

    def figures(self, parameters: dict[str, Tensor], target: Tensor | None) -> dict[str, Tensor]:
        """The steady model's, and each moving parameter at both ends of the run."""
        figures = dict(self.steady.figures(parameters, target))
        for name, motion in self.motions.items():
            for end, course in zip(("start", "end"), motion.ends, strict=True):
                figures[f"{name}_at_{end}"] = (
                    parameters[name] + course * parameters[f"{name}_drift"]
                )
        return figures
