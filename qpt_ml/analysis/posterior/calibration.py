"""Whether an estimator's error bars mean what they say, on simulations whose truth is known."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy.stats import binomtest, chisquare

from ...errors import InputError, check_integer, some
from ...estimators.posterior.simulation import simulate_priors
from ...fitting.estimate import Estimate
from ...measurement.counts import Counts
from ...progress import track
from ...report.result import Result
from ...seeding import generator
from ...user_code import users_code
from ..physical.problem import make_problem
from .physical import for_sampling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NOMINAL = 0.95

_FALSE_ALARM = 0.005  # of each test, over all figures together
_UNINFORMED = 0.8  # of the prior's width
_FEWEST_DRAWS, _MOST_BINS = 20, 20

Simulator = Callable[[np.random.Generator], tuple[Mapping[str, float], Any]]


def _judged(name: str, truth: float, answer: Any, rng: np.random.Generator) -> list[float]:
    """The ends of one interval, and for draws the truth's rank among them, from 0 to 1."""
    if isinstance(answer, Estimate):
        return [answer.low, answer.high, math.nan]
    try:
        draws = np.asarray(answer, float)
    except (TypeError, ValueError):
        draws = np.zeros(0)
    if draws.shape == (2,):
        return [*draws, math.nan]
    if draws.ndim != 1 or len(draws) < _FEWEST_DRAWS:
        raise InputError(
            f"estimator: for '{name}' it must give an Estimate, a pair (low, high), or at least "
            f"{_FEWEST_DRAWS} draws in one dimension."
        )
    rank = ((draws < truth).sum() + rng.random() * (1 + (draws == truth).sum())) / (len(draws) + 1)
    # Of all the rules for a quantile, this one covers 95% however few the draws are.
    return [*np.quantile(draws, [0.025, 0.975], method="weibull"), rank]


def _answers(found: Any) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
    """What the intervals come from, and what the ranks do."""
    if isinstance(found, Result):
        return found.figures(), getattr(found, "samples", None) or {}
    if not isinstance(found, Mapping):
        raise InputError("estimator: must return a result, or a dictionary of figures by name.")
    return found, {}


