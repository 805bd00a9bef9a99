"""A Qiskit circuit behind a `SamplerV2`, as a device."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from qiskit.primitives import StatevectorSampler
from qiskit.providers import BackendV2

from ..errors import InputError, check_flag, check_integer
from ..measurement.design import Design
from .batching import JobLimits, shots_of
from .protocol import Job
from .qiskit_service import Service, backend_of, noise_digest
from .qiskit_templates import Templates


class QiskitDevice:
    """Runs a circuit for each setting, along any axes and at any number of repeats.

    The gate is translated into the backend's instructions once, and never simplified: an ``id``,
    a delay or a pair of inverses runs as it stands. Its qubit k is our qubit k.

    Args:
        circuit: the process, as a `QuantumCircuit` or a gate. Final measurements are dropped.
            A transpiled circuit stays on its qubits, and counts as the one that it came from.
        sampler: any `SamplerV2`. If it has a seed, each job gets another that is drawn from it.
        backend: what to translate for; by default the sampler's, if it tells.
        layout: the backend's qubit for each of the circuit's.
        max_circuits, max_shots, max_executions: the most circuits in a job, shots of a circuit,
            and shots of a job.
        uniform_shots: give all circuits of a job the same shots, as IBM's service requires.
        retrieve: a function from a job's id to the job, for going on after a kill. By default
            IBM's ``service.job``, or the ``retrieve_job`` of the backend or its provider.

    Attributes:
        caveats: sentences on what routing did. They are warnings too, and `measure` passes them on.

    >>> from qiskit.circuit.library import XGate
    >>> from qpt_ml import measure
    >>> device = QiskitDevice(XGate(), StatevectorSampler(seed=0))
    >>> measure(device, shots=10, inputs=[[0, 0, 1]], axes=["Z"], repeats=[1, 2]).values.tolist()
    [[0.0, 10.0], [10.0, 0.0]]
    """

    any_axes = True
    any_repeats = True

    def __init__(
        self,
        circuit: Any,
        sampler: Any,
        *,
        backend: Any = None,
        layout: Sequence[int] | None = None,
        max_circuits: int = 1000,
        max_shots: int = 100_000,
        max_executions: int = 5_000_000,
        uniform_shots: bool = True,
        retrieve: Callable[[str], Any] | None = None,
    ) -> None:
        if not callable(getattr(sampler, "run", None)) or isinstance(sampler, BackendV2):
            raise InputError(
                f"sampler: got {type(sampler).__name__}. Give a SamplerV2; for a backend, "
                "qiskit.primitives.BackendSamplerV2(backend=backend)."
            )
        self._sampler = sampler
        self._backend = backend_of(sampler) if backend is None else backend
        has_places = not isinstance(sampler, StatevectorSampler)
        self._templates = Templates(circuit, self._backend, layout, has_places)
        self.n_qubits = len(self._templates.gate.inputs)
        self._service = Service(sampler, retrieve, self.n_qubits, self._templates.digest)

        executions = check_integer("max_executions", max_executions)
        circuits = check_integer("max_circuits", max_circuits)
        # A backend takes one number of shots a job, and a seed would serve each number anew.
        needs_uniform = self._service.calls_backend or self._service.seeds.are_fixed
        self._limits = JobLimits(
            circuits=min(circuits, getattr(self._backend, "max_circuits", None) or circuits),
            shots=min(check_integer("max_shots", max_shots), executions),
            executions=executions,
            uniform=check_flag("uniform_shots", uniform_shots) or needs_uniform,
        )
        # `submit` would pass by the `run` or the `sample` of a subclass.
        is_plain = (type(self).run, type(self).sample) == (QiskitDevice.run, QiskitDevice.sample)
        self.queues_jobs = not self._service.is_local and is_plain
        self.caveats = tuple(self._templates.caveats)
        for caveat in self.caveats:
            warnings.warn(caveat, stacklevel=2)

    @property
    def provenance(self) -> dict[str, Any]:
        """See `Device`."""
        return {
            "kind of device": "QiskitDevice",
            "circuit": self._templates.digest,
            "backend": getattr(self._backend, "name", None),
            "layout": list(self._templates.gate.inputs),
            "noise model": noise_digest(self._sampler),
        }

    def draw_fresh_noise(self, shots_taken: int) -> None:
        """Leave the seeds that gave the ``shots_taken`` of an earlier run."""
        self._service.seeds.branch(shots_taken)

    def check_runnable(self, settings: Design) -> None:
        """Refuse settings that no circuit can give."""
        self._templates.check(settings)

    def jobs(self, shots: np.ndarray) -> list[np.ndarray]:
        """The shots of each setting in each job."""
        return [shots_of(job, len(shots)) for job in self._limits.split(shots)]

    def submit(self, settings: Design, shots: np.ndarray) -> Job:
        """Send one of `jobs`, with a pub for each number of shots and of repeats."""
        self.check_runnable(settings)
        pubs, rows_of_pubs = [], []
        for batch in self._limits.single_job(np.asarray(shots, dtype=np.int64)):
            lengths = settings.repeats[batch.rows]
            for repeats in np.unique(lengths).tolist():
                rows = batch.rows[lengths == repeats]
                angles = self._templates.angles(settings.take(torch.from_numpy(rows)))
                pubs.append((self._templates.circuit(repeats), angles, batch.shots))
                rows_of_pubs.append(rows.tolist())
        return self._service.send(pubs, rows_of_pubs, settings.n_settings)

    def retrieve(self, ticket: dict[str, Any]) -> Job:
        """The job that had this ticket."""
        return self._service.fetch(ticket)

    def run(self, settings: Design, shots: np.ndarray) -> np.ndarray:
        """Counts of shape (settings, d). All jobs are sent before any is waited for."""
        jobs = [self.submit(settings, part) for part in self.jobs(shots)]
        counts = np.zeros((settings.n_settings, settings.n_outcomes), dtype=np.int64)
        for job in jobs:
            counts += job.counts()
        return counts

    def sample(self, settings: Design, shots: np.ndarray) -> list[np.ndarray]:
        """For each setting, bits of shape (shots, n). It suits a register of any width."""
        wanted = np.broadcast_to(shots, settings.n_settings)
        jobs = [self.submit(settings, part) for part in self.jobs(wanted)]
        none = [np.empty((0, self.n_qubits), dtype=np.uint8)] * settings.n_settings
        return [np.concatenate(x) for x in zip(none, *(job.bits() for job in jobs), strict=True)]
