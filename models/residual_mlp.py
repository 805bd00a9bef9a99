"""A fully connected network with skip connections."""

from torch import Tensor, nn

from qpt_ml.measurement.design import Design

from .mlp import check_size


def feed_forward(width: int) -> nn.Sequential:
    """The branch of a residual block, normalised first."""
    return nn.Sequential(
        nn.LayerNorm(width), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, width)
    )


class ResidualMLP(nn.Module):
    """Centred frequencies, ``depth`` residual blocks, and a linear output."""

    def __init__(self, design: Design, width: int = 96, depth: int = 3) -> None:
        super().__init__()
        n_inputs, n_outputs = design.n_settings * design.n_outcomes, design.n_outcomes**4
        width, depth = check_size(width, depth, n_inputs + n_outputs)
        self.first, self.last = nn.Linear(n_inputs, width), nn.Linear(width, n_outputs)
        self.blocks = nn.ModuleList(feed_forward(width) for _ in range(depth))

    def forward(self, frequencies: Tensor, shots: Tensor) -> Tensor:
        """Shapes (batch, settings, d) and (batch, settings) to (batch, d⁴)."""
        hidden = self.first((frequencies * frequencies.shape[-1] - 1).flatten(1))
        for block in self.blocks:
            hidden = hidden + block(hidden)
        return self.last(hidden)
