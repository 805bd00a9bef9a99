"""The cost of entanglement-assisted tomography (Xue et al., Phys. Rev. Lett. 129, 133601).

The circuit V follows the unknown U, and is tuned until the pair returns each input unchanged.
Nothing acts on the ancillas, so a state of n + m qubits is 2ᵐ vectors of the n system qubits, one
for each ancilla value. Such states have shape (inputs, 2ᵐ, d).
"""

import math

import torch
from numpy.random import Generator
from torch import Tensor

from ..channels.arrays import count_qubits, kron
from ..channels.gates import GATES
from ..measurement.born import sample_counts
from .cost import MeasurableCost


def entangled_inputs(n_qubits: int, n_ancillas: int, fix_phases: bool) -> Tensor:
    """Eq. 2: the first m qubits in Bell pairs with the ancillas, the others in each basis state.

    With ``fix_phases`` and m < n, one more input has the others in |+⟩.
    """
    paired = 2**n_ancillas
    identity = torch.eye(2**n_qubits, dtype=torch.complex128) / paired**0.5
    inputs = identity.unflatten(0, (paired, -1)).transpose(0, 1)
    if fix_phases and len(inputs) > 1:
        inputs = torch.cat([inputs, inputs.sum(0, keepdim=True) / len(inputs) ** 0.5])
    return inputs.contiguous()


class ReturnInfidelity(MeasurableCost):
    """One minus the fidelity of each output with its ideal input, as measured; the mean of them.

    Args:
        states: what reaches the circuit, shape (inputs, 2ᵐ, d).
        ricochet: apply Vᵀ to the ancillas, not V to the system. It needs m = n.
        incoherent: the share of each prepared state that is white noise.
        readout: the probability that a measured bit is flipped.
    """

    frequency = 1.0

    def __init__(
        self, states: Tensor, ricochet: bool = False, incoherent: float = 0, readout: float = 0
    ) -> None:
        self.states, self.ricochet = states, ricochet
        self.incoherent, self.readout = incoherent, readout
        self.n_inputs, self.paired, d = states.shape
        self.others = d // self.paired
        self.inputs = torch.eye(d).to(states) if ricochet else states.flatten(0, 1)

    def _final(self, outputs: Tensor) -> Tensor:
        """Shape (trials, inputs, ancillas, paired system qubits, other system qubits)."""
        if self.ricochet:  # the outputs for the identity are the rows of Vᵀ
            outputs = outputs @ self.states[0].to(outputs.dtype)
        return outputs.view(len(outputs), self.n_inputs, self.paired, self.paired, self.others)

    def _unpaired_share(self, state: Tensor) -> Tensor:
        """The chance that the other qubits read as they were prepared, shape (trials, inputs).

        Args:
            state: amplitudes of shape (trials, inputs, ..., other system qubits).
        """
        n_others, n_basis = count_qubits(self.others, 2), self.others
        flips = torch.tensor([[1 - self.readout, self.readout], [self.readout, 1 - self.readout]])
        read_as = kron([torch.ones(1, 1), *[flips] * n_others])  # (input, true basis state)
        read_as = read_as.to(state.device, state.real.dtype)
        if self.n_inputs > n_basis:  # the last input is read in X, and should give all zeros
            in_x = state[:, n_basis:] @ kron([GATES["h"]] * n_others).to(state)
            state = torch.cat([state[:, :n_basis], in_x], 1)
            read_as = torch.cat([read_as, read_as[:1]])
        squares = (state * state.conj()).real.reshape(*state.shape[:2], -1, n_basis)
        return (squares.sum(2) * read_as).sum(-1)

    def _through_noisy_bell_tests(self, state: Tensor) -> Tensor:
        """Flips turn a Bell projector B into η² B + (1 - η²) / 4. Apply its root to each pair."""
        contrast = (1 - 2 * self.readout) ** 2  # η²
        off_bell, on_bell = ((1 - contrast) / 4) ** 0.5, ((1 + 3 * contrast) / 4) ** 0.5
        for pair in range(count_qubits(self.paired, 2)):
            sides = (2**pair, 2, self.paired // 2 ** (pair + 1))  # qubits before, this, after
            split = state.reshape(*state.shape[:2], *sides, *sides, self.others)
            traced = split.diagonal(dim1=3, dim2=6).mean(-1, keepdim=True)  # ancilla with system
            projected = torch.diag_embed(traced.expand(*traced.shape[:-1], 2), dim1=3, dim2=6)
            state = (off_bell * split + (on_bell - off_bell) * projected).reshape(state.shape)
        return state

    def fidelities(self, outputs: Tensor) -> Tensor:
        """The mean of the direct fidelity estimate of each input, shape (trials, inputs)."""
        state = self._final(outputs)
        if self.readout:
            state = self._through_noisy_bell_tests(state)
        else:  # the overlap with the Bell pairs
            state = state.diagonal(dim1=2, dim2=3).sum(-1) / self.paired**0.5
        of_pure = self._unpaired_share(state).double()
        of_white_noise = 1 / (self.paired**2 * self.others)
        return (1 - self.incoherent) * of_pure + self.incoherent * of_white_noise

    def loss(self, outputs: Tensor, extras: Tensor) -> Tensor:
        """-log of the mean fidelity: the same minima, but no plateau where fidelities are tiny."""
        return -self.fidelities(outputs).mean(1).clamp(min=1e-30).log()

    def error(self, outputs: Tensor, extras: Tensor) -> Tensor:
        """The summed infidelity over the number of inputs."""
        return (1 - self.fidelities(outputs).mean(1)).clamp(min=0)

    def _shots_each(self, shots: int) -> int:
        return math.ceil(shots / self.n_inputs)

    def sample_loss(self, outputs: Tensor, shots: int, rng: Generator) -> Tensor:
        """Direct fidelity estimation (Flammia and Liu), with ``shots`` shared among the inputs.

        Each shot measures a random stabiliser of its input, a local Pauli string. The sign is
        +1 with probability (1 + F) / 2, so the count of them is binomial.
        """
        fidelities, each = self.fidelities(outputs), self._shots_each(shots)
        signs = sample_counts(torch.stack([1 + fidelities, 1 - fidelities], -1), each, rng)
        return 2 * signs[..., 1].mean(1) / each

    def price(self, shots: int | None, of_error: bool = False) -> tuple[int, int]:
        """A Bell pair is read in XX, YY or ZZ, so an input has 3ᵐ settings, or one per shot."""
        settings = 3 ** count_qubits(self.paired, 2)
        if shots is None:
            return self.n_inputs * settings, 0
        each = self._shots_each(shots)
        return self.n_inputs * min(settings, each), self.n_inputs * each
