"""How near one-qubit networks come to the Bayes estimate of `noisy_gate`: `... CHECKPOINT ...`.

A few channels make most of the mean infidelity, so a ratio of true errors is rough. The ratio of
the errors that each posterior expects is sharper. It counts the sampler's own error against the
network, and the first row checks that the posteriors expect what happens.
"""

import sys

from torch import Tensor

import qpt_ml
from qpt_ml.benchmarking.bayes import Bayes, bayes_estimate
from qpt_ml.benchmarking.draws import fixed_counts, fixed_normals
from qpt_ml.benchmarking.families import FAMILIES
from qpt_ml.benchmarking.methods import method_of
from qpt_ml.benchmarking.result import ratio_of_means
from qpt_ml.benchmarking.suite import Case
from qpt_ml.channels.metrics import factor_fidelity
from qpt_ml.channels.representations import choi_to_factor
from qpt_ml.measurement.born import born_map

from harness import row

SIZE, SHOTS = 400, 1000


def experiments() -> tuple[Tensor, Case]:
    """The true channels, and their counts. None of them is in the benchmark's test sets."""
    family, design = FAMILIES["noisy_gate"], qpt_ml.Design.full(1)
    truth = family.channels(1, fixed_normals("room", SIZE, family.n_latents(1)))
    return truth, Case(design, fixed_counts("room/shots", born_map(design)(truth), SHOTS), family)


def ratio(top: Tensor, bottom: Tensor) -> str:
    """Of the means, with its standard error."""
    found = ratio_of_means(top.numpy(), bottom.numpy())
    return f"{found.value:.3f} ± {found.standard_error:.3f}"


def show(names: list[str], truth: Tensor, case: Case, bayes: Bayes) -> None:
    """A row for each method."""
    least = 1 - qpt_ml.process_fidelity(bayes.choi, truth)
    row("Bayes", f"{least.mean():.2e}", f"over its risk: {ratio(least, bayes.risk)}")
    row("Monte Carlo error over the risk", ratio(bayes.monte_carlo_error, bayes.risk))
    row("method", "infidelity over the Bayes estimate's", "as the posteriors expect")
    for name in names:
        choi = method_of(name).estimate(case)
        expected = 1 - factor_fidelity(choi_to_factor(choi)[:, None], bayes.draws).mean(1)
        row(
            name,
            ratio(1 - qpt_ml.process_fidelity(choi, truth), least),
            ratio(expected, bayes.risk),
        )


if __name__ == "__main__":
    channels, measured = experiments()
    show([*sys.argv[1:], "shipped", "mle"], channels, measured, bayes_estimate(measured))
