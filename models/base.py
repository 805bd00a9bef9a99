"""What all of our LightningModules share: stamped checkpoints that load as plain data."""

from typing import Any, ClassVar, Self

from lightning import LightningModule

from qpt_ml.errors import InputError
from qpt_ml.io.checkpoints import read_checkpoint, stamp


class QPTModule(LightningModule):
    """A model whose hyperparameters are plain values."""

    kind: ClassVar[str]
    """The model's name on the command line and in its checkpoints."""

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add the format version."""
        checkpoint["qpt_ml"] = stamp(self.kind)

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: Any,
        map_location: Any = None,
        strict: bool = True,
        weights_only: bool = True,
        **overrides: Any,
    ) -> Self:
        """As in Lightning, except that nothing the file names is ever unpickled or called."""
        checkpoint = read_checkpoint(checkpoint_path, cls.kind)
        try:
            model = cls(**checkpoint["hyper_parameters"] | overrides)
            model.on_load_checkpoint(checkpoint)
            model.load_state_dict(checkpoint["state_dict"], strict=strict)
        except (KeyError, TypeError, RuntimeError) as error:
            raise InputError(f"{checkpoint_path}: does not fit this model ({error}).") from error
        return model if map_location is None else model.to(map_location)
