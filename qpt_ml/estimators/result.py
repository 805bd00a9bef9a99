"""The result of a reconstruction, and its files."""

from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..channels.diamond import diamond_distance
from ..channels.representations import choi_to_chi, choi_to_ptm
from ..errors import InputError
from ..io.files import PathLike, write_array, write_json
from ..io.interop import to_qiskit, to_qutip
from ..measurement.counts import Counts
from ..measurement.goodness import GoodnessOfFit

FORMAT_VERSION = 1
_QUICK_DIAMOND_QUBITS = 2
_FILES = ("choi.npy", "ptm_interval.npy", "result.json", "report.html")
Interval = tuple[float, float]


def check_free(folder: PathLike) -> None:
    """Refuse a folder that holds a result."""
    if any((Path(folder) / name).exists() for name in _FILES):
        raise InputError(f"{folder} already holds a result. Choose another, or add --overwrite.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Reconstruction:
    """A physical channel estimated from counts. docs/reconstruct.md explains each field."""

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

    def to_qiskit(self) -> Any:
        """The channel as a `qiskit.quantum_info.Choi`, in Qiskit's qubit order."""
        return to_qiskit(self.choi)

    def to_qutip(self) -> Any:
        """The channel as a QuTiP superoperator."""
        return to_qutip(self.choi)

    def to_dict(self) -> dict[str, Any]:
        """The content of ``result.json``: everything but the arrays."""
        content = {item.name: getattr(self, item.name) for item in fields(self) if item.repr}
        content = {k: list(x) if isinstance(x, tuple) else x for k, x in content.items()}
        content["goodness_of_fit"] = asdict(self.goodness_of_fit)
        versions = {"format_version": FORMAT_VERSION, "qpt_ml_version": __version__}
        return {**versions, **content, "diamond_distance": self.diamond_distance}

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write ``choi.npy``, ``result.json`` and ``report.html`` with its figures."""
        from ..report.page import write_report

        place = Path(folder)
        if not overwrite:
            check_free(place)
        write_array(place / "choi.npy", self.choi)
        if self.ptm_interval is None:
            (place / "ptm_interval.npy").unlink(missing_ok=True)
        else:
            write_array(place / "ptm_interval.npy", self.ptm_interval)
        write_json(place / "result.json", self.to_dict())
        write_report(self, place)
