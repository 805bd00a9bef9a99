"""Tomography designs, and running one on a device."""

from typing import Any

import torch

from ..errors import InputError, check_integer, check_memory
from ..io.counts_table import MAX_ENTRIES
from ..io.files import PathLike
from ..io.tables import MAX_ROWS
from ..measurement.counts import Counts
from ..measurement.design import Design
from ..measurement.states import input_states
from ..seeding import generator
from .journal import collect, open_folder
from .protocol import Device, check_device


def tomography_design(n_qubits: int, inputs: Any, n_settings: int | None, seed: int) -> Design:
    """Every setting, or ``n_settings`` of them at random."""
    states = input_states(inputs)
    size = (3 * len(states)) ** n_qubits
    if n_settings is not None:
        size = check_integer("settings", n_settings, high=size)
    if size << n_qubits > MAX_ENTRIES or size > MAX_ROWS:
        raise InputError(
            f"{size:,} settings of {n_qubits} qubits are more than a counts file may hold. Ask "
            "for a random subset of the settings."
        )
    check_memory("the design", 256 * size * n_qubits, "Ask for fewer settings.")
    return Design.random(n_qubits, states, size, generator(seed, "design"))


def measure(
    device: Device,
    *,
    shots: int = 1000,
    inputs: Any = "standard",
    settings: int | None = None,
    seed: int = 0,
    folder: PathLike | None = None,
) -> Counts:
    """Run a tomography design on a device, for `reconstruct`.

    Args:
        shots: per setting.
        inputs: ``standard``, ``pauli``, ``sic``, or Bloch vectors.
        settings: run only this many, picked at random by ``seed``.
        folder: where ``counts.csv`` grows as jobs finish. A second call goes on from it.
    """
    design = tomography_design(check_device(device), inputs, settings, seed)
    planned = torch.full((design.n_settings,), check_integer("shots", shots, high=10**12))
    sheet = None
    if folder is not None:
        plan = {"qubits": design.n_qubits, "settings": design.n_settings, "seed": seed}
        plan["inputs"] = [list(state) for state in design.states]  # type: ignore[assignment]
        sheet = open_folder(folder, plan, design.states) / "counts.csv"
    counts = collect(device, design, planned, sheet)
    return Counts(design, counts, source={"name": type(device).__name__})
