"""Fitting to pairs of input and output states (Xue et al., Phys. Rev. A 105, 032427)."""

import torch
from numpy.random import Generator
from scipy.special import gammaincinv
from torch import Tensor
from torch.linalg import vecdot

from ..measurement.born import sample_counts
from .cost import MeasurableCost
from .verdict import LARGEST_INFIDELITY, Candidate, Verdict, infidelity_range

_FEWEST_FRESH_SHOTS = 10_000  # for each state; a round of training takes far more


def swap_test(overlaps: Tensor) -> Tensor:
    """The probabilities of 0 and 1 in the SWAP test of states with these overlaps c."""
    fidelity = overlaps.abs().square()
    return torch.stack([1 + fidelity, 1 - fidelity], -1) / 2


def superposition_test(overlaps: Tensor) -> Tensor:
    """The SWAP test of |ψ⟩ against a post-selected |ψ⟩ + |φ⟩: kept and 0, kept and 1, discarded."""
    kept, signal = (1 + overlaps.real) / 2, (1 + overlaps).abs().square() / 4
    return torch.stack([(kept + signal) / 2, (kept - signal) / 2, 1 - kept], -1)


def real_overlap(plain: Tensor, superposed: Tensor) -> Tensor:
    """Re c = b - (a + 1) / 2 (Eq. 14), from the frequencies of the two tests.

    The paper's b is for the unnormalised (|ψ⟩ + |φ⟩) / √2, so it is the measured fidelity times
    twice the probability of being kept. That product is linear in the frequencies.
    """
    return 2 * (superposed[..., 0] - superposed[..., 1]) - plain[..., 0]


class StatePairs(MeasurableCost):
    """The mean squared distance of Eq. 8, and one minus the accuracy of Eq. 11.

    Args:
        inputs, labels: shape (states, d).
    """

    frequency = 0.5
    resolution = 1e-4

    def __init__(self, inputs: Tensor, labels: Tensor) -> None:
        self.inputs, self.labels = inputs, labels

    def loss(self, outputs: Tensor, extras: Tensor) -> Tensor:
        """Summed from differences, so that single precision resolves a loss of 1e-12."""
        differences = torch.view_as_real(outputs - self.labels.to(outputs.dtype)).flatten(1)
        return vecdot(differences, differences).double() / len(self.labels)

    def overlaps(self, outputs: Tensor) -> Tensor:
        """⟨label|output⟩ of the normalised states, shape (trials, states)."""
        outputs, labels = outputs.to(torch.complex128), self.labels.to(torch.complex128)
        lengths = vecdot(outputs, outputs).real * vecdot(labels, labels).real
        return vecdot(labels, outputs) / lengths.sqrt()

    def error(self, outputs: Tensor, extras: Tensor) -> Tensor:
        """1 - mean |overlap|."""
        return (1 - self.overlaps(outputs).abs().mean(1)).clamp(min=0)

    def sample_loss(self, outputs: Tensor, shots: int, rng: Generator) -> Tensor:
        """By the generalised SWAP test, with ``shots`` for each of its two circuits."""
        overlaps = self.overlaps(outputs)
        plain, superposed = (
            sample_counts(test(overlaps), shots, rng) / shots
            for test in (swap_test, superposition_test)
        )
        return 2 - 2 * real_overlap(plain, superposed).mean(1)

    def sample_error(self, outputs: Tensor, shots: int, rng: Generator) -> Tensor:
        """By the plain SWAP test."""
        zeros = sample_counts(swap_test(self.overlaps(outputs)), shots, rng)[..., 0] / shots
        return 1 - (2 * zeros - 1).clamp(min=0).sqrt().mean(1)

    def price(self, shots: int | None, of_error: bool = False) -> tuple[int, int]:
        """Two circuits per state, or one for the accuracy."""
        circuits = len(self.labels) * (1 if of_error else 2)
        return circuits, circuits * (shots or 0)


class PairsJudge:
    """Bounds the process infidelity from the outputs of random inputs that were not trained on.

    Over all such inputs, the mean state infidelity is at least ``sensitivity`` times the process
    infidelity. One input's infidelity is a sum of squares, and the kind that is most often small
    by chance is a single square. So the mean of k inputs is taken to be no less than χ²ₖ / k times
    the mean of all.

    Args:
        held_out: pairs whose inputs were drawn independently.
        sensitivity: the least mean variance that such inputs have for any Pauli string.
    """

    def __init__(self, held_out: StatePairs, sensitivity: float) -> None:
        self.held_out, self.sensitivity = held_out, sensitivity

    def __call__(self, candidate: Candidate) -> Verdict:
        """If training had shots, this takes fresh SWAP tests."""
        n_states = len(self.held_out.labels)
        overlaps = self.held_out.overlaps(candidate.outputs(self.held_out.inputs))
        exact = float(1 - overlaps.abs().square().mean())
        shots = candidate.shots and n_states * max(10 * candidate.shots, _FEWEST_FRESH_SHOTS)

        risk = candidate.risk / 2  # for the draw of the shots, and for that of the states
        _, measured = infidelity_range(exact, shots, risk, candidate.rng)
        _, if_perfect = infidelity_range(0, shots, risk, candidate.rng)
        luckiest = 2 * float(gammaincinv(n_states / 2, risk)) / n_states
        scale = 1 / (luckiest * self.sensitivity)

        more = "model.shots" if shots else "model.iterations"
        return Verdict(
            infidelity=min(1.0, scale * measured),
            doubt=(
                f"An infidelity of up to {measured:.2g} on {n_states} validation "
                f"state{'s' * (n_states > 1)} leaves room for a wrong circuit. Raise data.n_val or "
                f"{more}, or lower model.tolerance."
            ),
            final=shots is None or scale * if_perfect > LARGEST_INFIDELITY,
            circuits=n_states if shots else 0,
            shots=shots or 0,
        )
