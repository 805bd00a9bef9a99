"""Linear regression estimation (LRE; Qi et al., Sci. Rep. 3, 3496)."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..channels.physical import project_cptp
from ..channels.representations import pauli_to_choi
from ..measurement.born import BornMap
from .fit import Fit, in_chunks

_RANK_CUTOFF = 1e-11  # for squared singular values


class _Regression(NamedTuple):
    """Output strings that were measured on the same inputs in the same proportions."""

    strings: Tensor
    used: Tensor
    shares: Tensor
    values: Tensor
    vectors: Tensor


class LinearInversion:
    """Least squares from frequencies to the transposed transfer matrix, weighted by shots.

    The problem splits into one regression on the inputs per output Pauli string. Strings measured
    in the same proportions share one, so a full design has a single regression. The identity
    string is left out, since trace preservation fixes it.

    Args:
        shots: of each setting.

    Attributes:
        determined: how many of a channel's d⁴ - d² parameters the settings fix.
    """

    def __init__(self, born: BornMap, shots: Tensor) -> None:
        self.born, self.shots = born, shots[:, None]
        coverage = born.collect(shots[:, None].expand(-1, len(born.signs)))
        self.coverage = coverage.clamp(min=1e-300)
        shares = (coverage / self.coverage.amax(0)).T
        groups: dict[bytes, list[int]] = {}
        for string, share in enumerate(shares.float().cpu().numpy()[1:], start=1):
            if share.any():
                groups.setdefault(share.tobytes(), []).append(string)
        self._regressions = []
        for strings in groups.values():
            used = shares[strings[0]].nonzero()[:, 0]
            share, inputs = shares[strings[0], used], born.inputs[used]
            values, vectors = torch.linalg.eigh(inputs.T * share @ inputs)
            kept, chosen = values > _RANK_CUTOFF * values[-1], torch.tensor(strings).to(used)
            self._regressions.append(
                _Regression(chosen, used, share, values[kept], vectors[:, kept])
            )
        self.determined = sum(len(r.strings) * len(r.values) for r in self._regressions)

    def _solver(self, part: _Regression) -> Tensor:
        weighted = self.born.inputs[part.used].T * part.shares
        return (part.vectors / part.values) @ (part.vectors.T @ weighted)

    def _table(self, *batch: int) -> Tensor:
        side = self.born.inputs.shape[1]
        return self.shots.new_zeros(*batch, side, side)

    def cumulant(self, of_strings: Tensor, order: int) -> Tensor:
        """That cumulant of each entry, from those of one shot's strings, (..., settings, d)."""
        means = self.born.collect(of_strings * self.shots) / self.coverage.pow(order).clamp(
            min=1e-300
        )
        table = self._table(*means.shape[:-2])
        for part in self._regressions:
            table[..., part.strings] = (
                self._solver(part) ** order @ means[..., part.strings][..., part.used, :]
            )
        return table

    def __call__(self, frequencies: Tensor) -> Tensor:
        """Shape (..., settings, d) to (..., d², d²). What the settings leave open is zero."""
        table = self.cumulant(frequencies @ self.born.signs, 1)
        table[..., 0, 0] = 1
        return table

    def weights(self, functional: Tensor) -> Tensor:
        """The w, (settings, d), with Σ w · frequencies = Σ functional · table, less [0, 0]."""
        means = torch.zeros_like(self.coverage)
        for part in self._regressions:
            means[part.used[:, None], part.strings] = (
                self._solver(part).T @ functional[:, part.strings]
            )
        return self.born.spread(means / self.coverage) * self.shots @ self.born.signs.T

    def undetermined(self, functional: Tensor | None = None) -> Tensor:
        """The part of a functional that the settings leave open; or that share of each entry."""
        rest = 1 + self._table() if functional is None else functional.clone()
        for part in self._regressions:
            if functional is None:
                rest[:, part.strings] -= part.vectors.square().sum(1, keepdim=True)
            else:
                rest[:, part.strings] -= part.vectors @ (part.vectors.T @ rest[:, part.strings])
        rest[:, 0] = 0
        return rest

    def ridge(self, residuals: Tensor, prior: float) -> tuple[Tensor, float]:
        """A table from residual frequencies, shrunk as if its entries had the spread ``prior``.

        Also returns their mean variance given the data, which is ``prior``² without any.
        """
        noise = float(self.born.signs[:, 1:].square().mean()) / prior**2
        sums = self.born.inputs.T @ self.born.collect(residuals @ self.born.signs * self.shots)
        table, side = torch.zeros_like(sums), sums.shape[-1]
        explained = 0.0
        for part in self._regressions:
            information = part.values[:, None] * self.coverage[:, part.strings].amax(0)
            rotated = part.vectors.T @ sums[..., part.strings]
            table[..., part.strings] = part.vectors @ (rotated / (information + noise))
            explained += float((information / (information + noise)).sum())
        return table, prior**2 * (1 - explained / (side * side - side))


def linear_choi(inversion: LinearInversion, counts: Tensor) -> Tensor:
    """The trace-preserving least-squares Choi matrices, which need not be positive."""
    return pauli_to_choi(inversion(counts / counts.sum(-1, keepdim=True)))


def inversion_for(born: BornMap, counts: Tensor) -> LinearInversion:
    """The inversion for a batch (batch, settings, d), weighted by its mean shots."""
    return LinearInversion(born, counts.sum(-1).mean(0))


def fit_lre(born: BornMap, counts: Tensor) -> Fit:
    """Linear inversion followed by the Frobenius projection onto channels."""
    inversion = inversion_for(born, counts)
    return in_chunks(lambda chunk: Fit(*project_cptp(linear_choi(inversion, chunk))), counts)
