"""The result of a reconstruction, and its files."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError
from ..estimators.result import ChannelResult
from ..io.files import PathLike, write_array, write_json
from ..io.interop import to_qiskit, to_qutip

FORMAT_VERSION = 1
_FILES = ("choi.npy", "ptm_interval.npy", "result.json", "report.html")


def check_free(folder: PathLike) -> None:
    """Refuse a folder that holds a result."""
    if any((Path(folder) / name).exists() for name in _FILES):
        raise InputError(f"{folder} already holds a result. Choose another, or add --overwrite.")


class Reconstruction(ChannelResult):
    """A physical channel estimated from counts. docs/reconstruct.md explains each field."""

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
