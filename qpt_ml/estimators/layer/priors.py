"""What settles the combinations of parameters that the data leave open.

Each assumption is about as wide as physics allows, so it decides nothing that the data can, and
the intervals of the open combinations span their whole range.
"""

import numpy as np
from scipy import sparse

from .parameters import DAMPING, FLIP, HAMILTONIAN, PAULI, TILT, Parameters

_WIDTHS = {HAMILTONIAN: 0.03, PAULI: 0.05, DAMPING: 0.05, FLIP: 0.3, TILT: 0.01}
"""The standard deviation of each kind around 0. A parameter that is larger widens its own."""
_SHARED_TILT = 4.5
"""A turn moves 6 of a qubit's 18 tilts: √3 for that, and √6 since their errors average out."""
_FLIP_SPREAD = 0.005
"""How much a qubit's inputs, or its axes, differ in their chance of a flip."""
_SHARE_SPREAD = 0.5
"""Rates that are not negative and have a known sum lie within about twice this share of it."""
_SMALLEST_SUM = 2e-4


def _rows(groups: np.ndarray, weights: np.ndarray, size: int) -> sparse.csr_array:
    """For groups (g, m) and weights (g, k, m), the g · k weighted sums of their members."""
    columns = np.broadcast_to(groups[:, None], weights.shape).ravel()
    starts = np.arange(0, weights.size + 1, groups.shape[1])
    return sparse.csr_array((weights.ravel(), columns, starts), shape=(len(starts) - 1, size))


def _alike(groups: np.ndarray, widths: np.ndarray, size: int) -> sparse.csr_array:
    """Each member's distance from its group's mean, in units of ``widths``."""
    centring = np.eye(groups.shape[1]) - 1 / groups.shape[1]
    return _rows(groups, centring / widths[..., None], size)


class Priors:
    """Gaussian assumptions, whose widths follow the current estimate."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.widths = np.array([_WIDTHS[kind] for kind in parameters.kinds])
        self.orbits = parameters.orbits()

    def _own_widths(self, values: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """A turn that a qubit's inputs and axes all share is seen in no data. It may be as large
        as the turns between them, which are.
        """
        is_tilt, owners = self._parameters.kinds == TILT, self._parameters.qubits[:, 0]
        mean_squares = np.bincount(owners, is_tilt * centre**2) / np.bincount(owners, is_tilt)
        shared = is_tilt * _SHARED_TILT**2 * mean_squares[owners]
        return np.sqrt(self.widths**2 + (2 * values) ** 2 + shared)

    def rows(self, values: np.ndarray, centre: np.ndarray) -> sparse.csr_array:
        """R, such that each entry of R θ is taken to be a standard normal number.

        Args:
            values, centre: the estimate, and its `Problem.centre`.
        """
        parameters, size = self._parameters, self._parameters.size
        parts = [sparse.diags_array(1 / self._own_widths(values, centre))]

        groups = [orbit.members for orbit in self.orbits if len(orbit.members) > 1]
        for length in sorted(set(map(len, groups))):
            rates = parameters.pauli[[group for group in groups if len(group) == length]]
            sums = values[rates].sum(1, keepdims=True) + _SMALLEST_SUM
            parts.append(_alike(rates, _SHARE_SPREAD * sums, size))

        total_error = np.zeros(parameters.layer.n_qubits)
        for flips, share in (
            (parameters.input_flips, 1.0),
            (parameters.false_ones, 0.5),
            (parameters.false_zeros, 0.5),
        ):
            spread = values[flips].std(1, keepdims=True)
            parts.append(_alike(flips, np.hypot(_FLIP_SPREAD, 2 * spread), size))
            total_error += share * values[flips].mean(1)
        # Preparation has some share of that total, and readout the rest.
        widths = _SHARE_SPREAD * (total_error + _FLIP_SPREAD)
        mean_flip = np.full((1, 1, 6), 1 / 6) / widths[:, None, None]
        parts.append(_rows(parameters.input_flips, mean_flip, size))
        return sparse.csr_array(sparse.vstack(parts))
