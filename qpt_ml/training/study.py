"""Studies: the many runs behind one table or figure, from one ``experiment=``."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from ..io.files import read_json, write_text
from ..report.figures import Curve, draw_curves, panels, save
from ..report.terminal import say
from .folder import claim, flatten, write_metrics
from .run import run
from .summary import Summary

_OWN_KEYS = ("study", "hydra", "resume", "overwrite", "output_dir")


@dataclass(frozen=True)
class _Case:
    options: dict[str, str]
    metrics: dict[str, float]


def _cases(study: DictConfig) -> list[dict[str, str]]:
    """Each listed case, crossed with every point of the grid."""
    grid = flatten(OmegaConf.to_container(study.grid)) if "grid" in study else {}
    axes = [[(key, str(value)) for value in values] for key, values in grid.items()]
    return [
        dict(option.split("=", 1) for option in case.split()) | dict(point)
        for case in study.get("cases") or [""]
        for point in product(*axes)
    ]


def _run_case(options: dict[str, str], folder: Path) -> dict[str, float]:
    """Run one case, under the options of the command line, unless it has finished before."""
    if not (folder / "metrics.json").exists():
        typed = [
            override
            for override in HydraConfig.get().overrides.task
            if not override.lstrip("+~").startswith(_OWN_KEYS)
        ]
        own = [f"{key}={value}" for key, value in options.items()]
        config = hydra.compose("train", [*own, *typed, "resume=true", "verbose=false"])
        config.output_dir, config.study = str(folder), None
        run(config)
    return read_json(folder / "metrics.json")


def _figure(metrics: dict[str, float], key: str) -> str:
    if key not in metrics:
        return ""
    error = f" ± {metrics[f'{key}_se']:.1g}" if f"{key}_se" in metrics else ""
    return f"{metrics[key]:.{3 if error or metrics[key] < 0.1 else 6}g}{error}"


def _plot(plot: DictConfig, columns: dict[str, str], cases: list[_Case], path: Path) -> Path:
    split = plot.get("panels")
    titles = list(dict.fromkeys(case.options.get(split, "") for case in cases))
    figure, axes = panels(len(titles))
    for panel, title in zip(axes, titles, strict=True):
        shown = [case for case in cases if case.options.get(split, "") == title]
        curves = {
            name: Curve(
                [float(case.options[plot.x]) for case in shown],
                [case.metrics[columns[name]] for case in shown],
                [case.metrics.get(f"{columns[name]}_se", 0) for case in shown],
            )
            for name in plot.get("curves") or columns
        }
        draw_curves(panel, curves, title=f"{split}={title}" if split else "", **plot.axes)
    return save(figure, path)


def run_study(config: DictConfig) -> Summary:
    """Run every case of ``config.study`` into ``cases/``, and tabulate the chosen metrics."""
    claim(config)
    folder, study = Path(config.output_dir), config.study
    planned, cases = _cases(study), []
    for index, options in enumerate(planned):
        say(f"case {index + 1}/{len(planned)}: {' '.join(f'{k}={v}' for k, v in options.items())}")
        cases.append(_Case(options, _run_case(options, folder / "cases" / str(index))))
    keys = list(dict.fromkeys(key for options in planned for key in options))
    header = [*(key.split(".")[-1] for key in keys), *study.columns]
    rows = [
        [case.options.get(key, "") for key in keys]
        + [_figure(case.metrics, key) for key in study.columns.values()]
        for case in cases
    ]
    lines = [header, ["---"] * len(header), *rows]
    write_text(folder / "table.md", "".join(f"| {' | '.join(line)} |\n" for line in lines))
    metrics = {
        f"{index}/{key}": value
        for index, case in enumerate(cases)
        for key, value in case.metrics.items()
        if key != "format_version"
    }
    plots = (
        [_plot(study.plot, study.columns, cases, folder / "study.png")] if "plot" in study else []
    )
    write_metrics(folder, metrics)
    return Summary(metrics=metrics, title=study.title, header=header, rows=rows, plots=plots)
