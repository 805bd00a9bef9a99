"""``report.html``: one file with no script and no outside link, and its figures as SVG."""

import base64
from pathlib import Path

import numpy as np
import torch
from jinja2 import Environment, StrictUndefined

from .. import __version__
from ..channels.error_budget import pauli_names
from ..channels.representations import choi_to_ptm
from ..estimators.result import ChannelResult
from ..io.files import write_text
from ..io.sheets import setting_labels
from ..measurement.goodness import deviances
from . import channel_figures
from .figures import save
from .figures_of_merit import describe_data, figures_of_merit

_FIGURES = {
    "ptm": channel_figures.transfer_matrix,
    "chi": channel_figures.chi_matrix,
    "spectrum": channel_figures.choi_spectrum,
    "residuals": channel_figures.residuals,
}
_ROWS = 6


def _worst_settings(result: ChannelResult) -> list[tuple[str, str, str]]:
    if result.shots is None:
        return []
    values = deviances(result.counts.values, torch.from_numpy(result.probabilities))
    rows, n = values.argsort(descending=True)[:_ROWS], result.n_qubits
    labels = setting_labels(result.counts.design.take(rows))
    return [
        (" ".join(words[:n]), "".join(words[n:]), f"{value:,.1f}")
        for words, value in zip(labels, values[rows].tolist(), strict=True)
    ]


def _largest_differences(result: ChannelResult) -> list[tuple[str, ...]]:
    if result.target is None or result.ptm_interval is None:
        return []
    ours, ideal, names = (
        result.ptm,
        choi_to_ptm(result.target).numpy(),
        pauli_names(result.n_qubits),
    )
    order = abs(ours - ideal).argsort(axis=None)[::-1][:_ROWS]
    return [
        (
            f"{names[q]} → {names[p]}",
            f"{round(ideal[p, q], 3) + 0.0:.3f}",
            f"{ours[p, q]:.3f}",
            "{:.3f} to {:.3f}".format(*ends)
            if np.ptp(ends := result.ptm_interval[p, q]) < 2
            else "not determined",
        )
        for p, q in zip(*np.unravel_index(order, ours.shape), strict=True)
    ]


def write_report(result: ChannelResult, folder: Path) -> None:
    """Text from the user's files reaches the page only through Jinja's escaping."""
    images = {}
    for name, draw in _FIGURES.items():
        drawing = save(draw(result), folder / f"{name}.svg").read_bytes()
        images[name] = f"data:image/svg+xml;base64,{base64.b64encode(drawing).decode()}"
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    page = template.render(
        result=result,
        summary=describe_data(result),
        rows=figures_of_merit(result, diamond=True),
        images=images,
        differences=_largest_differences(result),
        worst=_worst_settings(result),
        version=__version__,
    )
    write_text(folder / "report.html", page)
