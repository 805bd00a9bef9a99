"""Fusing a circuit's gates into bricks on neighbouring qubits.

A brick is some one-qubit gates and then one entangler. In the magic basis of Hill and Wootters, any
product of one-qubit rotations is a real matrix R, and Rxx·Ryy·Rzz is a diagonal D. A brick is then
D·R, which takes half to three quarters of the arithmetic of a complex 4 × 4 matrix.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ..channels.paulis import PAULIS
from .ansatz import Ansatz, Gate

_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]])
"""The magic basis as columns, times √2."""


class Bricks(NamedTuple):
    """A circuit as arrays for the kernel.

    In the magic basis, a one-qubit gate is cos(θ/2) + sin(θ/2) A for a real A, and any other has
    the diagonal exp(-iθA/2). Either A has one entry in each row: four ``columns`` and ``signs``.

    Attributes:
        strides: for each brick, the distance between amplitudes that differ in its lower qubit.
        has_diagonal, has_cnot: for each brick, whether it has a D, and whether a CNOT follows.
        bounds: brick b is made of the gates ``bounds[b]`` to ``bounds[b + 1]``.
        angles, is_diagonal: for each gate, the position of its angle, and whether it is part of D.
    """

    strides: np.ndarray
    has_diagonal: np.ndarray
    has_cnot: np.ndarray
    bounds: np.ndarray
    angles: np.ndarray
    is_diagonal: np.ndarray
    columns: np.ndarray
    signs: np.ndarray


def _group(ansatz: Ansatz) -> list[tuple[int, list[Gate]]]:
    """Each brick's upper wire and gates. One-qubit gates wait for the next entangler."""
    n = ansatz.n_qubits
    bricks: list[tuple[int, list[Gate]]] = []
    waiting: dict[int, list[Gate]] = {}

    def start_brick(upper: int) -> None:
        bricks.append((upper, [*waiting.pop(upper, []), *waiting.pop(upper + 1, [])]))

    wires_before: tuple[int, ...] = ()
    for gate in ansatz.gates:
        if len(gate.wires) == 1:
            waiting.setdefault(gate.wires[0], []).append(gate)
        else:
            if gate.wires != wires_before:  # Rxx, Ryy and Rzz share a brick
                start_brick(gate.wires[0])
            bricks[-1][1].append(gate)
        wires_before = gate.wires
    for upper in range(0, n, 2):  # the last rotations; a lone qubit pairs with one above it
        start_brick(min(upper, n - 2))
    return bricks


def _is_diagonal(gate: Gate) -> bool:
    return gate.name in ("ri", "rxx", "ryy", "rzz")


@cache
def _generator(name: str, starts_on_upper: bool) -> np.ndarray:
    """The gate's real A, shape (4, 4)."""
    letters = name[1:].ljust(2, "i") if starts_on_upper else f"i{name[1:]}"
    pauli = np.kron(*(PAULIS["ixyz".index(letter)].numpy() for letter in letters))
    in_magic_basis = _MAGIC.conj().T @ pauli @ _MAGIC / 2
    return in_magic_basis.real + in_magic_basis.imag  # it is either A or iA


@lru_cache(maxsize=256)
def fuse(ansatz: Ansatz) -> Bricks:
    """The bricks of a circuit."""
    bricks = _group(ansatz)
    rotations = [[gate for gate in gates if gate.name != "cx"] for _, gates in bricks]
    placed = [(upper, gate) for upper, gates in bricks for gate in gates if gate.name != "cx"]
    generators = np.array([_generator(gate.name, gate.wires[0] == upper) for upper, gate in placed])
    return Bricks(
        strides=np.array([2 ** (ansatz.n_qubits - 2 - upper) for upper, _ in bricks]),
        has_diagonal=np.array([any(map(_is_diagonal, gates)) for gates in rotations]),
        has_cnot=np.array([gates[-1].name == "cx" for _, gates in bricks]),
        bounds=np.cumsum([0, *map(len, rotations)]),
        angles=np.array([gate.angle for _, gate in placed]),
        is_diagonal=np.array([_is_diagonal(gate) for _, gate in placed]),
        columns=abs(generators).argmax(-1),
        signs=generators.sum(-1),
    )
