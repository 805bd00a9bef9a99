"""How reliable, exact and fast `fit` is, against QuTiP, which makes all the simulated counts.

python benchmarks/physical_models.py measured | coverage | search | peer | scaling | planning
"""

import argparse
import math
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas
import qutip
import torch
from scipy.optimize import least_squares
from scipy.special import xlogy
from torch import Tensor
from torch.distributions import LogNormal, Uniform

import qpt_ml
from qpt_ml.active.sweeps.planning import Allowed, before_any_counts, plan
from qpt_ml.analysis.physical.fit import find_maximum
from qpt_ml.analysis.physical.problem import make_problem
from qpt_ml.physics.batch import BatchedModel
from qpt_ml.physics.cross_resonance import CrossResonance

from harness import DATA

MEASURED = DATA / "ibm-cross-resonance" / "counts.csv"
TERMS = ("IX", "IY", "IZ", "ZX", "ZY", "ZZ")
REFERENCE = np.array(
    [[-4.604, -1.421, -0.221, 6.532, 1.323, 0.342], [0.012, 0.042, 0.028, 0.013, 0.042, 0.028]]
)
PAULIS = [qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
X, _, Z = (torch.from_numpy(pauli.full()) for pauli in PAULIS)
LOWER = torch.from_numpy(qutip.destroy(2).full())
READOUT, FLIP = np.array([0.02, 0.05]), 0.01


class Driven(qpt_ml.GateModel):
    """A qubit under a detuned drive."""

    priors = {  # noqa: RUF012
        "rate": Uniform(0.0, 60.0),
        "detuning": Uniform(-20.0, 20.0),
        "t1": LogNormal(2.0, 0.7),
    }

    def forward(self, rate: Tensor, detuning: Tensor, t1: Tensor, duration_us: Tensor) -> Tensor:
        return qpt_ml.evolve((rate * X + detuning * Z) / 2, [LOWER / t1.sqrt()], duration_us)


def by_eigenvalues(
    hamiltonian: qutip.Qobj, jumps: list, state: qutip.Qobj, times: np.ndarray
) -> np.ndarray:
    """The Bloch vector at each time, in the fastest way that we know with QuTiP."""
    rates, vectors = np.linalg.eig(qutip.liouvillian(hamiltonian, jumps).full())
    states = (
        np.exp(np.outer(times, rates))
        * np.linalg.solve(vectors, state.full().ravel("F"))
        @ vectors.T
    )
    return (states @ np.array([pauli.full().ravel() for pauli in PAULIS]).T).real


def by_mesolve(
    hamiltonian: qutip.Qobj, jumps: list, state: qutip.Qobj, times: np.ndarray
) -> np.ndarray:
    """The same in the usual way. The times are ascending."""
    options = {"atol": 1e-10, "rtol": 1e-8, "nsteps": 10**6}
    steps = np.r_[0, times] if times[0] > 0 else times
    solved = qutip.mesolve(hamiltonian, state, steps, jumps, e_ops=PAULIS, options=options)
    return np.array(solved.expect).T[-len(times) :]


@dataclass(frozen=True)
class Case:
    """A model, and the same physics in QuTiP. Values end with the two readout errors."""

    model: qpt_ml.GateModel
    lines: list[dict]
    times: np.ndarray
    physics: Callable  # from values and a line's columns to H, the jumps and a time offset

    def chances(
        self, values: np.ndarray, solver: Callable = by_eigenvalues, flip: float = FLIP
    ) -> np.ndarray:
        """Of outcome 1, for each line, time and axis."""
        state, bloch = qutip.Qobj(np.diag([1 - flip, flip])), []
        for line in self.lines:
            hamiltonian, jumps, offset = self.physics(*values[:-2], **line)
            bloch.append(solver(hamiltonian, jumps, state, self.times + offset))
        return values[-2] + (1 - values[-2] - values[-1]) * (1 - np.ravel(bloch)) / 2

    def table(self, ones: np.ndarray, shots: int) -> pandas.DataFrame:
        rows = [
            {"prep_0": "0", "meas_0": axis, "duration_us": t, **line}
            for line in self.lines
            for t in self.times
            for axis in "XYZ"
        ]
        return pandas.DataFrame(rows).assign(**{"0": shots - ones, "1": ones})

    def truth(self, seed: int) -> np.ndarray:
        torch.manual_seed(seed)
        return np.array(
            [*(float(prior.sample()) for prior in self.model.priors.values()), *READOUT]
        )


def driven_physics(rate: float, detuning: float, t1: float) -> tuple:
    return (rate * PAULIS[0] + detuning * PAULIS[2]) / 2, [qutip.destroy(2) / t1**0.5], 0


def cross_resonance_physics(*values: float, control: int) -> tuple:
    fields = np.array(values[:3]) + (1 - 2 * control) * np.array(values[3:6])
    hamiltonian = sum(field * pauli for field, pauli in zip(fields, PAULIS, strict=True))
    return hamiltonian, [(values[7] / 4) ** 0.5 * pauli for pauli in PAULIS], values[6]


def driven(n_times: int = 101) -> Case:
    return Case(Driven(), [{}], np.linspace(0, 4, n_times), driven_physics)


def cross_resonance(limit: float) -> Case:
    model = CrossResonance().with_priors(**dict.fromkeys(TERMS, Uniform(-limit, limit)))
    return Case(
        model,
        [{"control": 0}, {"control": 1}],
        np.linspace(0.103, 0.668, 81),
        cross_resonance_physics,
    )


def deviance(ones: np.ndarray, shots: int, chances: np.ndarray) -> float:
    return (
        2
        * (
            xlogy(ones, ones / shots / chances)
            + xlogy(shots - ones, (1 - ones / shots) / (1 - chances))
        ).sum()
    )


def timed(function: Callable, *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def share(flags: Any) -> str:
    mean = np.mean(flags)
    return f"{mean:.1%} ± {math.sqrt(mean * (1 - mean) / np.size(flags)):.1%}"


def simulated_fit(case: Case, seed: int, shots: int = 500) -> tuple:
    """The truth, the fit and its CPU time; and whether it is at least as likely as the truth."""
    truth = case.truth(seed)
    chances = case.chances(truth)
    ones = np.random.default_rng(seed).binomial(shots, chances)
    result, seconds = timed(qpt_ml.fit, case.table(ones, shots), case.model, seed=seed)
    return (
        truth,
        result,
        seconds,
        result.goodness_of_fit.deviance < deviance(ones, shots, chances) + 1,
    )


def bound(case: Case, truth: np.ndarray, shots: int = 500) -> np.ndarray:
    """Cramér-Rao's standard errors, with the readout unknown and the preparation known."""
    steps, chances = 1e-6 * np.eye(len(truth)), case.chances(truth)
    slopes = (
        np.array([case.chances(truth + step) - case.chances(truth - step) for step in steps]) / 2e-6
    )
    information = slopes * shots / (chances * (1 - chances)) @ slopes.T
    return np.sqrt(np.linalg.inv(information).diagonal())[:-2]


def measured(trials: int = 20) -> None:
    runs = [timed(qpt_ml.fit, MEASURED, "cross_resonance", seed=seed) for seed in range(trials)]
    values = np.array([[result.parameters[name].value for name in TERMS] for result, _ in runs])
    off, seconds = abs(values - REFERENCE[0]) / REFERENCE[1], [run[1] for run in runs]
    print(
        f"{(off.max(1) < 3).sum()} of {trials} seeds within 3 standard errors, at most "
        f"{off.max():.2f}"
    )
    print(f"CPU seconds: median {np.median(seconds):.1f}, longest {max(seconds):.1f}")


def coverage(trials: int = 1000) -> None:
    case, rows, found, seconds, is_quiet = driven(), [], [], [], []
    for seed in range(10_000, 10_000 + trials):
        truth, result, took, is_found = simulated_fit(case, seed)
        each = zip(result.parameters.values(), truth, bound(case, truth), strict=False)
        rows.append([(x.covers(true), (x.value - true) / least) for x, true, least in each])
        found.append(is_found)
        is_quiet.append(not result.warnings)
        seconds.append(took)
    print(
        f"the right optimum in {sum(found)} of {trials}; median CPU seconds "
        f"{np.median(seconds):.2f}"
    )
    for title, kept in (("all", np.array(rows)), ("with no warning", np.array(rows)[is_quiet])):
        print(f"{title}, {len(kept)} cases")
        for name, (covered, errors) in zip(case.model.priors, kept.transpose(1, 2, 0), strict=True):
            rms = np.sqrt(np.mean(errors**2))
            of_rms = np.std(errors**2) / (2 * rms * len(kept) ** 0.5)
            print(f"  {name}: covers {share(covered)}; RMS {rms:.2f} ± {of_rms:.2f} of the bound")


def search(trials: int = 100) -> None:
    """Cross resonance with terms from all over the priors, and no pulse shorter than 0.1 µs."""
    runs = [simulated_fit(cross_resonance(30.0), 30_000 + seed) for seed in range(trials)]
    covered = [
        [result.parameters[name].covers(x) for name, x in zip(TERMS, truth, strict=False)]
        for truth, result, *_ in runs
    ]
    unwarned = sum(not run[3] and not run[1].warnings for run in runs)
    print(
        f"the right optimum in {sum(run[3] for run in runs)} of "
        f"{trials}, {unwarned} missed with no warning; covers {share(covered)}; median CPU "
        f"seconds {np.median([run[2] for run in runs]):.1f}"
    )


def peer_start(
    case: Case, ones: np.ndarray, seed: int, solver: Callable, shots: int = 500
) -> float:
    """The deviance that SciPy's least squares reaches from one draw of the priors."""
    supports = [prior.support for prior in case.model.priors.values()]
    low = [
        max(float(x.lower_bound), 1e-6) if x.lower_bound == 0 else float(x.lower_bound)
        for x in supports
    ]
    high = [float(getattr(x, "upper_bound", np.inf)) for x in supports]
    noise = np.sqrt((ones + 1) * (shots - ones + 1) / shots**3)
    start = case.truth(seed).clip([*low, 0, 0])
    found = least_squares(
        lambda values: (case.chances(values, solver, flip=0) - ones / shots) / noise,
        start,
        bounds=([*low, 0, 0], [*high, 0.45, 0.45]),
        x_scale="jac",
        ftol=1e-5,
        max_nfev=50,
    )
    return deviance(ones, shots, case.chances(found.x, flip=0).clip(1e-9, 1 - 1e-9))


def peer(trials: int = 150) -> None:
    """The peer gets as many starts as find the optimum 99 times in 100. It gives no intervals."""
    for name, case in (("cross resonance", cross_resonance(10.0)), ("driven qubit", driven())):
        ours = [simulated_fit(case, seed)[2] for seed in range(6)][1:]
        hits, seconds = [], {by_eigenvalues: [], by_mesolve: []}
        for seed in range(trials):
            chances = case.chances(case.truth(1 + seed % 5))
            ones = np.random.default_rng(1 + seed % 5).binomial(500, chances)
            reached, took = timed(peer_start, case, ones, 100 + seed, by_eigenvalues)
            hits.append(reached < deviance(ones, 500, chances) + 20)
            seconds[by_eigenvalues].append(took)
            if seed < 3:
                seconds[by_mesolve].append(timed(peer_start, case, ones, 100 + seed, by_mesolve)[1])
        starts = math.log(0.01) / math.log(1 - max(np.mean(hits), 1 / trials))
        print(
            f"{name}: fit {np.mean(ours):.2f} CPU s; a start finds it {share(hits)}, so "
            f"{starts:.0f} are needed"
        )
        for solver, each in seconds.items():
            total = starts * np.mean(each)
            print(f"  {solver.__name__}: {total:.0f} s, {total / np.mean(ours):.0f} times as long")


def scaling(trials: int = 3) -> None:
    """torch's allocator is followed by its profiler, and NumPy's by tracemalloc."""
    for n_times in (1010, 10100):
        case = driven(n_times)
        seconds = np.median([simulated_fit(case, seed)[2] for seed in range(trials)])
        with torch.profiler.profile(profile_memory=True) as profile:
            tracemalloc.start()
            simulated_fit(case, 0)
            of_numpy = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        events = [x for x in profile.profiler.kineto_results.events() if x.name() == "[memory]"]
        of_torch = np.cumsum([x.nbytes() for x in sorted(events, key=lambda x: x.start_ns())]).max()
        print(
            f"{3 * n_times:,} rows: {seconds:.2f} CPU s, a peak of "
            f"{(of_numpy + of_torch) / 1e6:.0f} MB"
        )


def planned_table(
    case: Case, truth: np.ndarray, rounds: list[int], rng: np.random.Generator
) -> pandas.DataFrame:
    """The counts of rounds that are planned in turn, each from the fit to those before."""
    model, tables = BatchedModel(case.model, 1), []
    allowed = Allowed.checked(model, {"duration_us": "0:4"}, inputs="0")
    likelihood, optima = before_any_counts(model, allowed), None
    for shots in rounds:
        if tables:
            maximum = find_maximum(make_problem(pandas.concat(tables), case.model), 0)
            likelihood, optima = maximum.likelihood, maximum.optima
        chosen = plan(likelihood, optima, allowed, shots, None, rng)
        times, axes, sizes = (
            x.numpy()
            for x in (chosen.columns["duration_us"], chosen.design.bases[:, 0], chosen.shots)
        )
        chances = Case(case.model, [{}], times, case.physics).chances(truth).reshape(-1, 3)
        ones = rng.binomial(sizes, chances[np.arange(len(axes)), axes])
        columns = {"prep_0": "0", "meas_0": np.array(list("XYZ"))[axes], "duration_us": times}
        tables.append(pandas.DataFrame(columns | {"0": sizes - ones, "1": ones}))
    return pandas.concat(tables)


def planning(trials: int = 100) -> None:
    """By what factor a uniform sweep needs more shots, for the same errors."""
    case, shots = driven(), 100
    total = 3 * len(case.times) * shots
    schedules = {
        "one sheet": [total],
        "three rounds": [total // 7, 2 * total // 7, total - total // 7 - 2 * total // 7],
    }
    errors = {name: [] for name in ("uniform", *schedules)}
    for seed in range(10_000, 10_000 + trials):
        truth, uniform, *_ = simulated_fit(case, seed, shots)
        rng, least = np.random.default_rng(seed), bound(case, truth, shots)
        fits = {
            name: qpt_ml.fit(planned_table(case, truth, rounds, rng), case.model)
            for name, rounds in schedules.items()
        }
        for name, result in (fits | {"uniform": uniform}).items():
            each = zip(result.parameters.values(), truth, least, strict=False)
            errors[name].append(
                [
                    ((x.value - true) / unit, x.standard_error / unit, x.covers(true))
                    for x, true, unit in each
                ]
            )
    true_uniform, stated_uniform, _ = np.transpose(errors.pop("uniform"), (2, 0, 1))
    for name, rows in errors.items():
        true, stated, covered = np.transpose(rows, (2, 0, 1))
        by_stated = np.exp(2 * np.log(stated_uniform / stated).mean(0))
        by_true = (true_uniform**2).mean(0) / (true**2).mean(0)
        print(
            f"{name}: by standard errors {by_stated.round(2)}, by true errors {by_true.round(2)}; "
            f"covers {share(covered)}"
        )


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (measured, coverage, search, peer, scaling, planning)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--trials", type=int)
    arguments = parser.parse_args()
    jobs[arguments.job](*filter(None, [arguments.trials]))
