"""Random numbers that are the same on every machine.

NumPy promises the raw words of PCG64 for all versions, but not its distributions. So channels and
shots are made from those words alone.
"""

import hashlib
import math

import numpy as np
import torch
from torch import Tensor

_SHOTS_AT_ONCE = 2**18


def _stream(name: str) -> np.random.PCG64:
    return np.random.PCG64(int.from_bytes(hashlib.sha256(name.encode()).digest()[:16], "big"))


def fixed_normals(name: str, *shape: int) -> Tensor:
    """Standard normal numbers that depend on the name alone."""
    top_bits = _stream(name).random_raw(math.prod(shape)) >> np.uint64(12)
    return torch.special.ndtri(torch.from_numpy((top_bits + 0.5) / 2**52)).view(shape)


def fixed_counts(name: str, probabilities: Tensor, shots: int) -> Tensor:
    """Multinomial counts over the last dimension. ``shots`` must be even.

    Each shot is a 32-bit number, and the cumulated probabilities are rounded to thresholds for it.
    A library that rounds them otherwise changes a count only if a shot lies on that very threshold.
    """
    stream, rows = _stream(name), probabilities.flatten(0, -2).clamp(min=0)
    thresholds = (rows.cumsum(1)[:, :-1] * 2**32).round().clamp(max=2**32 - 1).numpy()
    below = np.full((len(rows), rows.shape[1]), shots)
    size = max(1, _SHOTS_AT_ONCE // shots)
    for start in range(0, len(rows), size):
        limits = thresholds[start : start + size].astype(np.uint32)
        words = stream.random_raw((len(limits), shots // 2)).astype("<u8", copy=False).view("<u4")
        for outcome, limit in enumerate(limits.T):
            below[start : start + size, outcome] = (words < limit[:, None]).sum(1, dtype=np.int32)
    return torch.from_numpy(np.diff(below, prepend=0)).double().view(probabilities.shape)


class Latents:
    """Hands out the columns of standard normal numbers (size, columns), in other distributions.

    Every draw has the shape (size, *shape).

    Attributes:
        pieces: the columns of each draw so far, for a sampler that moves one at a time.
        gates: those among them that make a Haar unitary.
        choices: the number of options of each column that makes a choice.
    """

    def __init__(self, normals: Tensor) -> None:
        self._normals, self.size, self.used = normals, len(normals), 0
        self.pieces: list[slice] = []
        self.gates: list[slice] = []
        self.choices: dict[int, int] = {}

    def normal(self, *shape: int) -> Tensor:
        """Standard normal."""
        start, self.used = self.used, self.used + math.prod(shape)
        self.pieces.append(slice(start, self.used))
        return self._normals[:, start : self.used].reshape(self.size, *shape)

    def gaussian_matrices(self, *shape: int) -> Tensor:
        """Complex, with standard normal parts."""
        return torch.complex(*self.normal(2, *shape).unbind(1))

    def uniform(self, low: float, high: float, *shape: int) -> Tensor:
        """Even from ``low`` to ``high``."""
        return low + (high - low) * torch.special.ndtr(self.normal(*shape))

    def log_uniform(self, low: float, high: float, *shape: int) -> Tensor:
        """Even over the orders of magnitude from ``low`` to ``high``."""
        return self.uniform(math.log(low), math.log(high), *shape).exp()

    def index(self, n_values: int, *shape: int) -> Tensor:
        """A whole number below ``n_values``."""
        self.choices[self.used] = n_values
        return self.uniform(0, n_values, *shape).long().clamp(max=n_values - 1)

    def exponential(self, *shape: int) -> Tensor:
        """With mean 1. Over their sum, such numbers are even on the simplex."""
        return -torch.special.log_ndtr(self.normal(*shape))

    def one_of(self, options: list[Tensor]) -> Tensor:
        """For each row, that row of one of the options."""
        return torch.stack(options)[self.index(len(options)), torch.arange(self.size)]
