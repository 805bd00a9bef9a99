"""Plain tomography: the gate runs once, and preparations are taken as ideal."""

from collections.abc import Callable, Sequence
from functools import partial

from torch import Tensor

from ..channels.error_budget import as_unitary
from ..estimators.likelihood import bootstrap
from ..estimators.linear.uncertainty import LinearUncertainty
from ..estimators.observations import Observations
from ..estimators.posterior.channels import ChannelDraws
from ..estimators.result import ReadoutCorrection
from ..estimators.sequences.lengths import suggest_first_lengths
from ..estimators.tune_up.of_tomography import plausible_gates
from ..estimators.tune_up.table import TuneUp, tune_up
from ..fitting.estimate import Estimate
from ..progress import track
from . import channel_fields, diagnosis
from .methods import Methods, TestedFit, fit_together
from .mirrors import mirror_warnings
from .posterior.channel_result import ChannelPosterior
from .posterior.channels import (
    channel_estimates,
    channel_samples,
    posterior_gates,
    prior_warnings,
    transfer_intervals,
)
from .request import Request
from .result import Reconstruction


def _widening(request: Request, methods: Methods, fit: TestedFit) -> float:
    """By the misfit of the MLE. That of a restricted method says nothing of the data."""
    if fit.goodness.acceptable or not request.intervals:
        return 1.0
    is_cheap = methods.data.counts.n_qubits <= bootstrap.MAX_QUBITS
    is_at_hand = request.method != "lre" and not request.options
    return methods.mle.goodness.widening if is_cheap or is_at_hand else 1.0


def _intervals(
    request: Request, methods: Methods, fit: TestedFit, widening: float
) -> tuple[dict[str, Estimate], Tensor | None, list[str]]:
    """The estimates, the transfer matrix's intervals, and warnings about them."""
    data, target = methods.data, request.target
    is_small = data.counts.n_qubits <= bootstrap.MAX_QUBITS
    if not request.intervals or data.counts.intensities or (target is None and not is_small):
        return {}, None, []
    reference = methods.mle if is_small else fit
    noise = LinearUncertainty(data, reference.predictions)
    estimates: dict[str, Estimate] = {}
    reason = None
    if data.losses is not None:
        estimates, reason = channel_fields.lossy_estimates(noise, target)
    elif target is not None:
        estimates, reason = channel_fields.channel_estimates(noise, reference.choi, target)
    warnings = [] if reason is None else [f"The fidelity has no interval. {reason}"]
    fidelity = estimates.get("process_fidelity")
    if fidelity and fidelity.value - 1 > 2 * (fidelity.value - fidelity.low):
        cause = "The calibration corrects too much" if data.readout else "A label is wrong"
        warnings.append(
            f"The fidelity's estimate lies far above 1, which no gate gives. {cause}, or the "
            "inputs and axes are not what they are said to be."
        )
    estimates = {name: found.widened(widening) for name, found in estimates.items()}
    if not is_small or (data.losses is not None and data.losses.relative):
        return estimates, None, warnings
    return estimates, noise.transfer_matrix(widening), warnings


def _notes(request: Request, data: Observations, fit: TestedFit, unitarity: float) -> list[str]:
    """What holds for every such result, and so is no warning."""
    errors = "preparation error" if request.readout else "preparation and readout error"
    lengths = ",".join(map(str, suggest_first_lengths(1 - unitarity**0.5)))
    command = f"qpt-ml design --qubits {data.counts.n_qubits} --repeats {lengths}"
    figures = "Figures with an interval" if fit.undoes_apparatus else "These figures"
    notes = [f"{figures} include {errors}."]
    if data.counts.n_qubits <= 3 and data.losses is None:
        notes[0] += f" To remove that, repeat the gate: {command}"
    if data.losses is not None and data.losses.relative:
        notes.append(
            "The number of shots sent is not known, so the transmission is relative to the best "
            "input state's, and the fidelities are post-selected."
        )
    if fit.trust is not None:
        prior = "the network's estimate" if fit.method == "neural" else "a gate with Pauli errors"
        notes.append(
            f"By held-out shots, this channel is {fit.trust:.0%} {prior} and {1 - fit.trust:.0%} "
            "the MLE. Figures with an interval assume no prior."
        )
    if fit.draws is not None:
        prior = fit.draws.priors.get("family", "any unitary, then noise of unknown size and kind")
        notes.append(
            f"All figures rest on a prior ({prior}), which matters at few "
            "shots and near a perfect gate."
        )
    return notes


def _of_posterior(
    request: Request, draws: ChannelDraws, widening: float
) -> tuple[dict[str, Estimate], Tensor | None, Callable[..., Reconstruction]]:
    """The estimates and the transfer matrix's intervals, and what makes the result."""
    samples, mixing = channel_samples(draws, request.target), draws.mixing
    make = partial(
        ChannelPosterior,
        samples=samples,
        priors=draws.priors,
        effective_size=min(mixing.effective_size, len(samples["choi"])) if mixing else None,
        r_hat=mixing.r_hat if mixing else None,
        n_chains=len(draws.chois),
        evaluations=draws.evaluations,
    )
    if not request.intervals:
        return {}, None, make
    estimates = channel_estimates(samples, request.target, widening)
    return estimates, transfer_intervals(samples["choi"], widening), make


