"""Fusing a circuit's gates into bricks: 4 × 4 matrices on neighbouring qubits."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ..channels.gates import GATES
from ..channels.paulis import PAULIS
from .ansatz import Ansatz, Gate


class Bricks(NamedTuple):
    """A circuit as arrays for the kernel.

    A CNOT or a Pauli string has one entry in each row of its matrix, so each gate is four
    ``columns`` and four ``entries``.

    Attributes:
        strides: for each brick, the distance between amplitudes that differ in its lower qubit.
        bounds: brick b is made of the gates ``bounds[b]`` to ``bounds[b + 1]``.
        angles: for each gate, the position of its angle, or -1.
    """

    strides: np.ndarray
    bounds: np.ndarray
    angles: np.ndarray
    columns: np.ndarray
    entries: np.ndarray


def _group(ansatz: Ansatz) -> list[tuple[int, list[Gate]]]:
    """Each brick's upper wire and gates. One-qubit gates join the next brick, or else the last."""
    n = ansatz.n_qubits
    bricks: list[tuple[int, list[Gate]]] = []
    waiting: list[list[Gate]] = [[] for _ in range(n)]
    latest: dict[int, list[Gate]] = {}
    for gate in ansatz.gates:
        if len(gate.wires) == 1:
            waiting[gate.wires[0]].append(gate)
            continue
        upper, lower = gate.wires
        if upper not in latest or latest[upper] is not latest.get(lower):
            latest[upper] = latest[lower] = []
            bricks.append((upper, latest[upper]))
        latest[upper] += [*waiting[upper], *waiting[lower], gate]
        waiting[upper], waiting[lower] = [], []
    for wire, gates in enumerate(waiting):
        if wire in latest:
            latest[wire] += gates
        else:  # a lone qubit is paired with a spare one above it
            bricks.append((min(wire, n - 2), gates))
    return bricks


@cache
def _matrix(name: str, starts_on_upper: bool) -> np.ndarray:
    if name == "cx":
        return GATES["cnot"].numpy()
    letters = name[1:].ljust(2, "i") if starts_on_upper else f"i{name[1:]}"
    return np.kron(*(PAULIS["ixyz".index(letter)].numpy() for letter in letters))


@lru_cache(maxsize=256)
def fuse(ansatz: Ansatz) -> Bricks:
    """The bricks of a circuit."""
    bricks = _group(ansatz)
    placed = [(upper, gate) for upper, gates in bricks for gate in gates]
    matrices = np.array([_matrix(gate.name, gate.wires[0] == upper) for upper, gate in placed])
    return Bricks(
        np.array([2 ** (ansatz.n_qubits - 2 - upper) for upper, _ in bricks]),
        np.cumsum([0, *(len(gates) for _, gates in bricks)]),
        np.array([-1 if gate.angle is None else gate.angle for _, gate in placed]),
        abs(matrices).argmax(-1),
        matrices.sum(-1),
    )
