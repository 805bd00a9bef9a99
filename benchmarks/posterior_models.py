"""The three models of `posteriors.py`, and their designs."""

import math

import pandas
import torch
from torch.distributions import HalfNormal, Normal

import qpt_ml

I2 = torch.eye(2, dtype=torch.complex128)
LOWER = torch.tensor([[0, 1], [0, 0]], dtype=torch.complex128)
A, B = torch.kron(LOWER, I2), torch.kron(I2, LOWER)
N_A, N_B = A.mH @ A, B.mH @ B


class CZ(qpt_ml.GateModel):
    """Three phase errors, an exchange of any phase, and each qubit's decay and dephasing."""

    levels, apparatus = (2, 2), "ideal"
    priors = {  # noqa: RUF012
        **dict.fromkeys(["phase", "z_0", "z_1"], Normal(0.0, 0.1)),
        **dict.fromkeys(["swap_x", "swap_y"], Normal(0.0, 0.05)),
        **dict.fromkeys(["decay_0", "decay_1", "dephasing_0", "dephasing_1"], HalfNormal(0.01)),
    }

    def forward(self, **given: torch.Tensor) -> torch.Tensor:
        exchange = (given["swap_x"] + 1j * given["swap_y"]) * A.mH @ B
        phases = (math.pi + given["phase"]) * N_A @ N_B + given["z_0"] * N_A + given["z_1"] * N_B
        operators = {"decay_0": A, "decay_1": B, "dephasing_0": N_A, "dephasing_1": N_B}
        jumps = [given[name].sqrt() * operator for name, operator in operators.items()]
        return qpt_ml.evolve(exchange + exchange.mH - phases, jumps, 1.0)


def table(shots: int, n_qubits: int, **columns: list) -> pandas.DataFrame:
    """Every combination of the columns' values. Only the total of a row's counts matters."""
    table = pandas.MultiIndex.from_product(columns.values(), names=columns).to_frame(index=False)
    outcomes = [f"{k:0{n_qubits}b}" for k in range(2**n_qubits)]
    return table.assign(**dict.fromkeys(outcomes, shots // 2**n_qubits))


INPUTS, AXES = ["0", "1", "+", "+i"], ["X", "Y", "Z"]
CASES = {
    "single_qubit": (
        "single_qubit",
        "sx",
        table(500, 1, repeats=[0, 1, 2, 4, 8, 16], prep_0=INPUTS, meas_0=AXES),
    ),
    "cross_resonance": ("cross_resonance", None, None),  # the design of the measured counts
    "cz": (
        "posterior_models.CZ",
        None,
        table(500, 2, repeats=[1, 4], prep_0=INPUTS, prep_1=INPUTS, meas_0=AXES, meas_1=AXES),
    ),
}
"""The model, its target and its design."""
