"""The table that ends a Hydra multirun."""

import sys
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from ..io.files import read_json
from ..report.summary import figure, short, write_table
from ..report.terminal import print_table, say


class Comparison(Callback):
    """Tabulates the jobs by the options in which they differ, and exits with 2 if one failed."""

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        """Read each job's ``job.json``, wherever it ran."""
        folder = Path(config.hydra.sweep.dir).absolute()
        files = sorted(folder.glob("*/job.json"), key=lambda path: path.parent.name.zfill(9))
        jobs = {file.parent.name: read_json(file) for file in files}
        options = {k: dict(o.partition("=")[::2] for o in x["overrides"]) for k, x in jobs.items()}
        keys = dict.fromkeys(key for given in options.values() for key in given)
        varied = [key for key in keys if len({given.get(key) for given in options.values()}) > 1]
        columns = dict.fromkeys(
            key for job in jobs.values() for key in job["columns"] if key in (job["metrics"] or ())
        )
        if not any(job["columns"] for job in jobs.values()):  # the config has no `compare`
            columns = dict.fromkeys(key for job in jobs.values() for key in job["metrics"] or ())
        rows = [
            [name, *(options[name].get(key, "") for key in varied)]
            + [figure(job["metrics"], key) if job["metrics"] else "failed" for key in columns]
            for name, job in jobs.items()
        ]
        say(f"\nAll {len(jobs)} jobs, in {short(folder)}", "bold")
        print_table(header := ["job", *varied, *columns], rows)
        write_table(folder, header, rows)
        if not all(job["metrics"] for job in jobs.values()):
            sys.exit(2)
