"""One Hydra job: a run, or a study of many."""

from pathlib import Path

from omegaconf import DictConfig

from .run import run
from .study import run_study


def run_job(config: DictConfig) -> dict[str, float] | None:
    """Run and print the summary. Rank 0 returns the metrics."""
    summary = run_study(config) if config.study else run(config)
    if summary is None:
        return None
    summary.show(Path(config.output_dir))
    return summary.metrics
