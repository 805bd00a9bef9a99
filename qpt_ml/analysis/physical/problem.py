"""What a user asks of a physical model, checked against the counts."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor, float64, tensor
from torch.distributions import Uniform

from ...errors import InputError, check_choice, check_number, listing, suggestion
from ...estimators.physical.large import likelihood_of
from ...estimators.physical.likelihood import ModelLikelihood, Rows
from ...estimators.tune_up.table import read_duration
from ...io.calibration import calibration_source
from ...io.counts import numeric_columns, read_counts, read_together
from ...io.targets import target_choi
from ...measurement.counts import Counts
from ...measurement.readout import Readout
from ...physics.batch import BatchedModel
from ...physics.checks import check_forward
from ...physics.model import APPARATUSES, GateModel, check_declaration
from ...physics.shipped import as_model
from ..request import provenance, run_times

_SHOTS_OF_INTENSITIES = 1e4  # for the search; their scatter then sets the true scale


@dataclass(frozen=True)
class Problem:
    """A checked model on some counts: the start of every method of `fit`.

    Attributes:
        likelihood: its rows are those of the counts, and then those of a calibration.
        model: as the user's module, adapted to the counts.
        target: a Choi matrix on the qubits.
        at: the value of each column at which the gate meets the target; None if one is not known.
        duration: of the gate, for T1 and T2.
        times: when each row of the likelihood was run, if that is known.
    """

    likelihood: ModelLikelihood
    model: GateModel
    counts: Counts
    target: Tensor | None
    at: dict[str, float] | None
    warnings: list[str]
    provenance: dict[str, str]
    duration: float | None = None
    times: np.ndarray | None = None


def typed_number(place: str, text: Any) -> float:
    """A number from a command or a config."""
    try:
        return check_number(place, float(text))
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: {text!r} is not a finite number.") from error


def typed_priors(given: Mapping[str, Any]) -> dict[str, Any]:
    """From a command or a config: ``LOW:HIGH`` or a pair is a range, and a number is fixed."""
    priors = dict(given)
    for name, text in given.items():
        if isinstance(text, str | list):
            ends = [
                typed_number(f"prior {name}", x)
                for x in (text.split(":") if isinstance(text, str) else text)
            ]
            if len(ends) != 1 and (len(ends) != 2 or ends[0] >= ends[1]):
                raise InputError(
                    f"prior {name}: {text!r} is no range. Write LOW:HIGH, or a number."
                )
            priors[name] = ends[0] if len(ends) == 1 else Uniform(*tensor(ends, dtype=float64))
    return priors


def _missing(model: GateModel, name: str, present: list[str], source: str) -> InputError:
    has = f"Its columns of numbers are {listing(present, 'and')}." if present else ""
    cure = f"Rename the argument or the column, or add '{name}' to priors."
    if type(model).__module__.startswith("qpt_ml."):
        cure = "Add that column, in the unit that its name says."
    return InputError(
        f"{type(model).__name__}.forward: the argument '{name}' has no prior, and {source} has no "
        f"such column.{suggestion(name, [*present, *model.priors])} {has} {cure}".replace("  ", " ")
    )


def counts_for(source: Any, model: GateModel, time: str | None = None, **reading: Any) -> Counts:
    """The counts of a file, a list of files or a DataFrame, with the columns that a model takes.

    Args:
        time: a further column, which says when each row was run.
        reading: options of `read_counts`.
    """
    if isinstance(source, Counts):
        for name in model.columns:
            if name not in source.columns:
                error = _missing(model, name, list(source.columns), "Counts.columns")
                raise InputError(f"{error} read_counts keeps a column with columns=['{name}'].")
        return source
    are_files = isinstance(source, list) and all(isinstance(x, str | Path) for x in source)
    present = numeric_columns(source[0] if are_files and source else source, **reading)
    wanted = model.columns + [name for name in model.optional_columns if name in present]
    try:
        columns = wanted if time is None or time in wanted else [*wanted, time]
        return (read_together if are_files else read_counts)(source, columns=columns, **reading)
    except InputError as error:
        absent = [x for x in wanted if x not in present and f"is named '{x}'" in str(error)]
        if absent:
            raise _missing(model, absent[0], present, str(error).split(": ")[0]) from error
        if unused := [x for x in present if f"--by {shlex.quote(x)} " in str(error)]:
            raise InputError(
                f"{str(error).partition(' Add --by ')[0]} Give {type(model).__name__}.forward an "
                f"argument '{unused[0]}'. If the column has no effect, add --ignore-columns "
                f"{shlex.quote(unused[0])}."
            ) from error
        raise


def _chances_of(readout: Readout, n_qubits: int) -> dict[str, float]:
    """Each qubit's readout errors, averaged over the states of the others."""
    matrix = readout.matrix.view(2 * n_qubits * [2])
    chances: dict[str, float] = {}
    for k in range(n_qubits):
        own = matrix.movedim((k, n_qubits + k), (0, 1)).reshape(2, 2, -1).sum(2) / 2 ** (
            n_qubits - 1
        )
        chances |= {
            f"zero_read_as_one_{k}": float(own[1, 0]),
            f"one_read_as_zero_{k}": float(own[0, 1]),
        }
    return chances


