"""Slurm: a requeued job starts its command again, and must go on where it was."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from ..errors import InputError
from ..io.files import read_text, write_text

_NAME_VARIABLE = "QPT_ML_RUN_NAME"
"""Names the default folder under ``outputs/``, in place of the time; see configs/train.yaml."""

SLURM_CHECKPOINTS = "hpc_ckpt_*.ckpt"
"""Lightning saves these in mid-epoch on Slurm's warning, and loads them unasked. A run keeps none:
it goes on from ``last.ckpt``, which gives the same result as an unbroken run."""

_JOB_FILE = "slurm_job.txt"


def _job() -> str | None:
    return os.environ.get("SLURM_JOB_ID")


def is_requeued() -> bool:
    """Whether Slurm has started this job before."""
    return os.environ.get("SLURM_RESTART_COUNT", "0") not in ("", "0")


def record_job(folder: Path) -> None:
    """Note which job, if any, has taken the run folder."""
    if job := _job():
        write_text(folder / _JOB_FILE, job)


def was_taken_by_this_job(folder: Path) -> bool:
    """Whether `record_job` ran in this folder during an earlier start of this job."""
    record = folder / _JOB_FILE
    return record.is_file() and read_text(record) == _job()


@contextmanager
def requeue_finds_folder(arguments: list[str]) -> Iterator[None]:
    """Give a command whose folder is named by the time the same folder after a requeue.

    The time of the first start is kept in ``outputs/.slurm``, by job and command line.
    """
    named = any(word.startswith(("hydra.run.dir=", "hydra.sweep.dir=")) for word in arguments)
    if not _job() or named or _NAME_VARIABLE in os.environ:
        yield
        return
    command = zlib.crc32("\0".join(arguments).encode())
    record = Path("outputs", ".slurm", f"{_job()}-{command:08x}")
    if is_requeued() and record.is_file():
        name = read_text(record)
    else:
        name = f"{datetime.now():%Y-%m-%d_%H-%M-%S_%f}"
        if os.environ.get("SLURM_PROCID", "0") == "0":
            with suppress(InputError):  # outputs/ is read-only, so the config names another place
                write_text(record, name)
    os.environ[_NAME_VARIABLE] = name
    try:
        yield
    finally:
        del os.environ[_NAME_VARIABLE]
