"""The result of fitting a physical model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import torch
from scipy.special import chdtrc

from ...errors import InputError
from ...estimators.directed.score import Finding
from ...estimators.physical.figures import estimate_figures, of_arguments
from ...estimators.physical.likelihood import Rows
from ...estimators.physical.uncertainty import Uncertainty
from ...estimators.physical.weights import HeldOut
from ...estimators.tune_up.table import TuneUp
from ...fitting.estimate import Estimate
from ...fitting.goodness import GoodnessOfFit
from ...io.archives import counts_from_archive, counts_to_arrays, read_archive, write_archive
from ...io.plain import filled
from ...measurement.counts import Counts
from ...physics.model import GateModel
from ...report.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHEAP_ENTRIES = 50_000  # of one call of a model whose curves are drawn smooth


@dataclass(frozen=True)
class Alternative:
    """Another optimum that fits about as well, and by how much its deviance is higher."""

    parameters: dict[str, float]
    excess_deviance: float


@dataclass(frozen=True)
class LikelihoodRatio:
    """What a model gains over a simpler one that it contains.

    Attributes:
        gain: in deviance.
        p_value: the chance of so large a gain if the simpler model is right. It errs on the large
            side where that model lies at a wall of the other's priors, as a rate of 0 does.
    """

    gain: float
    extra_parameters: int
    p_value: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ModelFit(Result, TuneUp):
    """What `fit` returns. With a unitary target, it has the fields of `TuneUp` too.

    Attributes:
        model_name: the class that was fitted, for people to read. Nothing imports it.
        parameters: the model's own, and the spreads as ``NAME_spread``.
        fixed: those that had a number for a prior.
        estimates: ``process_fidelity`` if there was a target, and the model's own figures.
        apparatus: the fitted chances of preparation and readout. The counts often fix only a sum.
        undetermined: what the counts leave open among the parameters, in words.
        absent: the model's suspects that were not found, each as 0 with its upper limit.
        drifts: the parameters that move during the run.
        alternatives: other optima that fit about as well.
        held_out: for a module with weights, how they do on settings that they had not seen.
        n_fitted: the number of parameters that the counts have tuned, in effect.
        rows: the settings and counts that were fitted, and then a calibration's.
        probabilities: the fit's predictions for them, shape (settings, outcomes).
        covariance: of ``parameters``, from shot noise alone.
        choi: one run of the gate on all its levels; None if a column varies and ``at`` lacks it.
        weights: the module's trained weights, by name.
        model: a copy of the module with those weights, and every parameter fixed at its value. None
            in a result that was loaded, since a file never chooses what code runs.

    >>> import qpt_ml
    >>> device = qpt_ml.SimulatedDevice(qpt_ml.unitary_to_choi([[0, 1], [1, 0]]), seed=0)
    >>> counts = qpt_ml.measure(device, repeats=[0, 1, 2, 5])
    >>> result = qpt_ml.fit(counts, "single_qubit", target="x")
    >>> isinstance(result, qpt_ml.ModelFit), round(result.estimate(lambda x: x / 2).value, 2)
    (True, 1.57)
    """

    FORMAT: ClassVar[str] = "physical model"

    model_name: str
    method: str
    parameters: dict[str, Estimate]
    fixed: dict[str, float]
    estimates: dict[str, Estimate]
    apparatus: dict[str, Estimate]
    undetermined: list[str]
    alternatives: list[Alternative]
    held_out: HeldOut | None
    goodness_of_fit: GoodnessOfFit
    n_fitted: float
    shots: int | None
    priors: dict[str, str]
    warnings: list[str]
    provenance: dict[str, str]
    absent: dict[str, Estimate] = field(default_factory=dict)
    drifts: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    rows: Rows = field(repr=False)
    probabilities: np.ndarray = field(repr=False)
    covariance: np.ndarray = field(repr=False)
    choi: np.ndarray | None = field(default=None, repr=False)
    weights: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    model: GateModel | None = field(default=None, repr=False)
    _uncertainty: Uncertainty | None = field(default=None, repr=False)

    def estimate(self, function: Callable[..., Any]) -> Estimate:
        """Any function of the parameters, which it takes by name: ``lambda t1: 1 / t1``."""
        if self._uncertainty is None:
            raise InputError("estimate: a loaded result has no model to run. Call fit again.")
        figure = of_arguments(self._uncertainty.likelihood.model, function)
        return estimate_figures(self._uncertainty, figure)["figure"]

    def against(self, simpler: "ModelFit") -> LikelihoodRatio:
        """Test whether the counts need this model, given the fit of one that it contains."""
        if not torch.equal(self.rows.counts, simpler.rows.counts):
            raise InputError("against: the two fits are of different counts. Fit both to the same.")
        own, other = self.goodness_of_fit, simpler.goodness_of_fit
        if own.deviance is None or other.deviance is None:
            raise InputError("against: intensities allow no test. Give counts of shots.")
        n_own, n_other = (len(x.parameters) + len(x.apparatus) for x in (self, simpler))
        has_priors = self.weights or "input_error_0" in self.priors  # which tune less than in full
        extra = round(self.n_fitted - simpler.n_fitted) if has_priors else n_own - n_other
        gain = other.deviance - own.deviance
        if extra <= 0 or gain < -1:
            raise InputError(
                f"against: {self.model_name} does not contain {simpler.model_name}: it has "
                f"{'no more parameters' if extra <= 0 else 'a worse fit'}. Call "
                "richer.against(simpler)."
            )
        return LikelihoodRatio(gain, extra, float(chdtrc(extra, max(gain, 0) / own.widening**2)))

    def title(self) -> str:
        """See `Result`."""
        shots = "intensities" if self.shots is None else f"{self.shots:,} shots"
        return f"{self.model_name} from {shots} in {len(self.probabilities):,} settings"

    def figures(self) -> dict[str, Estimate]:
        """See `Result`."""
        first = {name: x for name, x in self.estimates.items() if name == "process_fidelity"}
        tuning = self.tune_up_figures()  # a parameter of the same name has another meaning
        own = {f"parameter_{k}" if k in tuning else k: x for k, x in self.parameters.items()}
        return first | tuning | own | self.absent | self.estimates | self.apparatus

    def plot(self) -> "Figure":
        """The data and the fit against the swept column or the repeats, with the residuals."""
        from ...report.model_plots import data_and_fit

        fit = self._uncertainty
        is_cheap = fit is not None and fit.likelihood.model.entries < _CHEAP_ENTRIES
        predict = self._predict if is_cheap and not self.drifts else None
        return data_and_fit(self.rows, self.probabilities, predict)

    def _predict(self, rows: Rows) -> np.ndarray:
        assert self._uncertainty is not None
        likelihood = self._uncertainty.likelihood.on(rows)
        return likelihood.probabilities(likelihood.values(self._uncertainty.best.points))[0].numpy()

    def _write_page(self, folder: Path) -> None:
        from ...report.model_page import write_model_page

        write_model_page(folder, self)

    def _write_arrays(self, folder: Path) -> None:
        settings = Counts(
            self.rows.design,
            torch.ones(len(self.probabilities), self.rows.design.n_outcomes),
            columns=dict(self.rows.columns),
        )
        arrays = {name: getattr(self, name) for name in ("probabilities", "covariance", "choi")}
        arrays |= {f"weights.{name}": x for name, x in self.weights.items()}
        arrays |= {f"outcomes.{self.rows.leakage}": self.rows.counts}
        write_archive(folder / "arrays.npz", arrays | counts_to_arrays(settings))

    @classmethod
    def _load(cls, folder: Path, content: dict[str, Any]) -> Self:
        arrays = read_archive(folder / "arrays.npz")

        def group(prefix: str) -> dict[Any, np.ndarray]:
            return {k.removeprefix(prefix): x for k, x in arrays.items() if k.startswith(prefix)}

        settings, ((leakage, outcomes),) = counts_from_archive(arrays), group("outcomes.").items()
        return filled(
            cls,
            content,
            rows=Rows(settings.design, settings.columns, torch.from_numpy(outcomes), leakage),
            probabilities=arrays["probabilities"],
            covariance=arrays["covariance"],
            choi=arrays.get("choi"),
            weights=group("weights."),
            model=None,
            _uncertainty=None,
        )
