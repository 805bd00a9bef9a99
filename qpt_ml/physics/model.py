"""The base of every physical model."""

import copy
import inspect
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Distribution

from ..channels.evolution import MAX_STATES
from ..errors import InputError, check_choice, check_integer, check_number, listing, suggestion
from ..fitting.space import check_prior
from ..measurement.counts import Counts

APPARATUSES = ("free", "fitted", "ideal")

_MOST_SPREADS = 3


class GateModel(torch.nn.Module):
    """A gate as a function of a few named parameters. `fit` finds them from counts.

    A subclass sets ``priors`` and writes ``forward``. That takes scalar tensors by name, and
    returns the Choi matrix of one run of the gate, usually from `evolve`. Its arguments are the
    parameters, and then any columns of the counts; a column with a default may be missing. It runs
    under `torch.vmap`, so it must not branch on a value or turn one into a Python number. Any
    `torch.nn.Parameter` of the module is trained with the rest.

    Attributes:
        levels: of each subsystem: (3, 3) for two transmons that can leak. At most 27 states in
            all. None takes a qubit for each that was measured.
        apparatus: ``fitted``, with flips in each qubit's preparation and readout; ``ideal``; or
            ``free``, where each input and axis has an error of its own, which may tilt it.
        misreadings: other priors for the errors of the apparatus, by their names in a result.
        completely_positive: False lets ``forward`` return any map that keeps the trace. A small
            rate then has no wall at zero to bias it.
        priors: for each parameter a torch distribution, or a number that fixes it. The support
            is the range of a fit. The shape guides its search, and counts only in posteriors.
        spreads: for a parameter that varies from shot to shot, the prior of its Gaussian's
            standard deviation. That is fitted as ``NAME_spread``.
        suspects: effects that a gate may lack, each as priors for what is otherwise fixed. The
            first is its amount, a parameter that is fixed at 0 or a ``NAME_spread``. A second is
            scanned, as a detuning. `fit` frees those that it finds, and gives limits for the rest.
        drifts: the parameters that `fit` tests for drift, if it knows when each row was run.
        profiles: False takes the likelihood to be Gaussian for the intervals, which is quicker.
        starts: how many draws of the priors the search descends from. None chooses by the
            model's cost, and 0 relies on `guess`. With 0 and no profiles, a guess is tried only
            if those before it leave a misfit, and hundreds of unbounded parameters are cheap:
            if need be, their errors come from a sample of the columns' values.

    >>> import qpt_ml
    >>> X, LOWER = torch.tensor([[0.0, 1], [1, 0]]), torch.tensor([[0.0, 1], [0, 0]])
    >>> class Rabi(qpt_ml.GateModel):
    ...     priors = {"rate": torch.distributions.Uniform(0.0, 60.0), "t1": 20.0}
    ...     def forward(self, rate, t1, duration_us):
    ...         return qpt_ml.evolve(rate / 2 * X, [LOWER / t1.sqrt()], duration_us)
    >>> Rabi().columns
    ['duration_us']
    """

    levels: tuple[int, ...] | None = None
    apparatus: str = "fitted"
    completely_positive: bool = True
    misreadings: Mapping[str, Distribution | float] = {}
    priors: Mapping[str, Distribution | float] = {}
    spreads: Mapping[str, Distribution | float] = {}
    suspects: Sequence[Mapping[str, Distribution | float]] = ()
    drifts: Sequence[str] = ()
    profiles: bool = True
    starts: int | None = None

    def figures(self, parameters: dict[str, Tensor], target: Tensor | None) -> dict[str, Tensor]:
        """Functions of the parameters that a fit should report too, in ``estimates``.

        Args:
            parameters: scalar tensors, the fixed ones and the spreads among them.
            target: the Choi matrix of the ideal gate on the qubits, if the user named one.
        """
        return {}

    def guess(self, counts: Counts, target: Tensor | None) -> list[dict[str, Any]]:
        """Starts that a fit tries beside its own. What one leaves out starts at its median."""
        return []

    def adapted(self, counts: Counts, target: Tensor | None) -> Self:
        """The model to fit to these counts, if its levels or priors depend on them."""
        return self

    def with_priors(self, **priors: Distribution | float) -> Self:
        """A copy with other priors. A number fixes a parameter, or a ``NAME_spread``.

        A suspect whose amount is named is no longer looked for: it is fixed, or always fitted.
        """
        changed, suspects = copy.copy(self), []
        for suspect in self.suspects:
            amount = next(iter(suspect))
            if amount not in priors:
                suspects.append({name: priors.pop(name, x) for name, x in suspect.items()})
            elif isinstance(priors[amount], Distribution) or priors[amount] != 0:
                priors = {**suspect, **priors}
        changed.suspects = tuple(suspects)
        changed.misreadings = {name: priors.pop(name, x) for name, x in self.misreadings.items()}
        own, spreads = dict(self.priors), dict(self.spreads)
        for name, prior in priors.items():
            varied = name.removesuffix("_spread")
            if name not in own and varied in own:
                spreads[varied] = prior
            else:
                own[check_choice("priors", name, own)] = prior
        changed.priors, changed.spreads = own, spreads
        return changed

    @property
    def is_one_descent(self) -> bool:
        """Whether a fit follows one point at a time, with no search and no profiles."""
        return self.starts == 0 and not self.profiles

    @property
    def all_priors(self) -> dict[str, Distribution | float]:
        """Those of the parameters, and then of the spreads."""
        return {**self.priors, **{f"{name}_spread": x for name, x in self.spreads.items()}}

    @property
    def columns(self) -> list[str]:
        """The arguments of ``forward`` that the counts must supply."""
        return [
            x.name for x in _arguments(self) if x.name not in self.priors and x.default is x.empty
        ]

    @property
    def optional_columns(self) -> list[str]:
        """Those that have a default."""
        others = (x for x in _arguments(self) if x.name not in self.priors)
        return [x.name for x in others if x.default is not x.empty]


