"""The generator of an idle sweep, from a fit of the model `IdleGenerator`."""

from collections.abc import Sequence

import numpy as np
import torch

from ..estimators.idle import GeneratorFit
from ..estimators.physical.uncertainty import Parabola
from ..fitting.covariance import Covariance
from ..measurement.counts import Counts
from ..measurement.pooling import pooled
from ..physics.idle_generator import IdleGenerator
from ..physics.precession import real_steps
from .physical.fit import find_maximum
from .physical.problem import make_problem

_FLOOR = 1e-8  # the rate of a signal that has died out must be free to be very large


def _kept_shots(time: float, counts: Counts) -> Counts:
    """As they were read, without what leaked or was lost, and with the time as a column."""
    read = counts.as_read()
    read = read.take(read.values.any(1))
    delays = torch.full((len(read.values),), time, dtype=torch.float64)
    return Counts(read.design, read.values, columns={"delay": delays})


def fit_generator(parts: Sequence[tuple[float, Counts]]) -> GeneratorFit:
    """Maximum likelihood over the counts at all times, of which at least two differ."""
    counts = pooled([_kept_shots(*part) for part in parts])
    problem = make_problem(counts, IdleGenerator())
    assert isinstance(problem.model, IdleGenerator)
    fit = Parabola(find_maximum(problem, seed=0))

    side, own = 4**counts.n_qubits, slice(fit.n_own)
    of_points = Covariance.from_information(fit.information, _FLOOR).root
    root = np.pad(fit.space.slopes(fit.point)[own, None] * of_points[own], [(side, 0), (0, 0)])
    return GeneratorFit(
        generator=np.pad(fit.space.to_values(fit.point)[own], (side, 0)).reshape(side, side),
        covariance=root @ root.T,
        goodness=fit.goodness,
        converged=bool(fit.best.converged[0]),
        first_step=float(real_steps(np.unique([time for time, _ in parts]))[0]),
        rival_frequency=problem.model.rival_frequency,
    )
