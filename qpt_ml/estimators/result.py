"""A fitted channel with its figures, as plain data that a report can draw."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..channels.diamond import diamond_distance
from ..channels.representations import choi_to_chi, choi_to_ptm
from ..measurement.counts import Counts
from ..measurement.goodness import GoodnessOfFit

_QUICK_DIAMOND_QUBITS = 2
Interval = tuple[float, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class ChannelResult:
    """The fields of a `Reconstruction`."""

    method: str
    n_qubits: int
    n_settings: int
    shots: int | None
    process_fidelity: float | None = None
    process_fidelity_interval: Interval | None = None
    process_fidelity_corrected: float | None = None
    average_gate_fidelity: float | None = None
    average_gate_fidelity_interval: Interval | None = None
    interval_method: str | None = None
    coherent_infidelity: float | None = None
    incoherent_infidelity: float | None = None
    pauli_errors: dict[str, float] | None = None
    unitarity: float
    converged: bool
    goodness_of_fit: GoodnessOfFit
    readout: dict[str, Any] | None
    provenance: dict[str, str]
    warnings: list[str]

    choi: np.ndarray = field(repr=False)
    ptm_interval: np.ndarray | None = field(repr=False)
    target: np.ndarray | None = field(repr=False)
    counts: Counts = field(repr=False)
    probabilities: np.ndarray = field(repr=False)

    @property
    def ptm(self) -> np.ndarray:
        """The Pauli transfer matrix."""
        return choi_to_ptm(self.choi).numpy()

    @property
    def chi(self) -> np.ndarray:
        """The χ matrix, with trace 1."""
        return choi_to_chi(self.choi).numpy()

    @cached_property
    def diamond_distance(self) -> float | None:
        """To the target, for up to 2 qubits, solved on first use. The function reaches 3."""
        if self.target is None or self.n_qubits > _QUICK_DIAMOND_QUBITS:
            return None
        return diamond_distance(self.choi, self.target)
