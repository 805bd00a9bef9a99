"""Estimates from a device, or from sheets that a laboratory fills in."""

import hashlib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..channels.arrays import as_square
from ..devices.journal import collect, open_folder
from ..devices.protocol import Device, check_device
from ..devices.simulated import MAX_STATE_QUBITS
from ..errors import InputError, check_choice, check_flag, check_integer, check_number
from ..io.counts import read_counts
from ..io.files import PathLike, write_text
from ..io.sheets import arrange, own_states, read_sheet, sheet_text
from ..io.targets import check_unitary, read_matrix
from ..measurement.counts import Counts
from ..measurement.design import Design
from .optimal import Optimal
from .quantity import Quantity, gate_fidelity, pauli_sum, state_fidelity
from .strategy import Budget, Estimate, Strategy

STRATEGIES = ("optimal", "adaptive", "uniform")


@lru_cache(maxsize=8)
def _cached(data: bytes, shape: tuple[int, ...], paper: bool) -> Quantity:
    """One object for each target, so that its tuned weights are found once."""
    target = torch.from_numpy(np.frombuffer(data, np.complex128).reshape(shape).copy())
    if target.ndim == 1:
        return state_fidelity(target)
    return gate_fidelity(target, paper)


def fidelity_quantity(target: Any, n_qubits: int | None, strategy: str) -> Quantity:
    """The fidelity to a unitary or a state vector, on the inputs that ``strategy`` uses."""
    matrix, place = read_matrix(target, n_qubits, MAX_STATE_QUBITS, "target")
    if matrix.ndim not in (1, 2) or (n_qubits and len(matrix) != 2**n_qubits):
        size = f"of the device's {n_qubits} qubits" if n_qubits else "of qubits"
        raise InputError(
            f"{place}: shape {tuple(matrix.shape)} is not a unitary or a state {size}."
        )
    if matrix.ndim == 2:
        check_unitary(as_square(matrix, place, 2), place)
    return _cached(matrix.numpy(force=True).tobytes(), tuple(matrix.shape), strategy != "optimal")


class _Rounds:
    """A strategy with its folder. The sheets there, replayed in order, are its whole state."""

    def __init__(
        self,
        quantity: Quantity,
        folder: PathLike | None,
        *,
        shots: int,
        strategy: str = "optimal",
        accuracy: float | None = None,
        rounds: int | None = None,
        bound: str = "modified",
        delta: float = 0.1,
        seed: int = 0,
    ) -> None:
        self.quantity, self.seed = quantity, check_integer("seed", seed, low=0)
        self.name = check_choice("strategy", strategy, STRATEGIES)
        self.budget = Budget(
            check_integer("shots", shots, high=10**8 if strategy == "adaptive" else 10**12),
            None if accuracy is None else check_number("accuracy", accuracy, 1e-9),
            None if rounds is None else check_integer("rounds", rounds),
        )
        self.rule_options = (bound, delta)
        self.start()
        self.folder = None
        if folder is not None:
            digest = hashlib.sha256((quantity.coefficients.numpy().round(7) + 0.0).tobytes())
            plan = {"target": digest.hexdigest(), "quadratic": quantity.quadratic}
            plan |= {**vars(self.budget), "strategy": strategy, "bound": bound, "delta": delta}
            self.folder = open_folder(folder, plan | {"seed": self.seed}, quantity.design.states)

    def start(self) -> Strategy:
        """The strategy before any counts."""
        if self.name == "optimal":
            return Optimal(self.quantity, self.budget, self.seed)
        from .published import Published, make_rule  # loads Numba

        rule = make_rule(self.quantity, *self.rule_options)
        return Published(self.quantity, self.budget, self.name, rule)

    def advance(self, device: Device | None) -> Estimate | tuple[Path, Design, Tensor]:
        """The estimate; or, with no device, the first sheet that lacks counts, with its plan."""
        strategy, design = self.start(), self.quantity.design
        while (shots := strategy.plan()) is not None:
            rows = shots.nonzero()[:, 0]
            sheet = self.folder and self.folder / f"round{strategy.rounds + 1}.csv"
            counts = torch.zeros(design.n_settings, design.n_outcomes, dtype=torch.float64)
            if device is not None:
                counts[rows] = collect(device, design.take(rows), shots[rows], sheet)
            else:
                assert sheet is not None
                counts[rows] = read_sheet(sheet, design.take(rows))
                if (
                    counts[rows].sum(1) < shots[rows].clamp(max=1 + (self.name != "optimal"))
                ).any():
                    return sheet, design.take(rows), shots[rows]
            strategy.record(counts)
        return strategy.estimate()

    def run(self, device: Device) -> Estimate:
        """All the rounds."""
        result = self.advance(device)
        assert isinstance(result, Estimate)
        return result


