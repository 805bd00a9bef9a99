"""The tune-up figures of one gate with their intervals, from the gates that the data also allow."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ...errors import InputError, check_number
from ...fitting.estimate import NOT_MEASURED, Estimate, Z
from .angles import Knobs, knobs_of, polar, virtual_z, wrapped
from .decay import DecayRates, amplified_parts, decay_fidelity

MAX_QUBITS = 3
AFTER_VIRTUAL_Z = "process_fidelity_after_virtual_z"
SHARES = ("coherent", "relaxation", "dephasing", "leakage", "other")

_METHOD = "gates drawn from the fit's covariance"
_MICROSECONDS = {"ns": 1e-3, "us": 1.0, "µs": 1.0, "μs": 1.0, "ms": 1e3, "s": 1e6}
_UNITARY_ENOUGH = 0.6
"""A channel whose best unitary has a lower fidelity than this has no angles worth the name."""
_MOVED_BY_Z = re.compile(r"axis_|(^|_)I*ZI*$")
_NEAR = 0.99  # an overlap
_OPEN_WIDTH = 0.5
_FALSE_ADVICE = 1e-3
"""The chance that noise alone makes some angle of a gate look clearly off."""


@dataclass(frozen=True, kw_only=True, eq=False)
class TuneUp:
    """The fields that say what to fix. Results that have them inherit this; see docs/tune-up.md.

    Attributes:
        tune_up: the gate's angles in radians, measured less target.
        budget: shares of the process infidelity.
        coherence: given a duration, each qubit's T1 and T2, and the fidelity that they allow.
        convention: what the angles mean.
        advice: the largest error that a calibration can remove, how, and what to expect then.
    """

    tune_up: dict[str, Estimate] = field(default_factory=dict)
    budget: dict[str, Estimate] = field(default_factory=dict)
    coherence: dict[str, Estimate] = field(default_factory=dict)
    convention: str | None = None
    advice: str | None = None

    def is_clearly_off(self, name: str) -> bool:
        """Whether an angle differs from its target, given how many there are to look at."""
        angle, needed = self.tune_up[name], -ndtri(_FALSE_ADVICE / 2 / len(self.tune_up)) / Z
        towards_zero = angle.value - angle.low if angle.value > 0 else angle.high - angle.value
        return not angle.undetermined and not abs(angle.value) <= needed * towards_zero

    def tune_up_figures(self) -> dict[str, Estimate]:
        """The three dictionaries as one."""
        return self.tune_up | self.budget | self.coherence


@dataclass(frozen=True)
class PlausibleGates:
    """An unbiased estimate of a gate that preserves the trace, and how far off it may be.

    Attributes:
        choi: shape (d², d²). It need not be positive.
        noise: what shot noise could add to it, (draws, d², d²); None for no intervals.
        gauges: what other gauges would add, likewise; None if the apparatus is taken as ideal.
        widening: the factor on the intervals, for a misfit. ``noise`` is without it.
        survival: the share of the shots that one gate keeps, if some leak or are lost.
        repeated: if the counts are of this one gate repeated, its physical fit. ``noise`` then
            belongs to that, and so do the angles, which positivity sharpens.
        has_spam: whether errors of preparation and readout count as the gate's.
    """

    choi: np.ndarray
    noise: np.ndarray | None = None
    gauges: np.ndarray | None = None
    widening: float = 1.0
    survival: Estimate | None = None
    repeated: np.ndarray | None = None
    has_spam: bool = False


def read_duration(duration: Any) -> float | None:
    """A gate's duration: a number as it is, or text with a unit, such as ``60ns``, in µs."""
    if isinstance(duration, str):
        number, unit = re.fullmatch(r"\s*(.*?)\s*([nuµμm]?s)?\s*", duration, re.S).groups()  # type: ignore[union-attr]
        try:
            duration = float(number) * _MICROSECONDS.get(unit, 1.0)
        except ValueError as error:
            raise InputError(f"duration: '{duration}' is not a time. Write it as 60ns.") from error
    return None if duration is None else check_number("duration", duration, 1e-300)


