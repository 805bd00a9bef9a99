"""From counts to a distribution: an encoder, and a normalising flow that its output steers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Distribution

from ...errors import InputError, check_integer, check_memory
from ...measurement.design import Design
from ...seeding import global_generators_seeded
from ...user_code import users_code
from .task import Task


class Encoder(nn.Module):
    """Frequencies through ``depth`` gated residual blocks.

    Their roots are taken, which evens out the shot noise, and those of typical counts are
    subtracted. Near a good gate, those would drown what differs from one gate to the next.

    Args:
        typical: frequencies of shape (settings, outcomes).
    """

    power: Tensor
    origin: Tensor

    def __init__(self, typical: Tensor, width: int, depth: int) -> None:
        super().__init__()
        self.register_buffer("power", torch.tensor(0.5))
        self.register_buffer("origin", self._contrasts(typical))
        self.first = nn.Linear(len(self.origin), width)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.LayerNorm(width), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, width)
            )
            for _ in range(depth)
        )
        self.gates = nn.ModuleList(nn.Linear(width, width) for _ in range(depth))

    def _contrasts(self, frequencies: Tensor) -> Tensor:
        d, power = frequencies.shape[-1], float(self.power)
        less_the_mean = (torch.eye(d).to(frequencies) - 1 / d)[:, 1:]
        return (frequencies**power @ (d**power * less_the_mean)).flatten(-2)

    def forward(self, frequencies: Tensor, shots: Tensor) -> Tensor:
        """Shapes (batch, settings, outcomes) and (batch, settings) to (batch, width)."""
        hidden = self.first(self._contrasts(frequencies) - self.origin)
        for block, gate in zip(self.blocks, self.gates, strict=True):
            norm, inner, activation, outer = block.children()
            normed = norm(hidden)
            hidden = hidden + outer(activation(inner(normed)) * (1 + gate(normed)))
        return hidden


def _frequencies_and_shots(counts: Tensor) -> tuple[Tensor, Tensor]:
    """A setting with no shots looks like one whose outcomes are all alike."""
    shots = counts @ counts.new_ones(counts.shape[-1])  # several times quicker than a sum
    if not shots.all():
        return _frequencies_and_shots(counts + (shots == 0)[..., None])[0], shots
    return counts / shots[..., None], shots


def _fill_in(network: Any, weights: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """A checkpoint of layout 1 has no gates and no whitening. With zeros, they change nothing."""
    added = ["flow.whitening."]
    if isinstance(network.encoder, Encoder):
        added += ["encoder.gates.", "encoder.origin"]
        weights.setdefault(f"{prefix}encoder.power", torch.tensor(1.0))
    for part in added:
        if not any(name.startswith(prefix + part) for name in weights):
            own = (item for item in network.state_dict().items() if item[0].startswith(part))
            weights.update({prefix + name: torch.zeros_like(x) for name, x in own})


class PosteriorNetwork(nn.Module):
    """An encoder's features steer a `Flow`.

    Args:
        encoder: called with the `Design` to make a module like `Encoder`, with an output of any
            width. None takes that one, of this ``width`` and ``depth``.
        components: of the mixture.
        layers: of the flow.
        typical: counts of shape (settings, outcomes), about which the default encoder works.
    """

    def __init__(
        self,
        task: Task,
        encoder: Callable[[Design], nn.Module] | None,
        *,
        width: int,
        depth: int,
        components: int,
        layers: int,
        typical: Tensor | None = None,
    ) -> None:
        super().__init__()
        width, depth = check_integer("width", width, 1, 4096), check_integer("depth", depth, 0, 32)
        check_integer("components", components, high=256)
        n_inputs = len(task.shots) * (task.n_outcomes - 1)
        check_memory(
            f"A network of width {width} on {len(task.shots):,} settings",
            16 * width * (n_inputs + 15 * (depth + 1) * width + 2 * components * task.size),
            "Lower model.width.",
        )
        self.task, even = task, torch.ones(2, len(task.shots), task.n_outcomes)
        usual = _frequencies_and_shots(even[0] if typical is None else typical.float())[0]
        with users_code("model.network: called with the design", passes=InputError):
            self.encoder = encoder(task.design) if encoder else Encoder(usual, width, depth)
            self.encoder.eval()
            with torch.no_grad():
                trial = self._encoded(even)
            self.encoder.train()
        if not isinstance(trial, Tensor) or trial.ndim != 2 or len(trial) != 2:
            raise InputError("model.network: must return a tensor of shape (batch, features).")
        context = trial.shape[1] + (0 if task.names else task.size)
        self._flow_sizes = task.size, context, width // 2, components
        self.make_flow(layers)
        self.register_load_state_dict_pre_hook(_fill_in)

    def make_flow(self, layers: int) -> None:
        """An untrained one."""
        from .flow import Flow  # every reconstruction loads this module, and few need zuko

        self.flow = Flow(*self._flow_sizes, check_integer("layers", layers, high=32))

    def _encoded(self, counts: Tensor) -> Tensor:
        return self.encoder(*_frequencies_and_shots(counts))

    def forward(self, counts: Tensor, hints: Tensor | None = None) -> Distribution:
        """The distribution of points, for counts of shape (batch, settings, outcomes).

        Args:
            hints: for whole channels, those of their `ErrorFrame`.
        """
        context = self._encoded(counts.float())
        return self.flow(context if hints is None else torch.cat([context, hints.float()], 1))


@dataclass(frozen=True)
class NetworkProposal:
    """The network's distribution for one set of counts, as importance sampling takes it."""

    distribution: Distribution

    @torch.no_grad()
    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Shape (count, size)."""
        with global_generators_seeded(rng):
            return self.distribution.sample((count,))[:, 0].double().numpy()

    @torch.no_grad()
    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Shape (batch,)."""
        found = self.distribution.log_prob(torch.from_numpy(points).float()[:, None])
        return found[:, 0].double().numpy()
