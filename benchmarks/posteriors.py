"""The figures of docs/posteriors.md for physical models. Times are CPU seconds, on one thread.

    python benchmarks/posteriors.py STUDY... [--folder FOLDER] [--model NAME ...] [--size N]

``train`` comes first, and leaves a network for each model in the folder. The others are
``coverage``, ``widths``, ``nuts``, ``sbi`` and ``measured``. The size is in epochs, cases, cases,
steps and simulations. Test data come from `posterior_laboratory.py`.
"""

import argparse
import contextlib
import json
import os
import resource
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import posterior_laboratory
import torch
from posterior_models import CASES
from qpt_ml.datamodules.simulations import SimulationDataModule
from qpt_ml.models.posterior import Posterior

import qpt_ml
from qpt_ml.analysis.physical.problem import make_problem
from qpt_ml.fitting.sampling.mixing import effective_sizes
from qpt_ml.fitting.sampling.target import is_inside

from harness import DATA, row

HERE = Path(__file__).parent


def design_file(name: str, folder: Path) -> Path:
    if (table := CASES[name][2]) is None:
        return DATA / "ibm-cross-resonance" / "counts.csv"
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / f"{name}.csv", index=False)
    return folder / f"{name}.csv"


def run_training(name: str, folder: Path, run: str, *options: str) -> float:
    """The command as a user types it. Returns its CPU seconds, with the imports and the check."""
    physics, target, _ = CASES[name]
    command = [sys.executable, HERE.parent / "train.py", "model=posterior", "overwrite=true"]
    command += [f"data.physics={physics}", f"data.design={design_file(name, folder)}"]
    command += [f"data.target={target or 'null'}", f"hydra.run.dir={folder / run}", *options]
    paths = os.pathsep.join([str(HERE), os.environ.get("PYTHONPATH", "")])
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, check=True, env=os.environ | {"PYTHONPATH": paths})
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def train(name: str, folder: Path, epochs: int | None = None) -> None:
    length = [f"trainer.max_epochs={epochs}"] if epochs else []
    seconds = run_training(name, folder, name, "verbose=false", *length)
    metrics = json.loads((folder / name / "metrics.json").read_text())
    row(name, f"{seconds:.0f} s", f"the network's own efficiency {metrics['test/efficiency']:.1%}")


def trained(run: Path) -> Posterior:
    return Posterior.load_from_checkpoint(run / "checkpoints" / "best.ckpt").eval()


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    started = time.process_time()
    return work(*arguments, **options), time.process_time() - started


class Study:
    """A model, its trained network, and a source of experiments."""

    def __init__(self, name: str, folder: Path) -> None:
        physics, target, _ = CASES[name]
        self.design = pandas.read_csv(design_file(name, folder), dtype={"prep_0": str})
        self.model = make_problem(self.design, physics, target=target).model
        # The reader sorts the rows. It is called once, to learn how, since that takes time.
        self._outcomes = [x for x in self.design if x.isdigit()]
        numbered = self.design.assign(**{self._outcomes[0]: np.arange(len(self.design))})
        self._read = qpt_ml.read_counts(numbered, columns=self.model.columns)
        self._order = self._read.values[:, 0].long().numpy()
        self.network, self._laboratory = trained(folder / name), getattr(posterior_laboratory, name)

    def experiment(self, rng: np.random.Generator) -> tuple[dict[str, float], qpt_ml.Counts]:
        truth, table = self._laboratory(self.design, rng)
        values = table[self._outcomes].to_numpy()[self._order]
        return truth, qpt_ml.Counts(self._read.design, values, columns=dict(self._read.columns))

    def by_network(self, counts: Any, **options: Any) -> Any:
        return qpt_ml.fit(counts, self.model, checkpoint=self.network, **options)