def _vectors(unitaries: np.ndarray) -> np.ndarray:
    """Their Choi matrices are the outer products of these: (batch, d², 1)."""
    return unitaries.swapaxes(-1, -2).reshape(-1, unitaries.shape[-1] ** 2, 1)


def _fidelities(chois: np.ndarray, unitaries: np.ndarray) -> np.ndarray:
    vectors = _vectors(unitaries)
    return (vectors.conj() * (chois @ vectors)).real.sum((1, 2)) / chois.shape[-1]


def own_unitaries(chois: np.ndarray) -> np.ndarray:
    """The unitary nearest to each of some like channels: (batch, d, d)."""
    d = math.isqrt(chois.shape[-1])
    vectors = np.linalg.eigh(chois[0])[1][:, -1:]
    for _ in range(3):
        vectors = chois @ vectors
    return polar(vectors.reshape(-1, d, d).swapaxes(1, 2))


def _estimate(
    values: np.ndarray, n_noise: int, widening: float, is_angle: bool = False
) -> Estimate:
    """From a figure of the fit, of the fit plus and minus each draw of noise, and in each gauge.

    The part that is odd in the noise is the usual standard error. The even part is that of a figure
    such as an infidelity, which goes as a square: its mean is a bias, and it skews the interval.
    """
    changes = wrapped(values[1:] - values[0]) if is_angle else values[1:] - values[0]
    if n_noise == 0:
        return Estimate.without_interval(values[0])
    plus, minus, of_gauges = np.split(changes, [n_noise, 2 * n_noise])
    odd, even = (plus - minus) / 2, (plus + minus) / 2
    value, bias, skew = float(values[0] - even.mean()), float(even.mean()), float(even.std())
    error = math.hypot(math.sqrt(np.mean(odd**2)), skew)
    reach = widening * error * (Z + (Z**3 + Z) / (4 * n_noise))  # Student's, for so many draws
    below, above = reach + skew * (bias < 0), reach + skew * (bias > 0)
    if not len(of_gauges):
        return Estimate(value, value - below, value + above, error, _METHOD)
    gauge_error = float(np.quantile(abs(of_gauges), 0.95))
    low, high = value - math.hypot(below, gauge_error), value + math.hypot(above, gauge_error)
    return Estimate(value, low, high, error, _METHOD, gauge_error)


def _root(square: Estimate, sign: float) -> Estimate:
    """Of an angle that has no sign, from its square, which is smooth at zero."""
    return square.transformed(lambda x: sign * math.sqrt(max(x, 0.0)) + 0.0)


def _lifetime(rate: Estimate, duration: float) -> Estimate:
    """duration / rate, which is unlimited where the rate may be zero."""
    value, high, low = (
        duration / x if not x <= 0 else math.inf for x in (rate.value, rate.low, rate.high)
    )
    error = duration * rate.standard_error / max(rate.value, rate.standard_error, 1e-150) ** 2
    is_open = rate.undetermined or rate.value <= 0
    return Estimate(value, low, high, error, rate.method, undetermined=is_open)


def _advice(
    knobs: Knobs, unitary: np.ndarray, found: TuneUp, incoherent_fidelity: float, has_spam: bool
) -> str:
    """Of the corrections that the data are sure of, the one that gains most beyond virtual Z."""

    def fidelity_after(corrected: np.ndarray) -> float:
        return incoherent_fidelity * abs(np.vdot(knobs.target, corrected) / len(corrected)) ** 2

    corrections = knobs.corrections(unitary)
    starts_with_z = len(corrections[0].angles) > 1
    if not starts_with_z:
        corrections.append(knobs.by_virtual_z(unitary, filter(_MOVED_BY_Z.search, found.tune_up)))
    after = [fidelity_after(x.unitary) for x in corrections]
    gains = np.array(after) - fidelity_after(unitary)
    if starts_with_z:  # the other corrections also set the Z phases right
        gains[1:] -= gains[0]
    else:  # a single knob that does about as well is the plainer advice
        gains[-1] *= 0.9
    gains[[not any(map(found.is_clearly_off, x.angles)) for x in corrections]] = 0
    if gains.max() > 0:
        best, expected = corrections[gains.argmax()], min(after[gains.argmax()], 1)
        return (
            f"The largest error that a calibration can remove is in {best.error}: {best.action}, "
            f"and expect a process fidelity of {expected:.4f}."
        )
    shares = {name: x.value for name, x in found.budget.items() if name != "coherent" and x.low > 0}
    rest = f" The largest share is {max(shares, key=shares.__getitem__)}." if shares else ""
    if shares and has_spam:
        rest += " But SPAM counts in the shares. Repeat the gate to tell them apart."
    return f"No angle differs clearly from its target.{rest}"


