"""Training a `Denoiser`, which refines the MLE of any Pauli design."""

from typing import Any, Self

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from qpt_ml.contracts import Finished
from qpt_ml.errors import check_number
from qpt_ml.estimators.denoiser import Denoiser
from qpt_ml.estimators.evidence import Evidence
from qpt_ml.io.trained import check_width_and_depth
from qpt_ml.report.summary import Summary

from .base import QPTModule, one_cycle

Batch = tuple[Evidence, Tensor]

_SMALL_RATIO = 0.3


def _unit(roots: Tensor) -> Tensor:
    return roots / torch.linalg.matrix_norm(roots, keepdim=True)


def _infidelities(estimates: Tensor, roots: Tensor) -> Tensor:
    """1 - F from factors of χ, as the least distance between them, which rounding spares."""
    estimates = _unit(estimates)
    with torch.no_grad():  # the best rotation is stationary, so its own gradient is zero
        left, _, right = torch.linalg.svd(roots.mH @ estimates)
        turned = roots @ left @ right
    distances = torch.view_as_real(estimates - turned).square().sum((1, 2, 3))
    return distances - distances.square() / 4


class Universal(QPTModule):
    """A `Denoiser`, trained to lower the infidelity in units of what shot noise causes."""

    kind = "universal"

    def __init__(self, *, width: int = 48, depth: int = 3, learning_rate: float = 4e-3) -> None:
        super().__init__()
        width, depth = check_width_and_depth(width, depth, "model.")
        rate = check_number("model.learning_rate", learning_rate, 0, 10)
        options = {"width": width, "depth": depth, "learning_rate": rate}
        self.save_hyperparameters(options, logger=False)
        self.network = Denoiser(self.hparams["width"], self.hparams["depth"])

    def forward(self, evidence: Evidence) -> Tensor:
        """A square root of χ."""
        return self.network(evidence)

    def compare(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The infidelities of the network, and of the MLE that it starts from."""
        evidence, roots = batch
        mle = evidence.vectors * evidence.values[:, None].sqrt()
        return _infidelities(self(evidence), roots), _infidelities(mle, roots)

    def restored(self, path: Any) -> Self:
        """The checkpoint's own network."""
        return self.load_from_checkpoint(path)

    def _loss(self, batch: Batch, name: str) -> Tensor:
        """The unit is the MLE's own infidelity plus its typical one, so easy cases count too."""
        ours, baseline = self.compare(batch)
        unit = baseline + _SMALL_RATIO * baseline.log().mean().exp()
        loss = (ours / unit).mean()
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
