"""DNN-QPT (Ma, Sun, Xiao, Dong and Petersen): a network from frequencies to a channel."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from qpt_ml.channels.metrics import factor_fidelity
from qpt_ml.channels.representations import factor_to_choi
from qpt_ml.errors import InputError, check_choice, check_number
from qpt_ml.estimators.cholesky import CholeskyHead
from qpt_ml.estimators.networks import describe_network, network_factory
from qpt_ml.measurement.design import Design
from qpt_ml.measurement.states import input_states

from .base import QPTModule

Batch = tuple[Tensor, Tensor]
"""Counts (batch, settings, d), and the square roots of the true Choi matrices (batch, d², d²)."""

_CALIBRATION_EXAMPLES = 30_000


class DNNQPT(QPTModule):
    """A swappable network under the Cholesky head, so that every output is CPTP.

    Args:
        network: called with the `Design` to make the network. A checkpoint stores a description
            in its place, which is accepted for built-in networks only.
        n_qubits, inputs, shots, family: the training data, recorded for those who apply the model.
        factor: the form of the `CholeskyHead`.
        loss: ``infidelity``, or the paper's ``alpha_mse``.
        learning_rate: for Adam; the peak if the schedule is not constant.
        schedule: ``one_cycle`` or ``constant``.
    """

    kind = "dnn_qpt"

    def __init__(
        self,
        *,
        network: Callable[[Design], nn.Module] | Mapping[str, Any],
        n_qubits: int,
        inputs: Any,
        shots: int,
        family: str,
        factor: str = "hermitian",
        loss: str = "infidelity",
        learning_rate: float = 1e-2,
        schedule: str = "one_cycle",
    ) -> None:
        super().__init__()
        states = input_states(inputs)
        make_network = network if callable(network) else network_factory(network)
        self.save_hyperparameters(
            {
                "network": describe_network(make_network),
                "n_qubits": n_qubits,
                "inputs": [list(state) for state in states],
                "shots": shots,
                "family": family,
                "factor": factor,
                "loss": check_choice("model.loss", loss, ["infidelity", "alpha_mse"]),
                "learning_rate": check_number("model.learning_rate", learning_rate, 0, 10),
                "schedule": check_choice("model.schedule", schedule, ["one_cycle", "constant"]),
            },
            logger=False,
        )
        self.head = CholeskyHead(factor)
        self.network = make_network(Design.full(n_qubits, states))

    def _alpha(self, counts: Tensor) -> Tensor:
        shots = counts.sum(-1).to(self.dtype)
        alpha = self.network(counts.to(self.dtype) / shots[..., None].clamp(min=1), shots)
        if alpha.shape != (expected := (len(counts), counts.shape[-1] ** 4)):
            raise InputError(
                f"model.network returned shape {tuple(alpha.shape)}. Return (batch, d⁴) = {expected}."
            )
        if not alpha.sum().isfinite():
            raise InputError("The network's output is not finite. Lower model.learning_rate.")
        return alpha

    def forward(self, counts: Tensor) -> Tensor:
        """Counts of shape (batch, settings, d) to Choi matrices in double precision."""
        return factor_to_choi(self.head(self._alpha(counts).double()))

    def setup(self, stage: str) -> None:
        """Show training examples to a network that has a ``calibrate`` method."""
        data = getattr(self.trainer, "datamodule", None)
        calibrate = getattr(self.network, "calibrate", None)
        if stage == "fit" and calibrate and self.global_step == 0 and hasattr(data, "examples"):
            counts, roots = data.examples("train", _CALIBRATION_EXAMPLES)  # type: ignore[union-attr]
            calibrate(counts / counts.sum(-1, keepdim=True).clamp(min=1), self.head.encode(roots))

    def training_step(self, batch: Batch) -> Tensor:
        """The mean loss of a batch."""
        counts, roots = batch
        alpha = self._alpha(counts)
        if self.hparams["loss"] == "alpha_mse":
            loss = nn.functional.mse_loss(alpha, self.head.encode(roots).to(alpha.dtype))
        else:
            factor = self.head(alpha)
            loss = 1 - factor_fidelity(factor, roots.to(factor.dtype)).mean()
        self.log(
            "train/loss", loss, on_step=False, on_epoch=True, batch_size=len(counts), sync_dist=True
        )
        return loss

    def _score(self, batch: Batch, name: str) -> None:
        counts, roots = batch
        infidelity = 1 - factor_fidelity(self.head(self._alpha(counts).double()), roots).mean()
        self.log(name, infidelity, batch_size=len(counts), sync_dist=True)

    def validation_step(self, batch: Batch) -> None:
        """Log the mean process infidelity."""
        self._score(batch, "val/infidelity")

    def test_step(self, batch: Batch) -> None:
        """Log the mean process infidelity."""
        self._score(batch, "test/infidelity")

    def configure_optimizers(self) -> OptimizerLRScheduler:
        """Adam. Losses reach 1e-6, so its ε must lie far below the usual 1e-8."""
        rate = self.hparams["learning_rate"]
        optimizer = torch.optim.Adam(self.parameters(), rate, (0.9, 0.99), eps=1e-12, fused=True)
        steps = int(self.trainer.estimated_stepping_batches)
        if self.hparams["schedule"] == "constant" or steps < 20:
            return optimizer
        scheduler = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, rate, steps, pct_start=0.1, final_div_factor=100, cycle_momentum=False
        )
        return {
            "optimizer": optimizer,
            "lr_scheduler": {"scheduler": scheduler, "interval": "step"},
        }
