"""An optimiser for models whose training step is a whole fit."""

from collections.abc import Callable
from typing import Any

import torch


class WholeFitAsStep(torch.optim.Optimizer):
    """Makes a fit that has its own optimiser count as one of Lightning's steps."""

    def __init__(self, module: torch.nn.Module) -> None:
        super().__init__(module.parameters(), {})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Run the fit."""
        return closure and closure()