def estimate_fidelity(
    device: Device,
    target: Any,
    *,
    shots: int,
    strategy: str = "optimal",
    accuracy: float | None = None,
    rounds: int | None = None,
    bound: str = "modified",
    delta: float = 0.1,
    seed: int = 0,
    folder: PathLike | None = None,
) -> Estimate:
    """The process fidelity of a device to a gate, or the fidelity of its output to a state.

    Args:
        target: a unitary, gate name, file or Qiskit circuit; or the state vector that the device
            should make from |0…0⟩.
        shots: the budget, over all settings and rounds.
        strategy: ``optimal``; or the paper's ``adaptive`` and ``uniform``.
        accuracy: stop sooner, once half the interval is this small; for the paper's strategies,
            once its bound is.
        rounds: the most times that the device is asked. By default 3, or 10 with ``accuracy``
            or ``adaptive``.
        bound, delta: the paper's ``bernstein``, ``dichotomic`` or ``modified`` bound, and its δ.
        folder: where counts are saved as they arrive. A second call goes on from them.

    >>> from qpt_ml import SimulatedDevice, ptm_to_choi
    >>> device = SimulatedDevice(ptm_to_choi(torch.tensor([1, 0.9, 0.9, 0.9]).diag()), seed=0)
    >>> low, high = estimate_fidelity(device, "identity", shots=10_000).interval
    >>> low < 0.925 < high
    True
    """
    quantity = fidelity_quantity(target, check_device(device), strategy)
    return _Rounds(
        quantity,
        folder,
        shots=shots,
        strategy=strategy,
        accuracy=accuracy,
        rounds=rounds,
        bound=bound,
        delta=delta,
        seed=seed,
    ).run(device)


def estimate_observable(
    device: Device,
    terms: Mapping[str, float],
    *,
    quadratic: bool = False,
    folder: PathLike | None = None,
    **options: Any,
) -> Estimate:
    """Σ a ⟨P⟩ in the state that a device makes from |0…0⟩; with ``quadratic``, Σ a ⟨P⟩².

    Args:
        terms: a coefficient for each Pauli string, with qubit 0 as its first letter.
        options: those of `estimate_fidelity`. A quadratic sum uses ``adaptive`` by default.
    """
    quantity = pauli_sum(terms, check_device(device), check_flag("quadratic", quadratic))
    options.setdefault("strategy", "adaptive" if quadratic else "optimal")
    return _Rounds(quantity, folder, **options).run(device)


class FidelityExperiment:
    """`estimate_fidelity` for a laboratory with no `Device`: ask for settings, tell the counts.

    All state is in ``folder``, so an object made with the same arguments goes on after a restart.

    Args:
        options: those of `estimate_fidelity`.
    """

    def __init__(self, folder: PathLike, target: Any, **options: Any) -> None:
        quantity = fidelity_quantity(target, None, options.get("strategy", "optimal"))
        self._rounds = _Rounds(quantity, folder, **options)

    def ask(self) -> Path | None:
        """The counts file to measure and fill in next, or None once there is an estimate."""
        state = self._rounds.advance(None)
        if isinstance(state, Estimate):
            return None
        sheet, design, shots = state
        if not sheet.exists():
            write_text(sheet, sheet_text(design, shots))
        return sheet

    def tell(self, counts: Any) -> None:
        """Enter `Counts` or a counts file into the current sheet, in place of editing it."""
        state = self._rounds.advance(None)
        if isinstance(state, Estimate):
            raise InputError("tell: every round is measured already. Call estimate().")
        sheet, design, shots = state
        if not isinstance(counts, Counts):
            counts = read_counts(counts, states=own_states(design.states))
        new, old = arrange(counts, design, "tell"), read_sheet(sheet, design)
        if (new.any(1) & old.any(1) & (new != old).any(1)).any():
            raise InputError(f"tell: {sheet} has other counts for one of these settings already.")
        write_text(sheet, sheet_text(design, shots, torch.maximum(new, old)))

    def estimate(self) -> Estimate:
        """The result, once `ask` has nothing more to ask."""
        state = self._rounds.advance(None)
        if not isinstance(state, Estimate):
            raise InputError(f"{state[0]} still has settings without counts. Measure them first.")
        return state
