"""A prior over whole channels that suits a good gate with unknown noise.

The gate is any unitary U, all alike (Haar), so no target pulls it. After it come the Kraus
operators I and G₁ … G_m, with m = d² - 1, rescaled together to preserve the trace. Each G_k is a
Gaussian mix of the Pauli errors, of mean weight ∝ exp(-falloff · k). These add up to ``noise``,
which is about the incoherent infidelity. A falloff near 0 spreads the noise over all kinds of
error, and a large one leaves a single jump, as decay does. Last, with the odds
``white``, the output is replaced by I / d.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.distributions import LogNormal

from ...channels.families import haar_unitaries
from ...channels.paulis import pauli_basis
from ...errors import InputError, check_choice

PRIORS = {
    "noise": LogNormal(math.log(0.005), 2.3),
    "falloff": LogNormal(0.0, 1.3),
    "white": LogNormal(math.log(0.001), 2.3),
}

_PHASE_WIDTH = 0.3
_LARGEST_LOG, _WIDEST = 15.0, 5


def _typed(name: str, text: str) -> LogNormal:
    """``MEDIAN``, or ``MEDIAN,WIDTH`` with the width in e-folds."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) == 1:
        numbers.append(float(PRIORS[name].scale))
    if len(numbers) != 2 or not (1e-12 <= numbers[0] <= 1e3 and 1e-6 <= numbers[1] <= _WIDEST):
        raise InputError(
            f"--prior {name}={text}: write a median from 1e-12 to 1000, and optionally a width of "
            f"up to {_WIDEST} e-folds, as in {name}=0.01,1."
        )
    return LogNormal(math.log(numbers[0]), numbers[1])


def channel_priors(given: Any) -> dict[str, LogNormal]:
    """`PRIORS`, with the user's in their place. A command gives those as text."""
    example, priors = "{'noise': LogNormal(-3.0, 1.0)}", dict(PRIORS)
    if not isinstance(given, Mapping | None):
        raise InputError(f"priors: give names with distributions, as in {example}.")
    for name, prior in (given or {}).items():
        check_choice("priors", name, PRIORS)
        law = _typed(name, prior) if isinstance(prior, str) else prior
        if not isinstance(law, LogNormal) or law.batch_shape or not 0 < law.scale <= _WIDEST:
            raise InputError(
                f"priors[{name!r}]: must be a LogNormal of a scale up to {_WIDEST}, as in "
                f"{example}."
            )
        priors[name] = law
    return priors


