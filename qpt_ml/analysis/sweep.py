"""Tomography at each value of a parameter, and its trend."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch

from ..channels.representations import unitary_to_choi
from ..errors import InputError, check_flag, some
from ..estimators.idle import IdleFit, idle_figures
from ..estimators.result import share_slow_figures
from ..fitting.estimate import Estimate
from ..fitting.goodness import GoodnessOfFit
from ..io.archives import read_archive, write_archive
from ..io.files import PathLike, write_json
from ..io.plain import as_plain, filled
from ..io.stacks import stacked, unstacked
from ..measurement.counts import Counts
from ..progress import working
from ..report import sweep as report
from ..report.result import Result, check_free
from ..threads import one_blas_thread, threads_for
from .channel_fields import fidelity_to
from .idle_times import Times, Value, as_times
from .reconstruct import fulfil
from .request import make_requests
from .result import Reconstruction
from .sequences.result import SequenceReconstruction

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_FEWEST_SETTINGS = 4
_MOST_IDLE_QUBITS = 2
_IDLE_COLUMN = re.compile(r"delay|wait|idle|duration|^(tau|time|t)(?![a-z])")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result, Mapping[Value, Reconstruction]):
    """The result of `reconstruct_sweep`: a mapping from each value to its `Reconstruction`.

    Attributes:
        by: the name of the parameter.
        idle: for a sweep over idle time, what one generator says of all the times.
        notes: why that is missing, if it was to be expected.
    """

    by: str
    results: dict[Value, Reconstruction]
    idle: IdleFit | None = None
    notes: tuple[str, ...] = ()

    FORMAT = "sweep"

    def __getitem__(self, value: Value) -> Reconstruction:
        return self.results[value]

    def __iter__(self) -> Iterator[Value]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        return super().__repr__().replace(".to_frame()", ".figures()")

    @cached_property
    def warnings(self) -> list[str]:
        """Those of the idle fit, and each kind that the values drew, once."""
        return report.sweep_warnings(self.by, self.results, self.idle)

    @cached_property
    def goodness_of_fit(self) -> GoodnessOfFit:
        """Of the value that fits worst, with a p-value that allows for the number of values."""
        tests = [result.goodness_of_fit for result in self.values()]
        worst = min(tests, key=lambda x: (x.acceptable, x.p_value or 0, -x.total_variation))
        return replace(worst, p_value=worst.p_value and min(worst.p_value * len(tests), 1.0))

    @cached_property
    def provenance(self) -> dict[str, str]:
        """The file and the options, which all values share."""
        return {k: x for k, x in next(iter(self.values())).provenance.items() if k != "part"}

    def title(self) -> str:
        """What was estimated, and from how much."""
        return report.describe_sweep(self.by, self.results)

    def figures(self) -> dict[str, Estimate]:
        """Those of the idle fit, and then the process fidelity at each value."""
        figures = self.idle.figures() if self.idle else {}
        for value, result in self.items():
            if found := result.estimates.get("process_fidelity"):
                figures[f"process_fidelity at {self.by} = {report.label(value)}"] = found
        return figures

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each value: the fidelity with its interval, the errors, and the test of fit."""
        return report.sweep_frame(self.by, self.results)

    def plot(self) -> "Figure":
        """The fidelity, the leading errors and the unitarity, against the parameter."""
        return report.plot_sweep(self.by, self.results)

    def to_list(self) -> list[dict[str, Any]]:
        """The content of ``result.json``: each result with ``by``, its ``value``, and ``idle``."""
        with threads_for(0), working("Diamond distances and shot noise"):
            share_slow_figures([x for x in self.values() if type(x) is Reconstruction])
        shared = {"idle": as_plain(self.idle), "sweep_notes": list(self.notes)}
        return [{"by": self.by, "value": key, **x.to_dict(), **shared} for key, x in self.items()]

    def _content(self) -> dict[str, Any]:
        names = ("by", "idle", "notes", "warnings", "goodness_of_fit", "provenance")
        return {name: getattr(self, name) for name in names} | {"results": self.to_list()}

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write `to_list` as ``result.json``, ``report.html``, and the arrays of all values."""
        place = Path(folder)
        if not overwrite:
            check_free(place)
        arrays = [result.arrays() for result in self.values()]
        write_archive(place / "choi.npz", {str(k): x.pop("choi") for k, x in enumerate(arrays)})
        write_archive(place / "arrays.npz", stacked(arrays))
        write_json(place / "result.json", self.to_list())
        report.write_sweep_report(self, place)

    @classmethod
    def _load(cls, folder: Path, content: Any) -> Self:
        chois, others = read_archive(folder / "choi.npz"), folder / "arrays.npz"
        arrays = unstacked(read_archive(others) if others.exists() else {}, len(content))
        results = {}
        for k, entry in enumerate(content):
            kind = SequenceReconstruction if "sequence_fit" in entry else Reconstruction
            if entry["format_version"] > kind.FORMAT_VERSION:
                raise InputError(f"{folder}: was written by a later qpt-ml. Upgrade to open it.")
            results[entry["value"]] = kind.from_stored(entry, arrays[k] | {"choi": chois[str(k)]})
        first = content[0]
        idle = first["idle"] and _stored_idle(first["idle"])
        return cls(first["by"], results, idle, tuple(first.get("sweep_notes", ())))


def _stored_idle(content: dict[str, Any]) -> IdleFit:
    """A frequency that is null is open, although older files do not say so."""

    def flagged(figure: Any) -> Any:
        return figure and figure | {"undetermined": figure["value"] is None}

    frequencies = {
        "detuning": list(map(flagged, content["detuning"])),
        "zz": flagged(content["zz"]),
    }
    return filled(IdleFit, content | frequencies)


def _is_no_gate(earliest: Reconstruction) -> bool:
    """Whether the process at the earliest time could be that of idle qubits."""
    identity = unitary_to_choi(torch.eye(2**earliest.n_qubits))
    if earliest.target is not None:
        return fidelity_to(torch.from_numpy(earliest.target), identity) > 1 - 1e-6
    # A detuning may have turned the phases already, but an idle keeps the populations.
    staying = np.diag(earliest.choi).real[:: 2**earliest.n_qubits + 1]
    return bool(staying.mean() > 0.7 * (earliest.survival or 1.0))


def _not_times(by: str, times: Times) -> str:
    return f"{by} = {some(map(repr, times.odd), 3)}, which is no time from 0 up in a known unit"


def _why_no_generator(sweep: Sweep, times: Times, is_forced: bool) -> str | None:
    results = [sweep[value] for value in sorted(times.of_value, key=times.of_value.__getitem__)]
    if len(set(times.of_value.values())) < 2:
        return "it needs at least two times" + f", and has {_not_times(sweep.by, times)}" * bool(
            times.odd
        )
    if not is_forced and not _is_no_gate(results[0]):
        return "the process seems to be a gate. If the qubits are idle, add --idle"
    if {x.n_qubits for x in results} not in [{n + 1} for n in range(_MOST_IDLE_QUBITS)]:
        return f"it covers 1 to {_MOST_IDLE_QUBITS} qubits. Pick them with --qubits"
    if any(x.shots is None or x.counts.design.has_repeats for x in results):
        return "it needs counts of shots, with no repeats"
    return None


def _fit_idle(sweep: Sweep, times: Times) -> IdleFit:
    from .idle import fit_generator  # it loads SciPy

    with threads_for(0), one_blas_thread(), working("T1 and T2"):
        parts = [(time, sweep[value].counts) for value, time in times.of_value.items()]
        idle = idle_figures(fit_generator(parts), times.unit)
    caveats = [f"T1 and T2 leave out {_not_times(sweep.by, times)}."] if times.odd else []
    if any(result.missing_shots for result in sweep.values()):
        caveats.append(
            "The generator is fitted to the shots that were kept. If some states go missing more "
            "than others, that shows as decay."
        )
    return replace(idle, warnings=[*idle.warnings, *caveats])


def _results(by: str, parts: list[Counts], options: dict[str, Any]) -> list[Reconstruction]:
    size = np.median([counts.design.n_settings for counts in parts])
    if size < _FEWEST_SETTINGS and any(counts.design.has_repeats for counts in parts):
        raise InputError(
            f"--by {by}: its {len(parts):,} values have only {size:g} setting{'s' * int(size > 1)} "
            "each, which cannot determine a gate. Leave out --by, or use a column that names whole "
            "runs, such as the day."
        )
    with working(f"{len(parts):,} values of {by}"):
        return fulfil(make_requests(parts, **options))


def reconstruct_sweep(
    parts: Mapping[Any, Counts], *, by: str | None = None, idle: bool | None = None, **options: Any
) -> Sweep:
    """`reconstruct` for each value of a parameter, in one batch.

    Args:
        parts: the counts at each value, as `read_sweep` gives them.
        by: the parameter's name; by default that of the column that `read_sweep` read.
        idle: whether the values are idle times, so that one generator is fitted to all. By default
            they are if the name is like ``delay_us`` and the process is no gate.
        options: those of `reconstruct`.

    >>> import qpt_ml
    >>> def dephased(time):
    ...     kept = np.exp(-time / 40)
    ...     choi = qpt_ml.ptm_to_choi(np.diag([1, kept, kept, 1]))
    ...     return qpt_ml.measure(qpt_ml.SimulatedDevice(choi, seed=time), shots=10_000)
    >>> sweep = reconstruct_sweep({t: dephased(t) for t in (0, 20, 40)}, by="delay_us", target="id")
    >>> round(sweep[20].process_fidelity, 1), round(sweep.idle.t2[0].value, -1)
    (0.8, 40.0)
    """
    given = list(parts.values()) if isinstance(parts, Mapping) else []
    if not given or not all(isinstance(counts, Counts) for counts in given):
        raise InputError("parts: give a mapping from each value to its Counts, as read_sweep does.")
    name = str(by or given[0].source.get("by") or "part")
    values = [x.item() if isinstance(x, np.generic) else x for x in parts]
    values = [x if isinstance(x, int | float) else str(x) for x in values]
    times = as_times(name, values)
    if idle is not None and check_flag("idle", idle) and len(times.odd) > len(times.of_value):
        raise InputError(
            f"idle: the values of {name} are not all times: {_not_times(name, times)}."
        )
    sweep = Sweep(name, dict(zip(values, _results(name, given, options), strict=True)))
    if idle is False or not (idle or _IDLE_COLUMN.search(name.lower())):
        return sweep
    if reason := _why_no_generator(sweep, times, bool(idle)):
        return replace(sweep, notes=(f"No generator is fitted for T1 and T2, as {reason}.",))
    return replace(sweep, idle=_fit_idle(sweep, times))
