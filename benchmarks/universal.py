"""The shipped network against MLE, hedged MLE and cross-validated rank, on simulated noise."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from qiskit import quantum_info as qi
from torch import Tensor

import qpt_ml
from qpt_ml.analysis.methods import Methods, fit_together
from qpt_ml.channels.metrics import factor_fidelity
from qpt_ml.channels.representations import choi_to_factor
from qpt_ml.estimators.likelihood import climb, fit_mle
from qpt_ml.estimators.observations import Observations
from qpt_ml.estimators.universal import refinements
from qpt_ml.io.trained import shipped_denoiser
from qpt_ml.measurement.born import BornMap, born_map, sample_counts
from qpt_ml.measurement.design import Design
from qpt_ml.measurement.goodness import negative_log_likelihood
from qpt_ml.measurement.states import INPUT_SETS
from qpt_ml.seeding import generator

from harness import row
from noise_families import OTHER_KINDS, RELATIVES, gate

HEDGES = (0.003, 0.03, 0.15, 0.5)
BELEM = Path(__file__).parents[2] / "shared" / "data" / "ibm-belem"


def hedged(born: BornMap, counts: Tensor, mle: Tensor, beta: float) -> Tensor:
    """Maximise the likelihood times det(J)^β (Blume-Kohout, arXiv:1001.2029)."""
    weight = beta / float(counts[0].sum())

    def penalty(choi: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        inverse = torch.linalg.inv_ex(choi)[0]
        return -weight * torch.linalg.slogdet(choi)[1], -weight * (inverse + inverse.mH) / 2

    return climb(born, counts, mle, mle.shape[-1], 500, penalty=penalty).choi


def cross_validated(born: BornMap, counts: Tensor, rng: np.random.Generator) -> Tensor:
    """Pick the rank that best predicts a fifth of the shots from the rest, then fit them all."""
    held = torch.from_numpy(rng.binomial(counts.long().numpy(), 0.2)).double()
    side = born.inputs.shape[1]
    ranks = sorted({rank for rank in (1, 2, 3, 4, 8, side) if rank <= side})
    options: dict[str, Any] = {"precision": 1e-3, "max_iterations": 300}
    fits = (fit_mle(born, counts - held, rank=rank, **options).choi for rank in ranks)
    best = torch.stack([negative_log_likelihood(born(fit), held) for fit in fits]).argmin(0)
    result = torch.empty(len(counts), side, side, dtype=torch.complex128)
    for k in best.unique().tolist():
        result[best == k] = fit_mle(born, counts[best == k], rank=ranks[k], **options).choi
    return result


def infidelity(estimates: Tensor, truth: Tensor) -> Tensor:
    """Of each channel."""
    return 1 - factor_fidelity(choi_to_factor(estimates), choi_to_factor(truth))


def draw(family: Callable[..., Any], design: Design, shots: int, size: int, *stream: Any) -> Any:
    """True channels and their counts."""
    rng = generator(*stream, design.n_qubits)
    truth = torch.stack([qpt_ml.from_qiskit(family(design.n_qubits, rng)) for _ in range(size)])
    return truth, sample_counts(born_map(design)(truth), shots, rng)


def tuned_hedge(design: Design, shots: int, size: int) -> float:
    """The best β on the test families themselves, from another seed: more than the network got."""
    born = born_map(design)
    parts = [draw(family, design, shots, size, 100, name) for name, family in RELATIVES.items()]
    truth, counts = (torch.cat(part) for part in zip(*parts, strict=True))
    mle = fit_mle(born, counts, precision=1e-3).choi
    return min(HEDGES, key=lambda beta: infidelity(hedged(born, counts, mle, beta), truth).mean())


def scores(design: Design, truth: Tensor, counts: Tensor, beta: float) -> dict[str, Tensor]:
    """Each channel's errors. The network goes the way users do, with its fall-back to the MLE."""
    born, experiments = (
        born_map(design),
        [Methods(Observations(qpt_ml.Counts(design, x))) for x in counts],
    )
    neural = [experiment.fit("neural", {}) for experiment in experiments]
    mle = torch.stack([experiment.mle.choi for experiment in experiments])
    refined = torch.stack([estimate.choi for estimate in neural])
    return {
        "mle": infidelity(mle, truth),
        "neural": infidelity(refined, truth),
        "hedged": infidelity(hedged(born, counts, mle, beta), truth),
        "rank": infidelity(cross_validated(born, counts, generator(0, "folds")), truth),
        "mle frobenius": torch.linalg.matrix_norm(mle - truth),
        "neural frobenius": torch.linalg.matrix_norm(refined - truth),
        "fell back": torch.tensor([estimate.method == "mle" for estimate in neural]).double(),
    }


def ratio(top: Tensor, bottom: Tensor) -> str:
    """Of two means over the same cases, with its standard error."""
    value = top.mean() / bottom.mean()
    return f"{value:.2f} ± {(top - value * bottom).std() / len(top) ** 0.5 / bottom.mean():.2f}"


