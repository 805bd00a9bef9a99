"""Any order or subset of qubits and any flip of outcomes, by any reader, relabels the channel.

The counts are exact, from NumPy alone: a gate that is no permutation of itself, read through a
different and lopsided error on each qubit.
"""

import itertools
import json
from functools import cache, reduce

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from qiskit import quantum_info as qi
from scipy.linalg import expm

from qpt_ml import counts_from_arrays, read_counts, reconstruct

from helpers import I2, X, Y, to_csv

SHOTS = 10**8
MISREAD = [np.array([[0.98, 0.12], [0.02, 0.88]]), np.array([[0.93, 0.01], [0.07, 0.99]])]
GATE = qi.random_unitary(4, seed=5).data

TURNS = {"x": expm(-0.25j * np.pi * X), "y": expm(-0.25j * np.pi * Y)}
INPUTS = {"0": "", "1": "xx", "+": "y", "+i": "xxx"}
ROTATIONS = {"Z": "", "X": "yyy", "Y": "x", "-X": "y", "-Y": "xxx", "-Z": "xx"}
PAULI, SIGNED = ("Z", "X", "Y"), ("-Z", "-X", "Y")
POLARISATIONS = {"0": "H", "1": "V", "+": "D", "+i": "R", "Z": "HV", "X": "DA", "Y": "RL"}


def unitary(words):
    return np.kron(*(reduce(lambda u, axis: TURNS[axis] @ u, word, I2) for word in words))


@cache
def exact_rows(has_gate, bases, misreads):
    """(inputs, bases, counts of shape (2, 2)); without the gate, basis states read in Z."""
    readout = np.kron(*MISREAD) if misreads else np.eye(4)
    rows = []
    for prep in itertools.product(INPUTS if has_gate else "01", repeat=2):
        state = (GATE if has_gate else np.eye(4)) @ unitary(map(INPUTS.get, prep))[:, 0]
        for meas in itertools.product(bases if has_gate else "Z", repeat=2):
            probabilities = readout @ abs(unitary(map(ROTATIONS.get, meas)) @ state) ** 2
            rows.append((prep, meas, np.rint(SHOTS * probabilities).astype(int).reshape(2, 2)))
    return rows


def as_written(rows, reverse_bits, invert_bits):
    rows = [(prep, meas, x.T if reverse_bits else x) for prep, meas, x in rows]
    return [(prep, meas, x.flatten()[:: -1 if invert_bits else 1]) for prep, meas, x in rows]


def long_text(rows):
    lines = [f"{' '.join(p)},{' '.join(m)},{k:02b},{x[k]}" for p, m, x in rows for k in range(4)]
    return "\n".join(["prep,meas,outcome,count", *lines])


def projector_text(rows):
    lines = ["input,projector,counts"]
    for prep, meas, counts in rows:
        analysers = itertools.product(*map(POLARISATIONS.get, meas))
        before = "".join(map(POLARISATIONS.get, prep))
        lines += [f"{before},{''.join(x)},{n}" for x, n in zip(analysers, counts, strict=True)]
    return "\n".join(lines)


def fiducial(labels, words):
    return "".join(f"G{axis}pi2:{k}" for k, label in enumerate(labels) for axis in words[label])


def pygsti_text(rows):
    gate = "Gu:0:1" if len(rows) > 4 else ""
    lines = ["## Columns = 00 count, 01 count, 10 count, 11 count"]
    for prep, meas, counts in rows:
        circuit = fiducial(prep, INPUTS) + gate + fiducial(meas, ROTATIONS)
        lines.append(f"{circuit or '{}'}@(0,1) {' '.join(map(str, counts))}")
    return "\n".join(lines)


def qiskit_text(rows, calibration=()):
    def record(counts, metadata, index):
        keyed = {f"{k:02b}"[::-1]: int(n) for k, n in enumerate(counts)}
        wrapped = {"composite_metadata": [metadata], "composite_index": [index]}
        return {"counts": keyed, "metadata": wrapped}

    records = [record(x, {"state_label": "".join(prep)[::-1]}, 0) for prep, _, x in calibration]
    for prep, meas, counts in rows:
        indices = {"p_idx": [*map([*INPUTS].index, prep)], "m_idx": [*map(PAULI.index, meas)]}
        records.append(record(counts, indices | {"clbits": [0, 1]}, 1))
    return json.dumps(records)