class _Batch:
    """The fit, the fit plus and minus each draw of noise, and the fit in each other gauge.

    Attributes:
        chois, unitaries: of those gates, in that order.
    """

    def __init__(self, gates: PlausibleGates) -> None:
        self.gates, self.n_noise = gates, 0 if gates.noise is None else len(gates.noise)
        shifts = [] if gates.noise is None else [gates.noise, -gates.noise]
        shifts += [gates.gauges] if shifts and gates.gauges is not None else []
        self.chois = gates.choi + np.concatenate([np.zeros_like(gates.choi[None]), *shifts])
        self.unitaries = own_unitaries(self.chois)

    def estimate(self, values: np.ndarray, is_angle: bool = False) -> Estimate:
        """Of a figure, from its value for each gate."""
        return _estimate(values, self.n_noise, self.gates.widening, is_angle)

    def around(self, choi: np.ndarray) -> "_Batch":
        """The same noise and gauges about another gate."""
        return _Batch(replace(self.gates, choi=choi))

    def coherent(self, targets: np.ndarray) -> np.ndarray:
        """The infidelity of each gate's own unitary."""
        overlaps = (self.unitaries * targets.conj()).sum((1, 2)) / targets.shape[-1]
        return 1 - abs(overlaps) ** 2

    def kept(self) -> np.ndarray:
        """Each gate's survival. Its noise is independent, and is dealt out among the draws."""
        kept, survival = np.ones(len(self.chois)), self.gates.survival
        if survival is not None:
            pattern = np.resize([1.0, -1.0], self.n_noise) * survival.standard_error
            kept *= survival.value
            kept[1 : 1 + 2 * self.n_noise] += np.concatenate([pattern, -pattern])
        return kept

    def amplified(self, unitary: np.ndarray) -> "_Batch":
        """The same for `amplified_parts`, with the noise carried over to first order."""
        parts = amplified_parts(self.chois, unitary)
        centre, plus, minus, gauges = np.split(parts, [1, 1 + self.n_noise, 1 + 2 * self.n_noise])
        noise = (plus - minus) / 2 if self.n_noise else None
        return _Batch(replace(self.gates, choi=centre[0], noise=noise, gauges=gauges - centre))


def _angles(batch: _Batch, knobs: Knobs) -> dict[str, Estimate]:
    angles = {}
    for name, values in knobs.angles(batch.unitaries).items():
        sign = knobs.magnitudes.get(name)
        angle = (
            batch.estimate(values, True) if sign is None else _root(batch.estimate(values**2), sign)
        )
        is_gauge = batch.gates.gauges is not None and name in knobs.gauge_open
        if is_gauge or name in knobs.undefined or angle.high - angle.low > math.pi / 2:
            angle = replace(angle, low=-math.pi, high=math.pi, undetermined=True)
        angles[name] = angle
    return angles


def _flagged(figure: Estimate, is_open: bool = False) -> Estimate:
    return replace(figure, undetermined=is_open or figure.high - figure.low > _OPEN_WIDTH)


