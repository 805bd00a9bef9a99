"""What shot noise alone makes of a perfect gate, for the figures that have no interval.

A distance or an error rate of a physical estimate cannot be negative, so noise can only add to it.
"""

import math

from torch import Tensor

from ..channels.diamond import diamond_norms
from ..channels.error_budget import as_unitary, pauli_error_rates, split_infidelity
from ..channels.metrics import unchecked_unitarity
from ..measurement.born import born_map, sample_counts
from ..measurement.counts import Counts
from ..seeding import generator
from .likelihood import fit_mle
from .linear import fit_lre

MAX_QUBITS = 3

_REPLICAS = {1: 100, 2: 20, 3: 4}
_T_QUANTILES = {1: 1.66, 2: 1.73, 3: 2.35}  # Student's one-sided 95%, for those replicas


def noise_floor(
    counts: Counts, readout: Tensor | None, target: Tensor, method: str
) -> dict[str, float]:
    """The level that each figure stays below 19 times in 20, if the gate is exactly ``target``.

    Args:
        counts: they give the settings and shots to simulate.
        readout: the assignment matrix, shape (d, d).
        method: ``lre``; any other is taken as ``mle``.
    """
    n = counts.n_qubits
    counts = counts.take(counts.values.any(1))
    born, size = born_map(counts.design, readout=readout), _REPLICAS[n]
    expected = born(target).expand(size, -1, -1)
    drawn = sample_counts(expected, counts.values.sum(1), generator(0, "noise floor"))
    fits = (fit_lre(born, drawn) if method == "lre" else fit_mle(born, drawn, precision=1e-2)).choi
    figures = {}
    if n <= 2:
        figures["diamond_distance"] = diamond_norms(fits - target, tolerance=1e-3)
    if (unitary := as_unitary(target)) is not None:
        coherent, incoherent = split_infidelity(fits, unitary)
        figures["coherent_infidelity"], figures["incoherent_infidelity"] = coherent, incoherent
        figures["pauli_errors"] = pauli_error_rates(fits, unitary)[:, 1:].amax(1)
        figures["unitarity_deficit"] = 1 - unchecked_unitarity(fits)
    reach = _T_QUANTILES[n] * math.sqrt(1 + 1 / size)
    return {name: max(float(x.mean() + reach * x.std()), 0.0) for name, x in figures.items()}
