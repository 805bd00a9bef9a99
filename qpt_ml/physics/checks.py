"""Trying a model's ``forward`` before a fit, so that a mistake gets a message with its cure."""

import copy
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError, listing
from .batch import BatchedModel
from .precision import TakesArrays

_Case = tuple[Tensor, dict[str, Tensor]]

_DRAWS, _STRICT_DRAWS = 6, 40
_TOLERANCE = 1e-5


def _cause(error: Exception) -> str:
    """The error, with the last line of the user's own code that led to it."""
    libraries = str(Path(torch.__file__).parents[1]), str(Path(__file__).parents[1])
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(libraries)]
    text = str(error).strip().splitlines()[0].split(". ")[0] if str(error).strip() else ""
    what = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {text}"
    if TakesArrays.__name__ in text and "ufunc" in text:
        what = "NumPy's functions cannot take its arguments. Use torch's, as in torch.sqrt(t1)"
    where = f" in {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""
    return f"{where}: {what.rstrip('.')}"


def _call(model: BatchedModel, vector: Tensor, columns: Mapping[str, Tensor]) -> str:
    named = model.parameters(vector) | dict(columns)
    arguments = ", ".join(f"{name}={float(x):.4g}" for name, x in named.items() if not x.ndim)
    return f"{model.name}.forward({arguments})"


def _tried(model: BatchedModel, vector: Tensor, columns: Mapping[str, Tensor]) -> Any:
    try:
        return model.probe(vector, columns)
    except Exception as error:
        raise InputError(f"{_call(model, vector, columns)} fails{_cause(error)}.") from error


def _flaw(choi: Any, model: BatchedModel) -> str | None:
    """Why this is no Choi matrix of the model's levels, with the cure."""
    d = round(model.side**0.5)
    if not isinstance(choi, Tensor):
        return f"a {type(choi).__name__}, not a tensor. Return evolve(hamiltonian, jumps, time)."
    if choi.shape != (model.side, model.side):
        cure = "Set levels to fit the matrices, and pass evolve one time."
        if choi.shape == (d, d):
            cure = (
                "For a unitary U, return v.outer(v.conj()) with v = U.mT.flatten(), or use evolve."
            )
        return (
            f"shape {tuple(choi.shape)}, but levels = {model.levels} need a Choi matrix of shape "
            f"({model.side}, {model.side}). {cure}"
        )
    if not choi.isfinite().all():
        return (
            "NaN or infinity. Look for a root or logarithm of a negative number, or a division by "
            "zero, and narrow that argument's prior."
        )
    matrix = choi.to(torch.complex128)
    traces = matrix.view(d, d, d, d).diagonal(0, 1, 3).sum(-1)
    is_positive = model.module.completely_positive
    tolerance = _TOLERANCE * (1 if is_positive else max(float(matrix.abs().max()), 1))
    if (matrix - matrix.mH).abs().max() > tolerance:
        cause = "it is not Hermitian"
    elif is_positive and (lowest := float(torch.linalg.eigvalsh(matrix)[0])) < -tolerance:
        cause = f"it has the negative eigenvalue {lowest:.2g}, as from a negative time or chance"
    elif (traces - torch.eye(d)).abs().max() > tolerance:
        cause = "it does not keep the trace"
    else:
        return None
    return (
        f"no channel: {cause}. Return a Choi matrix with the input first and trace {d}, as evolve "
        "does, and keep the priors to what is physical."
    )


def _is_soft(flaw: str) -> bool:
    """Whether the corners of sound priors can give it, as a time offset does with a short pulse."""
    return flaw.startswith("NaN") or "negative eigenvalue" in flaw


def _culprit(model: BatchedModel, bad: _Case, good: _Case) -> str:
    """Name an argument whose value from a sound call mends a flawed one."""
    (vector, columns), index = bad, torch.arange(len(bad[0]))
    mended = {name: (vector, columns | {name: good[1][name]}) for name in columns}
    for k, name in enumerate(model.space.names[: model.n_parameters]):
        mended[name] = good[0].where(index == k, vector), columns
    at_fault = [name for name, case in mended.items() if not _flaw(_tried(model, *case), model)]
    return f" The argument at fault is {listing(map(repr, at_fault))}." if at_fault else ""


def _spread_over(columns: Mapping[str, Tensor], count: int) -> dict[str, Tensor]:
    """Each column's values from its highest to its lowest, since mistakes show at the extremes."""
    return {
        name: x.sort(descending=True).values[torch.linspace(0, len(x) - 1, count).long()]
        for name, x in columns.items()
    }


def check_forward(model: BatchedModel, columns: Mapping[str, Tensor], strict: bool) -> list[str]:
    """Call ``forward`` on draws of the priors, one by one and as a batch.

    Args:
        columns: the values that the counts have, each of shape (settings,).
        strict: refuse a flaw at any draw. A fit can step around some, and warns of a NaN.

    Returns:
        Warnings.
    """
    count = _STRICT_DRAWS if strict else _DRAWS
    vectors, picked = model.space.sample(count, seed=0), _spread_over(columns, count)
    for name in model.weights:
        vectors[:, model.space.slices[name]] = model.module.get_parameter(name).flatten()
    cases = [(x, {name: own[k] for name, own in picked.items()}) for k, x in enumerate(vectors)]
    results = [_tried(model, *case) for case in cases]
    flaws = [_flaw(result, model) for result in results]
    sound = [k for k, flaw in enumerate(flaws) if flaw is None]

    warnings: list[str] = []
    for case, flaw in zip(cases, flaws, strict=True):
        is_fatal = flaw is not None and (strict or not sound or not _is_soft(flaw))
        if flaw is not None and (is_fatal or (flaw.startswith("NaN") and not warnings)):
            culprit = _culprit(model, case, cases[sound[0]]) if sound else ""
            message = f"{_call(model, *case)} returns {flaw}{culprit}"
            if is_fatal:
                raise InputError(message)
            warnings.append(f"{message} The fit leaves such values out.")
    sound_columns = {name: x[sound] for name, x in picked.items()}
    _check_batch(model, vectors[sound], sound_columns, results[sound[0]])
    return warnings


def flaws_at(model: BatchedModel, vector: Tensor, columns: Mapping[str, Tensor]) -> list[str]:
    """A warning if a fitted model is no channel at an end of its columns."""
    ends = _spread_over(columns, 2)
    for k in range(2 if columns else 1):
        own = {name: x[k] for name, x in ends.items()}
        if flaw := _flaw(copy.copy(model).probe(vector, own), model):
            return [f"At the fit, {_call(model, vector, own)} returns {flaw}"]
    return []


def _check_batch(
    model: BatchedModel, vectors: Tensor, columns: Mapping[str, Tensor], expected: Tensor
) -> None:
    place = f"{model.name}.forward"
    still = torch.zeros(1, len(model.varied))
    try:
        found = model.chois(vectors[:2], still, {}, {k: x[None, :2] for k, x in columns.items()})
    except Exception as error:
        raise InputError(
            f"{place} cannot be batched{_cause(error)}. Its arguments "
            f"({', '.join([*model.module.priors, *columns])}) are batches under torch.vmap. Use "
            "torch.where for if; torch's functions for float(), math and NumPy; and rate * X or "
            "torch.stack, not torch.tensor([[rate, ...]]) or writing into a matrix."
        ) from error
    if not (found[0, 0, 0] - expected).abs().max() < 1e-4 * expected.abs().max().clamp(min=1):
        raise InputError(
            f"{place} gives another result for the same arguments. It must keep no state and draw "
            "no random numbers: declare noise between shots in spreads."
        )
