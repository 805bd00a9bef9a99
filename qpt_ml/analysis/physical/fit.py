"""`fit`: from counts and a `GateModel` to its parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, check_choice, check_integer
from ...estimators.physical.effects import grown
from ...estimators.physical.likelihood import ModelLikelihood
from ...estimators.physical.maximum import Maximum, descend, goodness, maximize, points_of
from ...estimators.physical.suspects import Inquiry, inquire
from ...estimators.physical.uncertainty import Uncertainty
from ...estimators.physical.weights import HeldOut, WeightPrior, train_weights
from ...fitting.goodness import assess
from ...fitting.priors import describe_priors
from ...physics.checks import flaws_at
from ...progress import working
from ...threads import one_blas_thread, threads_for
from .diagnosis import fit_warnings
from .problem import Problem, make_problem
from .result import Alternative, ModelFit
from .tuning import tuning_fields

_MOST_SHOTS = 1e9  # that a setting of intensities is worth
_OPTIONS = {
    "mle": ("duration", "time"),
    "mcmc": ("draws",),
    "posterior": ("draws", "checkpoint", "network"),
}
_USUAL_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 1000, 200, 100_000


def fit(
    counts: Any,
    model: Any,
    *,
    target: Any = None,
    at: Mapping[str, float] | None = None,
    priors: Mapping[str, Any] | None = None,
    calibration: Any = None,
    apparatus: str | None = None,
    duration: float | str | None = None,
    time: str | None = None,
    method: str | None = None,
    checkpoint: Any = None,
    network: Any = None,
    draws: int | None = None,
    seed: int = 0,
) -> ModelFit:
    """Fit a physical model to counts. It needs no starting guess.

    By default the likelihood is maximised within the support of the priors, whose shapes only
    guide the search. The errors of preparation and readout are fitted along.

    Args:
        counts: a path, a DataFrame or `Counts`, with a column for each argument of the model's
            ``forward`` that has no prior. A ``repeats`` column repeats the gate.
        model: a `GateModel` or its class, a path ``module.Class``, or the name of one that ships.
        target: the ideal gate, as for `reconstruct`. It adds the fidelity and the tune-up table.
        at: for that fidelity, a value of each column, such as ``{"duration_us": 0.2}``.
        priors: in place of the model's own. A number fixes a parameter.
        calibration: counts without the gate, which join the fit, or assignment matrices, which
            fix the readout. False ignores one that the counts' source holds.
        apparatus: in place of the model's own: ``fitted``, ``free`` or ``ideal``.
        duration, time: for T1 and T2, and for the test of drift, as for `reconstruct`.
        method: ``mle``; or for a `ModelPosterior`, ``mcmc``, or ``posterior``, which weights the
            draws of a trained network. By default ``mle``, or ``posterior`` with a checkpoint.
        checkpoint: from a run of ``model=posterior``, or that run's model.
        network: the class of the checkpoint's encoder, if it is not built in.
        draws: how many independent ones a posterior's samples should be worth; by default 1,000.
        seed: of the search and the draws.

    >>> import qpt_ml
    >>> device = qpt_ml.SimulatedDevice(qpt_ml.unitary_to_choi([[0, 1], [1, 0]]), seed=0)
    >>> counts = qpt_ml.measure(device, repeats=[0, 1, 2, 5])
    >>> round(qpt_ml.fit(counts, "single_qubit", target="x").parameters["x"].value, 2)
    3.14
    """
    if method is None:
        method = "mle" if checkpoint is None else "posterior"
    allowed = _OPTIONS[check_choice("method", method, _OPTIONS)]
    options = {"draws": draws, "checkpoint": checkpoint, "network": network}
    for name, value in (options | {"duration": duration, "time": time}).items():
        if value is not None and name not in allowed:
            user = next(other for other, names in _OPTIONS.items() if name in names)
            raise InputError(f"{name}: method '{method}' has no such option. Use method '{user}'.")
    wanted = _USUAL_DRAWS if draws is None else draws
    wanted = check_integer("draws", wanted, _FEWEST_DRAWS, _MOST_DRAWS)
    seed = check_integer("seed", seed, low=0)
    problem = make_problem(
        counts,
        model,
        target=target,
        at=at,
        priors=priors,
        calibration=calibration,
        apparatus=apparatus,
        duration=duration,
        time=time,
    )
    with (
        threads_for(problem.likelihood.predictor.entries * problem.likelihood.model.side),
        one_blas_thread(),
    ):
        if method == "mle":
            return _maximum_likelihood(problem, seed)
        from ..posterior.physical import by_chains, by_network

        if method == "mcmc":
            return by_chains(problem, find_maximum, seed, wanted)
        return by_network(problem, find_maximum, seed, wanted, checkpoint, network)


def first_guesses(problem: Problem, likelihood: ModelLikelihood) -> np.ndarray:
    """The model's own starts, as points. With no search, they are led through the repeats."""
    points = points_of(likelihood, problem.model.guess(problem.counts, problem.target))
    return grown(likelihood, points) if len(points) and problem.model.starts == 0 else points


