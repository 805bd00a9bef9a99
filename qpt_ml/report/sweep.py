"""A sweep's table, warnings and page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from ..channels.error_budget import as_unitary, pauli_error_rates, pauli_names
from ..estimators.idle import IdleFit
from ..estimators.result import ChannelResult
from ..fitting.estimate import Estimate
from . import tune_up
from .figures_of_merit import Row, chance, small, with_interval
from .svg import COLOURS, PLOT_SIZE, Axis, Plot, document

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

Results = Mapping[float | str, ChannelResult]

_ERRORS_SHOWN = 4
_VALUES_NAMED = 5
_SYMBOLS = {"conditional_phase": "conditional φ", "z_phase_0": "z₀", "z_phase_1": "z₁"}


def label(value: float | str) -> str:
    """A value of the parameter, as text."""
    return value if isinstance(value, str) else f"{value:.10g}"


def describe_sweep(by: str, results: Results) -> str:
    """What was estimated, and from how much."""
    sizes = " and ".join(map(str, sorted({result.n_qubits for result in results.values()})))
    shots = [result.shots for result in results.values()]
    amount = "intensities" if None in shots else f"{sum(filter(None, shots)):,} shots"
    return f"{len(results):,} values of {by}: {sizes}-qubit channels, {amount}"


def _fidelity(result: ChannelResult) -> tuple[float, tuple[float, float] | None]:
    """The estimate with its own interval, or else the fitted channel's fidelity alone."""
    if found := result.estimates.get("process_fidelity"):
        return found.value, found.interval
    return result.process_fidelity or 0.0, None


def _cells(result: ChannelResult) -> dict[str, str]:
    cells = {}
    if result.process_fidelity is not None:
        value, interval = with_interval(*_fidelity(result))
        cells = {"process fidelity": value, "95% interval": interval.removeprefix("95% interval ")}
    if result.survival is not None:
        cells["relative survival" if result.missing_shots == "unknown" else "survival"] = (
            f"{result.survival:.4f}"
        )
    if result.pauli_errors is not None:
        name, rate = next(iter(result.pauli_errors.items()))
        cells["coherent"] = small(result.coherent_infidelity or 0.0)
        cells["incoherent"] = small(result.incoherent_infidelity or 0.0)
        cells["largest error"] = f"{name} {small(rate)}"
    cells["unitarity"] = f"{result.unitarity:.4f}"
    if (test := result.goodness_of_fit).p_value is not None:
        has_power = not test.acceptable or (test.degrees_of_freedom or 0) > 1
        cells["fit"] = chance(test.p_value) if has_power else "untested"
    return cells


def _shared(tables: list[dict[str, Estimate]]) -> dict[str, list[Estimate]]:
    """The figures that the data fix at every value."""
    names = [k for k in tables[0] if all(k in x and not x[k].undetermined for x in tables)]
    return {name: [table[name] for table in tables] for name in names}


def _angles(results: Results) -> dict[str, list[Estimate]]:
    """The gate's own angles; or, if it has only Pauli terms, those that are clearest anywhere."""
    angles = _shared([result.tune_up for result in results.values()])
    if own := {name: found for name, found in angles.items() if not name[-1].isupper()}:
        return own
    half_widths_from_zero = {
        name: max(2 * abs(x.value) / (x.high - x.low) if x.high > x.low else 0 for x in found)
        for name, found in angles.items()
    }
    clearest = sorted(angles, key=lambda name: -half_widths_from_zero[name])[:_ERRORS_SHOWN]
    return {name: angles[name] for name in clearest if half_widths_from_zero[name] > 2}


def angle_table(by: str, results: Results) -> tuple[list[str], list[list[str]]] | None:
    """The tune-up angles at each value, with half their 95% intervals; None if there are none."""
    columns = {}
    for name, found in _angles(results).items():
        values = tune_up.column({str(k): x for k, x in enumerate(found)}, "+")
        columns[f"{tune_up.label(name)}, rad"] = [
            value
            + (f" ± {(x.high - x.low) / 2:.{len(value.partition('.')[2])}f}" if x.interval else "")
            for (_, value, _), x in zip(values, found, strict=True)
        ]
    rows = zip(map(label, results), *columns.values(), strict=True)
    return ([by, *columns], list(map(list, rows))) if columns else None


def sweep_table(by: str, results: Results) -> tuple[list[str], list[list[str]]]:
    """The header, and a row for each value."""
    cells = {value: _cells(result) for value, result in results.items()}
    columns = list(dict.fromkeys(name for row in cells.values() for name in row))
    rows = [[label(value), *(row.get(x, "") for x in columns)] for value, row in cells.items()]
    return [by, *columns], rows


