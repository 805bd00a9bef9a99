"""The errors of preparation and readout that a fit has found."""

import math
from dataclasses import replace

import numpy as np

from ...fitting.estimate import Estimate
from ...measurement.free_apparatus import MAX_FREE_VECTORS
from .apparatus import Register
from .findings import ApparatusErrors
from .layout import Layout
from .uncertainty import METHOD, Uncertainty

_OCTAHEDRON = np.column_stack([np.ones(6), np.concatenate([np.eye(3), -np.eye(3)])])


def _error_rates(register: Register, parameters: np.ndarray) -> np.ndarray:
    """The preparation error and the readout error. Both are affine in the parameters.

    Each is the overlap that is lost: Tr[ρ₀ (ρ₀ - ρ)], and the same for each effect. For a qubit
    with a full set of inputs and axes, that is averaged over the Bloch sphere, under the affine
    map that fits them best. A gauge then takes from one error what it adds to the other.
    """
    d, inputs, axes = math.isqrt(register.side), register.inputs, register.measurements
    state_features, axis_features = inputs.features, axes.features
    if d == 2 and np.linalg.matrix_rank(inputs.intended) == 4:
        state_features = _OCTAHEDRON @ np.linalg.pinv(inputs.intended) @ state_features
        if np.linalg.matrix_rank(axes.intended[:, 1:]) == 3:
            axis_features = np.linalg.pinv(axes.intended[:, 1:]) @ axis_features
    ideal_states = register.states(register.ideal, state_features)
    ideal_effects = register.effects(register.ideal, axis_features)
    of_states = ideal_states * (ideal_states - register.states(parameters, state_features))
    lost_effects = ideal_effects - register.effects(parameters, axis_features)
    of_effects = (ideal_effects * lost_effects)[..., 1:] if d == 2 else ideal_effects * lost_effects
    return np.array([of_states.sum(-1).mean() / d, of_effects.sum(-1).mean() * d])


def _members(intended: np.ndarray, real: np.ndarray) -> list[dict[str, list]]:
    if len(intended) > MAX_FREE_VECTORS:
        return []
    pairs = zip(intended[:, 1:].tolist(), real.tolist(), strict=True)
    return [{"intended": meant, "real": found} for meant, found in pairs]


def _total(preparation: float, readout: float) -> tuple[float, np.ndarray]:
    """The sum of both errors, and its slope for each. Two reversals make a right outcome."""
    is_reversed = np.array([preparation, readout]) > 0.5
    slips = float(
        np.where(is_reversed, [1 - preparation, 1 - readout], [preparation, readout]).sum()
    )
    slopes = np.where(is_reversed, -1.0, 1.0)
    return (1 - slips, -slopes) if is_reversed.sum() == 1 else (slips, slopes)


def _with_interval(
    uncertainty: Uncertainty, qubit: int, preparation: float, readout: float
) -> Estimate:
    """The total error of one register."""
    layout, frames = uncertainty.layout, uncertainty.frames[qubit]
    register, share = layout.apparatus.split(layout.of_apparatus(uncertainty.parameters))[qubit]
    total, slopes = _total(preparation, readout)
    moved = np.stack([_error_rates(register, share + unit) for unit in np.eye(len(share))])
    gradient = (moved - _error_rates(register, share)) @ slopes
    offset, own = layout.n_gate_parameters, layout.apparatus.slices[qubit]
    place = slice(offset + own.start, offset + own.stop)
    (found,) = uncertainty.covariance.estimates([total], gradient[None], place, METHOD)

    states, effects = register.terms(share)
    inverses = frames.swapaxes(1, 2)
    turned = register.packed(states @ inverses, effects @ inverses[:, None])
    of_frame = float(np.quantile(np.abs((turned - share) @ gradient), 0.95))
    # Only p + m - 2 p m is free of the gauge, and 2 p m lies between 0 and (p + m)² / 2.
    of_split = min(total, 1 - total) ** 2 / 2
    reach = found.high - total + of_frame + of_split
    return replace(
        found,
        low=max(total - reach, 0.0),
        high=min(total + reach, 1.0),
        gauge_error=of_frame + of_split,
        undetermined=found.standard_error > 0.25,
    )


def apparatus_errors(
    layout: Layout, parameters: np.ndarray, uncertainty: Uncertainty | None
) -> list[ApparatusErrors]:
    """For each register. A gauge can move all of the error from either side to the other."""
    found, first_qubit = [], 0
    shares = layout.apparatus.split(layout.of_apparatus(parameters))
    for index, (register, share) in enumerate(shares):
        rates = _error_rates(register, share).clip(0, 1).tolist()
        total = Estimate.without_interval(_total(*rates)[0])
        preparation, readout = map(Estimate.without_interval, rates)
        if uncertainty is not None:
            total = _with_interval(uncertainty, index, *rates)
            most = max(total.high, *rates)
            preparation, readout = (
                replace(total, value=rate, low=0.0, high=most, gauge_error=max(rate, most - rate))
                for rate in rates
            )
        n_qubits = register.side.bit_length() // 2
        found.append(
            ApparatusErrors(
                qubits=list(range(first_qubit, first_qubit + n_qubits)),
                preparation_error=preparation,
                readout_error=readout,
                total_error=total,
                states=_members(register.inputs.intended, register.states(share)[:, 1:]),
                effects=_members(register.measurements.intended, register.effects(share)),
            )
        )
        first_qubit += n_qubits
    return found