def show(labels: list[Any], found: dict[str, Tensor]) -> None:
    """A row of the table."""
    ratios = [ratio(found[name], found["mle"]) for name in ("neural", "hedged", "rank")]
    frobenius = ratio(found["neural frobenius"], found["mle frobenius"])
    fell_back = f"{found['fell back'].mean():.1%}"
    row(*labels, len(found["mle"]), f"{found['mle'].mean():.4f}", *ratios, frobenius, fell_back)


def simulated() -> None:
    """Ratios to the MLE: each family at 2 qubits and 1,000 shots, then pooled for other cases."""
    row(
        "qubits",
        "shots",
        "design",
        "noise",
        "channels",
        "MLE",
        "neural",
        "hedged",
        "rank by CV",
        "neural, Frobenius",
        "fell back",
    )
    cases = [
        (2, 1000, "standard", 1.0, 100),
        (2, 1000, "pauli", 1.0, 20),
        (2, 1000, "standard", 0.5, 20),
    ]
    cases += [(2, shots, "standard", 1.0, 20) for shots in (100, 10_000, 100_000)]
    cases += [(1, shots, "standard", 1.0, 100) for shots in (100, 1000, 100_000)]
    for index, (n, shots, inputs, share, size) in enumerate(
        [*cases, (3, 1000, "standard", 1.0, 6)]
    ):
        states = INPUT_SETS[inputs]
        design = Design.random(n, states, round(share * (3 * len(states)) ** n), generator(0))
        beta, labels = (
            tuned_hedge(design, shots, max(size // 5, 1)),
            [n, f"{shots:,}", inputs + ", half" * (share < 1)],
        )
        found = {
            name: scores(design, *draw(family, design, shots, size, 0, name), beta)
            for name, family in RELATIVES.items()
        }
        for name, values in found.items() if index == 0 else ():
            show([*labels, name], values)
        keys = next(iter(found.values()))
        show(
            [*labels, "all five"],
            {key: torch.cat([x[key] for x in found.values()]) for key in keys},
        )
        if (shots, inputs, share) == (1000, "standard", 1):
            exact = draw(lambda n, rng: qi.SuperOp(gate(n, rng)), design, shots, size, 0, "exact")
            show([*labels, "none"], scores(design, *exact, beta))


def other_kinds(size: int = 100) -> None:
    """The network alone against the MLE, at 2 qubits and 1,000 shots, on noise unlike its own."""
    design, pooled = Design.full(2, INPUT_SETS["standard"]), []
    row("noise", "channels", "MLE", "neural", "neural, Frobenius", "fell back")

    def show_errors(name: str, errors: Tensor) -> None:
        mle, neural, mle_norm, neural_norm, fell_back = errors
        ratios = (ratio(neural, mle), ratio(neural_norm, mle_norm))
        row(name, len(mle), f"{mle.mean():.4f}", *ratios, f"{fell_back.mean():.1%}")

    for name, family in OTHER_KINDS.items():
        truth, counts = draw(family, design, 1000, size, 0, name)
        methods = [Methods(Observations(qpt_ml.Counts(design, x))) for x in counts]
        fit_together(methods)
        fits = ([x.mle for x in methods], [x.fit("neural", {}) for x in methods])
        chois = [torch.stack([fit.choi for fit in part]) for part in fits]
        errors = [infidelity(choi, truth) for choi in chois]
        errors += [torch.linalg.matrix_norm(choi - truth) for choi in chois]
        errors.append(torch.tensor([fit.method == "mle" for fit in fits[1]]).double())
        pooled.append(torch.stack(errors))
        show_errors(name, pooled[-1])
    show_errors("all four", torch.cat(pooled, 1))


def belem(splits: int = 5) -> None:
    """The negative log-likelihood per shot of the settings that a fit did not see."""
    row("circuit", "share fitted", "MLE", "network less MLE")
    for circuit in (0, 1):
        counts = qpt_ml.read_counts(BELEM / f"circuit{circuit}.csv")
        for share in (0.25, 0.5):
            losses = []
            for split in range(splits):
                order = torch.from_numpy(generator(split).permutation(counts.design.n_settings))
                seen, rest = map(counts.take, order.tensor_split([round(share * len(order))]))
                born, values = born_map(seen.design), seen.values[None]
                mle = fit_mle(born, values).choi
                both = born_map(rest.design)(
                    torch.cat([mle, next(refinements(shipped_denoiser(), born, values, mle))])
                )
                losses.append(negative_log_likelihood(both, rest.values) / rest.values.sum())
            mle, network = torch.stack(losses).T
            texts = (f"{x.mean():.4f} ± {x.std() / splits**0.5:.4f}" for x in (mle, network - mle))
            row(circuit, share, *texts)


if __name__ == "__main__":
    {"belem": belem, "others": other_kinds}.get(sys.argv[-1], simulated)()
