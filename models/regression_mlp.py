"""The default network: a linear estimate fitted in closed form, and a learned correction."""

import torch
from torch import Tensor, nn

from qpt_ml.errors import check_memory
from qpt_ml.measurement.design import Design

from .mlp import perceptron

_INPUT_LENGTH = 4.0  # the root-mean-square length of what the perceptron sees
_LARGEST_GRAM = 4096
_SIGNIFICANT = 20.0  # times what a component of pure noise explains


def _features(frequencies: Tensor) -> Tensor:
    """Frequencies are linear in J; their roots have even noise and follow √J where J is small."""
    return torch.cat([frequencies, frequencies.sqrt()], dim=-1).flatten(1)


def _regress(inputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """Least squares on those principal components of centred data that pass an F-test.

    The others are shot noise, and a weight on them would only pass that noise on. Returns the
    weights, and the root-mean-square error left in each target.
    """
    size, n_features = inputs.shape
    if n_features <= size:
        values, right = torch.linalg.eigh(inputs.T @ inputs)
    else:
        values, left = torch.linalg.eigh(inputs @ inputs.T)
        right = nn.functional.normalize(inputs.T @ left, dim=0)
    usable = (values > 1e-12 * values[-1]).nonzero()[-(size // 2) :, 0]
    whiten = right[:, usable] / values[usable].sqrt()
    overlaps = whiten.T @ (inputs.T @ targets)
    explained = overlaps.square().sum(1)
    noise = (targets.square().sum() - explained.sum()) / (size - len(usable))
    kept = explained > _SIGNIFICANT * noise
    weights = whiten[:, kept] @ overlaps[kept]
    return weights, (targets - inputs @ weights).square().mean(0).sqrt()


class RegressionMLP(nn.Module):
    """α = linear estimate + its typical error × a perceptron of that estimate.

    The regression averages the shot noise away and fixes every entry that is constant in the
    training family. Gradient descent is left with a small, well-scaled correction.
    """

    centre: Tensor
    weights: Tensor
    offset: Tensor
    gain: Tensor
    error: Tensor

    def __init__(
        self, design: Design, width: int = 128, depth: int = 3, activation: str = "silu"
    ) -> None:
        super().__init__()
        n_features, n_outputs = 2 * design.n_settings * design.n_outcomes, design.n_outcomes**4
        check_memory("model.network", 40 * n_features * n_outputs, "Use fewer qubits or inputs.")
        self.correction = perceptron(n_outputs, n_outputs, width, depth, activation)
        for parameter in self.correction[-1].parameters():
            nn.init.zeros_(parameter)
        identity = torch.eye(design.n_outcomes**2).flatten()
        self.register_buffer("centre", torch.zeros(n_features))
        self.register_buffer("weights", torch.randn(n_features, n_outputs) / n_features)
        self.register_buffer("offset", identity)
        self.register_buffer("gain", torch.ones(()))
        self.register_buffer("error", torch.ones(n_outputs))

    def calibrate(self, frequencies: Tensor, alphas: Tensor) -> None:
        """Fit the linear estimate to training examples."""
        size = len(alphas) if len(self.centre) <= _LARGEST_GRAM else _LARGEST_GRAM
        inputs, targets = _features(frequencies[:size].double()), alphas[:size].double()
        self.centre.copy_(inputs.mean(0))
        self.offset.copy_(targets.mean(0))
        inputs, targets = inputs - inputs.mean(0), targets - targets.mean(0)
        weights, error = _regress(inputs, targets)
        self.weights.copy_(weights)
        self.error.copy_(error)
        self.gain.copy_(_INPUT_LENGTH / targets.square().sum(1).mean().sqrt().clamp(min=1e-6))

    def forward(self, frequencies: Tensor, shots: Tensor) -> Tensor:
        """Shapes (batch, settings, d) and (batch, settings) to (batch, d⁴)."""
        linear = (_features(frequencies) - self.centre) @ self.weights
        return self.offset + linear + self.error * self.correction(linear * self.gain)