def _coverage(hits: int, cases: int) -> Estimate:
    share, ends = hits / cases, binomtest(hits, cases).proportion_ci(method="wilson")
    error = math.sqrt(share * (1 - share) / cases)
    return Estimate(share, float(ends.low), float(ends.high), error, "Wilson's interval")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CalibrationCheck(Result):
    """What `check_calibration` returns. Each field has an entry for each figure.

    Attributes:
        coverage: the share of the 95% intervals that hold the truth.
        width: their median length.
        width_to_prior: that over the length which holds 95% of the truths. Near 1, the estimator
            has learnt nothing from the data, however well it covers.
        ranks: for an estimator that draws, a histogram of the truth's rank among the draws. It is
            flat for the true posterior, ∪-shaped if too narrow, ∩ if too wide, sloped if biased.

    >>> import qpt_ml
    >>> def simulator(rng):
    ...     mean = rng.normal()
    ...     return {"mean": mean}, mean + 0.1 * rng.normal()
    >>> check = qpt_ml.check_calibration(lambda x: {"mean": (x - 0.1, x + 0.1)}, simulator)
    >>> isinstance(check, qpt_ml.CalibrationCheck), check.coverage["mean"].covers(0.68)
    (True, True)
    """

    FORMAT: ClassVar[str] = "calibration check"
    HEADER: ClassVar[tuple[str, ...]] = ("", "95% covers", "median width", "of the prior's")
    goodness_of_fit = None

    cases: int
    coverage: dict[str, Estimate]
    width: dict[str, float]
    width_to_prior: dict[str, float]
    ranks: dict[str, list[int]]
    warnings: list[str]
    provenance: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, cases: Iterable[tuple[Mapping[str, float], Any]]) -> "CalibrationCheck":
        """From pairs of the truths and the estimator's answer."""
        rows: dict[str, list[list[float]]] = {}
        rng, count = generator(0, "ties"), 0
        for truths, found in cases:
            (answers, samples), count = _answers(found), count + 1
            for name in (name for name in truths if name in answers):
                truth = float(truths[name])
                low, high, rank = _judged(name, truth, answers[name], rng)
                if name in samples:
                    rank = _judged(name, truth, samples[name], rng)[2]
                rows.setdefault(name, []).append([truth, low, high, rank])
            if not rows:
                raise InputError(
                    f"estimator: gives {some(answers) or 'nothing'}, and the simulator's truths "
                    f"are {some(truths) or 'none'}. Give a figure the same name in both."
                )

        coverage, width, to_prior, ranks = {}, {}, {}, {}
        for name, own in rows.items():
            truth, low, high, rank = np.array(own).T
            # A case that got no interval counts as a miss.
            coverage[name] = _coverage(int(((low <= truth) & (truth <= high)).sum()), count)
            width[name] = float(np.median(np.nan_to_num(high - low, nan=np.inf, posinf=np.inf)))
            spread = float(np.ptp(np.quantile(truth, [0.025, 0.975])))
            to_prior[name] = width[name] / spread if spread else math.nan
            if np.isfinite(rank).all():
                n_bins = int(np.clip(len(rank) // 10, 2, _MOST_BINS))
                ranks[name] = np.histogram(rank, n_bins, (0, 1))[0].tolist()
        check = cls(
            cases=count,
            coverage=coverage,
            width=width,
            width_to_prior=to_prior,
            ranks=ranks,
            warnings=[],
        )
        return replace(check, warnings=check._findings())

    def _findings(self) -> list[str]:
        chance = _FALSE_ALARM / len(self.coverage)
        off = {
            name: found.value
            for name, found in self.coverage.items()
            if binomtest(round(found.value * self.cases), self.cases, NOMINAL).pvalue < chance
        }
        findings = {
            "The 95% intervals are too narrow or misplaced. They cover": [
                f"{share:.0%} for {name}" for name, share in off.items() if share < NOMINAL
            ],
            "The 95% intervals are wider than they need be. They cover": [
                f"{share:.1%} for {name}" for name, share in off.items() if share > NOMINAL
            ],
            "The draws are not the posterior of these simulations: the ranks are uneven for": [
                name for name, bins in self.ranks.items() if chisquare(bins).pvalue < chance
            ],
            "The data or the estimator tell little: intervals are about as wide as the prior for": [
                name for name, ratio in self.width_to_prior.items() if ratio > _UNINFORMED
            ],
        }
        return [f"{text} {some(names)}." for text, names in findings.items() if names]

    def rows(self) -> list[tuple[str, ...]]:
        """A row under `HEADER` for each figure."""
        return [
            (
                name,
                f"{found.value:.1%} ± {found.standard_error:.1%}",
                f"{self.width[name]:.3g}",
                f"{self.width_to_prior[name]:.2g}",
            )
            for name, found in self.coverage.items()
        ]

    def title(self) -> str:
        """See `Result`."""
        return f"The coverage of 95% intervals in {self.cases:,} simulations"

    def figures(self) -> dict[str, Estimate]:
        """See `Result`."""
        return self.coverage

    def to_frame(self) -> Any:
        """The coverage of each figure, with its width."""
        frame = super().to_frame()
        return frame.assign(width=self.width.values(), width_to_prior=self.width_to_prior.values())

    def plot(self) -> "Figure":
        """The coverage, the widths, and each histogram of ranks."""
        from ...report.posterior_plots import calibration

        return calibration(self.coverage, self.width_to_prior, self.ranks, NOMINAL)


def _of_priors(model: Any, design: Any) -> Simulator:
    likelihood = for_sampling(make_problem(design, model, calibration=False)).likelihood
    rows, d = likelihood.rows, likelihood.rows.design.n_outcomes
    if rows.leakage == "by_qubit":
        raise InputError("design: has outcomes of a third level. Give a simulator of your own.")

    def simulator(rng: np.random.Generator) -> tuple[dict[str, float], Counts]:
        points, (counts,) = simulate_priors(likelihood, 1, rng)
        truths = dict(
            zip(likelihood.space.names, likelihood.values(points.numpy())[0], strict=True)
        )
        leaked = counts[:, d] if rows.leakage == "total" else None
        return truths, Counts(rows.design, counts[:, :d], leaked=leaked, columns=dict(rows.columns))

    return simulator


def check_calibration(
    estimator: Callable[[Any], Any],
    simulator: Any,
    *,
    design: Any = None,
    cases: int = 200,
    seed: int = 0,
) -> CalibrationCheck:
    """Run an estimator on simulations, and measure its coverage, its ranks and its widths.

    Width matters as much as coverage, since the prior itself covers perfectly.

    Args:
        estimator: from data to any of our results, or to a dictionary that gives each figure an
            `Estimate`, a 95% interval (low, high), or draws.
        simulator: from a NumPy generator to a pair: the true figures by name, and the data. Or a
            model as for `fit`, whose priors then give the truths.
        design: for a model, counts with the settings and shots to simulate.
        cases: a coverage is known to ±1.5% from 200, and to ±0.7% from 1,000.

    >>> import qpt_ml
    >>> def simulator(rng):
    ...     mean = rng.normal()
    ...     return {"mean": mean}, mean + 0.1 * rng.normal()
    >>> check = qpt_ml.check_calibration(lambda x: {"mean": (x - 0.1, x + 0.1)}, simulator)
    >>> check.warnings[0][:32]
    'The 95% intervals are too narrow'
    """
    cases, seed = check_integer("cases", cases, low=2), check_integer("seed", seed, low=0)
    if design is not None:
        simulator = _of_priors(simulator, design)
    elif isinstance(simulator, str | type) or hasattr(simulator, "priors"):
        raise InputError("design: a model needs counts whose settings and shots it can simulate.")

    def case(number: int) -> tuple[Mapping[str, float], Any]:
        with users_code("simulator: called as truths, data = simulator(rng)", passes=InputError):
            truths, data = simulator(generator(seed, "calibration", number))
            truths = {name: float(value) for name, value in truths.items()}
        with users_code(f"estimator: called with the data of case {number}", passes=InputError):
            return truths, estimator(data)

    return CalibrationCheck.of(map(case, track(range(cases), "Checking the calibration")))
