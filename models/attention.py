"""A network that attends over settings, so that any of them may be missing."""

import torch
from torch import Tensor, nn

from qpt_ml.errors import InputError, check_integer, check_memory
from qpt_ml.measurement.design import Design

from .mlp import check_size
from .residual_mlp import feed_forward


class SettingAttention(nn.Module):
    """A token for each setting; a query for each row of α reads them in ``depth`` rounds.

    The logarithm of a setting's shots is added to its attention scores. It is therefore weighed
    in proportion to its shots, and not at all if it has none.
    """

    takes_missing_settings = True

    def __init__(self, design: Design, width: int = 48, depth: int = 2, heads: int = 4) -> None:
        super().__init__()
        d, size = design.n_outcomes, design.n_settings
        width, depth = check_size(width, depth, size * (d + 1))
        self.uses_per_example = (size + d * d) / 2  # of a typical weight, for the choice of threads
        self.heads = check_integer("model.network.heads", heads)
        if width % self.heads:
            raise InputError(f"model.network.width: {width} is not a multiple of {heads} heads.")
        check_memory(
            "model.network", 4096 * depth * size * (width + d * d * heads), "Use fewer qubits."
        )
        self.places = nn.Parameter(torch.randn(size, width))
        self.readers = nn.Parameter(torch.randn(size, d, width) / d**0.5)
        self.of_shots = nn.Linear(1, width)
        self.queries = nn.Parameter(torch.randn(d * d, width))
        self.asks = nn.ModuleList(nn.Linear(width, width) for _ in range(depth))
        self.answers = nn.ModuleList(nn.Linear(width, 2 * width) for _ in range(depth))
        self.mixes = nn.ModuleList(nn.Linear(d * d, d * d) for _ in range(depth))
        self.blocks = nn.ModuleList(feed_forward(width) for _ in range(depth))
        self.last = nn.Linear(width, d * d)

    def _split(self, tokens: Tensor) -> Tensor:
        return tokens.unflatten(-1, (self.heads, -1)).transpose(1, 2)

    def forward(self, frequencies: Tensor, shots: Tensor) -> Tensor:
        """Shapes (batch, settings, d) and (batch, settings) to (batch, d⁴)."""
        centred = frequencies * frequencies.shape[-1] - 1
        noise = shots.clamp(min=1).rsqrt()[..., None]
        tokens = (
            self.places
            + torch.einsum("bsd,sdw->bsw", centred, self.readers)
            + self.of_shots(5 * noise)
        )
        weights = torch.where(shots > 0, shots.clamp(min=1).log(), -1e4)[:, None, None]
        rows = self.queries.expand(len(tokens), -1, -1)
        for ask, answer, mix, block in zip(
            self.asks, self.answers, self.mixes, self.blocks, strict=True
        ):
            queries, keys, values = map(self._split, (ask(rows), *answer(tokens).chunk(2, -1)))
            read = nn.functional.scaled_dot_product_attention(queries, keys, values, weights)
            rows = rows + read.transpose(1, 2).flatten(2)
            rows = rows + mix(rows.mT).mT
            rows = rows + block(rows)
        return self.last(rows).flatten(1)
