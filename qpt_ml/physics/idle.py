"""One or two idle qubits: relaxation, dephasing, detuning, and their ZZ coupling."""

import copy
import math
from typing import Self

import torch
from torch import Tensor
from torch.distributions import Distribution, HalfNormal, LogNormal, Uniform

from ..channels.evolution import evolve
from ..channels.paulis import PAULIS
from ..errors import InputError
from ..measurement.counts import Counts
from .model import GateModel
from .precession import real_steps

IDENTITY, X, Y, Z = PAULIS
LOWER = (X + 1j * Y) / 2


def _priors(n_qubits: int, longest: float, step: float) -> dict[str, Distribution | float]:
    """For delays up to ``longest``, which show a phase that turns half a cycle in a ``step``."""
    fastest = 0.5 / step
    priors: dict[str, Distribution | float] = {}
    for k in range(n_qubits):
        priors[f"t1_{k}"] = LogNormal(math.log(longest), 1.5)
        priors[f"dephasing_{k}"] = HalfNormal(3 / longest)
        priors[f"excited_{k}"] = 0.0
        priors[f"detuning_{k}"] = Uniform(-fastest, fastest)
    return priors | ({"zz": Uniform(-fastest, fastest)} if n_qubits == 2 else {})


class Idle(GateModel):
    """H = 2π (Σ detuning_k Z_k / 2 + zz Z₀Z₁ / 4), in MHz, for as long as the column ``delay_us``.

    Qubit k relaxes in ``t1_k`` µs, until the share ``excited_k`` is in |1⟩. That share is fixed
    at 0 unless given a prior, since one qubit's counts cannot tell it from the apparatus's errors.
    ``dephasing_k`` is the rate 1 / T_φ of pure dephasing. Any settings will do, such as those of
    a T1 and a Ramsey curve.
    """

    priors = _priors(1, longest=100.0, step=1.0)

    def forward(self, delay_us: Tensor, **named: Tensor) -> Tensor:
        """The Choi matrix after the delay."""
        n_qubits = 2 if "zz" in named else 1

        def on(qubit: int, operator: Tensor) -> Tensor:
            if n_qubits == 1:
                return operator
            return torch.kron(IDENTITY, operator) if qubit else torch.kron(operator, IDENTITY)

        hamiltonian = math.pi / 2 * named["zz"] * on(0, Z) @ on(1, Z) if n_qubits == 2 else 0 * Z
        jumps = []
        for k in range(n_qubits):
            t1, excited = named[f"t1_{k}"], named[f"excited_{k}"]
            hamiltonian = hamiltonian + math.pi * named[f"detuning_{k}"] * on(k, Z)
            jumps += [
                ((1 - excited) / t1).sqrt() * on(k, LOWER),
                (excited / t1).sqrt() * on(k, LOWER.T.contiguous()),
                (named[f"dephasing_{k}"] / 2).sqrt() * on(k, Z),
            ]
        return evolve(hamiltonian, jumps, delay_us)

    def figures(self, parameters: dict[str, Tensor], target: Tensor | None) -> dict[str, Tensor]:
        """Each qubit's T2, from 1 / T2 = 1 / (2 T1) + 1 / T_φ."""
        return {
            f"t2_{k}": 1 / (0.5 / parameters[f"t1_{k}"] + parameters[f"dephasing_{k}"])
            for k in range(2 if "zz" in parameters else 1)
        }

    def adapted(self, counts: Counts, target: Tensor | None) -> Self:
        """With priors for these qubits and delays, apart from any that were asked for."""
        if counts.n_qubits > 2:
            raise InputError("idle: covers 1 or 2 qubits. Pick them with --qubits.")
        delays = torch.cat([torch.zeros(1), counts.columns["delay_us"]]).unique()
        if delays[0] < 0 or len(delays) < 2:
            raise InputError("delay_us: give delays from 0 up, and at least one above 0.")
        step = real_steps(delays.numpy()).min()
        asked = {name: x for name, x in self.priors.items() if x != Idle.priors.get(name)}
        model = copy.copy(self)
        model.priors = _priors(counts.n_qubits, float(delays[-1]), float(step)) | asked
        return model
