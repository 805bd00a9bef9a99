"""The energy axis of an idle qubit, where a table's Z is some other direction.

Decay is symmetric about the energy axis: one rate along it, one across it, and a drift along it
to the ground state. A turn about another axis proves nothing, since a drive gives that too.
"""

import numpy as np

from ..measurement.states import Bloch
from ..physics.precession import own_strings

_RULED_OUT = 35.0  # a χ² on 6 degrees of freedom, with a chance of 4e-6
_NAMED_WITHIN = 0.1  # rad
_TURNS = [np.column_stack([np.zeros(3), np.cross(axis, np.eye(3))]) for axis in np.eye(3)]


def energy_axis(generator: np.ndarray, covariance: np.ndarray, qubit: int) -> Bloch:
    """Z, unless the decay rules that out and is symmetric about another axis.

    Args:
        generator, covariance: as in `GeneratorFit`.
    """
    side = len(generator)
    own = own_strings(side, qubit)
    entries = (own[1:, None] * side + own).ravel()
    variances, directions = np.linalg.eigh(covariance[np.ix_(entries, entries)])
    whitening = directions / np.sqrt(variances.clip(min=1e-14 * variances.max()))
    block = generator.ravel()[entries].reshape(3, 4)

    def misfits(vector: np.ndarray) -> np.ndarray:
        """In standard deviations, of the best decay that is symmetric about this vector."""
        axis = vector / np.linalg.norm(vector)
        decays = [np.outer(axis, [1, 0, 0, 0]), np.outer(axis, [0, *axis]), np.eye(4)[1:]]
        shapes = np.reshape(decays + _TURNS, (6, 12)) @ whitening
        found = block.ravel() @ whitening
        return found - np.linalg.lstsq(shapes.T, found)[0] @ shapes

    about_z = np.square(misfits(np.eye(3)[2])).sum()
    if about_z < _RULED_OUT:
        return 0.0, 0.0, 1.0
    from scipy.optimize import least_squares

    drift, rates = block[:, 0], block[:, 1:]
    starts = [drift + 1e-300, *np.linalg.eigh(rates + rates.T)[1].T]
    best = min((least_squares(misfits, x / abs(x).max()) for x in starts), key=lambda x: x.cost)
    if 2 * best.cost > max(about_z / 4, _RULED_OUT / 2):
        return 0.0, 0.0, 1.0
    axis = best.x / np.linalg.norm(best.x)
    of_drift = np.outer(axis, [1, 0, 0, 0]).ravel()
    has_drift = (axis @ drift) ** 2 > 9 * of_drift @ covariance[np.ix_(entries, entries)] @ of_drift
    x, y, z = (axis * np.sign(axis @ drift if has_drift else max(axis, key=abs))).tolist()
    return x, y, z


def axis_name(axis: Bloch) -> str:
    """Such as ``-Y``, for an axis near that; and else its components."""
    k = int(np.abs(axis).argmax())
    if abs(axis[k]) > np.cos(_NAMED_WITHIN):
        return "-" * (axis[k] < 0) + "XYZ"[k]
    return "axis ({:.2f}, {:.2f}, {:.2f})".format(*axis)
