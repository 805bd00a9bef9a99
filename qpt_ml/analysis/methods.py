"""The methods of `reconstruct`: each turns one data set into a channel, and tests it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from torch import Tensor

from ..errors import InputError, check_choice, check_integer
from ..estimators.fit import Fit
from ..estimators.likelihood import fit_mle, fit_mle_iterative
from ..estimators.linear import LinearInversion, fit_lre
from ..estimators.universal import outside_range, refinements
from ..io.checkpoints import read_checkpoint
from ..io.trained import load_denoiser, load_trained_network, shipped_denoiser
from ..measurement.born import born_map
from ..measurement.counts import Counts
from ..measurement.goodness import GoodnessOfFit, fitted_parameters, goodness_of_fit

_OPTIONS = {
    "mle": {"rank", "max_iterations"},
    "mle-iterative": {"max_iterations"},
    "lre": set(),
    "neural": {"checkpoint", "network"},
}
_USUAL_CAUSES = "Preparation or readout error, drift or a wrong label can cause this."


def check_options(method: str, n_qubits: int, **options: Any) -> dict[str, Any]:
    """The options that were given, refusing those that ``method`` would ignore."""
    allowed = _OPTIONS[check_choice("method", method, _OPTIONS)]
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - allowed:
        user = next(other for other, names in _OPTIONS.items() if name in names)
        raise InputError(f"{name}: method '{method}' has no such option. Use method '{user}'.")
    for name, high in (("rank", 4**n_qubits), ("max_iterations", None)):
        if name in given:
            given[name] = check_integer(name, given[name], high=high)
    if "network" in given and "checkpoint" not in given:
        raise InputError("network: names the class of a checkpoint. Give the checkpoint too.")
    return given


@dataclass(frozen=True)
class Estimate:
    """A channel, the method that gave it in the end, and what to suspect if it fits badly."""

    choi: Tensor
    method: str
    converged: bool
    goodness: GoodnessOfFit
    cause: str = _USUAL_CAUSES
    warnings: list[str] = field(default_factory=list)


class Experiment:
    """Merged counts with their Born map, and what several methods compute from them."""

    def __init__(self, counts: Counts, readout: Tensor | None = None) -> None:
        self.counts, self.batch = counts, counts.values[None]
        self.born = born_map(counts.design, readout=readout)
        self.inversion = LinearInversion(self.born, counts.values.sum(1))

    def _tested(self, fit: Fit, method: str) -> Estimate:
        """A likelihood fit is held to the lower deviance that its parameters should leave."""
        n_fitted = 0.0
        if method.startswith("mle"):
            tuned = fitted_parameters(fit.choi[0], float(self.batch.sum()))
            n_fitted = min(tuned, self.inversion.determined)
        goodness = goodness_of_fit(self.counts, self.born(fit.choi[0]), n_fitted)
        return Estimate(fit.choi[0], method, bool(fit.converged[0]), goodness)

    @cached_property
    def mle(self) -> Estimate:
        """The full-rank estimate."""
        return self._tested(fit_mle(self.born, self.batch), "mle")

    def _universal(self, checkpoint: Any) -> Estimate:
        reason = outside_range(self.inversion, not self.counts.intensities)
        if reason is None:
            network = shipped_denoiser() if checkpoint is None else load_denoiser(checkpoint)
            candidates = refinements(network, self.born, self.batch, self.mle.choi[None])
            for choi in candidates if self.mle.goodness.acceptable else ():
                refined = self._tested(Fit(choi, choi.new_tensor([self.mle.converged])), "neural")
                if refined.goodness.acceptable:
                    return refined
            reason = "its estimate does not explain the counts"
        return replace(
            self.mle, warnings=[f"This is the MLE: the network is not used, as {reason}."]
        )

    def _neural(self, checkpoint: Any = None, network: Any = None) -> Estimate:
        if checkpoint is None or read_checkpoint(checkpoint)["qpt_ml"].get("model") == "universal":
            return self._universal(checkpoint)
        if self.born.readout is not None:
            raise InputError(
                f"{checkpoint}: was trained without readout error, so it cannot use a calibration. "
                "Leave out the checkpoint, or use method mle."
            )
        trained = load_trained_network(checkpoint, network)
        choi, notes = trained.estimate(self.counts)
        cause = f"The gate may lie outside the training family '{trained.family}'. Try method mle."
        tested = self._tested(Fit(choi[None], choi.new_ones(1)), "neural")
        return replace(tested, cause=cause, warnings=notes)

    def estimate(self, method: str, options: dict[str, Any]) -> Estimate:
        """Apply a method with options that `check_options` has passed."""
        side = self.born.inputs.shape[1]
        if method == "neural":
            return self._neural(**options)
        if method == "lre":
            cause = "LRE is biased near a unitary. Try method mle; if it fails too, check the data."
            return replace(self._tested(fit_lre(self.born, self.batch), method), cause=cause)
        if method == "mle" and not options:
            return self.mle
        fit: Any = fit_mle if method == "mle" else fit_mle_iterative
        rank = options.get("rank", side)
        tested = self._tested(fit(self.born, self.batch, **options), method)
        too_low = f"Rank {rank} may be too low. " if rank < side else ""
        return replace(tested, cause=too_low + tested.cause)
