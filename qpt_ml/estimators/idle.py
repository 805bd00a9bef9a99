"""T1, T2, detunings and ZZ: linear functions of a fitted generator, with their intervals.

With H = Σ Δₖ Zₖ / 2 + ζ Z₀Z₁ / 4, the detuning of qubit k is Δₖ / 2π and the ZZ rate is ζ / 2π.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from ..channels.arrays import count_qubits
from ..channels.error_budget import pauli_names
from ..channels.representations import choi_to_chi, ptm_to_choi
from ..fitting.covariance import METHOD
from ..fitting.estimate import Estimate, Z
from ..fitting.goodness import GoodnessOfFit
from ..physics.precession import commutators, energy_frame
from .energy_axes import axis_name, energy_axis

_LEAST_FREEDOM = 5
_SIGNIFICANT = 4.0  # standard deviations


@dataclass(frozen=True)
class GeneratorFit:
    """A fitted generator.

    Attributes:
        generator: shape (d², d²), with dr/dt = generator @ r for the Pauli expectations r.
        covariance: of its entries, flattened, shape (d⁴, d⁴).
        first_step: between the two earliest times.
        rival_frequency: another angular frequency that the times allow, if there is one.
    """

    generator: np.ndarray
    covariance: np.ndarray
    goodness: GoodnessOfFit
    converged: bool
    first_step: float
    rival_frequency: float | None = None


class _WithNone(Estimate):
    """An `Estimate` that has None, as its JSON has null, where a number is infinite or open."""

    @classmethod
    def where_needed(cls, found: Estimate) -> Estimate:
        numbers = {name: getattr(found, name) for name in ("value", "low", "high")}
        missing: Any = {
            k: None for k, x in numbers.items() if found.undetermined or x in (None, math.inf)
        }
        return cls(**vars(found) | missing) if missing else found

    def _with_floats(self) -> Estimate:
        missing = math.nan if self.undetermined else math.inf
        ends: Any = {k: missing for k in ("value", "low", "high") if getattr(self, k) is None}
        return Estimate(**vars(self) | ends)

    @property
    def interval(self) -> Any:
        return self.low, self.high

    def covers(self, value: float) -> bool:
        return self.undetermined or self._with_floats().covers(value)

    def transformed(self, function: Callable[[float], float]) -> Any:
        return self._with_floats().transformed(function)

    def to_dict(self) -> dict[str, Any]:
        return self._with_floats().to_dict()

    def formatted(self) -> tuple[str, str, str]:
        return self._with_floats().formatted()

    def __float__(self) -> float:
        return float(self._with_floats())


@dataclass(frozen=True, kw_only=True, repr=False)
class IdleFit:
    """What one generator says of an idle sweep. Times are in the sweep's unit.

    A lifetime has None where the data allow any length, and an open frequency has it throughout.

    Attributes:
        t1, t2: of each qubit: the decay times along its energy axis, and across it.
        detuning: of each qubit, in cycles per unit of time, with the other qubit maximally mixed.
        zz: in cycles per unit of time; None for one qubit.
        other_terms: the significant rest of H = Σ h_P P, as h_P in radians per unit of time.
        explains_all_times: whether one Lindblad generator fits the counts at every time; None if
            the times are so few that any counts would be fitted.
        energy_axes: of each qubit, as a Bloch vector. It is Z unless the decay rules that out.
    """

    unit: str | None
    t1: list[Estimate]
    t2: list[Estimate]
    detuning: list[Estimate]
    zz: Estimate | None
    other_terms: dict[str, Estimate]
    explains_all_times: bool | None
    goodness_of_fit: GoodnessOfFit
    warnings: list[str]
    energy_axes: list[tuple[float, float, float]] | None = None

    def __post_init__(self) -> None:
        for name in ("t1", "t2", "detuning"):
            object.__setattr__(self, name, list(map(_WithNone.where_needed, getattr(self, name))))
        object.__setattr__(self, "zz", self.zz and _WithNone.where_needed(self.zz))

    def figures(self) -> dict[str, Estimate]:
        """Every figure by name, such as ``t1_0`` for qubit 0, with infinity in place of None."""
        names = ("t1", "t2", "detuning")
        found = {f"{x}_{k}": getattr(self, x)[k] for k in range(len(self.t1)) for x in names}
        found |= {"zz": self.zz} if self.zz else {}
        found |= {f"h_{name}": term for name, term in self.other_terms.items()}
        return {k: x._with_floats() if isinstance(x, _WithNone) else x for k, x in found.items()}

    def __repr__(self) -> str:
        lines = [f"  {name}: {found}" for name, found in list(self.figures().items())[:7]]
        return "\n".join([f"IdleFit: times in {self.unit or 'the unit of the sweep'}", *lines])


def _is_unresolved(rate: float, error: float, first_step: float) -> bool:
    """Whether the signal has sunk to three times its noise by the second time."""
    return rate * first_step > 1 and 3 * error * first_step > 1


def _lifetime(rate: Estimate, first_step: float) -> Estimate:
    """The noise is that of a signal exp(-rate · t), which bends the interval of a fast decay."""

    def inverse(value: float) -> float:
        return 1 / value if value > 0 else math.inf

    reach = rate.high - rate.value
    error = rate.standard_error / max(rate.value, rate.standard_error) ** 2
    if _is_unresolved(rate.value, reach / Z, first_step):
        return Estimate(1 / rate.value, 0.0, first_step, error, "the time by which it had decayed")
    share_of_signal = min(reach * first_step, 0.99)
    fastest = rate.value + max(reach, -math.log(1 - share_of_signal) / first_step)
    return Estimate(inverse(rate.value), inverse(fastest), inverse(rate.low), error, rate.method)


def _negative_rate_score(fit: GeneratorFit) -> float:
    """How many standard deviations the least of Lindblad's rates lies below zero.

    The rates are the eigenvalues of the generator's χ matrix without its first row and column.
    """
    side = len(fit.generator)
    units = torch.eye(side * side, dtype=torch.float64).view(-1, side, side)
    of_entries = choi_to_chi(ptm_to_choi(units))[:, 1:, 1:].numpy()
    rates, vectors = np.linalg.eigh(np.tensordot(fit.generator.ravel(), of_entries, 1))
    slopes = (vectors[:, 0].conj() @ of_entries @ vectors[:, 0]).real
    return float(-rates[0] / math.sqrt(slopes @ fit.covariance @ slopes))


def _verdict(fit: GeneratorFit) -> list[str]:
    """Why one Lindblad generator does not explain the counts, if it does not."""
    goodness = fit.goodness
    if not goodness.acceptable:
        return [
            f"No single generator explains all the times ({goodness}), so T1, T2 and the "
            "frequencies only summarise the sweep, and their intervals are widened. Slow noise, "
            "drift, a coupled defect or neighbour, or a phase that turns half a cycle between two "
            "times can cause this."
        ]
    # Noise alone takes the least of k eigenvalues to about -2√k standard deviations.
    if _negative_rate_score(fit) > 2 * math.sqrt(len(fit.generator)) + _SIGNIFICANT:
        return ["The generator that fits has a negative rate, so it is not of Lindblad's form."]
    return []


def _frequency_warnings(
    fit: GeneratorFit, lifetimes: list[Estimate], unit: str | None
) -> list[str]:
    if any(lifetime.low == 0 for lifetime in lifetimes):
        return [
            "A signal has died out by the second time, so its lifetime has only an upper limit and "
            "its frequency is not known. Add shorter times."
        ]
    if fit.rival_frequency is None:
        return []
    return [
        f"These times do not fix the frequencies: a phase may as well turn at "
        f"{fit.rival_frequency / math.tau:.4g} cycles per {unit or 'unit'}. The lowest that "
        "fit are given. Add times between the earliest ones."
    ]


def idle_figures(fit: GeneratorFit, unit: str | None) -> IdleFit:
    """Read the figures off a generator."""
    side, goodness = len(fit.generator), fit.goodness
    n = count_qubits(side, 4)
    names, warnings = pauli_names(n), _verdict(fit)
    is_tested = fit.converged and (goodness.degrees_of_freedom or 0) >= _LEAST_FREEDOM
    explains = not warnings if warnings or is_tested else None
    warnings += goodness.scatter_warnings()

    axes = [energy_axis(fit.generator, fit.covariance * goodness.widening**2, k) for k in range(n)]
    frame = energy_frame(axes)
    warnings += [
        f"Qubit {k} decays along the table's {axis_name(axis)}, not Z. That is taken as its energy "
        "axis, and as the Z of its T1, T2, detuning and other terms."
        for k, axis in enumerate(axes)
        if axis != (0, 0, 1)
    ]

    def measured(functional: np.ndarray) -> Estimate:
        """Σ functional · generator, for a functional that is written in the energy frame."""
        slopes = (frame.T @ functional @ frame).ravel()
        error = math.sqrt(max(slopes @ fit.covariance @ slopes, 0))
        found = Estimate.gaussian(slopes @ fit.generator.ravel(), error, METHOD)
        return found.widened(goodness.widening)

    def is_significant(found: Estimate) -> bool:
        return abs(found.value) > _SIGNIFICANT * goodness.widening * found.standard_error

    def on(qubit: int, letter: str) -> int:
        return names.index("I" * qubit + letter + "I" * (n - qubit - 1))

    def decay(qubit: int, letters: str) -> Estimate:
        functional = np.zeros((side, side))
        for letter in letters:
            functional[on(qubit, letter), on(qubit, letter)] = -1 / len(letters)
        return _lifetime(measured(functional), fit.first_step)

    turns = commutators(n)

    def term(string: int, scale: float = 1.0, is_open: bool = False) -> Estimate:
        found = measured(scale * turns[string] / np.square(turns[string]).sum())
        return replace(found, undetermined=is_open)

    others = {name: term(k) for k, name in enumerate(names) if set(name) & set("XY")}
    others = {name: found for name, found in others.items() if is_significant(found)}
    sideways = (np.eye(side)[:, on(k, x), None] * np.eye(side)[0] for k in range(n) for x in "XY")
    if others or any(is_significant(measured(functional)) for functional in sideways):
        warnings.append(
            "The qubits turn about, or decay towards, another axis than Z. T1, T2 and the detuning "
            "are taken along Z, and have their usual meaning only if that is the energy axis."
        )
    if not fit.converged:
        warnings.append("The generator's fit did not converge.")
    t1, t2 = ([decay(qubit, letters) for qubit in range(n)] for letters in ("Z", "XY"))
    lost_phase = [lifetime.low == 0 for lifetime in t2]
    return IdleFit(
        unit=unit,
        t1=t1,
        t2=t2,
        detuning=[term(on(k, "Z"), 2 / math.tau, lost_phase[k]) for k in range(n)],
        zz=None if n == 1 else term(names.index("ZZ"), 4 / math.tau, all(lost_phase)),
        other_terms=others,
        explains_all_times=explains,
        goodness_of_fit=goodness,
        warnings=warnings + _frequency_warnings(fit, t1 + t2, unit),
        energy_axes=axes,
    )
