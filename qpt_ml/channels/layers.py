"""A layer of disjoint Clifford gates on a coupling graph."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError, check_integer
from .paulis import pauli_basis

LETTERS = "IXYZ"
MAX_QUBITS = 2000

Qubits = tuple[int, ...]


def string_label(index: int, n_qubits: int) -> str:
    """The letters of a Pauli string, from its place in `pauli_basis`."""
    return "".join(LETTERS[index // 4**place % 4] for place in reversed(range(n_qubits)))


@dataclass(frozen=True)
class CliffordGate:
    """A gate U on one or two qubits, by what it makes of an observable: U† P U = ± Q.

    Attributes:
        images, signs: for each P, the place of Q in `pauli_basis`, and the sign. The first of
            ``qubits`` is the leftmost letter.

    >>> hadamard = CliffordGate.of("h", (0,), np.array([[1, 1], [1, -1]]) / np.sqrt(2))
    >>> hadamard.images, hadamard.signs
    ((0, 3, 2, 1), (1, 1, -1, 1))
    """

    name: str
    qubits: Qubits
    images: tuple[int, ...]
    signs: tuple[int, ...]

    @classmethod
    def of(cls, name: str, qubits: Qubits, unitary: np.ndarray) -> "CliffordGate":
        """From a unitary whose leftmost factor is the first of ``qubits``."""
        paulis = pauli_basis(len(qubits)).numpy()
        conjugated = unitary.conj().T @ paulis @ unitary
        overlaps = np.einsum("pij,qji->pq", conjugated, paulis).real / len(unitary)
        whole = overlaps.round()
        if not np.allclose(overlaps, whole, rtol=0, atol=1e-5):
            raise InputError(
                f"the gate {name} on {list(qubits)} is not a Clifford gate. Use gates that take "
                "Pauli strings to Pauli strings, such as cz, cx, ecr, iswap, h, s, sx or x."
            )
        images = np.abs(whole).argmax(1)
        return cls(name, qubits, tuple(images.tolist()), tuple(whole.sum(1).astype(int).tolist()))

    @classmethod
    def idle(cls, qubit: int) -> "CliffordGate":
        """What a qubit with no gate does."""
        return cls("idle", (qubit,), (0, 1, 2, 3), (1, 1, 1, 1))

    @property
    def is_consistent(self) -> bool:
        """Whether some unitary acts so: products of strings must go to products of their images."""
        paulis = pauli_basis(len(self.qubits)).numpy()
        images = np.array(self.signs)[:, None, None] * paulis[list(self.images)]

        def products(strings: np.ndarray) -> np.ndarray:
            return np.einsum("aij,bjk,cki->abc", strings, strings, strings, optimize=True)

        return np.allclose(products(images), products(paulis))

    @property
    def moves_qubits(self) -> bool:
        """Whether an error on one qubit can end on the other alone, as under SWAP and iSWAP."""
        return len(self.qubits) == 2 and any(self.images[k] % 4 == 0 for k in (1, 2, 3))

    @property
    def order(self) -> int:
        """The fewest repeats that leave every string as it was, sign included."""
        identity = np.eye(len(self.images), dtype=int)  # (strings, strings)
        signed_permutation = np.diag(self.signs) @ identity[list(self.images)]
        power, order = signed_permutation, 1
        while not np.array_equal(power, identity):
            power, order = power @ signed_permutation, order + 1
        return order

    def images_after(self, repeats: int) -> np.ndarray:
        """`images` of the gate's power, without the signs."""
        images = np.arange(len(self.images))
        for _ in range(repeats % 60):  # the order of every such permutation divides 60
            images = np.array(self.images)[images]
        return images

    def __str__(self) -> str:
        return f"{self.name} {' '.join(map(str, self.qubits))}"


