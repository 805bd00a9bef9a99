"""Linear regression estimation (LRE; Qi et al., Sci. Rep. 3, 3496)."""

from collections.abc import Iterator

import torch
from torch import Tensor

from ..channels.physical import project_cptp
from ..channels.representations import pauli_to_choi
from ..measurement.born import BornMap
from .fit import Fit, in_chunks

_RANK_CUTOFF = 1e-6


def _regressions(born: BornMap, coverage: Tensor) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Yield (output strings, inputs used, root weights) for each distinct regression.

    The least-squares problem splits into one regression on the inputs per output Pauli string.
    Strings measured in the same proportions share one, so a full design has a single regression.
    The identity string is left out, since trace preservation fixes it.
    """
    shares = (coverage / coverage.amax(0).clamp(min=1e-300)).T
    groups: dict[bytes, list[int]] = {}
    for string, share in enumerate(shares.float().cpu().numpy()[1:], start=1):
        if share.any():
            groups.setdefault(share.tobytes(), []).append(string)
    for strings in groups.values():
        used = shares[strings[0]].nonzero()[:, 0]
        yield torch.tensor(strings, device=used.device), used, shares[strings[0], used, None].sqrt()


def determined_parameters(born: BornMap, shots: Tensor) -> int:
    """How many of a channel's d⁴ - d² parameters these settings fix."""
    return sum(
        len(strings) * int(torch.linalg.matrix_rank(born.inputs[used], rtol=_RANK_CUTOFF))
        for strings, used, _ in _regressions(born, (born.coverage(shots) > 0).double())
    )


def linear_inversion(born: BornMap, counts: Tensor) -> Tensor:
    """The trace-preserving least-squares Choi matrix, which need not be positive.

    Settings are weighted by their shots, averaged over the batch. What the settings leave open
    is filled in from the completely depolarizing channel.

    Args:
        counts: shape (batch, settings, d).
    """
    shots = counts.sum(-1, keepdim=True)
    weights = shots.mean(0)
    coverage = born.coverage(weights[:, 0])
    means = born.collect(counts / shots * weights) * counts.shape[-1] / coverage.clamp(min=1e-300)
    side = born.inputs.shape[1]
    coefficients = counts.new_zeros(len(counts), side, side)
    coefficients[:, 0, 0] = 1
    for strings, used, roots in _regressions(born, coverage):
        solver = torch.linalg.pinv(roots * born.inputs[used], rtol=_RANK_CUTOFF) * roots.T
        coefficients[:, :, strings] = solver @ means[:, :, strings][:, used]
    return pauli_to_choi(coefficients)


def fit_lre(born: BornMap, counts: Tensor) -> Fit:
    """Linear inversion followed by the Frobenius projection onto channels."""
    return in_chunks(lambda chunk: Fit(*project_cptp(linear_inversion(born, chunk))), counts)
