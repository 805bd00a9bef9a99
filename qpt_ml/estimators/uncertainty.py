"""95% intervals for the fidelity and the transfer matrix. docs/statistics.md gives the reasons.

Near a unitary, positivity pushes the MLE's fidelity down by more than its spread, so an interval
around it misses the truth. Linear inversion has no such bias, and its cumulants are known.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..channels.metrics import factor_fidelity
from ..channels.representations import choi_to_factor, choi_to_pauli
from ..measurement.born import sample_counts
from ..measurement.intervals import Z, central_moments, score_interval
from ..seeding import generator
from .likelihood import climb, fit_mle
from .linear import LinearInversion

MAX_QUBITS = 3
"""For the transfer matrix's intervals, and for a fidelity's where it takes a bootstrap."""

_BORROWED_SHOTS = 2
_REPLICAS = {4: 200, 16: 100, 64: 12}  # by the side of the Choi matrix


@dataclass(frozen=True)
class FidelityInterval:
    """An interval, with the estimate that it is built around and how it was found."""

    low: float
    high: float
    corrected: float
    method: str


class Uncertainty:
    """The shot noise of one data set, and that of its calibration.

    Args:
        counts: shape (settings, d).
        mle: their full-rank estimate, or any channel that fits them about as well.
        replicas: of the assignment matrix, shape (replicas, d, d).
    """

    def __init__(
        self, inversion: LinearInversion, counts: Tensor, mle: Tensor, replicas: Tensor | None
    ) -> None:
        self.inversion, self.born, self.counts, self.mle = inversion, inversion.born, counts, mle
        self.shots = counts.sum(1, keepdim=True)
        self.frequencies = counts / self.shots
        # Cumulants come from the frequencies, helped by the fit where a setting has few shots.
        padded = counts + _BORROWED_SHOTS * self.born(mle).clamp(min=0) + 0.25 / counts.numel()
        self.smoothed = padded / padded.sum(1, keepdim=True)
        self.inflation = padded.sum(1, keepdim=True) / (padded.sum(1, keepdim=True) - 1)
        self.recalibrations = None
        if replicas is not None:  # frequencies times these look as if calibrated by a replica
            self.recalibrations = (self.born.readout @ torch.linalg.pinv(replicas)).mT

    def transfer_matrix(self) -> Tensor:
        """Shape (d², d², 2). An entry that the settings leave open gets [-1, 1]."""
        signs, table = self.born.signs, self.inversion(self.frequencies)
        first, second, third = (self.smoothed @ signs**power for power in (1, 2, 3))
        variance = self.inversion.cumulant((second - first**2) * self.inflation, 2).clamp(min=0)
        skew = self.inversion.cumulant(third - 3 * first * second + 2 * first**3, 3)
        if self.recalibrations is not None:
            variance += self.inversion(self.frequencies @ self.recalibrations).var(0)
        interval = score_interval(table, variance, skew)
        interval[self.inversion.undetermined() > 1e-6] = interval.new_tensor([-1, 1])
        return interval.transpose(0, 1).clamp(-1, 1)

    def _calibration_variance(self, weights: Tensor) -> Tensor:
        if self.recalibrations is None:
            return weights.new_zeros(())
        return (self.recalibrations * (self.frequencies.T @ weights)).sum((1, 2)).var()

    def _linear(self, functional: Tensor) -> tuple[Tensor, Tensor]:
        weights = self.inversion.weights(functional)
        estimate = functional[0, 0] + (weights * self.frequencies).sum()
        _, variances, thirds = central_moments(weights, self.smoothed)
        variance = (variances[:, None] * self.inflation / self.shots).sum()
        third = (thirds[:, None] / self.shots**2).sum()
        return estimate, score_interval(
            estimate, variance + self._calibration_variance(weights), third
        )

    def _bootstrap(self, target: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The MLE's fidelity, and its bias and spread on counts simulated from the MLE."""
        size, root = _REPLICAS[len(target)], choi_to_factor(target)
        expected = self.born(self.mle).expand(size, -1, -1)
        if self.recalibrations is not None:
            expected = expected @ self.recalibrations[torch.arange(size) % len(self.recalibrations)]
        drawn = sample_counts(expected, self.shots[:, 0], generator(0, "bootstrap"))
        fits = fit_mle(self.born, drawn, precision=1e-3).choi
        values = factor_fidelity(choi_to_factor(torch.cat([self.mle[None], fits])), root)
        # Both moments are themselves estimates; this widening is Student's, to first order.
        spread = values[1:].std() * (1 + 1 / size) ** 0.5 * (1 + (Z**2 + 1) / (4 * size - 4))
        return values[0], values[1:].mean() - values[0], spread

    def _pushed(self, target: Tensor, spread: Tensor) -> Tensor:
        """The fidelities of fits that are pushed down and up, as hard as moves Z spreads.

        Where the settings leave the channel open nothing resists, and these reach its limits.
        """
        scale = Z / spread.clamp(min=1e-9) / self.shots.sum() / len(target)
        slopes = torch.stack([-target, target]) * scale

        def bonus(choi: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
            return (choi * slopes[rows].conj()).real.sum((1, 2)), slopes[rows]

        counts, start = (part.expand(2, -1, -1) for part in (self.counts, self.mle))
        fits = climb(self.born, counts, start, len(target), bonus=bonus).choi
        return (fits * target.conj()).real.sum((1, 2)) / len(target)

    def fidelity(self, target: Tensor, is_unitary: bool) -> FidelityInterval | None:
        """For the process fidelity to a Choi matrix, or None if no method applies."""
        side = len(target)
        functional = choi_to_pauli(target) / side
        complete = self.inversion.determined == side * side - side
        if is_unitary and (complete or self.inversion.undetermined(functional).norm() < 1e-7):
            (centre, ends), method = self._linear(functional), "linear inversion"
        elif side <= 4**MAX_QUBITS and (is_unitary or complete):
            fitted, bias, spread = self._bootstrap(target)
            centre, method = fitted - bias, "bias-corrected bootstrap"
            ends = centre + Z * spread * spread.new_tensor([-1, 1])
            if is_unitary:
                pushed = self._pushed(target, spread)
                ends = torch.cat([ends, pushed, pushed - bias])
        else:
            return None
        low, high, corrected = (float(x.clamp(0, 1)) for x in (ends.min(), ends.max(), centre))
        return FidelityInterval(low, high, corrected, method)