def _calibrated(model: BatchedModel, rows: Rows, calibration: Counts | Readout) -> ModelLikelihood:
    """Matrices are taken as exact. Counts join the fit, so that their shot noise is allowed for."""
    if isinstance(calibration, Readout):
        return likelihood_of(model, rows, _chances_of(calibration, len(model.levels)))
    extra = Rows.of(calibration, model)
    if extra.leakage != rows.leakage or calibration.intensities:
        raise InputError("calibration: must have counts of the same outcomes as the data have.")
    no_gate = replace(extra.design, repeats=np.zeros_like(extra.design.repeats))
    if model.module.apparatus == "ideal":
        model.module.apparatus = "fitted"
    return likelihood_of(model, rows.joined(replace(extra, design=no_gate, columns={})))


def _operating_point(rows: Rows, at: Mapping[str, float] | None) -> dict[str, float] | None:
    if not isinstance(at, Mapping | None):
        raise InputError("at: give a value for each column, as in {'duration_us': 0.2}.")
    point = {name: float(x[0]) for name, x in rows.columns.items() if (x == x[0]).all()}
    for name, value in (at or {}).items():
        point[check_choice("at", name, rows.columns or ["no column"])] = check_number(
            f"at[{name!r}]", value
        )
    return point if len(point) == len(rows.columns) else None


def _times(counts: Counts, column: str | None, own: Rows, n_rows: int) -> np.ndarray | None:
    """A calibration's rows, which follow the counts' own, are put in the middle of the run."""
    times = run_times(counts, column)
    if times is None:
        return None
    if len(own.counts) < len(times):
        times = times[counts.values.any(1).numpy()]
    return np.pad(times, (0, n_rows - len(times)), "median")


def make_problem(
    source: Any,
    model: Any,
    *,
    target: Any = None,
    at: Mapping[str, float] | None = None,
    priors: Mapping[str, Any] | None = None,
    calibration: Any = None,
    apparatus: str | None = None,
    duration: float | str | None = None,
    time: str | None = None,
    strict: bool = False,
) -> Problem:
    """Read and check everything that `fit` is given. For ``strict``, see `check_forward`."""
    module = as_model(model)
    check_declaration(module)
    if duration is not None and target is None:
        raise InputError("duration: T1 and T2 come from the error budget, which needs a target.")
    if time is not None and not module.drifts:
        raise InputError(f"time: {type(module).__name__} names no parameter in its drifts.")
    counts = counts_for(source, module, time)
    ideal = None if target is None else target_choi(target, counts.n_qubits)
    module = module.adapted(counts, ideal)
    if not isinstance(priors, Mapping | None):
        raise InputError("priors: give names with distributions or numbers, as in {'t1': 30.0}.")
    module = module.with_priors(**priors or {})
    module.apparatus = check_choice("apparatus", apparatus or module.apparatus, APPARATUSES)
    batched = BatchedModel(module, counts.n_qubits)
    rows = Rows.of(counts, batched)
    warnings = [*counts.warnings, *check_forward(batched, rows.columns, strict)]
    if counts.intensities:
        rows = replace(
            rows, counts=rows.counts * (_SHOTS_OF_INTENSITIES / rows.counts.sum(1, keepdim=True))
        )
    if rows.leakage == "unseen" and counts.leaked is not None and counts.leaked.any():
        warnings.append(
            f"{int(counts.leaked.sum()):,} shots leaked, and are left out, since the model has two "
            "levels for each qubit. Give it three to fit them."
        )

    given = counts.calibration if calibration is None else calibration
    if given is None or given is False:
        likelihood = likelihood_of(batched, rows)
    else:
        found = calibration_source(given, counts)
        likelihood = _calibrated(batched, rows, found)
        if isinstance(found, Readout) and found.model == "correlated":
            warnings.append("Only each qubit's own errors are taken from the calibration's matrix.")
    if not likelihood.space.size:
        raise InputError(f"{batched.name}: has nothing to fit. Give a parameter a prior.")
    point = _operating_point(rows, at)
    if ideal is not None and point is None:
        name = next(x for x in rows.columns if x not in (at or {}) and rows.columns[x].std() > 0)
        warnings.append(
            f"The gate depends on '{name}', so it has no one fidelity to the target. Name a value "
            f"with at={{'{name}': ...}}, or --at {name}=VALUE."
        )
    kind = type(module)
    named = {"model": f"{kind.__module__}.{kind.__qualname__}", "target": target, "at": at or None}
    named |= {"calibration": given, "apparatus": apparatus, "duration": duration, "time": time}
    options = provenance({**counts.source, **named})
    times = _times(counts, time, rows, len(likelihood.rows.counts))
    return Problem(
        likelihood, module, counts, ideal, point, warnings, options, read_duration(duration), times
    )