def find_maximum(problem: Problem, seed: int) -> Maximum:
    """The global search. A module's own weights stay as they came."""
    likelihood = problem.likelihood.frozen()
    return maximize(likelihood, first_guesses(problem, likelihood), seed)


def _scaled_to_scatter(maximum: Maximum) -> Maximum:
    """Intensities are worth as many shots as would scatter so much about the fit."""
    likelihood = maximum.likelihood
    found = goodness(likelihood, maximum.optima.points[0], likelihood.space.size)
    assert found.deviance is not None and found.degrees_of_freedom is not None
    scale = min(
        found.degrees_of_freedom / max(found.deviance, 1e-30), _MOST_SHOTS / likelihood.shots.max()
    )
    scaled = likelihood.on(replace(likelihood.rows, counts=scale * likelihood.rows.counts))
    optima = descend(scaled, maximum.optima.points)
    return replace(
        maximum,
        likelihood=scaled,
        optima=optima.take(np.argsort(optima.losses.round(2), kind="stable")),
    )


def _maximum_likelihood(problem: Problem, seed: int) -> ModelFit:
    maximum = find_maximum(problem, seed)
    if problem.likelihood.model.weights:
        return result_at(problem, *train_weights(problem.likelihood, maximum, seed))
    return result_at(problem, maximum)


def result_at(
    problem: Problem,
    maximum: Maximum,
    weight_prior: WeightPrior | None = None,
    held_out: HeldOut | None = None,
) -> ModelFit:
    """The intervals, figures and warnings that go with a maximum."""
    inquiry = Inquiry(maximum)
    if problem.counts.intensities and weight_prior is None:
        maximum = _scaled_to_scatter(maximum)
    elif weight_prior is None:
        with working("Testing for further effects"):
            inquiry = inquire(maximum, problem.times)
        maximum = inquiry.maximum
    likelihood, model = maximum.likelihood, maximum.likelihood.model
    with working("Finding the intervals"):
        uncertainty = Uncertainty(maximum, weight_prior)
        tuning = tuning_fields(problem, uncertainty, inquiry)

    values, n_own = likelihood.values(uncertainty.best.points), model.n_parameters
    vector = values[0, : model.space.size]
    probabilities = likelihood.probabilities(values)[0].numpy()
    test = uncertainty.goodness
    warnings = fit_warnings(uncertainty, held_out) + tuning.pop("warnings")
    warnings += flaws_at(model, vector, likelihood.rows.columns)
    if problem.counts.intensities:
        test = assess(likelihood.rows.counts, probabilities, 0, has_shots=False)
        warnings.append(
            "Intensities have no shots, so the intervals rest on their scatter about the fit, "
            f"which cannot be tested: {test}."
        )
    root = (likelihood.space.slopes(uncertainty.point)[:, None] * uncertainty.covariance.root)[
        :n_own
    ]
    priors = describe_priors(
        {k: x for k, x in likelihood.space.priors.items() if k not in model.weights}
    )
    if model.weights:
        priors["weights"] = (
            f"Normal(loc=as given, scale={held_out.weight_width if held_out else 1:g})"
        )
    named = model.space.named(vector)
    return ModelFit(
        model_name=model.name,
        method="mle",
        fixed=model.fixed | likelihood.fixed_chances,
        apparatus=uncertainty.apparatus,
        undetermined=uncertainty.undetermined,
        alternatives=[
            Alternative(
                dict(zip(uncertainty.parameters, likelihood.values(point).tolist(), strict=False)),
                excess,
            )
            for point, excess in uncertainty.rivals()
        ],
        held_out=held_out,
        goodness_of_fit=test,
        n_fitted=uncertainty.n_fitted,
        shots=problem.counts.shots,
        priors=priors,
        warnings=warnings + problem.warnings,
        provenance=problem.provenance,
        rows=problem.likelihood.rows if inquiry.drifts else likelihood.rows,
        probabilities=probabilities,
        covariance=root @ root.T,
        choi=None if problem.at is None else model.mean_chois(vector[None], problem.at)[0].numpy(),
        weights={name: named[name].numpy() for name in model.weights},
        model=model.trained(vector),
        _uncertainty=uncertainty,
        **tuning,
    )
