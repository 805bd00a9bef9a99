"""Functions of a model's parameters, as functions of an optimiser's points."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...channels.arrays import unchecked
from ...channels.metrics import factor_fidelity
from ...channels.representations import choi_to_factor
from ...errors import InputError, check_choice
from ...fitting.estimate import Estimate
from ...physics.batch import BatchedModel
from ...physics.precision import InDouble
from .uncertainty import Uncertainty

OfVectors = Callable[[Tensor], dict[str, Tensor]]
"""From a model's vectors (batch, size) to named figures, each of shape (batch,)."""


def of_parameters(model: BatchedModel, function: Callable[[dict[str, Tensor]], Any]) -> OfVectors:
    """Batch a function from named scalar tensors to named figures."""

    def one(vector: Tensor) -> dict[str, Tensor]:
        found = function(model.parameters(vector))
        return {
            name: torch.as_tensor(x, dtype=torch.float64).reshape(()) for name, x in found.items()
        }

    def many(vectors: Tensor) -> dict[str, Tensor]:
        with unchecked(), InDouble():
            try:
                return torch.vmap(one, chunk_size=max(2**22 // model.entries, 1))(vectors)
            except (RuntimeError, TypeError, ValueError):  # it uses math or NumPy, or it branches
                each = [one(vector) for vector in vectors]
        return {name: torch.stack([found[name] for found in each]) for name in each[0]}

    return many


def of_arguments(model: BatchedModel, function: Callable[..., Any]) -> OfVectors:
    """Batch a function whose arguments are named as the parameters are."""
    known = list(model.module.all_priors)
    listed = inspect.signature(function).parameters.values()
    names = known
    if not any(x.kind is x.VAR_KEYWORD for x in listed):
        wanted = [x.name for x in listed if x.default is x.empty or x.name in known]
        names = [check_choice("the function's arguments", name, known) for name in wanted]

    def named(parameters: dict[str, Tensor]) -> dict[str, Any]:
        found = function(**{name: parameters[name] for name in names})
        if np.prod(getattr(found, "shape", ())) != 1 or isinstance(found, list | tuple | dict):
            raise InputError("function: must return one number. Estimate each by itself.")
        return {"figure": found}

    return of_parameters(model, named)


def fidelities(
    model: BatchedModel, target: Tensor, at: Mapping[str, float], name: str = "process_fidelity"
) -> OfVectors:
    """The process fidelity of one run of the gate at one value of each column."""
    d, factor = round(len(target) ** 0.5), choi_to_factor(target)
    is_unitary = bool(factor[:, 1].abs().max() < 1e-6)

    def of(vectors: Tensor) -> dict[str, Tensor]:
        parts = vectors.split(max(2**21 // model.entries, 1))
        chois = torch.cat(
            [model.on_qubits(model.mean_chois(x, at, 5 if model.side <= 16 else 3)) for x in parts]
        )
        if is_unitary:
            return {name: (chois * target.conj()).sum((1, 2)).real / d**2}
        return {name: factor_fidelity(choi_to_factor(chois.nan_to_num()), factor)}

    return of


def estimate_figures(uncertainty: Uncertainty, *functions: OfVectors) -> dict[str, Estimate]:
    """Every figure of these functions, with its interval."""
    likelihood = uncertainty.likelihood
    n_used = likelihood.model.space.size

    @torch.no_grad()
    def named(points: np.ndarray) -> dict[str, Tensor]:
        vectors = likelihood.values(points)[:, :n_used]
        return {name: x for function in functions for name, x in function(vectors).items()}

    if not (names := list(named(uncertainty.best.points))):
        return {}
    found = uncertainty.estimates(lambda x: torch.stack(list(named(x).values()), 1).numpy(), n_used)
    return dict(zip(names, found, strict=True))