WRITERS = {
    "wide": (to_csv, SIGNED),
    "long": (long_text, SIGNED),
    "projectors": (projector_text, PAULI),
    "pygsti": (pygsti_text, SIGNED),
    "qiskit": (qiskit_text, PAULI),
    "arrays": (to_csv, SIGNED),
}
FIDUCIALS = {
    role: [fiducial(pair, words) or "{}" for pair in itertools.product(labels, repeat=2)]
    for role, labels, words in [("prep", INPUTS, INPUTS), ("meas", SIGNED, ROTATIONS)]
}


def expected_choi(qubits):
    """The gate on these qubits, averaged over the inputs of one that is left out."""
    choi = np.einsum("ai,bj->iajb", GATE, GATE.conj()).reshape([2] * 8)
    if len(qubits) == 2:
        return choi.transpose([2 * k + q for k in range(4) for q in qubits]).reshape(16, 16)
    kets = [unitary([word, ""])[::2, 0] for word in INPUTS.values()]
    mean_input = np.mean([np.outer(ket, ket.conj()) for ket in kets], axis=0)
    kept = "ikacjlbc,kl->iajb" if qubits == [0] else "kicaljcb,kl->iajb"
    return np.einsum(kept, choi, mean_input).reshape(4, 4)


def relabelled(counts, reverse_bits, invert_bits, qubits):
    counts = counts.with_reversed_bits() if reverse_bits else counts
    counts = counts.with_inverted_bits() if invert_bits else counts
    return counts.on_qubits(qubits)


CASES = [(reader, kind) for reader in WRITERS for kind in ("none", "file", "counts", "matrices")]


@pytest.mark.parametrize(("reader", "calibrated_by"), [*CASES, ("qiskit", "embedded")])
@settings(max_examples=5, phases=[Phase.generate])
@given(
    reverse_bits=st.booleans(),
    invert_bits=st.booleans(),
    qubits=st.sampled_from([[1, 0], [1], [0], [0, 1]]),
    by_methods=st.booleans(),
)
def test_the_channel_is_relabelled_with_the_counts(
    reader, calibrated_by, tmp_path, reverse_bits, invert_bits, qubits, by_methods
):
    text_of, bases = WRITERS[reader]
    notation = {"reverse_bits": reverse_bits, "invert_bits": invert_bits}
    rows = as_written(exact_rows(True, bases, calibrated_by != "none"), **notation)
    without_gate = as_written(exact_rows(False, bases, True), **notation)
    path = tmp_path / "counts.txt"
    path.write_text(text_of(rows, without_gate) if calibrated_by == "embedded" else text_of(rows))
    options = {"gate": "Gu:0:1", "fiducials": FIDUCIALS} if reader == "pygsti" else {}
    if reader == "arrays":
        counts = relabelled(counts_from_arrays(*zip(*rows, strict=True)), qubits=qubits, **notation)
    elif by_methods:
        counts = relabelled(read_counts(path, **options), qubits=qubits, **notation)
    else:
        counts = read_counts(path, qubits=qubits, **notation, **options)

    calibration = None
    if calibrated_by == "file":
        calibration = tmp_path / "calibration.txt"
        calibration.write_text(text_of(without_gate))
    elif calibrated_by == "counts":
        calibration = counts_from_arrays(*zip(*without_gate, strict=True))
    elif calibrated_by == "matrices":  # indexed as the source writes outcomes
        matrices = np.array(MISREAD)[:, ::-1, ::-1].copy() if invert_bits else np.array(MISREAD)
        whole = np.kron(*matrices[:: -1 if reverse_bits else 1])
        calibration = matrices if by_methods else whole
    result = reconstruct(counts, method="lre", calibration=calibration, intervals=False)
    np.testing.assert_allclose(result.choi, expected_choi(qubits), atol=2e-3)
