"""What a user must know before quoting a physical model's fit."""

import math

import numpy as np

from ...errors import listing
from ...estimators.physical.uncertainty import Uncertainty
from ...estimators.physical.weights import HeldOut
from ...fitting.goodness import GoodnessOfFit

_LARGE_CHANCE = 0.25
_GROSS_WIDENING = 2.0


def misfit_warnings(goodness: GoodnessOfFit) -> list[str]:
    """Of counts that scatter more than the model allows, or far less."""
    if goodness.acceptable:
        return goodness.scatter_warnings()
    if goodness.widening < _GROSS_WIDENING:
        return [
            f"The model does not explain the counts ({goodness}), so the intervals are widened "
            f"{goodness.widening:.2f} times. Drift, a missing term, or tilted inputs and axes can "
            "cause this. See the residuals, and for tilts try the apparatus 'free'."
        ]
    return [
        f"The model does not explain the counts at all ({goodness}), so its parameters mean "
        "little. Check that the priors hold the truth, the units of the columns, the order of "
        "the bits, and the terms of the model. If inputs or axes may be tilted, try the "
        "apparatus 'free'."
    ]


def _rivals(uncertainty: Uncertainty) -> list[str]:
    if not (rivals := uncertainty.rivals()) or uncertainty.goodness.widening >= _GROSS_WIDENING:
        return []
    space, (point, excess) = uncertainty.space, rivals[0]
    errors = uncertainty.covariance.standard_errors(np.eye(uncertainty.n_own, space.size))
    distances = abs(point - uncertainty.point)[: uncertainty.n_own] / errors
    values = space.to_values(point)
    moved = [
        f"{space.names[k]} = {values[k]:.5g}"
        for k in np.argsort(-distances)[:4]
        if distances[k] > 3
    ]
    others = f", and {len(rivals) - 1} more in .alternatives" if len(rivals) > 1 else ""
    return [
        f"A second optimum fits about as well, at {listing(moved, 'and')} (its deviance is higher "
        f"by {excess:.1f}){others}. Intervals span those that the counts cannot reject. Narrow "
        "the priors, or add settings that tell them apart: uneven times against an alias, or "
        "another axis for a sign."
    ]


def _limits(uncertainty: Uncertainty) -> list[str]:
    """A wall at zero is physics. Any other is the user's choice, and may be too tight."""
    warnings = []
    for k, (name, found) in enumerate(uncertainty.parameters.items()):
        if found.undetermined:
            continue
        for end, wall, other in zip(
            found.interval, uncertainty.space.support[:, k], ("an upper", "a lower"), strict=True
        ):
            if math.isinf(end):
                warnings.append(f"The counts give {name} only {other} limit.")
            elif end == wall != 0:
                warnings.append(
                    f"The interval of {name} ends at {wall:.6g}, the edge of its prior, and not "
                    "where the counts end it. Widen the prior if it may lie beyond."
                )
    return warnings


def _of_weights(held_out: HeldOut) -> list[str]:
    if held_out.deviance > held_out.untrained + 2 * held_out.standard_deviation:
        return [
            f"The trained weights predict held-out settings worse than untrained ones (deviance "
            f"{held_out.deviance:,.0f} against {held_out.untrained:,.0f}). Use a smaller network."
        ]
    if held_out.deviance > 1.5 * held_out.expected + 4 * held_out.standard_deviation:
        return [
            "The trained weights do not explain held-out settings (deviance "
            f"{held_out.deviance:,.0f} where {held_out.expected:,.0f} is expected). Do not trust "
            "them between the settings."
        ]
    return []


def fit_warnings(uncertainty: Uncertainty, held_out: HeldOut | None) -> list[str]:
    """The gravest first."""
    maximum = uncertainty.maximum
    warnings = misfit_warnings(uncertainty.goodness) + _rivals(uncertainty)
    if uncertainty.undetermined:
        warnings.append(
            f"The counts leave something open: {'; '.join(uncertainty.undetermined)}. Fix a "
            "parameter with a number for its prior, or add settings that depend on it."
        )
    warnings += _limits(uncertainty) + (_of_weights(held_out) if held_out else [])
    if not maximum.optima.converged[0]:
        warnings.append("The fit did not converge, so its values and intervals are rough.")
    if not maximum.is_resolved:
        warnings.append(
            "A spread turns the phase too far between shots for its mean to be worked out exactly. "
            "Leave out the settings at which the signal has long died."
        )
    if large := [name for name, x in uncertainty.apparatus.items() if x.low > _LARGE_CHANCE]:
        warnings.append(
            f"The fit needs {listing(large, 'and')} above {_LARGE_CHANCE:.0%}. The apparatus may "
            "stand in for a term that the model lacks, or 0 and 1 may be exchanged."
        )
    return warnings
