"""The result of a reconstruction."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from .. import __version__
from .goodness import GoodnessOfFit

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Reconstruction:
    """A physical channel estimated from counts. docs/reconstruct.md explains each field."""

    choi: np.ndarray
    method: str
    n_qubits: int
    n_settings: int
    shots: int | None
    process_fidelity: float | None
    average_gate_fidelity: float | None
    unitarity: float
    converged: bool
    goodness_of_fit: GoodnessOfFit
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The content of ``result.json``: every field but the Choi matrix."""
        content = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        content["goodness_of_fit"] = asdict(self.goodness_of_fit)
        return {"format_version": FORMAT_VERSION, "qpt_ml_version": __version__, **content}
