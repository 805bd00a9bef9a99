"""Idle qubits under any constant generator: the model that a sweep over delays is fitted with."""

import copy
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Normal

from ..channels.exponential import exponential
from ..channels.representations import ptm_to_choi
from ..measurement.born import product_coefficients
from ..measurement.counts import Counts
from ..measurement.design import Design, all_tuples
from .model import GateModel
from .precession import precession, real_steps


def _inverse(design: Design) -> np.ndarray:
    """Linear inversion: the matrix from flattened frequencies to a flattened transfer matrix."""
    n, inputs = design.n_qubits, product_coefficients(torch.from_numpy(design.bloch_vectors))
    signed_axes = (1 - 2 * all_tuples(2, n))[..., None] * torch.from_numpy(design.axes)[:, None]
    effects = product_coefficients(signed_axes.flatten(0, 1)).view(len(inputs), 2**n, -1) / 2**n
    born = (effects[..., None] * inputs[:, None, None]).flatten(2).flatten(0, 1).numpy()
    return np.linalg.solve(born.T @ born + 1e-6 * np.eye(16**n), born.T)


def _transfer_matrices(counts: Counts, delay_of: np.ndarray) -> np.ndarray:
    """A rough channel at each delay, shape (delays, d², d²)."""
    frequencies = (counts.values / counts.values.sum(1, keepdim=True)).numpy()
    keys, found = counts.design.keys.numpy(), []
    last_keys = inverse = np.zeros(0)
    for rows in np.split(np.argsort(delay_of, kind="stable"), np.bincount(delay_of).cumsum()[:-1]):
        if not np.array_equal(keys[rows], last_keys):  # as a rule, all delays share one design
            last_keys, inverse = keys[rows], _inverse(counts.design.take(rows))
        found.append(inverse @ frequencies[rows].ravel())
    return np.reshape(found, (len(found), 4**counts.n_qubits, -1))


def _logarithm(delays: np.ndarray, transfer_matrices: np.ndarray) -> np.ndarray:
    """The generator of what happens between the two earliest delays, with nothing left to grow."""
    second = int(np.argmax(np.diff(delays) == real_steps(delays)[0])) + 1
    step = transfer_matrices[second] @ np.linalg.pinv(transfer_matrices[0], rcond=1e-2)
    values, vectors = np.linalg.eig(step)
    logarithms = np.log(abs(values).clip(0.02, 1)) + 1j * np.angle(values)
    return (vectors * logarithms @ np.linalg.pinv(vectors)).real / (delays[second] - delays[0])


class IdleGenerator(GateModel):
    """The channel exp(𝓛 · delay), for any 𝓛 that keeps the trace. It needs full tomography.

    ``rates`` are the rows of 𝓛 in the Pauli basis, below the first, which is zero. Holding 𝓛 to
    Lindblad's form would bias small rates, as positivity biases a fidelity. Each input and axis
    has an error of its own, so that SPAM does not shorten T1 or T2.

    Attributes:
        rival_frequency: another angular frequency that the delays allow, if there is one.
    """

    apparatus, completely_positive = "free", False
    starts, profiles = 0, False
    priors = {"rates": Normal(torch.zeros(3, 4), 1.0)}  # noqa: RUF012
    rival_frequency: float | None = None
    _guesses: tuple[np.ndarray, ...] = ()

    def forward(self, rates: Tensor, delay: Tensor) -> Tensor:
        """The Choi matrix after the delay."""
        generator = torch.nn.functional.pad(rates, (0, 0, 1, 0))
        return ptm_to_choi(exponential(generator, delay))  # as torch.matrix_exp, but quicker

    def guess(self, counts: Counts, target: Tensor | None) -> list[dict[str, Any]]:
        """Qubits that each turn about an axis and decay along it; and else a plain logarithm."""
        return [{"rates": generator[1:]} for generator in self._guesses]

    def adapted(self, counts: Counts, target: Tensor | None) -> Self:
        """With its guesses, and priors about the first of them."""
        delays, delay_of = np.unique(counts.columns["delay"].numpy(), return_inverse=True)
        channels = _transfer_matrices(counts, delay_of)
        noise = (12**counts.n_qubits * len(delays) / float(counts.values.sum())) ** 0.5
        turning = precession(delays, channels, noise)
        decays = np.diag(abs(turning.generator.diagonal()))
        widths = 2 / delays[-1] + 0.2 * decays
        model = copy.copy(self)
        centres = torch.tensor(turning.generator[1:])
        model.priors = {"rates": Normal(centres, torch.tensor(widths[1:]))}
        model.rival_frequency = turning.rival
        model._guesses = turning.generator, _logarithm(delays, channels)
        return model
