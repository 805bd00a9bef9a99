"""What the return of entangled inputs shows about a circuit."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .entangled import ReturnInfidelity
from .verdict import LARGEST_INFIDELITY, Candidate, Verdict, infidelity_range

_FEWEST_FRESH_SHOTS = 10_000
_SHOTS_PER_BASIS_STATE = 4_000


class _Range(NamedTuple):
    """Confidence limits on an infidelity as measured, with its floor of noise."""

    low: float
    high: float


def process_infidelity_bound(n_basis: int, on_basis: float, on_plus: float = 0.0) -> float:
    """The most that 1 - F can be, given the infidelities with which the inputs return.

    With Bell pairs on all qubits there is one input, and its infidelity is 1 - F. Otherwise write
    the unitary, traced over the paired qubits, as its diagonal D and the rest. The basis states
    bound the rest. |+⟩ then bounds how far the phases of D spread.

    Args:
        n_basis: the basis states of the unpaired qubits, 2ⁿ⁻ᵐ.
        on_basis, on_plus: the mean infidelity of those inputs, and that of the one with |+⟩.
    """
    if n_basis == 1:
        return on_basis
    plus_moves_by = math.sqrt(2 - 2 * math.sqrt(1 - on_plus))
    spread_of_diagonal = plus_moves_by + math.sqrt(n_basis * on_basis)
    overlap = 1 - (on_basis + spread_of_diagonal**2) / 2
    return 1 - max(overlap, 0) ** 2


def _above_floor(measured: _Range, floor: float) -> float:
    """The most that the true infidelity ε can be, if noise alone would read as ``floor``.

    A state that has returned passes with chance 1 - floor, and one that has not with at most floor.
    """
    contrast = 1 - 2 * floor
    return min(1.0, (measured.high - floor) / contrast) if contrast > 0 else 1.0


class ReturnJudge:
    """Measures the inputs afresh, through the process and the circuit, and through neither.

    The circuit undoes the process together with any unitary error of the preparation. The second
    measurement bounds that error, and the two add up as the angles arccos √F do.

    Args:
        through_process: the cost that was trained on.
        prepared: the same, for the states as they are before the process.
        has_floor: whether what both measurements lose alike counts as noise, and not as error.
    """

    def __init__(
        self, through_process: ReturnInfidelity, prepared: ReturnInfidelity, has_floor: bool
    ) -> None:
        cpu = torch.device("cpu")
        self.through_process, self.prepared = through_process.to(cpu), prepared.to(cpu)
        self.has_floor = has_floor
        self.n_basis = prepared.others

    def _measure(self, fidelities: Tensor, shots: int | None, candidate: Candidate) -> list[_Range]:
        """Of the basis inputs together, and of the input with |+⟩ if there is one."""
        groups = fidelities[0].split(self.n_basis)
        risk = candidate.risk / (2 * len(groups))
        return [
            _Range(*infidelity_range(float(1 - group.mean()), shots, risk, candidate.rng))
            for group in groups
        ]

    def _bound(self, ranges: list[_Range], floors: list[float]) -> float:
        return process_infidelity_bound(self.n_basis, *map(_above_floor, ranges, floors))

    def __call__(self, candidate: Candidate) -> Verdict:
        """If training had shots, this takes fresh ones."""
        if self.prepared.n_inputs == self.n_basis > 1:
            doubt = (
                f"The paper's inputs leave {self.n_basis - 1} phases open, so a low cost does not "
                "mean that the estimate is right. Use model.inputs=complete."
            )
            return Verdict(doubt=doubt, final=True)

        fewest = max(_FEWEST_FRESH_SHOTS, _SHOTS_PER_BASIS_STATE * self.n_basis)
        if self.has_floor:  # the floor has shot noise of its own
            fewest *= 30
        shots = candidate.shots and max(100 * candidate.shots, fewest)
        outputs = candidate.outputs(self.through_process.inputs)
        returned = self._measure(self.through_process.fidelities(outputs), shots, candidate)
        untouched = self.prepared.fidelities(self.prepared.inputs[None])
        reference = self._measure(untouched, shots, candidate)

        floors = [
            min(first.low, second.low) if self.has_floor else 0.0
            for first, second in zip(returned, reference, strict=True)
        ]
        of_circuit, of_preparation = self._bound(returned, floors), self._bound(reference, floors)
        angle = math.asin(math.sqrt(of_circuit)) + math.asin(math.sqrt(of_preparation))

        preparation_is_off = of_preparation > LARGEST_INFIDELITY
        if preparation_is_off:
            cure = "Improve the preparation" if self.has_floor else "Use model.mitigate=true"
            doubt = (
                f"Even with no process, the inputs return with an infidelity of up to "
                f"{reference[0].high:.2g}, and the circuit may have learned that error too. {cure}."
            )
        else:
            cure = "Raise model.shots or model.ancillas" if shots else "Lower model.tolerance"
            doubt = f"The inputs return with an infidelity of up to {returned[0].high:.2g}. {cure}."
        settings, _ = self.prepared.price(None)
        return Verdict(
            infidelity=math.sin(min(angle, math.pi / 2)) ** 2,
            doubt=doubt,
            final=preparation_is_off or shots is None,
            circuits=2 * settings if shots else 0,
            shots=2 * len(returned) * (shots or 0),
        )
