"""A benchmark's scores, and their paired differences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..fitting.estimate import Estimate
from ..io.files import write_text
from ..report.result import Result
from .families import GROUPS
from .suite import Condition

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

METRICS = ("infidelity", "frobenius", "held_out_nll", "seconds")


@dataclass(frozen=True)
class CaseScores:
    """One family in one condition.

    Attributes:
        scores: for each of `METRICS`, a number for each channel; but one time for them all. The
            method ``bayes`` adds each channel's ``risk`` and ``monte_carlo_error``.
        references: the same for each method of reference.
    """

    qubits: int
    shots: int
    missing: bool
    family: str
    group: str
    scores: dict[str, list[float]]
    references: dict[str, dict[str, list[float]]]

    @property
    def condition(self) -> Condition:
        """Its test set."""
        return Condition(self.qubits, self.shots, self.missing)


@dataclass(frozen=True)
class Comparison:
    """Means over the channels of some families in one condition, for each of `METRICS`.

    Attributes:
        families: the name of one family or of a group, or ``all``.
        differences: for each reference, the mean of the method's score less the reference's on
            the same counts. Below zero the method is better.
        ratio_to_mle: of the mean infidelities; None if the MLE makes no error.
    """

    qubits: int
    shots: int
    missing: bool
    families: str
    channels: int
    means: dict[str, Estimate]
    differences: dict[str, dict[str, Estimate]]
    ratio_to_mle: Estimate | None

    @property
    def condition(self) -> Condition:
        """Its test set."""
        return Condition(self.qubits, self.shots, self.missing)


def _mean(values: np.ndarray) -> Estimate:
    """With Student's interval, since a family may have few channels."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return Estimate.without_interval(values.mean())
    mean, error = float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))
    half = float(stdtrit(len(values) - 1, 0.975)) * error
    return Estimate(mean, mean - half, mean + half, error, "the spread over the test set")


def ratio_of_means(top: np.ndarray, bottom: np.ndarray) -> Estimate | None:
    """Of two means over the same channels, by the delta method."""
    if bottom.mean() < 1e-12:
        return None
    ratio = top.mean() / bottom.mean()
    return _mean(ratio + (top - ratio * bottom) / bottom.mean())


def compared(cases: Sequence[CaseScores], name: str) -> Comparison:
    """The cases of one condition together."""

    def joined(metric: str, reference: str | None = None) -> np.ndarray:
        parts = (case.references[reference] if reference else case.scores for case in cases)
        return np.concatenate([part[metric] for part in parts])

    return Comparison(
        *cases[0].condition,
        families=name,
        channels=len(joined("infidelity")),
        means={metric: _mean(joined(metric)) for metric in METRICS},
        differences={
            reference: {x: _mean(joined(x) - joined(x, reference)) for x in METRICS}
            for reference in cases[0].references
        },
        ratio_to_mle=ratio_of_means(joined("infidelity"), joined("infidelity", "mle")),
    )


@dataclass(frozen=True, repr=False)
class BenchmarkResult(Result):
    """What `benchmark` gives. ``save`` adds ``scores.csv``, with a row for each channel and method.

    Attributes:
        checksums: of the test sets that were scored.
        skipped: a note for each reason why the method left cases out.
    """

    FORMAT = "benchmark"

    method: str
    suite_version: int
    checksums: dict[str, str]
    skipped: list[str]
    cases: list[CaseScores]
    warnings: list[str]
    provenance: dict[str, str] = field(default_factory=dict)
    goodness_of_fit = None

    def _by_condition(self) -> list[list[CaseScores]]:
        conditions = dict.fromkeys(case.condition for case in self.cases)
        return [[case for case in self.cases if case.condition == x] for x in conditions]

    def summary(self) -> list[Comparison]:
        """For each condition, all families together and then each group."""
        rows = []
        for cases in self._by_condition():
            groups = {group: [case for case in cases if case.group == group] for group in GROUPS}
            rows += [
                compared(part, name) for name, part in ({"all": cases} | groups).items() if part
            ]
        return rows

    def by_family(self) -> list[Comparison]:
        """For each condition, each family."""
        return [compared([case], case.family) for case in self.cases]

    def scores(self) -> "pandas.DataFrame":
        """A row for each channel and method. ``method`` is this one, or a reference's name."""
        import pandas

        rows = [
            (*case.condition, case.family, case.group, channel, method, *errors, *own["seconds"])
            for case in self.cases
            for method, own in ({self.method: case.scores} | case.references).items()
            for channel, errors in enumerate(zip(*(own[x] for x in METRICS[:-1]), strict=True))
        ]
        columns = [*Condition._fields, "family", "group", "channel", "method", *METRICS]
        return pandas.DataFrame(rows, columns=columns)

    def title(self) -> str:
        """The method, and the size of its test."""
        size = sum(len(case.scores["infidelity"]) for case in self.cases)
        return f"{self.method} on {size:,} experiments of benchmark version {self.suite_version}"

    def figures(self) -> dict[str, Estimate]:
        """The mean infidelity in each condition, and its paired differences."""
        rows = [row for row in self.summary() if row.families == "all"]
        means = {f"{row.condition}: infidelity": row.means["infidelity"] for row in rows}
        return means | {
            f"{row.condition}: infidelity less {reference}'s": differences["infidelity"]
            for row in rows
            for reference, differences in row.differences.items()
        }

    def plot(self) -> "Figure":
        """Each family's mean infidelity beside the references', with a panel for each condition."""
        from ..report.plots import panels

        parts = self._by_condition()
        figure, panes = panels(max(len(parts), 1), height=4.4)
        for axes, cases in zip(panes, parts, strict=False):
            names = [case.family for case in cases]
            each = [case.references | {self.method: case.scores} for case in cases]
            for method, marker in zip(each[0], "s^vo", strict=False):
                means = [max(np.mean(scores[method]["infidelity"]), 1e-6) for scores in each]
                axes.plot(means, names, marker, label=method, fillstyle="none")
            axes.set(xscale="log", xlabel="mean infidelity, or 1e-6 if less")
            axes.set_title(str(cases[0].condition), fontsize="medium")
            axes.sharex(panes[0])
            axes.tick_params(labelsize="small")
            axes.tick_params(which="minor", labelbottom=False)
            axes.invert_yaxis()
            axes.grid(alpha=0.25)
        figure.legend(*panes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        return figure

    def _content(self) -> dict[str, Any]:
        content = super()._content()
        cases = content.pop("cases")
        return content | {"summary": self.summary(), "by_family": self.by_family(), "cases": cases}

    def _write_arrays(self, folder: Path) -> None:
        write_text(folder / "scores.csv", self.scores().to_csv(index=False, lineterminator="\n"))
