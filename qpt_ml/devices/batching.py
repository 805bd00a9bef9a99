"""Splitting the shots of a request into jobs that a service accepts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_BASE = 4


class Batch(NamedTuple):
    """Circuits that get the same ``shots``. ``rows`` is the setting of each, and may repeat."""

    shots: int
    rows: np.ndarray


@dataclass(frozen=True)
class JobLimits:
    """The most circuits in a job, shots of a circuit, and shots of a job.

    Attributes:
        uniform: all circuits of a job must have the same shots.
    """

    circuits: int
    shots: int
    executions: int
    uniform: bool

    def _batches(self, shots: np.ndarray) -> list[Batch]:
        """Each setting's shots as a sum of a few sizes that all settings share."""
        n_full, rest = np.divmod(shots, self.shots)
        sizes = np.unique(rest[rest > 0]).tolist()
        powers = [_BASE**k for k in range(32) if _BASE**k <= rest.max()]
        times = {self.shots: n_full}
        if self.uniform and len(sizes) > len(powers):  # fewer jobs: one for each digit in base 4
            times |= {power: rest // power % _BASE for power in powers}
        else:
            times |= {size: (rest == size).astype(int) for size in sizes}
        rows = np.arange(len(shots))
        return [Batch(size, rows.repeat(often)) for size, often in times.items() if often.any()]

    def _fits(self, job: list[Batch]) -> bool:
        n_circuits = sum(len(batch.rows) for batch in job)
        n_shots = sum(batch.shots * len(batch.rows) for batch in job)
        return n_circuits <= self.circuits and n_shots <= self.executions

    def split(self, shots: np.ndarray) -> list[list[Batch]]:
        """The jobs for ``shots`` of each setting."""
        jobs: list[list[Batch]] = []
        for size, rows in self._batches(np.asarray(shots, dtype=np.int64)):
            room = min(self.circuits, self.executions // size)
            for start in range(0, len(rows), room):
                batch = Batch(size, rows[start : start + room])
                if jobs and not self.uniform and self._fits([*jobs[-1], batch]):
                    jobs[-1].append(batch)
                else:
                    jobs.append([batch])
        return jobs

    def single_job(self, shots: np.ndarray) -> list[Batch]:
        """One of the jobs of `split` again, from the shots that it gives each setting."""
        if not self.uniform:
            return self._batches(shots)
        size = min(int(np.gcd.reduce(shots)), self.shots)
        return [Batch(size, np.arange(len(shots)).repeat(shots // size))]


def shots_of(job: list[Batch], n_settings: int) -> np.ndarray:
    """What a job gives each setting, shape (settings,)."""
    return np.sum([size * np.bincount(rows, minlength=n_settings) for size, rows in job], axis=0)
