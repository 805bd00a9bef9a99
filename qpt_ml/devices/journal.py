"""Running settings on a device, with the counts saved after every job."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError, listing
from ..io.files import PathLike, read_json, write_json, write_text
from ..io.sheets import own_states, read_sheet, sheet_text
from ..measurement.counts import Counts
from ..measurement.design import Design
from ..measurement.states import Bloch
from .protocol import Device

FORMAT_VERSION = 1


def open_folder(folder: PathLike, plan: dict[str, Any], states: tuple[Bloch, ...]) -> Path:
    """Record what a folder's counts are for, or check that they are for the same."""
    place, plan = Path(folder), {"format_version": FORMAT_VERSION, **plan}
    if (place / "plan.json").exists():
        stored = read_json(place / "plan.json")
        differing = [k for k in plan if not isinstance(stored, dict) or stored.get(k) != plan[k]]
        if differing:
            raise InputError(
                f"{place} was started with another {listing(differing, 'and')}; see its plan.json. "
                "Use the same options, or a new folder."
            )
    elif (place / "counts.csv").exists() or any(place.glob("round*.csv")):
        raise InputError(f"{place} holds counts that are not from this plan. Use a new folder.")
    else:
        if own_states(states):
            write_json(place / "states.json", own_states(states))
        write_json(place / "plan.json", plan)
    return place


def _job(device: Device, design: Design, shots: np.ndarray, sheet: Path | None) -> Tensor:
    try:
        answer = device.run(design, shots)
    except InputError:
        raise
    except Exception as error:  # the user's code, or their service
        cure = f"The counts so far are in {sheet.parent}: run again to go on." if sheet else ""
        cure = cure or "Give a folder to keep the counts of the jobs that succeed."
        raise InputError(f"device: a job failed with {error!r}. {cure}") from error
    try:
        counts = Counts(design, torch.from_numpy(np.array(answer, dtype=np.float64)))
    except (TypeError, ValueError) as error:
        raise InputError(f"device: returned bad {error}") from error
    if counts.intensities:
        raise InputError("device: returned fractions. Return whole counts of shots.")
    return counts.values


def collect(device: Device, design: Design, shots: Tensor, sheet: Path | None) -> Tensor:
    """Counts for ``shots`` of each setting, asking only for those that ``sheet`` lacks."""
    counts = torch.zeros(design.n_settings, design.n_outcomes, dtype=torch.float64)
    if sheet is not None:
        counts = read_sheet(sheet, design)
    missing = (shots - counts.sum(1).long()).clamp(min=0).numpy()
    for job in getattr(device, "jobs", lambda whole: [whole])(missing) if missing.any() else ():
        rows = torch.from_numpy(job.nonzero()[0])
        counts[rows] += _job(device, design.take(rows), job[job > 0], sheet)
        if sheet is not None:
            write_text(sheet, sheet_text(design, shots, counts))
    return counts
