"""The fully connected network of Ma et al."""

from itertools import pairwise

from torch import Tensor, nn

from qpt_ml.errors import check_choice, check_integer, check_memory
from qpt_ml.measurement.design import Design

_ACTIVATIONS: dict[str, type[nn.Module]] = {"relu": nn.ReLU, "silu": nn.SiLU}


def check_size(width: int, depth: int, n_outer: int) -> tuple[int, int]:
    """Width and depth, if the weights, gradients and Adam's moments fit in memory."""
    width = check_integer("model.network.width", width)
    depth = check_integer("model.network.depth", depth, high=100)
    n_weights = width * (n_outer + width * depth)
    check_memory(f"model.network, with {n_weights:,} weights,", 24 * n_weights, "Narrow it.")
    return width, depth


def perceptron(
    n_inputs: int, n_outputs: int, width: int, depth: int, activation: str
) -> nn.Sequential:
    """``depth`` hidden layers of ``width`` neurons, and a linear output layer."""
    width, depth = check_size(width, depth, n_inputs + n_outputs)
    nonlinear = _ACTIVATIONS[check_choice("model.network.activation", activation, _ACTIVATIONS)]
    layers = nn.Sequential()
    for before, after in pairwise([n_inputs] + [width] * depth):
        layers.extend([nn.Linear(before, after), nonlinear()])
    return layers.append(nn.Linear(width, n_outputs))


class MLP(nn.Module):
    """Frequencies straight to the α-vector."""

    def __init__(
        self, design: Design, width: int = 256, depth: int = 5, activation: str = "relu"
    ) -> None:
        super().__init__()
        n_inputs = design.n_settings * design.n_outcomes
        self.layers = perceptron(n_inputs, design.n_outcomes**4, width, depth, activation)

    def forward(self, frequencies: Tensor, shots: Tensor) -> Tensor:
        """Shapes (batch, settings, d) and (batch, settings) to (batch, d⁴)."""
        return self.layers(frequencies.flatten(1))
