"""Training the network behind ``qpt-ml reconstruct --method neural``."""

from typing import Any, Self

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from qpt_ml.contracts import Finished
from qpt_ml.errors import check_number
from qpt_ml.estimators.prior.network import PriorNetwork
from qpt_ml.estimators.prior.problem import Problem
from qpt_ml.io.trained import check_width_and_depth
from qpt_ml.report.summary import Summary

from .base import QPTModule, one_cycle

Batch = tuple[Problem, Any]
"""The second part has the fields of `qpt_ml.datamodules.laboratories.Truth`."""

_SMALL_RATIO = 0.3
_PREDICTION_WEIGHT = 0.6


def _infidelities(factor: Tensor, true_factor: Tensor) -> Tensor:
    """From factors of χ, in double precision, since the roots of small eigenvalues count."""
    factor, true_factor = factor.to(torch.complex128), true_factor.to(torch.complex128)
    chi = factor @ factor.mH
    eigenvalues = torch.linalg.eigvalsh(true_factor.mH @ chi @ true_factor)
    traces = chi.diagonal(dim1=1, dim2=2).real.sum(1) * true_factor.abs().square().sum((1, 2))
    return (1 - eigenvalues.clamp(min=1e-15).sqrt().sum(1).square() / traces).float()


def _prediction_errors(problem: Problem, truth: Any, rates: Tensor) -> Tensor:
    """χ² between the predicted and the true probabilities of the settings that were measured."""
    change = rates - problem.fitted
    pulled = (change[:, None] @ problem.curvature)[:, 0]
    return truth.at_fitted_rates + (change * (pulled - 2 * truth.slope)).sum(1)


def _relative(errors: Tensor, of_mle: Tensor) -> Tensor:
    """The unit is the MLE's own error plus its typical one, so that easy cases count too.

    The logarithm keeps a few cases that are beyond help from ruling a batch.
    """
    unit = of_mle + _SMALL_RATIO * of_mle.clamp(min=1e-9).log().mean().exp()
    return 2 * (errors.clamp(min=0) / unit / 2).log1p().mean()


class NoisePrior(QPTModule):
    """A `PriorNetwork`, trained both to be near the true channel and to predict its counts."""

    kind = "noise_prior"

    def __init__(self, *, width: int = 40, depth: int = 3, learning_rate: float = 4e-3) -> None:
        super().__init__()
        width, depth = check_width_and_depth(width, depth, "model.")
        rate = check_number("model.learning_rate", learning_rate, 0, 10)
        options = {"width": width, "depth": depth, "learning_rate": rate}
        self.save_hyperparameters(options, logger=False)
        self.network = PriorNetwork(width, depth)

    def forward(self, problem: Problem) -> Tensor:
        """The rates of the mechanisms."""
        return self.network(problem)

    def compare(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The infidelities of the network, and of the MLE that it starts from."""
        problem, truth = batch
        return _infidelities(problem.factor(self(problem)), truth.factor), truth.mle_infidelity

    def restored(self, path: Any) -> Self:
        """The checkpoint's own network."""
        return self.load_from_checkpoint(path)

    def _loss(self, batch: Batch, name: str) -> Tensor:
        problem, truth = batch
        rates = self(problem)
        infidelities = _infidelities(problem.factor(rates), truth.factor)
        of_predictions = _relative(_prediction_errors(problem, truth, rates), truth.at_mle)
        loss = _relative(infidelities, truth.mle_infidelity) + _PREDICTION_WEIGHT * of_predictions
        self.log(name, loss, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)
        return loss

    def training_step(self, batch: Batch) -> Tensor:
        """The mean loss of a batch."""
        return self._loss(batch, "train/loss")

    def validation_step(self, batch: Batch) -> None:
        """The same, with equal weight on each number of qubits."""
        self._loss(batch, "val/loss")

    def report(self, run: Finished) -> Summary:
        """The network beside the MLE, on new experiments."""
        from .universal_report import report

        return report(run)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        """Adam, on one cycle."""
        return one_cycle(self, self.hparams["learning_rate"])
