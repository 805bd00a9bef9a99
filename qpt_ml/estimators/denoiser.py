"""The universal network: from the MLE and its residual to a better square root of χ.

Positivity makes the MLE mistake shot noise for small eigenvalues. Real noise is mostly diagonal
in the Pauli basis of the error, and of low weight; shot noise is neither. The network has a token
for each eigenvector and for each Pauli string, and so serves any number of qubits. It sees a
string's weight but not its letters, so it cannot learn which axes its training noise had.
"""

from functools import cache

import torch
from torch import Tensor, nn

from ..channels.arrays import count_qubits
from ..measurement.design import all_tuples
from .evidence import Evidence

_GATE_RANK = 6
_RELATIONS = 4


@cache
def _pauli_geometry(side: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Each string's weight, one-hot; and for pairs, how their supports and letters differ."""
    with torch.inference_mode(False):
        letters = all_tuples(4, count_qubits(side, 4)).to(device)
        left, right = letters[:, None], letters[None]
        same_support = ((left > 0) == (right > 0)).all(-1)
        distance = (left != right).sum(-1)
        relations = [same_support, distance == 1, same_support & (distance == 1), distance > 2]
        weights = nn.functional.one_hot((letters > 0).sum(1), 4)
        return weights.float(), torch.stack(relations, -1).float()


def _layers(n_inputs: int, width: int, n_outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(n_inputs, width), nn.SiLU(), nn.Linear(width, n_outputs))


def _squares(matrix: Tensor) -> Tensor:
    return matrix.real.square() + matrix.imag.square()


def _scaled(features: list[Tensor], noise: Tensor) -> Tensor:
    """Each feature in units of the noise, once as it is near zero and once compressed."""
    ratios = torch.stack(features, -1) / noise[..., None]
    return torch.cat([(ratios / 3).tanh(), ratios.asinh() / 3], -1)


class _Exchange(nn.Module):
    """One round of messages among eigenvectors, among strings, and between the two."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.pooled = _layers(4 * width, 2 * width, 2 * width)
        self.tokens = nn.ModuleList(nn.Linear(2 * width, width) for _ in range(2))
        self.outputs = nn.ModuleList(nn.Linear(width, width) for _ in range(2))

    def forward(self, tokens: list[Tensor], overlaps: Tensor) -> list[Tensor]:
        pools = [pool for x in tokens for pool in (x[:, 0], x[:, 1:].mean(1))]
        shared = self.pooled(torch.cat(pools, -1))[:, None].chunk(2, -1)
        received = [overlaps.mT @ tokens[1], overlaps @ tokens[0]]
        return [
            x + out(nn.functional.silu(mix(torch.cat([x, other], -1)) + common))
            for x, other, common, mix, out in zip(
                tokens, received, shared, self.tokens, self.outputs, strict=True
            )
        ]


class Denoiser(nn.Module):
    """√χ = (the MLE's root with a new spectrum) ∘ gates + a diagonal + a step along the residual.

    Every change to the MLE's root is bounded by a multiple of the root of the noise, so the
    estimate converges to the truth as shots grow, whatever the weights.
    """

    def __init__(self, width: int = 48, depth: int = 3) -> None:
        super().__init__()
        self.of_vectors = _layers(2 * 5 + 4 + 3, width, width)
        self.of_strings = _layers(2 * 5 + 4 + 1, width, width)
        self.of_summary = _layers(4 + 3 + 2 * 2, width, width)
        self.exchanges = nn.ModuleList(_Exchange(width) for _ in range(depth))
        self.spectrum = _layers(width, width, 1)
        self.strings = _layers(width, width, 3 + 2 * _GATE_RANK + _RELATIONS + 1)
        for head in (self.spectrum, self.strings):
            nn.init.normal_(head[-1].weight, std=1e-2)  # type: ignore[arg-type]

    def _tokens(self, evidence: Evidence) -> tuple[list[Tensor], Tensor]:
        vectors, values, residual, summary = evidence
        side, noise = values.shape[1], summary[:, :1] * 2
        weights, _ = _pauli_geometry(side, values.device)
        overlaps = _squares(vectors)  # of string (row) and eigenvector (column)
        linear = (vectors * values[:, None]) @ vectors.mH + residual
        along = torch.linalg.vecdot(vectors, residual @ vectors, dim=-2).real
        diagonal, fitted = (
            linear.diagonal(dim1=1, dim2=2).real,
            (overlaps @ values[..., None])[..., 0],
        )
        inner = _squares(linear[:, :, 1:]) * (1 - torch.eye(side).to(values))[:, 1:]
        predicted = (diagonal[:, None] @ overlaps)[:, 0]
        spectral = [values, values / side**0.5, along / side**0.5, predicted, values + along]
        place = torch.linspace(0, 1, side).to(values).expand_as(values)
        of_vectors = [place, overlaps.square().sum(1), values.sqrt()]
        local = [diagonal, fitted, diagonal / side**0.5, inner.mean(2).sqrt(), inner.amax(2).sqrt()]
        size = nn.functional.one_hot(torch.tensor(count_qubits(side, 4) - 1), 3).to(values)
        errors = [(1 - diagonal[:, :1]) / side**0.5, (1 - fitted[:, :1]) / side**0.5]
        scales = [
            noise.log() / 3 + 2,
            summary[:, 1:2] * 3,
            summary[:, 2:3] / 3,
            summary[:, 3:] / 4 - 2,
        ]
        shared = self.of_summary(
            torch.cat([*scales, size.expand(len(noise), 3), _scaled(errors, noise)[:, 0]], 1)
        )[:, None]
        first = [_scaled(spectral, noise), overlaps.mT @ weights, torch.stack(of_vectors, -1)]
        second = [
            _scaled(local, noise),
            weights.expand(len(noise), -1, -1),
            fitted[..., None].sqrt(),
        ]
        tokens = [self.of_vectors(torch.cat(first, -1)), self.of_strings(torch.cat(second, -1))]
        return [x + shared for x in tokens], overlaps

    def forward(self, evidence: Evidence) -> Tensor:
        """A Hermitian square root of χ, shape (batch, d², d²), not yet normalised."""
        tokens, overlaps = self._tokens(evidence)
        for exchange in self.exchanges:
            tokens = exchange(tokens, overlaps)
        vectors, values, residual, summary = evidence
        side = values.shape[1]
        reach = (3 * side**0.5 * summary[:, :1]).sqrt()  # the root of a spurious eigenvalue
        roots = values.sqrt() + reach * self.spectrum(tokens[0])[..., 0].tanh()
        root = (vectors * roots[:, None]) @ vectors.mH
        added, level, step, alike, unlike, related, steep = self.strings(tokens[1]).split(
            [1, 1, 1, _GATE_RANK, _GATE_RANK, _RELATIONS, 1], -1
        )
        relations = _pauli_geometry(side, values.device)[1]
        sizes = _squares(root) / reach[..., None] ** 2
        half = level + torch.einsum("bpr,pqr->bpq", related, relations) + alike @ unlike.mT
        half = half + steep * (sizes * side + 1e-2).log()
        removed = (half + half.mT).sigmoid() / (1 + sizes.square() / 4)
        stride = (step + step.mT).tanh() / reach[..., None]
        leading = residual @ vectors[..., :1] @ vectors[..., :1].mH
        pulled = stride * residual / 4 + (step + step.mT).tanh() * (leading + leading.mH)
        return root * (1 - removed) + pulled + torch.diag_embed(reach * added[..., 0].tanh())
