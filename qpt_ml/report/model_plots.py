"""A physical model's fit beside its data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from matplotlib.figure import Figure

from ..estimators.physical.likelihood import Rows
from ..measurement.naming import axis_names, input_names
from .plots import panels

_MOST_CURVES, _FEWEST_POINTS = 6, 3
_SMOOTH_POINTS = 400


def _outcome_names(rows: Rows) -> list[str]:
    n, base = rows.design.n_qubits, 3 if rows.leakage == "by_qubit" else 2
    return [np.base_repr(k, base).zfill(n) for k in range(base**n)] + ["leaked"]


def _residuals(counts: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """In standard deviations of shot noise, which the arcsine makes the same for all."""
    shots = counts.sum(1, keepdims=True)
    measured, expected = (
        np.arcsin(np.sqrt((x + 0.375) / (shots + 0.75)))
        for x in (counts, shots * probabilities.clip(0, 1))
    )
    return 2 * np.sqrt(shots + 0.5) * (measured - expected)


def _curves(rows: Rows, columns: dict[str, np.ndarray]) -> dict[str, list[int]]:
    """The settings that differ only in the swept column, under a title."""
    curves: dict[str, list[int]] = {}
    varied = {name: x for name, x in columns.items() if np.ptp(x)}
    for k, (state, axis) in enumerate(
        zip(input_names(rows.design), axis_names(rows.design), strict=True)
    ):
        others = "".join(f", {name} = {x[k]:.6g}" for name, x in varied.items())
        curves.setdefault(f"from {state}, along {axis}{others}", []).append(k)
    return {title: own for title, own in curves.items() if len(own) >= _FEWEST_POINTS}


def _in_between(rows: Rows, curve: np.ndarray, swept: str) -> Rows:
    """A curve's setting at many values of the swept column, from its first to its last."""
    dense = rows.take(curve[:1].repeat(_SMOOTH_POINTS))
    first, last = rows.columns[swept][curve[[0, -1]]].tolist()
    values = torch.linspace(first, last, _SMOOTH_POINTS, dtype=torch.float64)
    return replace(dense, columns={**dense.columns, swept: values})


def data_and_fit(
    rows: Rows, probabilities: np.ndarray, predict: Callable[[Rows], np.ndarray] | None = None
) -> Figure:
    """The curves that move most and those that fit worst, with their residuals.

    Args:
        predict: the fit's probabilities on other rows, to draw it between the measured ones.
    """
    counts = rows.counts.numpy()
    shots, residuals = counts.sum(1), _residuals(counts, probabilities)
    columns = {name: x.numpy() for name, x in rows.columns.items()} | {
        "repeats": rows.design.repeats
    }
    swept = max(columns, key=lambda name: len(np.unique(columns[name])))
    x = columns.pop(swept)
    curves = _curves(rows, columns) if np.ptp(x) else {}
    by_misfit = sorted(curves, key=lambda title: -np.square(residuals[curves[title]]).mean())
    by_swing = sorted(curves, key=lambda title: -np.ptp(probabilities[curves[title]], axis=0).max())
    chosen = list(dict.fromkeys(by_misfit[:2] + by_swing))[:_MOST_CURVES]
    titles = [title for title in curves if title in chosen]

    n_across = min(max(len(titles), 1), 3)
    n_down = -(-len(titles) // n_across)
    figure, (unused,) = panels(width=max(3.8 * n_across, 7), height=3.1 * n_down + 2.4)
    unused.remove()
    grid = figure.add_gridspec(2 * n_down + 1, n_across, height_ratios=[2.2, 0.8] * n_down + [2])
    for k, title in enumerate(titles):
        own = np.array(curves[title])[np.argsort(x[curves[title]])]
        outcome = 1 if counts.shape[1] == 2 else int(np.ptp(probabilities[own], axis=0).argmax())
        upper = figure.add_subplot(grid[2 * (k // n_across), k % n_across])
        lower = figure.add_subplot(grid[2 * (k // n_across) + 1, k % n_across], sharex=upper)
        upper.plot(x[own], counts[own, outcome] / shots[own], "o", markersize=3, label="measured")
        line = x[own], probabilities[own, outcome]
        is_whole = swept == "repeats" or (np.diff(x[own]) == 1).all()  # perhaps a count or a switch
        if predict and not is_whole and len(own) < _SMOOTH_POINTS / 2:
            dense = _in_between(rows, own, swept)
            line = dense.columns[swept].numpy(), predict(dense)[:, outcome]
        upper.plot(*line, color="C3", lw=1.2, label="fit")
        upper.set_title(title, fontsize="small", parse_math=False)
        upper.set_ylabel(f"P({_outcome_names(rows)[outcome]})")
        upper.tick_params(labelbottom=False)
        lower.plot(x[own], residuals[own, outcome], "o", markersize=2.5)
        lower.axhspan(-2, 2, color="0.9", zorder=0)
        lower.set(xlabel=swept, ylabel="σ")
        if k == 0:  # above the panels, since an oscillation leaves no corner free
            figure.legend(loc="outside upper right", ncols=2, frameon=False, fontsize="small")

    whole = figure.add_subplot(grid[-1, :])
    shown = slice(1, None) if counts.shape[1] == 2 else slice(None)
    along = np.broadcast_to(x[:, None], counts.shape) if np.ptp(x) else probabilities
    whole.plot(
        along[:, shown].ravel(),
        residuals[:, shown].ravel(),
        ".",
        markersize=3,
        alpha=0.6,
        rasterized=counts.size > 4000,
    )
    whole.axhspan(-2, 2, color="0.9", zorder=0)
    whole.set(xlabel=swept if np.ptp(x) else "predicted probability", ylabel="measured − fit, in σ")
    whole.set_title("All residuals: shot noise keeps 95% within the band", fontsize="small")
    return figure
