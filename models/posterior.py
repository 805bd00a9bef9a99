"""An amortised posterior: a network that is trained once, and then answers any counts at once."""

from collections.abc import Callable, Mapping
from typing import Any, Self

from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.distributions import Distribution

from qpt_ml.contracts import Finished
from qpt_ml.errors import InputError, check_number, listing
from qpt_ml.estimators.posterior.network import PosteriorNetwork
from qpt_ml.estimators.posterior.soap import Soap
from qpt_ml.estimators.posterior.task import Task
from qpt_ml.importing import import_callable
from qpt_ml.io.networks.architectures import describe_network, network_factory
from qpt_ml.io.networks.checkpoints import read_checkpoint
from qpt_ml.measurement.design import Design
from qpt_ml.report.summary import Summary

from .gradient import GradientModel

_LAYOUT = 2


class Posterior(GradientModel):
    """It maximises the log probability of the truth, which makes it cover every mode.

    Args:
        task, typical: from the data.
        network: an encoder of your own, or its import path. It is called with the `Design`, and
            maps ``(frequencies, shots)`` to features of shape (batch, any).
        width, depth: of the default encoder. The flow's layers are half as wide.
        components, layers: see `PosteriorNetwork`.
    """

    kind = "posterior"

    def __init__(
        self,
        *,
        task: Task,
        typical: Tensor | None = None,
        network: Callable[[Design], nn.Module] | Mapping[str, Any] | str | None = None,
        width: int = 128,
        depth: int = 3,
        components: int = 8,
        layers: int = 1,
        learning_rate: float = 4e-3,
    ) -> None:
        super().__init__()
        encoder = None
        if isinstance(network, Mapping) and "target" in network:  # as a checkpoint describes it
            encoder = network_factory(network)
        elif network and network != {"_partial_": True}:  # the config's empty node
            encoder = import_callable("model.network", network)
        sizes = {"width": width, "depth": depth, "components": components, "layers": layers}
        rate = check_number("model.learning_rate", learning_rate, 0, 10)
        described = encoder and describe_network(encoder)
        self.save_hyperparameters(
            {"network": described, **sizes, "learning_rate": rate}, logger=False
        )
        self.network = PosteriorNetwork(task, encoder, typical=typical, **sizes)

    def forward(self, counts: Tensor, hints: Tensor | None = None) -> Distribution:
        """The network alone, unchecked: see `PosteriorNetwork`."""
        return self.network(counts, hints)

    def loss(self, batch: Any) -> Tensor:
        """The mean of -log q(truth | counts)."""
        points, *seen = batch
        with self.full_precision():
            loss = -self(*seen).log_prob(points).mean()
        if not loss.isfinite():
            raise InputError("The network's output is not finite. Lower model.learning_rate.")
        return loss

    def training_step(self, batch: Any) -> Tensor:
        """See `loss`."""
        loss = self.loss(batch)
        self.log("train/loss", loss, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)
        return loss

    def validation_step(self, batch: Any) -> None:
        """See `loss`."""
        self.log("val/loss", self.loss(batch), batch_size=len(batch[0]), sync_dist=True)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        """`Soap`, on one cycle."""
        return self.scheduled(Soap(self.parameters(), self.hparams["learning_rate"]))

    def work_per_step(self, data: Any) -> float:
        """About how many multiply-adds a training step takes."""
        return 3.0 * getattr(data, "batch_size", 256) * sum(x.numel() for x in self.parameters())

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add what the network was trained for."""
        super().on_save_checkpoint(checkpoint)
        checkpoint["task"], checkpoint["layout"] = self.network.task.stored(), _LAYOUT

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Refuse to go on with other data under the same names."""
        if others := self.network.task.differences(Task.from_stored(checkpoint["task"])):
            raise InputError(
                f"data: the checkpoint was trained with other {listing(others, 'and')}. Undo the "
                "edit, or start a new run with init_from=."
            )
        self._take_layers_of(checkpoint)
        if checkpoint.get("layout", 1) < _LAYOUT:  # its moments are Adam's, and of fewer weights
            checkpoint["optimizer_states"] = []

    def _take_layers_of(self, checkpoint: dict[str, Any]) -> None:
        """Their default differs between releases."""
        layers = checkpoint["hyper_parameters"].get("layers", self.hparams["layers"])
        if layers != self.hparams["layers"]:
            self.network.make_flow(layers)
            self.hparams["layers"] = layers

    def start_from(self, path: Any) -> None:
        """See `QPTModule`."""
        self._take_layers_of(read_checkpoint(path, self.kind))
        super().start_from(path)

    def restored(self, path: Any) -> Self:
        """See `QPTModule`."""
        self.on_load_checkpoint(read_checkpoint(path, self.kind))
        return super().restored(path)

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *args: Any, **options: Any) -> Self:
        """See `QPTModule`."""
        task = Task.from_stored(read_checkpoint(checkpoint_path, cls.kind)["task"])
        options.setdefault("task", task)
        return super().load_from_checkpoint(checkpoint_path, *args, **options)

    def report(self, run: Finished) -> Summary:
        """The calibration of the network alone, on new simulations."""
        from .posterior_report import report

        return report(run)
