"""The figures of a reconstruction's report."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..channels.arrays import count_qubits
from ..channels.error_budget import pauli_names
from ..channels.representations import choi_to_chi, choi_to_ptm
from ..estimators.result import ChannelResult
from .figures import panels

_RARE = 5  # an outcome that is expected less often than this has no normal residual


def _heat_map(figure: Figure, axes: Any, matrix: np.ndarray, title: str, limit: float) -> None:
    side = len(matrix)
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="none")
    step = 1 if side <= 16 else side // 16
    ticks, names = range(0, side, step), pauli_names(count_qubits(side, 4))[::step]
    style = {"fontsize": 10 if side == 4 else 7, "family": "monospace"}
    axes.set_xticks(ticks, names, rotation=0 if side == 4 else 90, **style)
    axes.set_yticks(ticks, names, **style)
    axes.tick_params(length=0)
    axes.set_title(title, fontsize=11, y=1)
    for (row, column), value in np.ndenumerate(matrix) if side == 4 else ():
        colour = "white" if abs(value) > 0.6 * limit else "black"
        text = f"{round(value, 3) + 0.0:.3f}"
        axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
    figure.colorbar(image, cax=axes.inset_axes([1.04, 0, 0.04, 1])).ax.tick_params(labelsize=8)


def _comparison(rows: list[tuple[str, np.ndarray, np.ndarray | None]], limit: float) -> Figure:
    """For each part: the estimate, and with a target also that and the difference."""
    shown = []
    for part, ours, ideal in rows:
        shown.append((ours, f"{part}estimate", limit))
        if ideal is not None:
            largest = max(abs(a - b).max() for _, a, b in rows if b is not None)
            shown.append((ideal, f"{part}target", limit))
            shown.append((ours - ideal, f"{part}difference", max(largest, 1e-4)))
    columns = min(len(shown), 3)
    figure = Figure(figsize=(3.8 * columns, 3.4 * -(-len(shown) // columns)))
    margins = {"left": 0.14 / columns, "right": 1 - 0.21 / columns, "top": 0.93, "bottom": 0.08}
    grid = figure.subplots(
        -(-len(shown) // columns),
        columns,
        squeeze=False,
        gridspec_kw={**margins, "wspace": 0.42, "hspace": 0.3},
    )
    for axes, panel in zip(grid.flat, shown, strict=True):
        _heat_map(figure, axes, *panel)
    return figure


def transfer_matrix(result: ChannelResult) -> Figure:
    """Rows are output Paulis and columns inputs."""
    ideal = None if result.target is None else choi_to_ptm(result.target).numpy()
    return _comparison([("", result.ptm, ideal)], 1)


def chi_matrix(result: ChannelResult) -> Figure:
    """Real and imaginary parts."""
    ours = result.chi
    ideal = None if result.target is None else choi_to_chi(result.target).numpy()
    limit = max(abs(matrix).max() for matrix in (ours, ideal) if matrix is not None)
    parts = (("Re χ, ", np.real), ("Im χ, ", np.imag))
    rows = [(name, f(ours), None if ideal is None else f(ideal)) for name, f in parts]
    return _comparison(rows, limit)


def choi_spectrum(result: ChannelResult) -> Figure:
    """The weights of the Kraus operators."""
    figure, (axes,) = panels(height=3.2)
    values = np.linalg.eigvalsh(result.choi)[::-1] / 2**result.n_qubits
    axes.stairs(values.clip(min=1e-9), np.arange(len(values) + 1) + 0.5, baseline=1e-9, fill=True)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(
        yscale="log", ylim=(1e-5, 1.5), xlabel="Kraus operator", ylabel="eigenvalue of Choi / d"
    )
    return figure


def residuals(result: ChannelResult) -> Figure:
    """Measured less predicted: in standard deviations, or for intensities as frequencies."""
    figure, (axes,) = panels(height=3.2)
    values, predicted = result.counts.values.numpy(), result.probabilities
    totals = values.sum(1, keepdims=True)
    variances = totals * predicted * (1 - predicted)
    usable = variances >= _RARE / 2
    if result.shots is None or not usable.any():
        axes.hist((values / totals - predicted).flatten(), 30)
        axes.set(xlabel="measured - predicted frequency", ylabel="outcomes")
        return figure
    scores = (values - totals * predicted)[usable] / np.sqrt(variances[usable])
    reach = max(4, float(abs(scores).max()))
    bins = np.linspace(-reach, reach, int(np.clip(2 * len(scores) ** 0.5, 13, 61)))
    axes.hist(scores, bins, label="these counts")
    x = np.linspace(-reach, reach, 200)
    normal = len(scores) * (bins[1] - bins[0]) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    axes.plot(x, normal, color="black", lw=1, label="shot noise alone")
    axes.set(xlabel="(measured - predicted) / standard deviation", ylabel="outcomes")
    axes.legend(frameon=False, fontsize="small")
    return figure