def _budget(
    batch: _Batch,
    coherent: np.ndarray,
    infidelity: np.ndarray,
    rates: np.ndarray,
    fitter: DecayRates,
) -> dict[str, Estimate]:
    """From figures of each gate. ``rates`` have shape (batch, 2, n), with t / T1 first."""
    survival = batch.gates.survival
    shares = {
        "coherent": coherent,
        "relaxation": 1 - decay_fidelity(rates[:, 0], 0.0),
        "dephasing": 1 - decay_fidelity(0.0, rates[:, 1]),
        "leakage": 1 - batch.kept(),
    }
    shares["other"] = infidelity - sum(shares.values())
    mixed = () if fitter.totals_are_known else ("relaxation", "dephasing")
    budget = {name: _flagged(batch.estimate(x), name in mixed) for name, x in shares.items()}
    if survival is None:
        return budget | {"leakage": Estimate(0.0, 0.0, 0.0, 0.0, NOT_MEASURED, undetermined=True)}
    return budget | {"leakage": survival.transformed(lambda share: 1 - share)}


def _coherence(
    batch: _Batch, rates: np.ndarray, fitter: DecayRates, duration: float
) -> dict[str, Estimate]:
    relaxation, dephasing = rates.swapaxes(0, 1)
    coherence = {}
    for qubit, is_known in enumerate(fitter.is_known.all(0)):
        for name, of_qubits in (("t1", relaxation), ("t2", relaxation / 2 + dephasing)):
            rate = replace(batch.estimate(of_qubits[:, qubit]), undetermined=not is_known)
            coherence[f"{name}_{qubit}"] = _lifetime(rate, duration)
    return coherence | {
        "coherence_limit": _flagged(batch.estimate(decay_fidelity(relaxation, dephasing)))
    }


def tune_up(
    gates: PlausibleGates, target: np.ndarray, duration: float | None = None
) -> tuple[TuneUp, dict[str, Estimate]]:
    """The tune-up fields, and the entry for ``estimates``. Both are empty for a hopeless gate.

    Args:
        target: a unitary.
        duration: of the gate, in the unit that T1 and T2 are to have.
    """
    batch, knobs = _Batch(gates), knobs_of(target)
    unitary, kept = batch.unitaries[0], batch.kept()
    if not _fidelities(gates.choi, unitary)[0] > _UNITARY_ENOUGH:
        return TuneUp(), {}
    turned_targets = virtual_z(batch.unitaries, target)[1].conj()[..., None] * target

    # Decay is read in the eigenbasis of the simplest unitary that is near the gate.
    candidates = (target, turned_targets[0], unitary)
    near = next(x for x in candidates if abs(np.vdot(x, unitary)) > _NEAR * len(target))
    adding_up = of_angles = batch
    if gates.repeated is not None:
        physical = batch.around(gates.repeated)
        amplified = physical.amplified(near)
        of_angles = amplified if near is target and knobs.all_add_up else physical
        adding_up = amplified.around(amplified_parts(gates.choi[None], near)[0])
    fitter = DecayRates(near)
    rates = fitter(adding_up.chois, adding_up.unitaries)

    def fidelities(targets: np.ndarray) -> np.ndarray:
        """Of the errors that do not add up, only the coherent ones cost fidelity."""
        left_out = batch.coherent(targets) - adding_up.coherent(targets)
        return kept * (_fidelities(adding_up.chois, targets) - left_out)

    after_z = _flagged(batch.estimate(fidelities(turned_targets)))
    angles = _angles(of_angles, knobs)
    if (
        "swap_angle" in knobs.magnitudes and of_angles is not batch
    ):  # positivity shrinks it a little
        swap, unconstrained = (
            angles["swap_angle"],
            knobs.angles(adding_up.unitaries[:1])["swap_angle"],
        )
        angles["swap_angle"] = replace(swap, high=max(swap.high, float(unconstrained[0])))
    found = TuneUp(
        tune_up=angles,
        budget=_budget(batch, batch.coherent(target), 1 - fidelities(target), rates, fitter),
        coherence={} if duration is None else _coherence(batch, rates, fitter, duration),
        convention=knobs.convention,
    )
    incoherent_fidelity = after_z.value / (1 - batch.estimate(batch.coherent(turned_targets)).value)
    advice = _advice(knobs, of_angles.unitaries[0], found, incoherent_fidelity, gates.has_spam)
    return replace(found, advice=advice), {AFTER_VIRTUAL_Z: after_z}