def coverage(name: str, folder: Path, cases: int = 1000) -> None:
    """Of the model's own parameters, with 400 effective draws a case."""
    study, efficiencies, times, routes = Study(name, folder), [], [], Counter[str]()

    def estimator(counts: Any) -> Any:
        result, seconds = timed(study.by_network, counts, draws=400)
        efficiencies.append((result.rounds[0].efficiency, result.efficiency or 0))
        times.append(seconds)
        routes[result.rounds[-1].proposal if result.efficiency else "chains"] += 1
        return result

    check = qpt_ml.check_calibration(estimator, study.experiment, cases=cases, seed=1)
    covers = [x.value for key, x in check.coverage.items() if key in study.model.priors]
    row(
        name,
        f"{cases} cases",
        f"coverage {min(covers):.1%} to {max(covers):.1%}, mean {np.mean(covers):.1%}",
        "median efficiency {:.1%} alone, {:.0%} in the end".format(*np.median(efficiencies, 0)),
        f"a median case {np.median(times):.2f} s, a mean one {np.mean(times):.2f} s",
        dict(routes),
        check.warnings,
    )
    check.save(folder / f"{name}_calibration", overwrite=True)


def widths(name: str, folder: Path, cases: int = 10) -> None:
    """Of the intervals of a default fit, over those of chains that are worth 3,000 draws."""
    study, rng, ratios = Study(name, folder), np.random.default_rng(2), []
    for _ in range(cases):
        counts = study.experiment(rng)[1]
        both = study.by_network(counts), qpt_ml.fit(counts, study.model, method="mcmc", draws=3000)
        ours, long = (np.ptp([x.interval for x in y.parameters.values()], axis=1) for y in both)
        ratios.append(ours / long)
    means = np.mean(ratios, 0)
    row(
        name,
        f"{cases} cases",
        f"each parameter's mean {means.min():.2f} to {means.max():.2f}",
        f"single intervals {np.min(ratios):.2f} to {np.max(ratios):.2f}",
    )


def nuts(name: str, folder: Path, steps: int = 1000) -> None:
    """The time to 1,000 effective draws of one case, beside `mcmc` and Pyro on the same likelihood.

    NUTS starts in our posterior, and has its covariance for a metric. So it needs no search and
    next to no warm-up, which is not counted. Its time is scaled by its median effective size.
    """
    from pyro.infer import MCMC, NUTS

    study = Study(name, folder)
    counts = study.experiment(np.random.default_rng(3))[1]
    runs = [timed(study.by_network, counts, seed=seed) for seed in range(5)]
    result, ours = runs[0][0], float(np.median([seconds for _, seconds in runs]))
    chains = min(timed(qpt_ml.fit, counts, study.model, method="mcmc")[1] for _ in range(2))

    likelihood = make_problem(counts, study.model).likelihood
    space = likelihood.space
    drawn = space.to_unconstrained(
        torch.tensor(np.stack([result.samples[x] for x in space.names]).T)
    )
    start, root, started = drawn[0], torch.linalg.cholesky(drawn.T.cov()), 0.0

    def potential(state: dict[str, torch.Tensor]) -> torch.Tensor:
        values, log_slope = space.from_unconstrained((start + root @ state["x"])[None])
        return -(likelihood.log_likelihood(values) + space.log_prior(values) + log_slope)[0]

    def note_the_end_of_warm_up(kernel: Any, state: Any, stage: str, step: int) -> None:
        nonlocal started
        started = time.process_time() if stage.startswith("Warmup") else started

    torch.manual_seed(0)
    kernel = NUTS(potential_fn=potential, step_size=0.3, adapt_mass_matrix=False)
    first = {"x": torch.zeros(space.size, dtype=torch.float64)}
    chain = MCMC(kernel, steps, 30, first, hook_fn=note_the_end_of_warm_up, disable_progbar=True)
    chain.run()
    seconds = time.process_time() - started
    own = (start + chain.get_samples()["x"] @ root.T)[:, : likelihood.model.space.size]
    effective = np.median(effective_sizes(own[None].numpy()))
    peer = 1000 * seconds / effective
    row(
        name,
        f"ours {ours:.2f} s",
        f"mcmc {chains:.1f} s",
        f"NUTS {peer:.0f} s ({effective:.0f} effective of {steps} steps in {seconds:.0f} s)",
        f"{peer / ours:.0f} times",
    )


