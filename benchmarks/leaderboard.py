"""The figures of docs/benchmark.md: `leaderboard.py QUBITS SHOTS METHOD ...`.

SHOTS may be `missing`. A method is a built-in name, or NAME=CHECKPOINT. The figures are those of
`qpt-ml benchmark`, but the MLE is fitted only once.
"""

import sys
from collections import defaultdict
from contextlib import suppress
from statistics import fmean

from qpt_ml.benchmarking.families import FAMILIES
from qpt_ml.benchmarking.methods import Method, method_of
from qpt_ml.benchmarking.result import CaseScores, compared
from qpt_ml.benchmarking.run import score
from qpt_ml.benchmarking.suite import Condition, cases_of
from qpt_ml.cli.benchmark import in_thousandths

from harness import row

PARTS = ("noisy_gate", "random_cptp", "near", "far", "low rank")


def ratio(cases: list[CaseScores]) -> str:
    """The mean infidelity over the MLE's."""
    found = compared(cases, "").ratio_to_mle if cases else None
    return f"{found.value:.2f} ± {found.standard_error:.2f}" if found else "-"


def with_monte_carlo_error(case: CaseScores) -> str:
    """A family's ratio; and if it was sampled, that error in the same unit."""
    if "monte_carlo_error" not in case.scores:
        return ratio([case])
    error = fmean(case.scores["monte_carlo_error"]) / fmean(case.references["mle"]["infidelity"])
    return f"{ratio([case])} ({error:.3f})"


def show(condition: Condition, methods: dict[str, Method]) -> None:
    """A row for each method, and then one for each family."""
    scored: dict[str, dict[str, CaseScores]] = defaultdict(dict)
    for case in cases_of(condition):
        family, mle = case.prior, score(method_of("mle"), case)
        for name, method in methods.items():
            if not method.obstacle(condition):
                with suppress(NotImplementedError):
                    own = mle if name == "mle" else score(method, case)
                    scores = CaseScores(*condition, family.name, family.group, own, {"mle": mle})
                    scored[name][family.name] = scores
    print(f"\n{condition}; means in units of 1e-3\n")
    row("method", "skipped", "infidelity", "all", *PARTS, "Frobenius", "held out", "seconds")
    for name, by_family in scored.items():
        cases = list(by_family.values())
        infidelity, *others = map(in_thousandths, compared(cases, "all").means.values())
        parts = ([case for case in cases if part in (case.family, case.group)] for part in PARTS)
        row(name, len(FAMILIES) - len(cases), infidelity, ratio(cases), *map(ratio, parts), *others)
    print()
    row("family", *scored)
    for name in FAMILIES:
        row(name, *(with_monte_carlo_error(x[name]) if name in x else "-" for x in scored.values()))


if __name__ == "__main__":
    qubits, shots, *names = sys.argv[1:]
    chosen = {x.partition("=")[0]: method_of(x.split("=", 1)[-1]) for x in names}
    is_missing = shots == "missing"
    show(Condition(int(qubits), 1000 if is_missing else int(shots), is_missing), chosen)
