"""`reconstruct` with ``method="posterior"``: the draws, and the figures that they give."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...channels.diamond import diamond_norms
from ...channels.error_budget import as_unitary, split_infidelity
from ...channels.metrics import factor_fidelity, process_to_average, unchecked_unitarity
from ...channels.representations import choi_to_factor, choi_to_pauli
from ...errors import InputError
from ...estimators.observations import Observations
from ...estimators.posterior.channels import MAX_QUBITS, ChannelDraws, sample_channels
from ...estimators.posterior.error_frame import ErrorFrame
from ...estimators.posterior.network import NetworkProposal
from ...estimators.posterior.noisy_gates import NoisyGates, channel_priors
from ...estimators.tune_up.table import PlausibleGates
from ...fitting.estimate import Estimate
from ...fitting.sampling.summary import estimate_from
from ...io.networks.posteriors import load_posterior
from ...seeding import generator

_EFFECTIVE_DRAWS, _NETWORK_DRAWS, _MOST_KEPT = 400, 1000, 1200
_TUNE_UP_DRAWS = 150
_OTHER_SHOTS = 1.25  # the factor from those of the training, beyond which its widths are wrong
_CONFLICT = 3.0  # standard errors
_RESOLVED = 0.2  # the ratio of an interval's ends, for a figure three standard errors above zero


def _by_network(data: Observations, checkpoint: Any, network: Any) -> ChannelDraws:
    loaded = load_posterior(checkpoint, network)
    task, cure = loaded.task, "Leave out the checkpoint, or train with data.design=COUNTS.csv."
    if task.names:
        raise InputError(f"checkpoint: is of the model {task.source}, so it suits fit. {cure}")
    if data.readout is not None:
        raise InputError("checkpoint: was trained with ideal readout. Drop it, or the calibration.")
    counts = task.arranged(data.counts.design, {}, data.counts.values)
    if not counts.any(1).all() or len(counts) < len(data.counts.values):
        raise InputError(
            f"checkpoint: was trained on {task.design}, and the counts have other settings. {cure}"
        )
    if (counts.sum(1) / task.shots).log().abs().max() > np.log(_OTHER_SHOTS):
        raise InputError(
            f"checkpoint: was trained on {task.shots.mean():,.0f} shots a setting, and the counts "
            f"have {data.sent.min():,.0f} to {data.sent.max():,.0f}, so its intervals would be "
            f"wrong. {cure}"
        )
    frame = ErrorFrame(task, counts[None])
    proposal = NetworkProposal(loaded(counts[None], frame.hints))
    points = torch.from_numpy(proposal.sample(_NETWORK_DRAWS, generator(0, "posterior")))
    chois = frame.channels(points[:, None]).transpose(0, 1)
    return ChannelDraws(chois, None, 0, {"family": task.source})


def draw_channels(
    data: Observations,
    mle: Callable[[], Tensor],
    checkpoint: Any = None,
    network: Any = None,
    priors: Any = None,
) -> tuple[ChannelDraws, list[str]]:
    """By Markov chains under `NoisyGates`, or from a network; with the warnings that go with it."""
    if (n_qubits := data.counts.n_qubits) > MAX_QUBITS:
        raise InputError(
            f"method: 'posterior' takes up to {MAX_QUBITS} qubits, not {n_qubits}. Use method mle, "
            "keep fewer with --qubits, or fit a physical model with method mcmc."
        )
    if checkpoint is not None:
        if priors is not None:
            raise InputError("priors: a network's prior is its training family. Leave them out.")
        draws = _by_network(data, checkpoint, network)
        return draws, [
            f"These draws are unweighted: the family '{draws.priors['family']}' has no density, so "
            "the likelihood cannot correct them, and they are only as good as the network. Leave "
            "out the checkpoint for Markov chains."
        ]
    prior, rng = NoisyGates(n_qubits, channel_priors(priors)), generator(0, "posterior")
    draws = sample_channels(data.born, data.counts.values, mle(), prior, _EFFECTIVE_DRAWS, rng)
    assert draws.mixing is not None
    warnings = draws.mixing.warnings("With so many shots, method mle does as well.")
    if data.readout is not None and data.readout.replicas is not None:
        warnings.append("The posterior takes the calibration as exact, and omits its shot noise.")
    return draws, warnings


def _figures(chois: Tensor, target: Tensor | None) -> dict[str, Tensor]:
    figures = {"unitarity": unchecked_unitarity(chois)}
    if target is not None:
        if (unitary := as_unitary(target)) is None:
            fidelity = factor_fidelity(choi_to_factor(chois), choi_to_factor(target))
        else:
            fidelity = (chois * target.conj()).real.sum((1, 2)) / len(target)
            coherent, incoherent = split_infidelity(chois, unitary)
            figures |= {"coherent_infidelity": coherent, "incoherent_infidelity": incoherent}
        figures = {
            "process_fidelity": fidelity.clamp(0, 1),
            "average_gate_fidelity": process_to_average(fidelity, round(len(target) ** 0.5)),
            "diamond_distance": diamond_norms(chois - target, tolerance=1e-4).clamp(max=2),
        } | figures
    return figures


def channel_samples(draws: ChannelDraws, target: Tensor | None) -> dict[str, np.ndarray]:
    """``choi`` and each figure of it, one chain after the other. Long chains are thinned."""
    stride = -(-draws.chois.shape[:2].numel() // _MOST_KEPT)
    chois = draws.chois[:, ::stride].flatten(0, 1)
    return {name: x.numpy() for name, x in (_figures(chois, target) | {"choi": chois}).items()}


def channel_estimates(
    samples: dict[str, np.ndarray], target: Tensor | None, widening: float
) -> dict[str, Estimate]:
    """Each figure's median and central 95%; but a distance from the target may reach lower.

    Shot noise moves a draw in many directions, and each adds to a distance. So the draws lie
    farther from the target than their mean does, by about as much as that lies farther than the
    truth. The lower end is therefore the upper one, mirrored in the mean's distance.
    """
    found = {name: estimate_from(x, widening) for name, x in samples.items() if name != "choi"}
    mean = torch.from_numpy(samples["choi"].mean(0, keepdims=True))
    of_mean, side = _figures(mean, target), mean.shape[-1]

    def lower(name: str, power: int, floor: float) -> None:
        """``power`` is that of the distance which the figure goes as."""
        if (figure := found.get(name)) is not None:
            centre, high = (max(float(x), 0) ** (1 / power) for x in (of_mean[name], figure.high))
            mirrored = max(max(2 * centre - high, 0) ** power, floor)
            if mirrored < figure.low:
                method = f"{figure.method}, lowered for the bias of a distance"
                found[name] = replace(figure, low=mirrored, method=method)

    lower("coherent_infidelity", 2, 0)
    found = _perhaps_noiseless(found, side)
    # The diamond distance is at least twice the infidelity to a unitary, so it comes last.
    floor = 2 * max(1 - found["process_fidelity"].high, 0) if "coherent_infidelity" in found else 0
    lower("diamond_distance", 1, floor)
    return found


def _perhaps_noiseless(found: dict[str, Estimate], side: int) -> dict[str, Estimate]:
    """Every draw holds noise. Unless the counts show it, intervals reach to a gate with none."""
    unitarity = found["unitarity"]
    if 1 - unitarity.high > _RESOLVED * (1 - unitarity.low):
        return found
    ends = {"unitarity": 1.0}
    if "coherent_infidelity" in found:
        fidelity = 1 - found["coherent_infidelity"].low
        ends |= {"incoherent_infidelity": 0.0, "process_fidelity": fidelity}
        ends["average_gate_fidelity"] = process_to_average(fidelity, round(side**0.5))
    for name, end in ends.items():
        if not (figure := found[name]).covers(end):
            method = f"{figure.method}, opened to a gate with no noise"
            found[name] = replace(
                figure, low=min(figure.low, end), high=max(figure.high, end), method=method
            )
    return found


def transfer_intervals(chois: np.ndarray, widening: float) -> Tensor:
    """Of each entry of the transfer matrix, shape (d², d², 2)."""
    tables = choi_to_pauli(torch.from_numpy(chois)).mT
    low, middle, high = tables.quantile(tables.new_tensor([0.025, 0.5, 0.975]), 0)
    return torch.stack([middle.lerp(end, widening) for end in (low, high)], -1).clamp(-1, 1)


def posterior_gates(draws: ChannelDraws, without_prior: PlausibleGates) -> PlausibleGates:
    """For the tune-up table, so that its figures agree with the posterior's."""
    chois = draws.chois.flatten(0, 1).numpy()
    picked = chois[:: max(len(chois) // _TUNE_UP_DRAWS, 1)]
    return replace(without_prior, choi=chois.mean(0), noise=picked - chois.mean(0))


def prior_warnings(posterior: Estimate | None, without_prior: Estimate | None) -> list[str]:
    """If the fidelity's estimate with no prior lies far from the posterior's."""
    if posterior is None or without_prior is None or without_prior.undetermined:
        return []
    reach = max(without_prior.high - without_prior.value, without_prior.value - without_prior.low)
    error = np.hypot(reach / 2, posterior.standard_error / 2)
    if abs(posterior.value - without_prior.value) <= _CONFLICT * error:
        return []
    return [
        f"The counts may lie outside the prior: with none, the fidelity is {without_prior}. Quote "
        "that, which method mle gives, or change the prior."
    ]
