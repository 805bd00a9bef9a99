"""Scoring a method and the references on the same test sets."""

import time
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from ..channels.arrays import as_complex
from ..channels.metrics import check_channels, unchecked_fidelity
from ..channels.physical import trace_preserving
from ..channels.representations import choi_to_factor, factor_to_choi
from ..errors import InputError, check_choice, listing
from ..estimators.neural.metrics import log_predictions
from ..measurement.born import born_map
from ..measurement.design import Design
from ..progress import track
from ..threads import threads_for
from .bayes import Bayes
from .families import FAMILIES
from .methods import BUILT_IN, REFERENCES, Method, method_of
from .result import BenchmarkResult, CaseScores
from .suite import CHECKSUMS, VERSION, Case, Condition, cases_of, true_channels

_SLACK = 1e-4  # how far from CPTP an estimate may be; single precision passes


def _as_channels(answer: Any, truth: Tensor, place: str) -> Tensor:
    """Checked, and made exactly CPTP, since a surplus of trace would pass for fidelity."""
    choi = as_complex(answer, place).detach().cpu()
    if choi.shape != truth.shape:
        raise InputError(
            f"{place}: has shape {tuple(choi.shape)}. Return a Choi matrix for each experiment, "
            f"(batch, d², d²) = {tuple(truth.shape)}."
        )
    check_channels(choi, place, slack=_SLACK)
    return factor_to_choi(trace_preserving(choi_to_factor(choi)))


def score(method: Method, case: Case) -> dict[str, list[float]]:
    """Each channel's errors, and one time per channel for the whole batch."""
    n = case.design.n_qubits
    truth, started = true_channels(case.prior, n), time.perf_counter()
    answer = method.estimate(case)
    seconds = (time.perf_counter() - started) / len(truth)
    of_sampler = {}
    if isinstance(answer, Bayes):
        of_sampler = {"risk": answer.risk, "monte_carlo_error": answer.monte_carlo_error}
        answer = answer.choi
    choi = _as_channels(answer, truth, f"{method.name}'s estimate of {case.prior.name}")
    born = born_map(Design.full(n))
    chances, predicted = born(truth).clamp(min=0), born(choi).clamp(min=0)
    surprise = log_predictions(chances) - log_predictions(predicted)
    scores = {
        "infidelity": 1 - unchecked_fidelity(choi, truth),
        "frobenius": torch.linalg.matrix_norm(choi - truth) / 2**n,
        "held_out_nll": (chances * surprise).sum(2).mean(1),
        "seconds": torch.tensor([seconds]),
        **of_sampler,
    }
    return {name: [float(f"{x:.6g}") for x in values.tolist()] for name, values in scores.items()}


def _beside_references(method: Method, case: Case, condition: Condition) -> CaseScores:
    with threads_for(len(case.counts) * 30 * 64**condition.qubits):  # a spectrum for each channel
        own = score(method, case)
        references = {
            name: own if BUILT_IN[name] is method else score(BUILT_IN[name], case)
            for name in REFERENCES
        }
    return CaseScores(*condition, case.prior.name, case.prior.group, own, references)


def _chosen(field: str, wanted: Any) -> set[int]:
    offered = list(dict.fromkeys(str(getattr(condition, field)) for condition in CHECKSUMS))
    if wanted is None:
        return set(map(int, offered))
    is_list = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    given = list(wanted) if is_list else [wanted]
    return {int(check_choice(field, str(value), offered)) for value in given or [""]}


def _skip_notes(skipped: dict[str, list[tuple[Condition, str]]]) -> list[str]:
    """A note for each reason, from the conditions and families that it stopped."""
    notes = []
    for reason, stopped in skipped.items():
        conditions = dict.fromkeys(condition for condition, _ in stopped)
        places = {
            str(x).split(",")[0]
            if all(other in conditions for other in CHECKSUMS if other.qubits == x.qubits)
            else str(x): None
            for x in conditions
        }
        families = [name for name in dict.fromkeys(name for _, name in stopped) if name]
        some = f" ({listing(families, 'and')})" if 0 < len(families) < len(FAMILIES) else ""
        notes.append(f"Skipped {'; '.join(places)}{some}: {reason}.")
    return notes


def benchmark(
    method: Any,
    *,
    qubits: int | Iterable[int] | None = None,
    shots: int | Iterable[int] | None = None,
    network: Any = None,
) -> BenchmarkResult:
    """Score an estimator on the fixed test sets, beside MLE, LRE and the shipped network.

    Args:
        method: ``mle``, ``lre``, ``shipped``, ``pauli`` or ``bayes``; a checkpoint's path, or a
            live model; or a function ``(counts, design)``, or its import path. It takes counts of
            shape (batch, settings, d) and returns Choi matrices. It may raise `NotImplementedError`
            to skip a case, and it gets the case's family if it has an argument named ``prior``.
        qubits: any of 1, 2 and 3. By default the checkpoint's own number, or else 1.
        shots: any of 100, 1,000 and 10,000. By default all.
        network: the class of a checkpoint's network, if that is not built in.

    >>> def declines(counts, design):
    ...     raise NotImplementedError("it needs more shots")
    >>> benchmark(declines, shots=100).skipped
    ['Skipped 1 qubit, 100 shots: it needs more shots.']
    """
    chosen = method_of(method, network)
    sizes = _chosen("qubits", 1 if qubits is None and not chosen.is_for_one_size else qubits)
    levels, cases = _chosen("shots", shots), []
    skipped: dict[str, list[tuple[Condition, str]]] = {}
    for condition in (x for x in CHECKSUMS if x.qubits in sizes and x.shots in levels):
        if reason := chosen.obstacle(condition):
            skipped.setdefault(reason, []).append((condition, ""))
            continue
        for case in track(cases_of(condition), str(condition)):
            try:
                cases.append(_beside_references(chosen, case, condition))
            except NotImplementedError as error:
                reason = str(error).rstrip(".") or "the method does not take them"
                skipped.setdefault(reason, []).append((condition, case.prior.name))
    conditions = {case.condition for case in cases}
    return BenchmarkResult(
        method=chosen.name,
        suite_version=VERSION,
        checksums={str(x): digest for x, digest in CHECKSUMS.items() if x in conditions},
        skipped=_skip_notes(skipped),
        warnings=[] if cases else ["Nothing was scored: the method takes none of these test sets."],
        cases=cases,
    )