def _arguments(model: GateModel) -> list[inspect.Parameter]:
    listed = inspect.signature(model.forward).parameters.values()
    return [x for x in listed if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)]


def check_declaration(model: GateModel) -> None:
    """Refuse attributes and arguments that do not fit together. It does not run ``forward``."""
    name = type(model).__name__
    if not hasattr(model, "_parameters"):
        raise InputError(f"{name}: its __init__ must first call super().__init__().")
    if type(model).forward is torch.nn.Module.forward:
        raise InputError(f"{name}: has no forward. Write one that returns evolve(H, jumps, time).")
    check_choice(f"{name}.apparatus", model.apparatus, APPARATUSES)
    if model.starts is not None:
        check_integer(f"{name}.starts", model.starts, 0, 100_000)
    if model.levels is not None:
        if not isinstance(model.levels, tuple | list) or not model.levels:
            raise InputError(f"{name}.levels: give a tuple, such as (2,) or (3, 3).")
        states = math.prod(check_integer(f"{name}.levels", size, 2) for size in model.levels)
        if states > MAX_STATES:
            raise InputError(
                f"{name}.levels: {states:,} states are above the limit of {MAX_STATES}. Keep fewer "
                "levels."
            )
    for attribute in ("priors", "spreads"):
        if not isinstance(given := getattr(model, attribute), Mapping):
            raise InputError(f"{name}.{attribute}: give a dictionary from names to priors.")
        for key, prior in given.items():
            place = f"{name}.{attribute}[{key!r}]"
            if isinstance(prior, Real | list):
                for number in np.asarray(prior).ravel().tolist():
                    check_number(place, number)
            else:
                check_prior(place, prior)
    _check_spreads(model)
    _check_suspects(model)

    arguments = [x.name for x in _arguments(model)]
    takes_any = inspect.getfullargspec(model.forward).varkw is not None
    if not takes_any and (unused := [key for key in model.priors if key not in arguments]):
        raise InputError(
            f"{name}.forward: takes no argument {listing(map(repr, unused))}, which has a prior."
            f"{suggestion(unused[0], arguments)} Add the argument, or remove the prior."
        )
    if "repeats" in arguments:
        raise InputError(
            f"{name}.forward: takes 'repeats', but describes one run of the gate, which the fit "
            "repeats. Remove the argument."
        )


def _check_suspects(model: GateModel) -> None:
    name = type(model).__name__
    for key in [model.drifts] if isinstance(model.drifts, str) else model.drifts:
        check_choice(f"{name}.drifts", key, model.priors or ["a name in priors"])
    for suspect in model.suspects:
        if not isinstance(suspect, Mapping) or not 1 <= len(suspect) <= 2:
            raise InputError(
                f"{name}.suspects: give a list of dictionaries, each with the prior of an amount "
                "and at most one more."
            )
        amount = next(iter(suspect))
        check_prior(f"{name}.suspects[{amount!r}]", suspect[amount])
        for key in suspect:
            check_choice(f"{name}.suspects", key.removesuffix("_spread"), model.priors)
        if model.all_priors.get(amount, 0) != 0:
            raise InputError(f"{name}.priors[{amount!r}]: a suspect's amount must be fixed at 0.")


def _check_spreads(model: GateModel) -> None:
    place = f"{type(model).__name__}.spreads"
    if len(model.spreads) > _MOST_SPREADS:
        raise InputError(f"{place}: at most {_MOST_SPREADS} parameters can vary between shots.")
    for key, prior in model.spreads.items():
        check_choice(place, key, model.priors or ["a name in priors"])
        if any(getattr(x, "batch_shape", ()) for x in (prior, model.priors[key])):
            raise InputError(f"{place}[{key!r}]: only a single number can vary, not an array.")
        support = getattr(prior, "support", None)
        lowest: Any = prior if support is None else getattr(support, "lower_bound", -1)
        if lowest < 0:
            raise InputError(
                f"{place}[{key!r}]: a spread cannot be negative. Use HalfNormal or Uniform(0.0, "
                "...)."
            )