def sweep_frame(by: str, results: Results) -> "pandas.DataFrame":
    """A row of numbers for each value."""
    import pandas

    def row(result: ChannelResult) -> dict[str, Any]:
        cells: dict[str, Any] = {}
        if result.process_fidelity is not None:
            cells["process_fidelity"] = _fidelity(result)[0]
        if found := result.estimates.get("process_fidelity"):
            cells |= {name: getattr(found, name) for name in ("low", "high", "standard_error")}
        names = ("coherent_infidelity", "incoherent_infidelity", "survival", "unitarity", "shots")
        cells |= {name: getattr(result, name) for name in names}
        cells["p_value"] = result.goodness_of_fit.p_value
        cells |= {
            k: None if x.undetermined else x.value for k, x in result.tune_up_figures().items()
        }
        return {name: cell for name, cell in cells.items() if cell is not None}

    return pandas.DataFrame(list(map(row, results.values())), pandas.Index(list(results), name=by))


def sweep_warnings(by: str, results: Results, idle: IdleFit | None) -> list[str]:
    """Each kind of warning once, in the words of the first value that drew it."""
    kinds: dict[str, tuple[str, list[str]]] = {}
    for value, result in results.items():
        for warning in result.warnings:
            without_figures = "".join(x for x in warning if x.isalpha())
            kinds.setdefault(without_figures, (warning, []))[1].append(label(value))
    warnings = list(idle.warnings) if idle else []
    for warning, values in kinds.values():
        others = f" and {len(values) - _VALUES_NAMED} more" if len(values) > _VALUES_NAMED else ""
        where = f"At {by} = {', '.join(values[:_VALUES_NAMED])}{others}"
        warnings.append(f"{f'At every {by}' if len(values) == len(results) else where}: {warning}")
    return warnings


def sweep_notes(results: Results, idle: IdleFit | None, notes: Sequence[str]) -> list[str]:
    """The sweep's own notes, and those of its first result of each size."""
    firsts = {result.n_qubits: result for result in reversed(list(results.values()))}
    own = list(dict.fromkeys(note for result in firsts.values() for note in result.notes))
    if idle is not None:
        own = [
            "The fidelities include preparation and readout error; the generator's figures do not. "
            "A phase is taken to turn by less than half a cycle between the two nearest times."
        ]
    if any(result.missing_shots == "unknown" for result in results.values()):
        own.append(
            "Each value's survival is relative to its own best input, so it shows how unequal the "
            "loss is, not how large. To compare values, add the column 'sent'."
        )
    return [*notes, *own]


def idle_rows(idle: IdleFit) -> list[Row]:
    """The generator's figures."""
    unit = idle.unit or "units"
    frequency = {"ns": "GHz", "us": "MHz", "µs": "MHz", "μs": "MHz", "ms": "kHz", "s": "Hz"}
    per_time = frequency.get(unit, f"cycles per {idle.unit or 'unit'}")

    def row(name: str, figure: Estimate, suffix: str) -> Row:
        ends = (figure.value, figure.low, figure.high)
        if figure.undetermined:
            return name, "-", "the data leave it open"
        value, low, high = ("∞" if x is None else f"{x:.5g}" for x in ends)
        return name, f"{value} {suffix}", f"95% interval {low} to {high}"

    rows = []
    for qubit, (t1, t2, detuning) in enumerate(zip(idle.t1, idle.t2, idle.detuning, strict=True)):
        where = f" of qubit {qubit}" if len(idle.t1) > 1 else ""
        rows += [row(f"T1{where}", t1, unit), row(f"T2{where}", t2, unit)]
        rows.append(row(f"detuning{where}", detuning, per_time))
    if idle.zz is not None:
        rows.append(row("ZZ", idle.zz, per_time))
    for name, figure in idle.other_terms.items():
        rows.append(row(f"H term {name}", figure, f"rad per {idle.unit or 'unit'}"))
    fit = idle.goodness_of_fit
    test = f"deviance {fit.deviance:,.0f}, {fit.degrees_of_freedom:,.0f} expected"
    if idle.explains_all_times is None:
        return [
            *rows,
            (
                "one generator explains all",
                "not tested",
                "that needs more times, or a fit that converges",
            ),
        ]
    verdict = "yes" if idle.explains_all_times else "no"
    return [*rows, ("one generator explains all", verdict, f"{test}, {chance(fit.p_value or 0)}")]


def print_sweep(sweep: Any) -> None:
    """A `Sweep` on the terminal."""
    from .terminal import print_table, print_warnings, say

    say(sweep.title())
    print_table(*sweep_table(sweep.by, sweep))
    if sweep.idle is not None:
        print_table(None, idle_rows(sweep.idle))
    elif angles := angle_table(sweep.by, sweep):
        print_table(*angles)
    print_warnings(sweep.warnings)
    for note in sweep_notes(sweep, sweep.idle, sweep.notes):
        say(note)


