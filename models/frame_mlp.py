"""The default network for a noisy gate on one qubit: a perceptron of the gate's error."""

import torch
from torch import Tensor, nn

from qpt_ml.channels.arrays import pack_hermitian, unpack_hermitian
from qpt_ml.channels.error_budget import error_basis
from qpt_ml.channels.representations import choi_to_pauli, factor_to_choi, factor_to_kraus
from qpt_ml.errors import check_memory
from qpt_ml.estimators.neural.inversion import Inversion
from qpt_ml.measurement.design import Design

from .mlp import perceptron

_POWER_STEPS, _POLAR_STEPS = 5, 7
_LEAST_VARIANCE = 0.002
_REACH = 0.1  # about how much the perceptron has to add to an entry of √χ
_RIDGE = 1e-4


def _leading_gate(choi: Tensor) -> Tensor:
    """The unitary nearest to the main Kraus operator, by products, which are quick and export."""
    heaviest = choi.diagonal(dim1=1, dim2=2).real.argmax(1)
    vector = choi.gather(2, heaviest[:, None, None].expand_as(choi[..., :1]))
    for _ in range(_POWER_STEPS):
        vector = choi @ vector
    kraus = factor_to_kraus(vector / (vector.mH @ vector).real.sqrt())[:, 0]
    for _ in range(_POLAR_STEPS):  # Newton and Schulz's, which take singular values to 1
        kraus = 1.5 * kraus - 0.5 * kraus @ kraus.mH @ kraus
    return kraus


class FrameMLP(nn.Module):
    """√χ = a regression + a perceptron, where χ is the error after the gate.

    In that frame all gates look alike, so every example teaches about noise. The gate and the
    variance of each frequency are inputs too, since they tell which entries of χ to believe.
    """

    factor_form = "hermitian"

    noise: Tensor
    weights: Tensor

    def __init__(
        self, design: Design, width: int = 128, depth: int = 3, activation: str = "silu"
    ) -> None:
        super().__init__()
        self.inversion, d = Inversion(design, "frame_mlp"), design.n_outcomes
        n_features = 3 * d**4 + d**2 + design.n_settings * d
        check_memory("model.network", 40 * n_features**2, "Use model/network=error_frame.")
        self.correction = perceptron(n_features, d**4, width, depth, activation)
        for parameter in self.correction[-1].parameters():
            nn.init.zeros_(parameter)
        self.register_buffer("noise", torch.tensor(0.02))
        self.register_buffer("weights", torch.zeros(n_features, d**4))
        self.weights[0] = torch.eye(d * d).flatten() * _REACH / d  # until `calibrate`

    def _in_frame(self, frequencies: Tensor) -> tuple[Tensor, Tensor]:
        """The basis of errors, and the linear inversion's χ in it; both (batch, d², d²)."""
        choi = self.inversion(frequencies)
        basis = error_basis(_leading_gate(choi))
        return basis, basis.mH @ choi @ basis / frequencies.shape[-1]

    def _features(self, frequencies: Tensor, basis: Tensor, chi: Tensor) -> Tensor:
        """Each is of order one. The first is the constant 1."""
        gate = choi_to_pauli(factor_to_choi(basis[..., :1])) * frequencies.shape[-1]
        errors = pack_hermitian(chi) - _perfect(chi)
        rates = errors.diagonal(dim1=1, dim2=2)
        roots = ((rates + (rates.square() + self.noise.square()).sqrt()) / 2).sqrt()
        variances = frequencies * (1 - frequencies) + _LEAST_VARIANCE
        parts = [
            gate,
            (errors / self.noise).asinh(),
            4 * errors,
            4 * roots,
            variances.log() / 2 + 1,
        ]
        return torch.cat([part.flatten(1) for part in parts], 1)

    def calibrate(self, frequencies: Tensor, alphas: Tensor) -> None:
        """Find the size of the shot noise, and fit the regression, from training examples."""
        basis, chi = self._in_frame(frequencies := frequencies.to(self.weights))
        root = unpack_hermitian(alphas.to(self.weights).view(chi.shape))
        root = basis.mH @ root @ basis / frequencies.shape[-1] ** 0.5
        self.noise.copy_(2 * (chi - root @ root).abs().square().mean().sqrt() + 1e-4)
        inputs = self._features(frequencies, basis, chi).double()
        targets = (pack_hermitian(root) - _perfect(chi)).flatten(1).double()
        gram = inputs.T @ inputs
        gram.diagonal().add_(1 + _RIDGE * len(inputs))
        self.weights.copy_(torch.linalg.solve(gram, inputs.T @ targets))

    def forward(self, frequencies: Tensor, shots: Tensor) -> Tensor:
        """Shapes (batch, settings, d) and (batch, settings) to (batch, d⁴)."""
        basis, chi = self._in_frame(frequencies)
        features = self._features(frequencies, basis, chi)
        change = features @ self.weights + _REACH * self.correction(features)
        root = unpack_hermitian(_perfect(chi) + change.view(chi.shape))
        return pack_hermitian(basis @ root @ basis.mH).flatten(1) * frequencies.shape[-1] ** 0.5


def _perfect(like: Tensor) -> Tensor:
    """The χ of no error, which is also its own root."""
    is_first = (torch.arange(like.shape[-1], device=like.device) == 0).to(like.real.dtype)
    return is_first[:, None] * is_first
