"""What the benchmark can score: a built-in method, a trained network, or a user's function."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ..errors import InputError, listing, suggestion
from ..estimators.batched import maximum_likelihood
from ..estimators.likelihood.pauli_errors import nearest_pauli_channel
from ..estimators.likelihood.shrinkage import Refinement, shrink_each
from ..estimators.linear.regression import fit_lre, inversion_for
from ..estimators.neural.denoiser.estimate import refinements
from ..estimators.neural.denoiser.network import Denoiser
from ..estimators.neural.dnn_qpt import TrainedNetwork, described, rows_in
from ..estimators.neural.noise_prior import estimate as noise_prior
from ..estimators.neural.noise_prior.network import NoisePriorNetwork
from ..importing import import_callable
from ..io.networks.trained import load_network, shipped_network
from ..measurement.born import born_map
from ..measurement.design import Design
from ..user_code import users_code
from .bayes import Bayes, bayes_estimate
from .suite import Case, Condition


@dataclass(frozen=True)
class Method:
    """An estimator.

    Attributes:
        estimate: from a case to its Choi matrices, or to a `Bayes`. `NotImplementedError` skips it.
        obstacle: why it cannot take a condition, or None. Such a test set is not even drawn.
        is_for_one_size: whether it was made for one number of qubits.
    """

    name: str
    estimate: Callable[[Case], Any]
    obstacle: Callable[[Condition], str | None] = lambda condition: None
    is_for_one_size: bool = False


def _mle(case: Case) -> Tensor:
    return maximum_likelihood(case.counts, case.design)


def _lre(case: Case) -> Tensor:
    return fit_lre(born_map(case.design), case.counts).choi


def _shrunk(refine: Refinement, case: Case) -> Tensor:
    inversion = inversion_for(born_map(case.design), case.counts)
    return shrink_each(refine, inversion, case.counts, _mle(case))[0]


def _with_prior_network(network: NoisePriorNetwork | None, case: Case) -> Tensor:
    inversion = inversion_for(born_map(case.design), case.counts)
    return noise_prior.checked(network or shipped_network(), inversion, case.counts, _mle(case))[0]


def _with_denoiser(network: Denoiser, case: Case) -> Tensor:
    return next(refinements(network, born_map(case.design), case.counts, _mle(case)))


def _bayes(case: Case) -> Bayes:
    n = case.design.n_qubits
    if n > 1 and case.prior.group != "low rank":
        raise NotImplementedError("the sampler is too slow to converge on these")
    found = bayes_estimate(case)
    if found.monte_carlo_error.mean() > found.allowed_error:
        raise NotImplementedError("the sampler did not converge")
    return found


def _beyond_bayes(condition: Condition) -> str | None:
    return "the sampler covers 1 and 2 qubits" if condition.qubits > 2 else None


BUILT_IN = {
    method.name: method
    for method in (
        Method("mle", _mle),
        Method("lre", _lre),
        Method("shipped", partial(_with_prior_network, None)),
        Method("pauli", partial(_shrunk, nearest_pauli_channel)),
        Method("bayes", _bayes, _beyond_bayes),
    )
}
REFERENCES = ("mle", "lre", "shipped")
"""Every method is compared with these, on the same counts."""


def _of_one_design(name: str, trained: TrainedNetwork) -> Method:
    own = trained.design

    def obstacle(condition: Condition) -> str | None:
        standard = Design.full(condition.qubits)
        if rows_in(own, standard) is None:
            return f"the network takes {described(own)}"
        has_gaps = condition.missing or standard.n_settings < own.n_settings
        if has_gaps and not trained.takes_missing_settings:
            return f"the network needs all {own.n_settings:,} settings of {described(own)}"
        return None

    def estimate(case: Case) -> Tensor:
        counts = torch.zeros(len(case.counts), own.n_settings, own.n_outcomes, dtype=torch.float64)
        counts[:, rows_in(own, case.design)] = case.counts
        return trained.channels(counts)

    return Method(name, estimate, obstacle, is_for_one_size=True)


def _of_network(source: Any, network_class: Any) -> Method:
    network = load_network(source, network_class)
    name = type(source).__name__ if isinstance(source, nn.Module) else Path(source).name
    if isinstance(network, TrainedNetwork):
        return _of_one_design(name, network)
    if isinstance(network, Denoiser):
        return Method(name, partial(_with_denoiser, network))
    return Method(name, partial(_with_prior_network, network))


def _of_function(source: Any) -> Method:
    function = import_callable("method", source)
    name = source if isinstance(source, str) else getattr(source, "__name__", type(source).__name__)
    name = f"your {name}" if name in BUILT_IN else name
    try:
        wants_prior = "prior" in inspect.signature(function).parameters
    except ValueError:  # a built-in function may have no signature
        wants_prior = False

    def estimate(case: Case) -> Any:
        options = {"prior": case.prior} if wants_prior else {}
        with users_code(f"{name}: called with (counts, design)", passes=NotImplementedError):
            return function(case.counts.clone(), case.design, **options)

    return Method(name, estimate)


def method_of(source: Any, network_class: Any = None) -> Method:
    """A built-in name, a checkpoint or live model, or a function or its path."""
    if isinstance(source, str) and source not in BUILT_IN:
        is_path = Path(source).exists() or source.endswith((".ckpt", ".pt")) or os.sep in source
        if not is_path and "." not in source:
            raise InputError(
                f"method: unknown name '{source}'.{suggestion(source, BUILT_IN)} Use "
                f"{listing(BUILT_IN)}; or a checkpoint's path, or module.function for your own."
            )
        source = Path(source) if is_path else source
    if isinstance(source, os.PathLike) or hasattr(source, "hparams"):
        return _of_network(source, network_class)
    if network_class is not None:
        raise InputError("network: names the class of a checkpoint. Give a checkpoint to score.")
    return (
        BUILT_IN[source] if isinstance(source, str) and source in BUILT_IN else _of_function(source)
    )