@dataclass(frozen=True)
class Layer:
    """Gates that run side by side, and the pairs of qubits on which noise may act.

    Attributes:
        gates: each qubit is in exactly one, which may be an idle.
        edges: each pair once, in the order in which it was given. The gates' pairs are among them.
    """

    n_qubits: int
    gates: tuple[CliffordGate, ...]
    edges: tuple[tuple[int, int], ...]

    @classmethod
    def of(
        cls, n_qubits: int, gates: Iterable[CliffordGate], edges: Iterable[tuple[int, int]]
    ) -> "Layer":
        """Check the gates and edges, and add the idles and the gates' own pairs."""
        check_integer("the layer's qubits", n_qubits, high=MAX_QUBITS)
        gate_on: dict[int, CliffordGate] = {}
        for gate in gates:
            for qubit in gate.qubits:
                check_integer(f"the gate {gate}, qubit", qubit, low=0, high=n_qubits - 1)
                if qubit in gate_on:
                    raise InputError(
                        f"the gates {gate_on[qubit]} and {gate} overlap on qubit {qubit}. A layer "
                        "has at most one gate on each qubit: learn them as two layers, or define "
                        "one gate that holds both."
                    )
                gate_on[qubit] = gate
        every = [gate_on.get(qubit) or CliffordGate.idle(qubit) for qubit in range(n_qubits)]
        distinct = tuple(dict.fromkeys(every))

        own_pairs = [(x.qubits[0], x.qubits[1]) for x in distinct if len(x.qubits) == 2]
        pairs: dict[frozenset[int], tuple[int, int]] = {}
        for edge in [*edges, *own_pairs]:
            if not all(0 <= qubit < n_qubits for qubit in edge):
                raise InputError(
                    f"the edge {edge} is off the register, whose qubits are 0 to {n_qubits - 1}. "
                    "Number the edges as the layer numbers its qubits."
                )
            if edge[0] == edge[1]:
                raise InputError(f"the edge {edge} joins a qubit to itself. Remove it.")
            pairs.setdefault(frozenset(edge), edge)
        return cls(n_qubits, distinct, tuple(pairs.values()))

    @property
    def size_in_words(self) -> str:
        """Such as ``2 qubits and 1 edge``."""
        sizes = {"qubit": self.n_qubits, "edge": len(self.edges)}
        return " and ".join(f"{n:,} {name}{'' if n == 1 else 's'}" for name, n in sizes.items())

    @cached_property
    def gate_of(self) -> list[int]:
        """For each qubit, its gate's place in ``gates``."""
        places = {qubit: k for k, gate in enumerate(self.gates) for qubit in gate.qubits}
        return [places[qubit] for qubit in range(self.n_qubits)]

    @cached_property
    def crossings(self) -> list[tuple[int, int]]:
        """The edges that join two gates."""
        return [(a, b) for a, b in self.edges if self.gate_of[a] != self.gate_of[b]]

    @cached_property
    def _neighbours(self) -> list[set[int]]:
        neighbours: list[set[int]] = [set() for _ in self.gates]
        for a, b in self.crossings:
            neighbours[self.gate_of[a]].add(self.gate_of[b])
            neighbours[self.gate_of[b]].add(self.gate_of[a])
        return neighbours

    def gates_near(self, qubits: Iterable[int], steps: int) -> list[CliffordGate]:
        """The gates on these qubits, then those up to ``steps`` edges away, the nearest first."""
        found = list(dict.fromkeys(self.gate_of[qubit] for qubit in qubits))
        for _ in range(steps):
            found += sorted(set().union(*(self._neighbours[k] for k in found)).difference(found))
        return [self.gates[k] for k in found]

    def qubits_near(self, qubits: Iterable[int], steps: int) -> list[int]:
        """The qubits of `gates_near`."""
        return [qubit for gate in self.gates_near(qubits, steps) for qubit in gate.qubits]

    def image(self, letters: dict[int, int]) -> tuple[dict[int, int], int]:
        """U† P U and its sign, for a string given as {qubit: 1, 2 or 3}."""
        result: dict[int, int] = {}
        sign = 1
        for gate in self.gates_near(letters, 0):
            index = 0
            for qubit in gate.qubits:
                index = 4 * index + letters.get(qubit, 0)
            label = string_label(gate.images[index], len(gate.qubits))
            result |= {q: LETTERS.index(x) for q, x in zip(gate.qubits, label, strict=True)}
            sign *= gate.signs[index]
        return {qubit: letter for qubit, letter in result.items() if letter}, sign
