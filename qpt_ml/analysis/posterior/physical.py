"""`fit` with ``method="mcmc"`` or ``"posterior"``."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ...errors import InputError, listing, some
from ...estimators.physical.figures import fidelities, of_parameters
from ...estimators.physical.maximum import Maximum, descend, goodness
from ...estimators.posterior.network import NetworkProposal
from ...estimators.posterior.physical import Draws, Sampler
from ...estimators.posterior.task import Task
from ...fitting.estimate import Estimate
from ...fitting.priors import describe_priors
from ...fitting.sampling.summary import estimate_from, modes_of
from ...io.networks.posteriors import load_posterior
from ...physics.checks import flaws_at
from ...seeding import generator
from ..physical.diagnosis import misfit_warnings
from ..physical.problem import Problem
from ..physical.result import Alternative
from . import diagnosis
from .result import ModelPosterior

MAX_PARAMETERS = 60

_FEWEST_FOR_EVIDENCE = 50  # effective draws
_FEWEST_SETTINGS = 0.5  # of those that a network was trained on
_BORROWED_STARTS = 256


def for_sampling(problem: Problem) -> Problem:
    """Refuse what has no posterior here. A module's own weights stay as they came."""
    likelihood, warnings = problem.likelihood.frozen(), problem.warnings
    if problem.counts.intensities:
        raise InputError("counts: intensities have no shots, so no likelihood. Use method mle.")
    if likelihood.space.size > MAX_PARAMETERS:
        raise InputError(
            f"{likelihood.model.name}: has {likelihood.space.size} parameters with those of the "
            f"apparatus, and a posterior takes {MAX_PARAMETERS}. Fix some, or use method mle."
        )
    if problem.likelihood.model.weights:
        held = "The module's own weights are held as they came, and no interval allows for them."
        warnings = [*warnings, held]
    return replace(problem, likelihood=likelihood, warnings=warnings)


def _log_evidence(counts: torch.Tensor, draws: Draws) -> Estimate | None:
    """With the multinomial coefficients, which the likelihood leaves out."""
    if draws.weighted.effective_size < _FEWEST_FOR_EVIDENCE:
        return None
    orders = (counts.sum(1) + 1).lgamma().sum() - (counts + 1).lgamma().sum()
    value, error = draws.weighted.log_evidence()
    return Estimate.gaussian(value + float(orders), error, "the Monte Carlo error of the weights")


@torch.no_grad()
def _samples(problem: Problem, values: np.ndarray) -> dict[str, np.ndarray]:
    """Of the parameters, the apparatus and the figures, from values (draws, size)."""
    model = problem.likelihood.model
    samples: dict[str, Any] = {}
    distinct, places = np.unique(values[:, : model.space.size], axis=0, return_inverse=True)
    functions = [of_parameters(model, lambda named: model.module.figures(named, problem.target))]
    if problem.target is not None and problem.at is not None:
        functions.insert(0, fidelities(model, problem.target, problem.at))
    for function in functions:
        found = function(torch.from_numpy(distinct))
        samples |= {name: x.numpy()[places.ravel()] for name, x in found.items()}
    return samples | dict(zip(problem.likelihood.space.names, values.T.copy(), strict=True))


def _result(problem: Problem, sampler: Sampler, draws: Draws, method: str) -> ModelPosterior:
    likelihood = sampler.likelihood
    model, space, n_own = likelihood.model, likelihood.space, likelihood.model.space.size
    points = draws.points.reshape(-1, space.size)
    values, maximum = space.to_values(points), sampler.maximum
    best = descend(likelihood, sampler.best_peak[None])
    if maximum is not None and maximum.optima.losses[0] < best.losses[0] - 1:
        best = maximum.optima.take([0])
    of_counts = best.curvatures[0] - np.diag(likelihood.stiffness)  # no counts tune the gauge
    n_fitted = np.linalg.matrix_rank(of_counts, tol=1e-3, hermitian=True)
    test = goodness(likelihood, best.points[0], n_fitted)

    samples = _samples(problem, values)
    figures = {name: estimate_from(x, test.widening) for name, x in samples.items()}
    for name, (lowest, highest) in zip(space.names, space.support.T.tolist(), strict=True):
        found = figures[name]  # which widening may have taken beyond a wall
        figures[name] = replace(found, low=max(found.low, lowest), high=min(found.high, highest))
    undetermined, is_open = diagnosis.left_open(likelihood, best, points)
    own = space.names[:n_own]
    parameters = {
        name: replace(figures[name], undetermined=bool(flag))
        for name, flag in zip(own, is_open, strict=True)
    }
    modes = modes_of(points[:, :n_own]) if n_own else []
    log_likelihoods = draws.log_target.ravel() - sampler.target.log_prior(points)
    tops = [mode[log_likelihoods[mode].argmax()] for mode in modes]
    at_best = likelihood.values(best.points)
    typical = torch.from_numpy(np.median(values[modes[0]] if modes else values, 0)[:n_own])

    warnings = misfit_warnings(test) + diagnosis.of_sampling(sampler, draws, method)
    warnings += diagnosis.outside_priors(likelihood, best, points)
    warnings += diagnosis.of_modes(own, values[:, :n_own], modes)
    if undetermined:
        warnings.append(
            f"The counts leave something open: {'; '.join(undetermined)}. The priors alone set "
            "those intervals."
        )
    warnings += flaws_at(model, at_best[0, :n_own], likelihood.rows.columns)
    mixing = draws.mixing
    return ModelPosterior(
        model_name=model.name,
        method=method,
        parameters=parameters,
        fixed=model.fixed | likelihood.fixed_chances,
        estimates={name: x for name, x in figures.items() if name not in space.names},
        apparatus={name: figures[name] for name in space.names[n_own:]},
        undetermined=undetermined,
        alternatives=[
            Alternative(
                dict(zip(own, values[top].tolist(), strict=False)),
                float(2 * (log_likelihoods[tops[0]] - log_likelihoods[top])),
            )
            for top in tops[1:]
        ],
        held_out=None,
        goodness_of_fit=test,
        n_fitted=float(n_fitted),
        shots=problem.counts.shots,
        priors=describe_priors(space.priors),
        warnings=warnings + problem.warnings,
        provenance=problem.provenance,
        rows=likelihood.rows,
        probabilities=likelihood.probabilities(at_best)[0].numpy(),
        covariance=np.atleast_2d(np.cov(values.T))[:n_own, :n_own],
        choi=None if problem.at is None else model.mean_chois(typical[None], problem.at)[0].numpy(),
        model=model.trained(typical),
        efficiency=None if mixing else draws.weighted.efficiency,
        effective_size=(mixing or draws.weighted).effective_size,
        r_hat=mixing.r_hat if mixing else None,
        n_chains=len(draws.points),
        evaluations=likelihood.effort["evaluations"],
        log_evidence=_log_evidence(likelihood.rows.counts, draws),
        rounds=sampler.rounds,
        samples=samples,
        _batched=model,
    )


