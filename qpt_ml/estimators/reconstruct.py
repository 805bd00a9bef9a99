"""From counts to a checked result."""

from typing import Any

import torch

from ..channels.metrics import process_fidelity, process_to_average, unitarity
from ..errors import InputError, check_choice, check_integer
from ..io.files import PathLike
from ..io.targets import target_choi
from ..measurement.born import BornMap
from ..measurement.counts import Counts
from .fit import MAX_QUBITS, Fit
from .goodness import GoodnessOfFit, fitted_parameters, goodness_of_fit
from .likelihood import fit_mle, fit_mle_iterative
from .linear import determined_parameters, fit_lre
from .neural import TrainedNetwork
from .result import Reconstruction

_OPTIONS = {
    "mle": {"rank", "max_iterations"},
    "mle-iterative": {"max_iterations"},
    "lre": set(),
    "neural": {"checkpoint", "network"},
}


def _check_options(method: str, n_qubits: int, **options: Any) -> dict[str, Any]:
    """The options that were given, refusing those that ``method`` would ignore."""
    allowed = _OPTIONS[check_choice("method", method, _OPTIONS)]
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - allowed:
        user = next(other for other, names in _OPTIONS.items() if name in names)
        raise InputError(f"{name}: method '{method}' has no such option. Use method '{user}'.")
    for name, high in (("rank", 4**n_qubits), ("max_iterations", None)):
        if name in given:
            given[name] = check_integer(name, given[name], high=high)
    if method == "neural" and "checkpoint" not in given:
        raise InputError("method 'neural' needs a checkpoint from `qpt-ml train model=dnn_qpt`.")
    return given


def _misfit_warning(goodness: GoodnessOfFit, cause: str) -> str:
    if goodness.p_value is None:
        figure = f"predictions are off by {goodness.total_variation:.1%} in total variation"
    else:
        figure = (
            f"deviance {goodness.deviance:,.0f} where {goodness.degrees_of_freedom:,.0f} "
            "is expected"
        )
    return f"The channel does not explain the counts ({figure}). {cause}"


def reconstruct(
    counts: Counts,
    *,
    method: str = "mle",
    target: Any = None,
    rank: int | None = None,
    max_iterations: int | None = None,
    checkpoint: PathLike | None = None,
    network: Any = None,
) -> Reconstruction:
    """Estimate the channel behind measured counts. The estimate is always CPTP.

    Args:
        counts: from `read_counts`.
        method: ``mle``, ``lre``, ``neural``, or ``mle-iterative`` for Ma et al.'s iteration.
        target: a gate name, a unitary, a Choi matrix, or a ``.npy`` or ``.qasm`` file. It is
            used for the fidelities alone, never in the fit.
        rank: the most Kraus operators that ``mle`` may use.
        max_iterations: a limit for the likelihood methods.
        checkpoint: the trained network for ``neural``.
        network: the class of the checkpoint's network, if it is not built in.
    """
    if not isinstance(counts, Counts):
        raise InputError(f"counts: got {type(counts).__name__}. Pass the result of read_counts.")
    n = counts.n_qubits
    if n > MAX_QUBITS:
        raise InputError(
            f"The counts are of {n} qubits, and a full channel is estimated for at most "
            f"{MAX_QUBITS}."
        )
    options = _check_options(
        method, n, rank=rank, max_iterations=max_iterations, checkpoint=checkpoint, network=network
    )
    ideal = None if target is None else target_choi(target, n)
    counts = counts.merged()
    born, warnings = BornMap(counts.design), list(counts.warnings)
    cause = "Preparation or readout error, drift or a wrong label can cause this."
    if checkpoint is not None:
        trained = TrainedNetwork.load(checkpoint, network)
        choi, notes = trained.estimate(counts)
        fit = Fit(choi[None], torch.tensor([True]))
        warnings += notes
        cause = f"The gate may lie outside the training family '{trained.family}'. Try method mle."
    else:
        estimators: dict[str, Any] = {
            "mle": fit_mle,
            "mle-iterative": fit_mle_iterative,
            "lre": fit_lre,
        }
        with torch.inference_mode():
            fit = estimators[method](born, counts.values[None], **options)
        if method == "lre":
            cause = "LRE is biased near a unitary. Try method mle; if it fails too, check the data."
        elif rank is not None and rank < 4**n:
            cause = f"Rank {rank} may be too low. {cause}"
    choi, converged = fit.choi[0], bool(fit.converged[0])
    if not converged:
        warnings.append("The fit did not converge, so it is not the optimum. Raise max_iterations.")
    determined = determined_parameters(born, counts.values.sum(1))
    if determined < 16**n - 4**n:
        warnings.append(
            f"The data do not determine the channel: these settings fix {determined:,} of its "
            f"{16**n - 4**n:,} parameters. The rest come from positivity and the method."
        )
    likelihood = method.startswith("mle")
    n_fitted = min(determined, fitted_parameters(choi, float(counts.values.sum()))) * likelihood
    goodness = goodness_of_fit(counts, born(choi), n_fitted)
    if not goodness.acceptable:
        warnings.append(_misfit_warning(goodness, cause))
    fidelity = None if ideal is None else process_fidelity(choi, ideal)
    return Reconstruction(
        choi=choi.numpy(),
        method=method,
        n_qubits=n,
        n_settings=counts.design.n_settings,
        shots=counts.shots,
        process_fidelity=None if fidelity is None else float(fidelity),
        average_gate_fidelity=None
        if fidelity is None
        else float(process_to_average(fidelity, 2**n)),
        unitarity=float(unitarity(choi)),
        converged=converged,
        goodness_of_fit=goodness,
        warnings=warnings,
    )
