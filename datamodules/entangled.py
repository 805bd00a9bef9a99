"""A simulated laboratory for entanglement-assisted tomography."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from qpt_ml.channels.arrays import kron
from qpt_ml.channels.families import haar_unitaries
from qpt_ml.channels.processes import xxz_evolution
from qpt_ml.errors import check_memory, check_number
from qpt_ml.seeding import generator

from .base import ProcessDataModule


class Bench(NamedTuple):
    """What happens to an input: the unitary error of its preparation, the process, and noise."""

    preparation: Tensor
    process: Tensor
    incoherent: float
    readout: float


class EntangledDataModule(ProcessDataModule):
    """The process with the errors around it. The model chooses the inputs and the shots.

    Args:
        process: a unitary, a gate name, or a ``.npy`` or ``.qasm`` file.
        coherent: each system qubit is prepared turned by this angle, about a fixed random axis.
        crosstalk: neighbouring system qubits are prepared with an Rzz by this angle.
        incoherent: the share of each prepared state that is white noise.
        readout: the probability that a measured bit is flipped.
        seed: of those axes.

    Example:
        >>> from qpt_ml.datamodules.entangled import EntangledDataModule
        >>> EntangledDataModule(process="cz", coherent=0.45).batch().preparation.shape
        torch.Size([4, 4])
    """

    sees_phase = False

    def __init__(
        self,
        *,
        process: Any,
        coherent: float = 0.0,
        crosstalk: float = 0.0,
        incoherent: float = 0.0,
        readout: float = 0.0,
        seed: int = 0,
    ) -> None:
        super().__init__(process)
        assert self.process is not None
        n = self.n_qubits
        check_memory(f"model=veapt on {n} qubits", 1024 * 4**n, "Use model=vqc.")
        angle = check_number("data.coherent", coherent, -4, 4)
        axes = haar_unitaries(1, n, generator(seed, "preparation"))
        phases = torch.exp(0.5j * angle * torch.tensor([-1, 1], dtype=torch.float64))
        coupled = xxz_evolution(n, check_number("data.crosstalk", crosstalk, -4, 4) / 2, 0, 1, 0)
        self._bench = Bench(
            coupled @ kron(axes * phases @ axes.mH),
            self.process,
            check_number("data.incoherent", incoherent, 0, 1),
            check_number("data.readout", readout, 0, 0.5),
        )

    def batch(self) -> Bench:
        """The same bench in every round."""
        return self._bench

    def advice(self) -> str:
        """Noise keeps the cost above the tolerance."""
        return "Noise puts a floor under the cost, which model.mitigate=true measures."