def sbi(name: str, folder: Path, simulations: int = 5000) -> None:
    """The log probability of the truth in 300 cases, by our network alone and by sbi's default NPE.

    Both see the same simulations, and keep a tenth of them to choose their best epoch. Ours trains
    for 30 epochs, and sbi until it stops. Both densities are normalised within the priors' support.
    """
    from sbi.inference import NPE

    physics, target, _ = CASES[name]
    sizes = {"n_train": simulations * 9 // 10, "n_val": simulations // 10, "n_test": 20}
    options = [f"data.{key}={size}" for key, size in sizes.items()]
    options += ["data.redraw_every=null", "trainer.max_epochs=30", "verbose=false", "plots=false"]
    our_seconds = run_training(name, folder, f"{name}_fixed", *options)
    ours = trained(folder / f"{name}_fixed")

    def flat(counts: torch.Tensor) -> torch.Tensor:
        return (counts / counts.sum(2, keepdim=True))[..., 1:].flatten(1)

    data = SimulationDataModule(
        physics=physics, design=design_file(name, folder), target=target, **sizes
    )
    points, counts = map(torch.cat, zip(data.examples("train"), data.examples("val"), strict=True))
    torch.manual_seed(0)
    with contextlib.chdir(folder):  # where sbi leaves its logs
        trainer = NPE(show_progress_bars=False).append_simulations(points, flat(counts))
        peer, peer_seconds = timed(trainer.train)

    study, rng, space = Study(name, folder), np.random.default_rng(4), data.likelihood.space
    truths, read = zip(*(study.experiment(rng) for _ in range(300)), strict=True)
    values = np.array([[truth[x] for x in space.names] for truth in truths])
    points = torch.tensor(space.to_points(values)).float()
    counts = torch.stack([data.task.arranged(x.design, x.columns, x.values) for x in read]).float()
    with torch.no_grad():
        found = [
            (ours(counts).log_prob(points), ours(counts).sample((100,))),
            (peer.log_prob(points[None], flat(counts))[0], peer.sample((100,), flat(counts))),
        ]
    logs = [x.numpy() - np.log(is_inside(space, y.numpy()).mean(0).clip(0.01)) for x, y in found]
    gains = logs[0] - logs[1]
    row(
        name,
        f"ours {logs[0].mean():.2f} in {our_seconds:.0f} s",
        f"sbi {logs[1].mean():.2f} in {peer_seconds:.0f} s",
        f"gain {gains.mean():.2f} ± {gains.std() / len(gains) ** 0.5:.2f} nats",
    )


def measured(name: str, folder: Path) -> None:
    """The posterior of IBM's cross-resonance counts, beside their fit."""
    if name != "cross_resonance":
        return
    study = Study(name, folder)
    fit, (posterior, seconds) = (
        qpt_ml.fit(study.design, name),
        timed(study.by_network, study.design),
    )
    for key, fitted in fit.parameters.items():
        drawn = posterior.parameters[key]
        shift = (drawn.value - fitted.value) / fitted.standard_error
        ratio = np.ptp(drawn.interval) / np.ptp(fitted.interval)
        row(key, fitted, drawn, f"{shift:+.2f} standard errors", f"{ratio:.2f} times as wide")
    row(f"{seconds:.2f} s", posterior.how_drawn(), fit.warnings, posterior.warnings)


if __name__ == "__main__":
    studies = {x.__name__: x for x in (train, coverage, widths, nuts, sbi, measured)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=studies)
    parser.add_argument("--folder", type=Path, default=Path("outputs/posteriors"))
    parser.add_argument("--model", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--size", type=int, nargs=1, default=[])
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    for study in arguments.studies:
        for name in arguments.model:
            studies[study](name, arguments.folder.resolve(), *arguments.size)
