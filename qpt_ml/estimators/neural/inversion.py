"""Linear inversion as a network's first layer."""

import torch
from torch import Tensor, nn

from ...channels.arrays import kron
from ...channels.representations import pauli_to_choi
from ...errors import InputError
from ...measurement.born import product_coefficients
from ...measurement.design import Design, all_tuples, place_values


def _expectation_weights(n_qubits: int) -> Tensor:
    """From one input's frequencies in all bases to its Pauli expectations, shape (3ⁿ d, d²)."""
    signs = kron([torch.tensor([[1.0, 1.0], [1.0, -1.0]])] * n_qubits)  # (outcomes, subsets)
    letters = (all_tuples(3, n_qubits) + 1) * place_values(4, n_qubits)  # (bases, n)
    strings = letters @ all_tuples(2, n_qubits).T  # (bases, subsets)
    measures = nn.functional.one_hot(strings, 4**n_qubits).float()  # (bases, subsets, d²)
    return (signs @ measures / measures.sum((0, 1))).flatten(0, 1)


class Inversion(nn.Module):
    """Of a full design. It has no weights, and adds nothing to a checkpoint.

    Args:
        network: the name of the network that it serves, for an error.
    """

    of_inputs: Tensor
    of_outcomes: Tensor

    def __init__(self, design: Design, network: str) -> None:
        super().__init__()
        if design.has_repeats:
            raise InputError(
                f"model/network={network} inverts one run of the gate, so it takes no repeats. "
                "Use model/network=regression_mlp."
            )
        states = torch.tensor(design.states, dtype=torch.float64)
        inputs = product_coefficients(states[all_tuples(len(states), design.n_qubits)])
        self.register_buffer("of_inputs", torch.linalg.pinv(inputs).float(), persistent=False)
        self.register_buffer("of_outcomes", _expectation_weights(design.n_qubits), persistent=False)

    def forward(self, frequencies: Tensor) -> Tensor:
        """Shape (batch, settings, d) to Choi matrices (batch, d², d²), perhaps not positive."""
        by_input = frequencies.reshape(frequencies.shape[0], -1, len(self.of_outcomes))
        return pauli_to_choi(self.of_inputs @ (by_input @ self.of_outcomes))

    def noise(self, shots: Tensor) -> Tensor:
        """The typical shot noise in one entry of χ, shape (batch, 1)."""
        side, d = len(self.of_inputs), len(self.of_inputs) ** 0.5
        gain = self.of_inputs.square().sum() * self.of_outcomes.square().sum() / d
        return (gain / shots.mean(1, keepdim=True).clamp(min=1) / side**3).sqrt()