def _dagger(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


class Built(NamedTuple):
    """The channels of some vectors.

    Attributes:
        chois: shape (batch, d², d²).
        log_prior: of the vectors, up to a constant.
        gradient: of the log prior plus any function f of ``chois``, given the K for which
            df = Tr(K dJ). It is written out, since autograd takes twice as long.
    """

    chois: np.ndarray
    log_prior: np.ndarray
    gradient: Callable[[np.ndarray], np.ndarray]


class NoisyGates:
    """The prior as a function of vectors: d² numbers for U, and then standard normal ones.

    U is the Cayley transform (1 + iH) / (1 - iH) of a Hermitian H, after a unitary of reference.
    """

    def __init__(self, n_qubits: int, priors: Mapping[str, LogNormal] = PRIORS) -> None:
        self.n_qubits, self.d, self.m = n_qubits, 2**n_qubits, 4**n_qubits - 1
        self.priors = priors
        self.size = self.d**2 + len(PRIORS) + 2 * self.m**2
        self._paulis = pauli_basis(n_qubits).flatten(1).numpy()
        self._errors = self._paulis[1:] / math.sqrt(2 * self.m)
        laws = [[float(priors[name].loc), float(priors[name].scale)] for name in PRIORS]
        self._centres, self._widths = np.array(laws).T

    @property
    def groups(self) -> np.ndarray:
        """A number for each entry of a vector, which those of one Kraus operator share."""
        first = self.d**2 + len(PRIORS)
        return np.concatenate([np.arange(first), first + np.arange(self.m).repeat(2 * self.m)])

    def build(self, vectors: np.ndarray, reference: np.ndarray) -> Built:
        """From vectors of shape (batch, size)."""
        d, m, identity, ranks = self.d, self.m, np.eye(self.d), np.arange(self.m)
        turn, latents = vectors[:, : d * d], vectors[:, d * d :]
        logs = (self._centres + self._widths * latents[:, :3]).clip(max=_LARGEST_LOG)
        noise, falloff, odds = np.exp(logs).T[..., None]
        shares = np.exp(-falloff * ranks)
        shares /= shares.sum(1, keepdims=True)
        sizes = np.sqrt(noise * shares)[..., None]
        mixes = sizes * latents[:, 3:].reshape(-1, m, 2 * m)  # real and imaginary parts in turn
        jumps = (mixes.view(complex).reshape(-1, m) @ self._errors).reshape(-1, m * d, d)

        # The rescaling is by T^(-1/2), with T = I + Σ G†G.
        values, axes = np.linalg.eigh(identity + _dagger(jumps) @ jumps)
        roots = np.sqrt(values)[:, None]
        rescaling = axes / roots @ _dagger(axes)
        denominator = identity - 1j * (turn @ self._paulis).reshape(-1, d, d)
        inverse = np.linalg.inv(denominator)
        unitary = (2 * inverse - identity) @ reference
        leading = rescaling @ unitary
        kraus = np.concatenate([leading, jumps @ leading], 1).reshape(-1, d * d, d, d)
        rows = kraus.mT.reshape(-1, d * d, d * d)  # each operator, column by column
        pure, white = rows.mT @ rows.conj(), (odds / (1 + odds))[..., None]
        whitening = white * (np.eye(d * d) / d - pure)

        # Haar's density is |det(1 - iH)|^(-2d). The phase changes no channel, and is held near 0.
        determinant = np.log(np.linalg.det(denominator))
        log_prior = -2 * d * determinant.real - (determinant.imag / _PHASE_WIDTH) ** 2 / 2
        log_prior -= np.square(latents).sum(1) / 2

        def gradient(by_choi: np.ndarray) -> np.ndarray:
            by_kraus = (2 * (1 - white) * rows @ by_choi.mT).reshape(kraus.shape).mT
            by_white = ((1 - white) * whitening * by_choi.conj()).real.sum((1, 2))
            by_others = by_kraus[:, 1:].reshape(jumps.shape)
            by_leading = by_kraus[:, 0] + _dagger(jumps) @ by_others
            in_axes = _dagger(axes) @ by_leading @ _dagger(unitary) @ axes
            quotients = -1 / (roots * roots.mT * (roots + roots.mT))  # of T^(-1/2) by T
            by_total = axes @ ((in_axes + _dagger(in_axes)) * quotients) @ _dagger(axes)
            by_jumps = by_others @ _dagger(leading) + jumps @ by_total
            by_mixes = by_jumps.reshape(-1, d * d) @ _dagger(self._errors)
            by_mixes = by_mixes.view(float).reshape(mixes.shape)
            by_log_weights = (by_mixes * mixes).sum(2) / 2
            by_falloff = falloff * by_log_weights * ((shares @ ranks)[:, None] - ranks)
            by_logs = np.stack([by_log_weights.sum(1), by_falloff.sum(1), by_white], 1)
            by_logs *= self._widths * (logs < _LARGEST_LOG)
            by_latents = np.hstack([by_logs, (sizes * by_mixes).reshape(len(vectors), -1)])

            by_inverse = 2 * rescaling @ by_leading @ _dagger(reference)
            by_determinant = -2 * d - 1j * determinant.imag / _PHASE_WIDTH**2
            inner = by_determinant[:, None, None] * identity - _dagger(inverse) @ by_inverse
            by_turn = (1j * inner @ _dagger(inverse)).reshape(-1, d * d) @ _dagger(self._paulis)
            return np.hstack([by_turn.real, by_latents - latents])

        return Built(pure + whitening, log_prior, gradient)

    def sample(self, count: int, rng: np.random.Generator) -> Tensor:
        """Choi matrices from the prior."""
        vectors = rng.standard_normal((count, self.size))
        vectors[:, : self.d**2] = 0
        gates = haar_unitaries(self.n_qubits, count, rng).numpy()
        return torch.from_numpy(self.build(vectors, gates).chois)

    def starts(self, count: int, infidelity: float, rng: np.random.Generator) -> np.ndarray:
        """At the reference, each with noise of its own kind and of about this size."""
        vectors, noise, falloff = rng.standard_normal((count, self.size)), self.d**2, self.d**2 + 1
        log_noise = math.log(infidelity / (1 - infidelity)) + 0.3 * vectors[:, noise]
        vectors[:, :noise] = 0
        vectors[:, noise] = ((log_noise - self._centres[0]) / self._widths[0]).clip(-3, 3)
        vectors[:, falloff] = vectors[:, falloff] / 2 - 1  # so that no Kraus operator starts at 0
        vectors[:, falloff + 1] = vectors[:, falloff + 1].clip(max=0)
        return vectors
