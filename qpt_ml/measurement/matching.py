"""Which qubits of a calibration some counts were read on, where only the counts can tell.

Undoing the readout error of a worse qubit than the true one leaves Bloch vectors longer than 1.
That rules a qubit out. Nothing rules out a better qubit whose errors are as symmetric, since the
rest of the error could be the gate's, so the answer may well be that the counts do not say.
"""

import math
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from .counts import Counts
from .design import unique_rows

_DECISIVE = 25.0
"""The gap in χ² that rules an order out: five standard deviations."""

_MAX_ORDERS = 200_000
_SHIFTS = np.linspace(-5, 5, 11)  # how far off a calibration may be, in standard errors


@dataclass(frozen=True)
class Match:
    """The calibration's qubit for each qubit of the counts.

    Attributes:
        qubits: the first qubits in their order unless the counts rule that out; else the best fit.
        is_certain: the counts rule out every order that would correct them differently.
    """

    qubits: tuple[int, ...]
    is_certain: bool


def _bit_tallies(counts: Counts, qubit: int) -> np.ndarray:
    """One qubit's counts for each input that has all three bases, shape (inputs, 3, 2)."""
    design = counts.design
    inputs = unique_rows(design.preparations)[1].numpy()
    by_bit = counts.values.numpy().reshape(design.n_settings, 2**qubit, 2, -1).sum((1, 3))
    tallies = np.zeros((inputs.max() + 1, len(design.directions), 2))
    np.add.at(tallies, (inputs, design.bases[:, qubit].numpy()), by_bit)
    has_every_basis = (tallies[:, :3].sum(2) > 0).all(1)
    return tallies[has_every_basis, :3]


def _misfit(tallies: np.ndarray, errors: np.ndarray, spreads: np.ndarray) -> float:
    """The χ² by which a qubit's states leave the Bloch ball once a readout error is undone.

    Args:
        errors, spreads: shape (2,), the chances to misread 0 and 1, and their standard errors.
    """
    shifts = np.stack(np.meshgrid(_SHIFTS, _SHIFTS), -1).reshape(-1, 2)
    misread_0, misread_1 = (errors + shifts * spreads).clip(0, 1).T[..., None, None]
    contrast = (1 - misread_0 - misread_1).clip(min=1e-3)
    shots = tallies.sum(2)
    seen = (tallies[..., 0] - tallies[..., 1]) / shots
    smoothed = seen * shots / (shots + 2)  # an error that was never seen is not impossible
    vectors = (seen - misread_1 + misread_0) / contrast  # shape (shifts, inputs, 3)
    variances = (1 - smoothed**2) / shots / contrast**2
    lengths = np.linalg.norm(vectors, axis=-1).clip(min=1)
    radial_variances = (vectors**2 * variances).sum(-1) / lengths**2
    outside = ((lengths - 1) ** 2 / radial_variances.clip(min=1e-300)).sum(-1)
    return float((outside + (shifts**2).sum(1)).min())


def match_qubits(counts: Counts, confusions: np.ndarray) -> Match:
    """Find the calibrated qubits that ``counts`` were read on.

    Args:
        confusions: shape (calibrated qubits, prepared bit, read bit), the calibration's counts.
    """
    n, width = counts.n_qubits, len(confusions)
    in_order = tuple(range(n))
    if math.perm(width, n) > _MAX_ORDERS:
        return Match(in_order, is_certain=False)
    shots = confusions.sum(2) + 1
    errors = (confusions[:, [0, 1], [1, 0]] + 0.5) / shots
    spreads = np.sqrt(errors * (1 - errors) / shots)
    noise = np.hypot(spreads[:, None], spreads)
    are_alike = (abs(errors[:, None] - errors) <= 3 * noise).all(-1)  # shape (width, width)

    misfits = np.empty((n, width))
    for qubit in range(n):
        tallies = _bit_tallies(counts, qubit)
        misfits[qubit] = [_misfit(tallies, *rates) for rates in zip(errors, spreads, strict=True)]
    orders = np.array(list(permutations(range(width), n)))  # the first is `in_order`
    totals = misfits[np.arange(n), orders].sum(1)
    is_possible = totals < totals.min() + _DECISIVE
    chosen = orders[0 if is_possible[0] else totals.argmin()]
    is_certain = are_alike[chosen, orders[is_possible]].all()
    return Match(tuple(chosen.tolist()), bool(is_certain))
