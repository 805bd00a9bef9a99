"""Fidelity intervals from fits to simulated counts, where linear inversion gives none."""

import math

import torch
from torch import Tensor

from ..channels.arrays import identity_like
from ..channels.metrics import factor_fidelity
from ..channels.representations import choi_to_factor
from ..measurement.born import sample_counts
from ..measurement.intervals import Z
from ..seeding import generator
from .likelihood import climb, fit_mle
from .observations import Observations
from .uncertainty import Measured

MAX_QUBITS = 3

_REPLICAS = {4: 200, 16: 60, 64: 12}  # by the side of the Choi matrix
_WELL_INSIDE = 2.0  # the least eigenvalue over its noise, for positivity to play no part
_BORROWED_SHOTS = 1.0


def _fidelities(chois: Tensor, target: Tensor) -> Tensor:
    return factor_fidelity(choi_to_factor(chois), choi_to_factor(target)).clamp(max=1)


def _student_spread(values: Tensor) -> Tensor:
    """A standard deviation, widened since it and the mean are themselves estimates."""
    size = len(values)
    return values.std() * (1 + 1 / size) ** 0.5 * (1 + (Z**2 + 1) / (4 * size - 4))


class Bootstrap:
    """The MLE's own errors, measured by fitting counts that are simulated from it.

    Args:
        recalibrations: those of `LinearUncertainty`, which add the calibration's noise.

    Attributes:
        source: the MLE with the white noise of one shot a setting. A fit calls an unseen outcome
            impossible, and counts simulated from that would show too little noise.
        refits: shape (replicas, d², d²).
    """

    def __init__(self, data: Observations, mle: Tensor, recalibrations: Tensor | None) -> None:
        self.data, self.mle = data, mle
        size, d = _REPLICAS[len(mle)], math.isqrt(len(mle))
        white_share = _BORROWED_SHOTS / (float(data.sent.mean()) + _BORROWED_SHOTS)
        self.source = mle.lerp(identity_like(mle) / d, white_share)
        expected = data.born(self.source).expand(size, -1, -1)
        if recalibrations is not None:
            expected = expected @ recalibrations[torch.arange(size) % len(recalibrations)]
        drawn = sample_counts(expected, data.sent, generator(0, "bootstrap"))
        self.refits = fit_mle(data.born, drawn, data.inversion, precision=1e-3).choi

    def _bias_corrected(self, target: Tensor) -> tuple[float, float, float]:
        """The MLE's fidelity less its bias, that bias, and its standard deviation."""
        of_refits = _fidelities(self.refits, target)
        bias = float(of_refits.mean() - _fidelities(self.source, target))
        return float(_fidelities(self.mle, target)) - bias, bias, float(_student_spread(of_refits))

    def _pushed(self, target: Tensor, spread: float) -> list[float]:
        """The fidelities of fits that are pushed down and up, as hard as moves Z spreads.

        Where the settings leave the channel open nothing resists, and these reach its limits.
        """
        side, data = len(target), self.data
        force = Z / max(spread, 1e-9) / float(data.sent.sum())
        derivatives = torch.stack([target, -target]) * force / side

        def penalty(choi: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
            return (choi * derivatives[rows].conj()).real.sum((1, 2)), derivatives[rows]

        counts, start = (part.expand(2, -1, -1) for part in (data.counts.values, self.mle))
        fits = climb(data.born, counts, start, side, penalty=penalty).choi
        return ((fits * target.conj()).real.sum((1, 2)) / side).tolist()

    def unitary_fidelity(self, target: Tensor) -> Measured:
        """For settings that do not fix the fidelity, so that positivity has to."""
        value, bias, spread = self._bias_corrected(target)
        pushed = self._pushed(target, spread)
        ends = [value - Z * spread, value + Z * spread, *pushed, *(x - bias for x in pushed)]
        return Measured(value, min(ends), max(ends), "bias-corrected bootstrap")

    def _within_noise(self, target: Tensor, noise: float) -> Tensor:
        """The MLE, and maps of trace d that differ from it only where ``noise`` hides the truth.

        Its small eigenvalues are set to zero; they are raised by the noise; and it is moved towards
        the target by as much.
        """
        values, vectors = torch.linalg.eigh(self.mle)
        is_hidden = values < _WELL_INSIDE * noise
        is_hidden[-1] = False
        spectra = torch.stack([values, values * ~is_hidden, values + noise * is_hidden]).clamp(
            min=0
        )
        spectra *= values.sum() / spectra.sum(1, keepdim=True)
        variants = (vectors * spectra[:, None]) @ vectors.mH
        gap = float(torch.linalg.matrix_norm(target - self.mle, 2))
        towards_target = self.mle.lerp(target, min(noise / max(gap, 1e-300), 1.0))
        return torch.cat([variants, towards_target[None]])

    def noisy_fidelity(self, target: Tensor) -> Measured:
        """For a target that is not unitary, and complete settings.

        That fidelity goes as the root of the channel's small eigenvalues. Where shot noise hides
        those, no bias correction holds, and the interval spans all that they could be.
        """
        noise = float(torch.linalg.matrix_norm(self.refits - self.source, 2).square().mean().sqrt())
        corrected, _, spread = self._bias_corrected(target)
        if torch.linalg.eigvalsh(self.mle)[0] > _WELL_INSIDE * noise:
            ends = (corrected - Z * spread, corrected + Z * spread)
            return Measured(corrected, *ends, "bias-corrected bootstrap")
        possible = _fidelities(self._within_noise(target, noise), target).tolist()
        low, high = max(min(possible) - Z * spread, 0.0), min(max(possible) + Z * spread, 1.0)
        return Measured(possible[0], low, high, "bootstrap over the small eigenvalues")