def _pauli_errors(results: Results) -> dict[str, np.ndarray]:
    """The rates at every value of the Pauli errors that are largest at any."""
    first = next(iter(results.values()))
    if any(x.pauli_errors is None or x.n_qubits != first.n_qubits for x in results.values()):
        return {}
    if first.target is None:  # opened from a folder that did not keep it
        return {}
    unitary = as_unitary(torch.from_numpy(first.target))
    assert unitary is not None
    chois = torch.from_numpy(np.stack([result.choi for result in results.values()]))
    weights = pauli_error_rates(chois, unitary)
    rates = (weights / weights.sum(1, keepdim=True))[:, 1:].numpy()
    names = pauli_names(first.n_qubits)[1:]
    return {names[k]: rates[:, k] for k in rates.max(0).argsort()[::-1][:_ERRORS_SHOWN]}


@dataclass(frozen=True)
class _Trend:
    """Curves against the parameter, and the intervals of the first, shape (values, 2)."""

    quantity: str
    curves: Mapping[str, Any]
    ends: np.ndarray | None = None


def _trends(results: Results) -> dict[str, _Trend]:
    """The figures that every value has."""

    def field(name: str) -> list[float]:
        values = [getattr(result, name) for result in results.values()]
        return [] if None in values else values

    trends = {}
    if field("process_fidelity"):
        found = [_fidelity(result) for result in results.values()]
        ends = np.array([interval or (value, value) for value, interval in found])
        trends["fidelity"] = _Trend("process fidelity", {"": [x for x, _ in found]}, ends)
    if errors := _pauli_errors(results):
        split = {kind: field(f"{kind}_infidelity") for kind in ("coherent", "incoherent")}
        trends |= {
            "errors": _Trend("Pauli error rate", errors),
            "split": _Trend("infidelity", split),
        }
    budget = _shared([result.budget for result in results.values()])
    for name, quantity, figures in [
        ("angles", "measured less target, rad", _angles(results)),
        ("budget", "share of the process infidelity", budget),
    ]:
        curves = {
            _SYMBOLS.get(k, k.replace("_", " ")): [x.value for x in found]
            for k, found in figures.items()
        }
        trends |= {name: _Trend(quantity, curves)} if curves else {}
    if budget:  # it has the coherent share
        trends.pop("split", None)
    return trends | {x: _Trend(x, {"": field(x)}) for x in ("survival", "unitarity") if field(x)}


def _places(results: Results) -> tuple[np.ndarray, list[str] | None]:
    """Where each value lies on the axis, and the values' names unless all are numbers."""
    if any(isinstance(value, str) for value in results):
        return np.arange(float(len(results))), [label(value)[:20] for value in results]
    return np.array(list(results), dtype=float), None


def plot_sweep(by: str, results: Results) -> "Figure":
    """A panel for each trend."""
    from ..notebook import panels

    trends, (x, names) = _trends(results), _places(results)
    order = x.argsort()
    figure, panes = panels(len(trends), width=4.6, height=3.2)
    for axes, trend in zip(panes, trends.values(), strict=True):
        for name, y in trend.curves.items():
            axes.plot(x[order], np.asarray(y)[order], "o" if names else "o-", ms=3, label=name)
        if trend.ends is not None:
            axes.vlines(x, *trend.ends.T)
        if names:
            step = -(-len(names) // 12)
            axes.set_xticks(x[::step], names[::step], rotation=30, ha="right", parse_math=False)
        if any(trend.curves):
            axes.legend(frameon=False, fontsize="small")
        axes.set_xlabel(by, parse_math=False)
        axes.set_ylabel(trend.quantity)
    figure.suptitle(describe_sweep(by, results), fontsize="medium", parse_math=False, wrap=True)
    return figure


def _drawing(by: str, results: Results, trend: _Trend) -> str:
    """For the page, which is written without the second that importing Matplotlib takes."""
    x, names = _places(results)
    across = Axis(by, -0.5, len(x) - 0.5, names=names) if names else Axis.around(by, x)
    heights = np.array(list(trend.curves.values()))
    plot = Plot(across, Axis.around(trend.quantity, heights if trend.ends is None else trend.ends))
    for name, y, colour in zip(trend.curves, heights, COLOURS, strict=False):
        plot.points(x, y, colour, trend.ends)
        if not names and trend.ends is None:
            plot.line(np.sort(x), y[x.argsort()], colour)
        if name:
            plot.name(name, colour)
    return document([plot.drawing()], PLOT_SIZE)


def write_sweep_report(sweep: Any, folder: Path) -> None:
    """Write a `Sweep`'s ``report.html`` and its drawings."""
    from .templates import write_page

    header, rows = sweep_table(sweep.by, sweep)
    write_page(
        folder,
        "sweep.html",
        {name: _drawing(sweep.by, sweep, trend) for name, trend in _trends(sweep).items()},
        title=f"Process tomography of {sweep.provenance.get('name', 'counts')} against {sweep.by}",
        summary=sweep.title(),
        warnings=sweep.warnings,
        notes=sweep_notes(sweep, sweep.idle, sweep.notes),
        idle=idle_rows(sweep.idle) if sweep.idle else [],
        header=header,
        rows=rows,
        angles=None if sweep.idle else angle_table(sweep.by, sweep),
        options=sweep.provenance,
    )
