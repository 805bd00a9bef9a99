"""Variational process tomography (Xue et al., Phys. Rev. A 105, 032427)."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import torch
from torch import Tensor

from qpt_ml.circuits.ansatz import Ansatz
from qpt_ml.circuits.cost import Task
from qpt_ml.circuits.module import VariationalCircuit
from qpt_ml.circuits.pairs import StatePairs
from qpt_ml.circuits.search import Ranks, Search, Trials
from qpt_ml.contracts import Finished
from qpt_ml.report.summary import Summary

from .base import QPTModule


class _RoundAsStep(torch.optim.Optimizer):
    """Makes a round of the search one of Lightning's steps. The search has its own optimisers."""

    def __init__(self, circuit: VariationalCircuit) -> None:
        super().__init__(circuit.parameters(), {})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        return closure and closure()


class VQC(QPTModule):
    """A `VariationalCircuit` that learns a unitary.

    One training step is a whole round of trials, so Lightning's cost per step is paid once a
    round. The circuit is always the best one so far, and fitting stops once validation is met.
    A batch is (inputs, outputs), each of shape (states, d), or what our DataModules yield.
    docs/circuits.md lists the options; None picks a value to suit ``shots``.

    Attributes:
        circuit: the estimate.
        spent: the circuits and shots that hardware would have run.
        met: whether validation is met.
    """

    kind = "vqc"
    _OPTIMIZERS = ("lbfgs", "adam")  # for exact costs, and for measured ones
    _TOLERANCE = 3e-7

    def __init__(
        self,
        *,
        n_qubits: int,
        depth: int | None = None,
        max_depth: int = 32,
        entangler: str = "canonical",
        pattern: str = "brickwork",
        phase: bool = True,
        engine: str = "auto",
        precision: str = "single",
        trials: int | None = None,
        warm_start: bool = True,
        optimizer: str | None = None,
        iterations: int | None = None,
        tolerance: float | None = None,
        shots: int | None = None,
        seed: int = 0,
    ) -> None:
        options = {k: v for k, v in locals().items() if k not in ("self", "__class__")}
        super().__init__()
        self.save_hyperparameters(options, logger=False)
        self.automatic_optimization = False
        self.circuit = VariationalCircuit(
            n_qubits,
            0,
            entangler=entangler,
            pattern=pattern,
            phase=phase,
            engine=engine,
            precision=precision,
        )
        measured = shots is not None
        noise = 3 / max(shots, 3) if isinstance(shots, int | float) else 0
        self.search = Search(
            layout=self.circuit.ansatz,
            engine=self.circuit.engine,
            depth=depth,
            max_depth=max_depth,
            trials=(1 if measured else 8) if trials is None else trials,
            warm_start=warm_start,
            optimizer=optimizer or self._OPTIMIZERS[measured],
            iterations=iterations,
            tolerance=max(self._TOLERANCE, noise) if tolerance is None else tolerance,
            shots=shots,
            seed=seed,
        )
        self.rounds, self.met = 0, False
        self.spent = torch.zeros(2, dtype=torch.float64)
        self.best: Trials | None = None
        self.trials = Trials(self.circuit.ansatz, self.circuit.angles.detach()[None].clone())

    def forward(self, states: Tensor) -> Tensor:
        """The predicted outputs of states of shape (..., d)."""
        return self.circuit.evolve(states)

    def unitary(self) -> Tensor:
        """The estimate of U, in double precision."""
        return self.circuit.matrix()

    def committee(self, states: Tensor) -> Tensor:
        """The predictions of the last round's trials, shape (trials, states, d)."""
        angles = self.trials.angles.to(states.device)
        return self.circuit.engine.evolve(self.trials.ansatz, angles, states)

    def gradient_norms(self, states: Tensor, labels: Tensor) -> Tensor:
        """For each state, the length of the gradient of its loss if ``labels`` were true."""
        circuit = self.circuit
        return circuit.engine.gradient_norms(circuit.ansatz, circuit.angles, states, labels)

    def _ranks(self) -> Ranks:
        if self.trainer.world_size == 1:
            return Ranks()
        return Ranks(self.global_rank, self.trainer.world_size, self.trainer.strategy.all_gather)

    def _task(self, batch: Any) -> Task:
        return batch if isinstance(batch, Task) else Task(StatePairs(*batch))

    def assess(self, batch: Any) -> tuple[float, bool]:
        """The circuit's validation error on other data, and whether that is good enough."""
        angles = self.circuit.angles.detach().cpu().double()[None]
        return self.search.assess(
            self._task(batch), self.best or Trials(self.circuit.ansatz, angles)
        )

    def _round(self, batch: Any) -> None:
        task = self._task(batch)
        outcome = self.search.run_round(task, self.rounds, self.best, self._ranks())
        self.rounds, self.met = self.rounds + 1, outcome.met
        self.trials, self.best = outcome.trials, outcome.best
        self.spent = self.spent + outcome.spent
        self.circuit.reshape(outcome.best.ansatz, outcome.best.angles[0])
        figures = {"depth": float(outcome.best.ansatz.depth), "train/loss": outcome.loss}
        if task.validation is not None:
            figures["val/error"] = outcome.error
        self.log_dict(figures, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)

    def training_step(self, batch: Any) -> None:
        """One round of the search."""
        self.optimizers().step(closure=lambda: self._round(batch))  # type: ignore[union-attr]
        self.trainer.should_stop |= self.met

    def on_train_start(self) -> None:
        """A resumed search that was met has nothing left to do."""
        self.trainer.should_stop |= self.met and self.trainer.ckpt_path is not None

    def report(self, run: Finished) -> Summary:
        """The circuit's files, its validation, and its score if the process is known."""
        from .vqc_report import report

        return report(run)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """See `training_step`."""
        return _RoundAsStep(self.circuit)

    def get_extra_state(self) -> dict[str, Any]:
        """The state of the search, as tensors and plain values."""
        return {
            "rounds": self.rounds,
            "met": self.met,
            "spent": self.spent,
            "best": self.best and self.best.points,
            "trials": {"ansatz": asdict(self.trials.ansatz), "points": self.trials.points},
            "ansatz": asdict(self.circuit.ansatz),
        }

    def set_extra_state(self, state: dict[str, Any]) -> None:
        """The inverse of `get_extra_state`."""
        self.rounds, self.met, self.spent = state["rounds"], state["met"], state["spent"]
        points = state["best"]
        self.best = None if points is None else Trials(Ansatz(**state["ansatz"]), points)
        self.trials = Trials(Ansatz(**state["trials"]["ansatz"]), state["trials"]["points"])
