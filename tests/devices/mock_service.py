"""A paid service whose jobs are files, so that they outlive the process that sent them.

As a script it starts an estimate whose second round never returns.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from qiskit.circuit.library import CXGate
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Statevector

import qpt_ml


class Job:
    def __init__(self, service, name):
        self.service, self.name = service, name
        self.stored = json.loads((service.folder / name).read_text())

    def job_id(self):
        return self.name

    def status(self):
        return self.service.statuses.get(self.name, "DONE")

    def result(self):
        self.service.events.append("wait")
        self.service.before_result(self.name)
        if self.status() != "DONE":
            raise RuntimeError(f"no result: {self.status()}")
        pubs = []
        for outcomes in self.stored["outcomes"]:
            bits = BitArray(np.array(outcomes, np.uint8)[..., None], self.stored["bits"])
            pubs.append(SamplerPubResult(DataBin(qpt_ml=bits, shape=bits.shape)))
        return PrimitiveResult(pubs)


class Service:
    def __init__(self, folder, before_result=lambda name: None):
        self.folder, self.before_result = Path(folder), before_result
        self.folder.mkdir(exist_ok=True)
        self.events, self.statuses = [], {}

    def job(self, name):
        return Job(self, name)

    def billed(self):
        jobs = [json.loads(file.read_text()) for file in self.folder.iterdir()]
        return sum(np.size(outcomes) for job in jobs for outcomes in job["outcomes"])


class Sampler:
    """Keeps its service where IBM's sampler does."""

    def __init__(self, service):
        self._service = service

    def run(self, pubs):
        number = len(list(self._service.folder.iterdir()))
        rng, outcomes = np.random.default_rng(number), []
        for pub in map(SamplerPub.coerce, pubs):
            bare = pub.circuit.remove_final_measurements(inplace=False)
            states = [Statevector(bound) for bound in pub.parameter_values.bind_all(bare)]
            drawn = [rng.choice(x.dim, pub.shots, p=x.probabilities()) for x in states]
            outcomes.append(np.array(drawn).tolist())
        stored = {"bits": bare.num_qubits, "outcomes": outcomes}
        (self._service.folder / f"id{number}").write_text(json.dumps(stored))
        self._service.events.append("send")
        return self._service.job(f"id{number}")


def estimate(service, folder):
    device = qpt_ml.QiskitDevice(CXGate(), Sampler(service))
    return qpt_ml.estimate_fidelity(device, "cnot", shots=700, folder=folder)


if __name__ == "__main__":
    folder = Path(sys.argv[2])

    def hang(name):
        if (folder / "round2.jobs.json").exists():
            print("waiting", flush=True)
            time.sleep(120)

    estimate(Service(sys.argv[1], hang), folder)
