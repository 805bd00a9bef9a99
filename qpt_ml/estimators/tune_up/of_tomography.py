"""The gates that plain tomography allows: its linear inversion, and that of resampled counts."""

import torch

from ...channels.representations import pauli_to_choi
from ...fitting.estimate import Estimate
from ...seeding import generator
from ..observations import Observations
from .table import MAX_QUBITS, PlausibleGates

_DRAWS = {1: 100, 2: 60, 3: 24}  # by the qubits
_MAX_ENTRIES = 100_000


def plausible_gates(
    data: Observations, widening: float, survival: Estimate | None
) -> PlausibleGates | None:
    """None where the settings leave the channel open, or the work would outweigh the fit.

    Args:
        survival: that of a lossy map, whose post-selected part is then described.
    """
    n_qubits, frequencies = data.counts.n_qubits, data.frequencies
    if n_qubits > MAX_QUBITS or frequencies.numel() > _MAX_ENTRIES:
        return None
    if not data.inversion.is_complete:
        return None
    # Gaussian noise with the multinomial covariance. Half a count keeps an unseen outcome possible.
    chances = data.tallies + 1 / data.tallies.shape[1]
    chances /= chances.sum(1, keepdim=True)
    size = (_DRAWS[n_qubits], *chances.shape)
    kicks = torch.from_numpy(generator(0, "tune-up").normal(size=size)) * chances.sqrt()
    errors = (kicks - chances * kicks.sum(-1, keepdim=True)) / data.sent.sqrt()[:, None]
    others = frequencies + errors[..., : frequencies.shape[1]]
    if data.readout is not None and (replicas := data.readout.replicas) is not None:
        chosen = replicas[torch.arange(len(others)) % len(replicas)]
        others = others @ (data.readout.matrix @ torch.linalg.pinv(chosen)).mT

    tables = data.inversion(torch.cat([frequencies[None], others]))
    chois = pauli_to_choi(tables / tables[:, :1, :1]).numpy()
    if data.losses is None and data.counts.leaked is not None:  # looked for, and none was seen
        survival = Estimate(1.0, 1 - 3 / float(data.sent.sum()), 1.0, 0.0, "the rule of three")
    return PlausibleGates(chois[0], chois[1:] - chois[0], None, widening, survival, has_spam=True)
