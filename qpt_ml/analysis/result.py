"""The result of a reconstruction, and its files."""

from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

import torch

from .. import __version__
from ..channels.error_budget import as_unitary
from ..errors import InputError
from ..estimators.result import ChannelResult
from ..io import noise_models
from ..io.files import PathLike, write_array, write_json
from ..io.interop import to_qiskit, to_qutip
from ..report.figures_of_merit import Row, figures_of_merit

FORMAT_VERSION = 1
_FILES = ("choi.npy", "ptm_interval.npy", "result.json", "report.html")


def check_free(folder: PathLike) -> None:
    """Refuse a folder that holds a result."""
    if any((Path(folder) / name).exists() for name in _FILES):
        raise InputError(f"{folder} already holds a result. Choose another, or add --overwrite.")


def as_plain(value: Any) -> Any:
    """Dataclasses and tuples, however nested, as the dictionaries and lists of JSON."""
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, dict):
        return {key: as_plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(part) for part in value]
    return value


class Reconstruction(ChannelResult):
    """A physical channel estimated from counts. docs/reconstruct.md explains each field.

    Quote ``estimates["process_fidelity"]``, a value with its own interval. ``process_fidelity``
    is that of the fitted channel, which positivity biases low near a unitary.

    >>> import qpt_ml
    >>> noisy = qpt_ml.ptm_to_choi([[1, 0, 0, 0], [0, 0.9, 0, 0], [0, 0, 0.9, 0], [0, 0, 0, 0.9]])
    >>> result = qpt_ml.reconstruct(qpt_ml.measure(qpt_ml.SimulatedDevice(noisy)), target="id")
    >>> fidelity = result.estimates["process_fidelity"]
    >>> fidelity.low < 0.925 < fidelity.high, result.choi.shape
    (True, (4, 4))
    """

    def to_qiskit(self) -> Any:
        """The channel as a `qiskit.quantum_info.Choi`, in Qiskit's qubit order."""
        return to_qiskit(self.choi)

    def to_qutip(self) -> Any:
        """The channel as a QuTiP superoperator."""
        return to_qutip(self.choi)

    def _gate(self) -> Any:
        """The unitary that an exported error follows."""
        unitary = None if self.target is None else as_unitary(torch.from_numpy(self.target))
        if unitary is None:
            raise InputError(
                "target: an error is what follows an ideal gate. Reconstruct with a unitary target."
            )
        return unitary

    def to_qiskit_noise(self) -> Any:
        """The Aer `QuantumError` that, after the target, gives this channel. Qubit k stays k."""
        return noise_models.to_qiskit_noise(self.choi, self._gate())

    def to_stim(self) -> Any:
        """A `stim.Circuit` of the Pauli twirl of the error after the target. Qubit k stays k."""
        return noise_models.to_stim(self.choi, self._gate())

    def to_dict(self) -> dict[str, Any]:
        """The content of ``result.json``: everything but the arrays."""
        content = {item.name: getattr(self, item.name) for item in fields(self) if item.repr}
        versions = {"format_version": FORMAT_VERSION, "qpt_ml_version": __version__}
        slow = {"diamond_distance": self.diamond_distance, "shot_noise": self.shot_noise}
        return versions | as_plain(content) | slow

    def _rows(self) -> list[Row]:
        """The table that the terminal and the report show."""
        return figures_of_merit(self)

    def _write_page(self, folder: Path) -> None:
        from ..report.page import write_report

        write_report(self, self._rows(), folder)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write ``choi.npy``, ``result.json`` and ``report.html`` with its figures."""
        place = Path(folder)
        if not overwrite:
            check_free(place)
        write_array(place / "choi.npy", self.choi)
        if self.ptm_interval is None:
            (place / "ptm_interval.npy").unlink(missing_ok=True)
        else:
            write_array(place / "ptm_interval.npy", self.ptm_interval)
        write_json(place / "result.json", self.to_dict())
        self._write_page(place)
