"""A Qiskit circuit behind a `SamplerV2`, as a device."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import ParameterVector

from ..errors import InputError, check_flag, check_integer
from ..measurement.design import Design
from ..measurement.states import polar_angles

_TO_Z = np.array([[math.pi / 2, math.pi], [math.pi / 2, math.pi / 2], [0, 0]])  # θ, λ for X, Y, Z
_BASE = 4
_REGISTER = "qpt_ml"


def _gate_alone(circuit: QuantumCircuit) -> QuantumCircuit:
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(f"circuit: got {type(circuit).__name__}. Give a QuantumCircuit.")
    if circuit.parameters:
        raise InputError("circuit: has free parameters. Assign them first.")
    return circuit.remove_final_measurements(inplace=False)


def setting_template(circuit: QuantumCircuit) -> tuple[QuantumCircuit, ParameterVector]:
    """The circuit between a preparation and a measurement that `setting_angles` fills in.

    Barriers keep a transpiler from merging the three. Qubit k is measured into bit k.
    """
    template = _gate_alone(circuit).copy_empty_like()
    n, angles = template.num_qubits, ParameterVector("setting", 4 * template.num_qubits)
    template.add_register(bits := ClassicalRegister(n, _REGISTER))
    for qubit in range(n):
        template.u(angles[4 * qubit], angles[4 * qubit + 1], 0, qubit)
    template.barrier()
    template.compose(_gate_alone(circuit), inplace=True)
    template.barrier()
    for qubit in range(n):
        template.u(angles[4 * qubit + 2], 0, angles[4 * qubit + 3], qubit)
    template.measure(range(n), bits)
    return template, angles


def setting_angles(settings: Design) -> np.ndarray:
    """The template's angles for each setting, shape (settings, 4n)."""
    inputs = np.array([polar_angles(state) for state in settings.states])
    parts = inputs[settings.preparations.numpy()], _TO_Z[settings.bases.numpy()]
    return np.concatenate(parts, -1).reshape(settings.n_settings, -1)


class QiskitDevice:
    """Runs a circuit for each setting. Its qubit k is our qubit k.

    One parametrised circuit is transpiled once, so all settings use the same qubits and gates.

    Args:
        circuit: the process. Final measurements are dropped.
        sampler: any `SamplerV2`.
        backend: what to transpile for; by default the sampler's, if it tells.
        layout: the backend's qubits to use.
        max_circuits, max_shots, max_executions: the most circuits in a job, shots of a circuit,
            and shots of a job.
        uniform_shots: give all circuits of a job the same shots, as IBM's service requires.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        sampler: Any,
        *,
        backend: Any = None,
        layout: Sequence[int] | None = None,
        max_circuits: int = 1000,
        max_shots: int = 100_000,
        max_executions: int = 5_000_000,
        uniform_shots: bool = True,
    ) -> None:
        template, self._angles = setting_template(circuit)
        self.n_qubits, self._sampler = template.num_qubits, sampler
        self._max_circuits = check_integer("max_circuits", max_circuits)
        self._max_executions = check_integer("max_executions", max_executions)
        self._max_shots = min(check_integer("max_shots", max_shots), self._max_executions)
        self._uniform = check_flag("uniform_shots", uniform_shots)
        if backend is None:  # IBM's samplers have the method, and Aer's the attribute
            backend = (
                sampler.backend()
                if hasattr(sampler, "backend")
                else getattr(sampler, "_backend", None)
            )
        if backend is not None:
            template = transpile(
                template, backend, initial_layout=layout, optimization_level=1, seed_transpiler=0
            )
        self._template = template

    def _levels(self, shots: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Shots as a sum of a few sizes: each size, and how often each setting runs at it."""
        full, rest = np.divmod(shots, self._max_shots)
        sizes = np.unique(rest[rest > 0])
        places = [_BASE**k for k in range(32) if _BASE**k <= rest.max()]
        if self._uniform and len(sizes) > len(places):
            levels = [(place, rest // place % _BASE) for place in places]
        else:
            levels = [(int(size), (rest == size).astype(int)) for size in sizes]
        return [level for level in [(self._max_shots, full), *levels] if level[1].any()]

    def _batches(self, shots: np.ndarray) -> list[list[tuple[int, np.ndarray]]]:
        """Jobs, each a list of pubs: their shots, and the setting of each of their circuits."""
        jobs: list[list[tuple[int, np.ndarray]]] = []
        for size, repeats in self._levels(np.asarray(shots, dtype=np.int64)):
            rows = np.repeat(np.arange(len(repeats)), repeats)
            room = min(self._max_circuits, self._max_executions // size)
            for part in np.split(rows, range(room, len(rows), room)):
                joined = [*(jobs[-1] if jobs else ()), (size, part)]
                fits = sum(len(r) for _, r in joined) <= self._max_circuits
                fits &= sum(s * len(r) for s, r in joined) <= self._max_executions
                if jobs and fits and not self._uniform:
                    jobs[-1] = joined
                else:
                    jobs.append([(size, part)])
        return jobs

    def jobs(self, shots: np.ndarray) -> list[np.ndarray]:
        """The shots of each setting in each job."""
        return [
            np.sum([size * np.bincount(rows, minlength=len(shots)) for size, rows in job], axis=0)
            for job in self._batches(shots)
        ]

    def run(self, settings: Design, shots: np.ndarray) -> np.ndarray:
        """Counts of shape (settings, d)."""
        angles, n = setting_angles(settings), self.n_qubits
        counts = np.zeros((settings.n_settings, 2**n), dtype=np.int64)
        for job in self._batches(shots):
            pubs = [
                (self._template, {tuple(self._angles): angles[rows]}, size) for size, rows in job
            ]
            for (_, rows), result in zip(job, self._sampler.run(pubs).result(), strict=True):
                bits = result.data[_REGISTER].to_bool_array(order="little")
                np.add.at(counts, (rows[:, None], bits @ (1 << np.arange(n)[::-1])), 1)
        return counts
