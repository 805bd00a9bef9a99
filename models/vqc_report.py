"""The end of a circuit's run: its files, and its score beside the identity's."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from qpt_ml.channels.arrays import identity_like
from qpt_ml.channels.metrics import process_to_average, similarity, unitary_fidelity
from qpt_ml.circuits.likelihood import depolarized_share
from qpt_ml.circuits.qasm import circuit_qasm
from qpt_ml.contracts import Finished
from qpt_ml.errors import listing
from qpt_ml.io.files import write_array, write_json, write_text
from qpt_ml.report.figures import Curve, draw_curves, panels, save
from qpt_ml.report.summary import Summary

_TRIAL_ENTRIES = 2**24
_FIXED = 1e-4  # the mean squared distance of the outputs, over all inputs


def _scores(estimate: Tensor, data: Any) -> dict[str, float]:
    d = len(estimate)
    fidelity = unitary_fidelity(estimate, data.process)
    return {
        "similarity": float(similarity(estimate, data.process, not data.sees_phase)),
        "similarity_up_to_phase": float(similarity(estimate, data.process, True)),
        "process_fidelity": float(fidelity),
        "average_gate_fidelity": float(process_to_average(fidelity, d)),
        "infidelity": float(1 - fidelity),
    }


def _trial_scores(run: Finished) -> dict[str, float]:
    """The spread over the last round's trials, which the paper tabulates."""
    process = run.data.process
    if run.model.kind != "vqc" or len(run.model.trials.points) * process.numel() > _TRIAL_ENTRIES:
        return {}
    estimates = run.model.committee(identity_like(process)).mT.to(process.dtype)
    values = similarity(estimates, process, not run.data.sees_phase)
    figures = {"mean": values.mean(), "max": values.max(), "std": values.std(correction=0)}
    return {f"test/trial_similarity_{name}": float(x) for name, x in figures.items()}


def _spending(run: Finished) -> tuple[dict[str, float], list[str]]:
    """What the run took from the process, beside standard tomography."""
    n, (circuits, shots) = run.data.n_qubits, run.model.spent.tolist()
    metrics: dict[str, float] = run.data.usage()
    used = [f"{x:,} {name}" for name, x in metrics.items()]
    notes = [f"Used {listing(used, 'and')}."] if used else []
    if run.model.kind == "veapt":
        inputs = len(run.model.ideal_inputs)
        distinct = inputs * 3**run.model.ancillas
        metrics |= {"inputs": inputs, "distinct_settings": distinct, "settings": circuits}
        notes = [
            f"Used {inputs:,} inputs and {distinct:,} distinct settings, run {circuits:,.0f} times "
            f"over all iterations{f' with {shots:,.0f} shots' if shots else ''}."
        ]
    elif shots:
        metrics["circuits"] = circuits
        notes.append(f"The SWAP tests took {circuits:,.0f} circuits and {shots:,.0f} shots.")
    metrics = {"shots": shots} | metrics | {"standard_inputs": 4**n, "standard_settings": 12**n}
    standard = f"Standard tomography takes {4**n:,} inputs and {12**n:,} settings."
    return metrics, [" ".join([*notes, standard])]


def _fixed_by_labels(run: Finished) -> bool:
    """Labels that span the space fix a linear map, so a circuit that fits them needs no test."""
    inputs, outputs = run.data.training_pairs()
    if torch.linalg.matrix_rank(inputs) < inputs.shape[1]:
        return False
    difference = torch.linalg.pinv(inputs) @ (run.model(inputs) - outputs)
    return bool(difference.abs().square().sum(1).mean() <= _FIXED)