def by_chains(
    problem: Problem, search: Callable[[Problem, int], Maximum], seed: int, draws: int
) -> ModelPosterior:
    """``search`` finds the likelihood's maxima, at which the chains start."""
    problem = for_sampling(problem)
    sampler = Sampler(problem.likelihood, lambda: search(problem, seed), draws, seed)
    return _result(problem, sampler, sampler.by_chains(), "mcmc")


def _check_suits(trained: Task, asked: Task, n_own: int, counts: torch.Tensor) -> None:
    """``counts`` are in the order of the trained network's settings."""
    cure = "Train model=posterior with this data.physics and data.design, or use method mcmc."
    if not trained.names:
        raise InputError(f"checkpoint: is of whole channels, so it suits reconstruct. {cure}")
    if not set(asked.names[:n_own]) <= set(trained.names):
        raise InputError(
            f"checkpoint: was trained on {trained.source}, which has {some(trained.names)}; and "
            f"{asked.source} has {some(asked.names[:n_own])}. {cure}"
        )
    if (n_found := int(counts.any(1).sum())) < _FEWEST_SETTINGS * len(counts):
        raise InputError(
            f"checkpoint: was trained on another design. The counts have {n_found:,} of its "
            f"{len(counts):,} settings. {cure}"
        )


def by_network(
    problem: Problem,
    search: Callable[[Problem, int], Maximum],
    seed: int,
    draws: int,
    checkpoint: Any = None,
    network: Any = None,
) -> ModelPosterior:
    """A trained network proposes, and the weights check it.

    One that was trained under other priors, or on other settings, may not know all the modes. Its
    draws then only join the starts of a search.
    """
    if checkpoint is None:
        raise InputError(
            "checkpoint: method 'posterior' needs a network from a run of model=posterior. Give "
            "its checkpoints/best.ckpt, or use method 'mcmc', which needs no training."
        )
    problem, loaded = for_sampling(problem), load_posterior(checkpoint, network)
    likelihood, trained = problem.likelihood, loaded.task
    rows, space, asked = likelihood.rows, likelihood.space, Task.of(likelihood)
    counts = trained.arranged(rows.design, rows.columns, rows.counts)
    _check_suits(trained, asked, likelihood.model.space.size, counts)
    with torch.no_grad():
        proposal = NetworkProposal(loaded(counts[None]))
    sampler = Sampler(likelihood, lambda: search(problem, seed), draws, seed)
    others = [x for x in trained.differences(asked) if x in ("parameters", "priors")]
    others += [] if counts.any(1).all() else ["settings"]
    if not others:
        return _result(problem, sampler, sampler.by_network(proposal), "posterior")

    drawn = trained.values(proposal.sample(_BORROWED_STARTS, generator(seed, "starts")))
    values = space.to_values(np.zeros((len(drawn), space.size)))
    for k, name in enumerate(space.names):
        if name in trained.names:
            values[:, k] = drawn[:, trained.names.index(name)]
    sampler.search_the_priors(space.to_points(values).clip(space.low, space.high))
    warning = (
        f"The network was trained with other {listing(others, 'and')}, so it only helped a search "
        "of the priors. The draws are weighted as always; training anew would make them quicker."
    )
    problem = replace(problem, warnings=[*problem.warnings, warning])
    return _result(problem, sampler, sampler.by_weights(), "posterior")