def _result(request: Request, methods: Methods, uncorrected: Methods | None) -> Reconstruction:
    data, target = methods.data, request.target
    fit = methods.fit(request.method, request.options)
    fields = channel_fields.map_figures(data, fit.choi, target)
    widening = _widening(request, methods, fit)
    estimates, ptm_interval, interval_warnings = _intervals(request, methods, fit, widening)
    make: Callable[..., Reconstruction] = Reconstruction
    if fit.draws is not None:
        without_prior = estimates.get("process_fidelity")
        estimates, ptm_interval, make = _of_posterior(request, fit.draws, widening)
        interval_warnings = prior_warnings(estimates.get("process_fidelity"), without_prior)
    warnings = [
        *data.counts.warnings,
        *fit.warnings,
        *diagnosis.loss_warnings(data, request.lossy),
        *diagnosis.fit_warnings(data, fit, widening if estimates else 1.0),
        *interval_warnings,
    ]
    unitary = None if target is None else as_unitary(target)
    unitary_target = None if unitary is None else target
    hints = []
    if unitary_target is not None:
        hints = diagnosis.order_warnings(
            data, channel_fields.postselected(fit.choi), unitary_target
        )
    if not hints and not fit.goodness.acceptable:
        hints = mirror_warnings(data, unitary_target)
    warnings += hints
    tuning = TuneUp()
    after_z: dict[str, Estimate] = {}
    if unitary is not None and "process_fidelity" in estimates:
        gates = plausible_gates(data, widening, estimates.get("survival"))
        if gates is not None and fit.draws is not None:
            gates = posterior_gates(fit.draws, gates)
        if gates is not None:
            tuning, after_z = tune_up(gates, unitary.numpy(), request.duration)
    if request.duration is not None and not tuning.coherence:
        warnings.append(
            "The duration is not used: T1 and T2 need a unitary target on up to 3 qubits, settings "
            "that fix the channel, and intervals."
        )
    elif tuning.coherence:
        warnings.append(
            "Without repeats, errors of preparation and readout pass for decay, so the true T1 and "
            "T2 may be far longer than these."
        )
    correction = None
    if request.readout is not None and uncorrected is not None:
        method = fit.method if fit.draws is None else "mle"
        plain = uncorrected.fit(method, request.options if method == request.method else {})
        warnings += diagnosis.readout_warnings(fit, plain, data.losses is not None)
        plain_figures = channel_fields.map_figures(uncorrected.data, plain.choi, target)
        correction = ReadoutCorrection(
            model=request.readout.model,
            assignment_fidelity=float(request.readout.matrix.diagonal().mean()),
            uncorrected_process_fidelity=plain_figures.get("process_fidelity"),
            uncorrected_negative_log_likelihood=plain.goodness.negative_log_likelihood,
        )
    is_by_inversion = ptm_interval is not None and fit.draws is None
    kept = fit.predictions[:, : data.counts.design.n_outcomes]
    if data.losses is not None:
        kept = kept / kept.sum(1, keepdim=True).clamp(min=1e-300)
    if not fit.goodness.acceptable:
        warnings += diagnosis.outlier_warnings(data.counts, kept)
    of_released = {k: x for k, x in estimates.items() if hasattr(Reconstruction, f"{k}_interval")}
    return make(
        method=fit.method,
        n_qubits=data.counts.n_qubits,
        n_settings=data.counts.design.n_settings,
        shots=data.counts.shots,
        converged=fit.converged,
        goodness_of_fit=fit.goodness,
        readout=correction,
        provenance=request.provenance,
        warnings=warnings,
        notes=_notes(request, data, fit, fields["unitarity"]),
        choi=fit.choi.numpy(),
        ptm_interval=None if ptm_interval is None else ptm_interval.numpy(),
        ptm_estimate=data.inversion(data.frequencies).mT.numpy() if is_by_inversion else None,
        target=None if target is None else target.numpy(),
        counts=data.counts,
        probabilities=kept.numpy(),
        assignment=None if request.readout is None else request.readout.matrix.numpy(),
        **fields,
        **channel_fields.interval_fields(of_released, fields) | {"estimates": estimates | after_z},
        **vars(tuning),
    )


def reconstruct_plain(requests: Sequence[Request]) -> list[Reconstruction]:
    """A result for each request. Those with the same settings are fitted in one batch."""
    corrected = [Methods(Observations(x.counts, x.readout, x.lossy)) for x in requests]
    uncorrected = [
        None if x.readout is None else Methods(Observations(x.counts, None, x.lossy))
        for x in requests
    ]
    fit_together([*corrected, *filter(None, uncorrected)])
    cases = list(zip(requests, corrected, uncorrected, strict=True))
    return [_result(*case) for case in track(cases, "Working out the figures")]