def _validation(run: Finished) -> tuple[dict[str, float], list[str], list[str]]:
    """Metrics, notes and warnings on whether the search succeeded, from the data alone."""
    model, metrics, notes = run.model, {}, []
    proven = bool(run.active and run.history and _fixed_by_labels(run))
    met = model.met or proven or bool(run.active and run.active.satisfied)
    figure = ""
    if run.history:
        metrics = {k: x for k, x in run.history[-1].items() if k in ("train/loss", "val/error")}
    else:
        error, met = model.assess(run.data.batch())
        metrics = {"val/error": error}
    if "val/error" in metrics:
        figure = f" (validation error {metrics['val/error']:.2g})"
    if hasattr(run.data, "counts") and model.best.points.shape[1] > model.best.ansatz.n_angles:
        metrics["white_noise"] = float(depolarized_share(model.best.points))
        notes.append(f"The fit takes {metrics['white_noise']:.2%} of the counts as white noise.")
    metrics["converged"] = float(met)
    warnings = []
    if model.hparams.get("inputs") == "paper" and len(model.ideal_inputs) > 1:
        warnings.append(
            f"The paper's inputs leave {len(model.ideal_inputs) - 1} phases open, so a low cost "
            "does not mean that the estimate is right. Use model.inputs=complete."
        )
    if met and run.active and run.data.pool.name == "paper" and not proven:
        warnings.append(
            "The paper's pool holds only basis states, so a wrong phase on some of them can pass "
            "validation unseen. Use data.pool=product, or active.patience=null."
        )
    if met:
        return metrics, [f"Validation is met{figure}.", *notes], warnings
    cure = "Raise trainer.max_epochs or model.max_depth, or give more inputs."
    if run.active:
        cure = "Raise active.budget and resume: no label is asked for twice."
    elif hasattr(run.data, "counts"):
        cure = f"The gate may be too noisy for a unitary to explain. Otherwise: {cure.lower()}"
    elif model.kind == "veapt":
        cure = "Noise puts a floor under the cost, which model.mitigate=true measures. " + cure
    warnings.append(f"Validation is NOT met{figure}: do not rely on this circuit. {cure}")
    return metrics, notes, warnings


def _plot(run: Finished) -> Path:
    by_queries = run.active is not None
    x = [epoch["queries"] if by_queries else k + 1 for k, epoch in enumerate(run.history)]
    groups = [("log", ["train/loss", "val/error"]), ("linear", ["test/similarity"])]
    groups = [(scale, [k for k in keys if k in run.history[-1]]) for scale, keys in groups]
    figure, axes = panels(sum(bool(keys) for _, keys in groups))
    for panel, (scale, keys) in zip(axes, groups, strict=False):
        curves = {k: Curve(x, [max(epoch[k], 1e-16) for epoch in run.history]) for k in keys}
        draw_curves(panel, curves, xlabel="queries" if by_queries else "round", yscale=scale)
    return save(figure, run.folder / ("active.png" if by_queries else "training.png"))


def report(run: Finished) -> Summary:
    """Write the estimate, and score it if the true process is known."""
    circuit, estimate = run.model.circuit, run.model.unitary()
    ansatz, angles = circuit.ansatz, circuit.angles.double().tolist()
    write_array(run.folder / "unitary.npy", estimate.contiguous())
    write_text(run.folder / "circuit.qasm", circuit_qasm(ansatz, angles, run.model.kind == "veapt"))
    metrics, notes, warnings = _validation(run)
    spending, spent_notes = _spending(run)
    metrics |= spending | {"depth": ansatz.depth, "rounds": run.model.rounds}
    rows = []
    if run.data.process is not None:
        identity = torch.eye(len(estimate), dtype=estimate.dtype)
        ours, baseline = _scores(estimate, run.data), _scores(identity, run.data)
        metrics |= {f"test/{name}": x for name, x in ours.items()} | _trial_scores(run)
        metrics["test/identity_similarity"] = baseline["similarity"]
        shown = list(ours)[not run.data.sees_phase : -1]
        rows = [(k.replace("_", " "), f"{ours[k]:.6f}", f"{baseline[k]:.6f}") for k in shown]
    if run.active and run.history:
        curve = {k: [epoch[k] for epoch in run.history] for k in run.history[-1]}
        write_json(run.folder / "learning_curve.json", curve)
    return Summary(
        metrics=metrics,
        title=(
            f"{ansatz.n_qubits}-qubit circuit of depth {ansatz.depth} with {ansatz.n_angles} "
            f"angles, {ansatz.entangler} entangler"
        ),
        header=("against the true process", "circuit", "identity"),
        rows=rows,
        plots=[_plot(run)] if run.history and run.draw else [],
        notes=["Estimate: unitary.npy, circuit.qasm", *spent_notes, *notes],
        warnings=[*getattr(getattr(run.data, "counts", None), "warnings", ()), *warnings],
    )
