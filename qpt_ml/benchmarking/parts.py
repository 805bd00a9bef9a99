"""What the benchmark's channels are built from: random gates, and noise on each qubit.

Channels are superoperators (size, d², d²) that act on ρ flattened row by row, so ``later @ first``
composes them. Everything is continuous in its draws, but for a choice among a few options, so
that no library's order of eigenvectors can change a channel.
"""

import math
from functools import cache, reduce
from itertools import combinations

import torch
from torch import Tensor

from ..channels.arrays import identity_like, kron
from ..channels.lindbladian import lindbladian
from ..channels.paulis import PAULIS
from ..measurement.design import all_tuples
from .draws import Latents

LOWER = (PAULIS[1] + 1j * PAULIS[2]) / 2
Z = PAULIS[3]
_TURN_OF_THE_CUT = 0.1  # radians; keeps the logarithm's cut off the eigenvalues of Clifford gates


def scaled(sizes: Tensor, matrices: Tensor) -> Tensor:
    """Numbers of shape (...) times matrices of shape (..., rows, columns)."""
    return sizes[..., None, None] * matrices


def on_each(operator: Tensor, n: int) -> Tensor:
    """A one-qubit operator on each of n qubits in turn, shape (n, d, d)."""
    return torch.stack(
        [kron(operator if k == j else PAULIS[0] for k in range(n)) for j in range(n)]
    )


def conjugation(operators: Tensor) -> Tensor:
    """The superoperator of ρ → K ρ K†, for each K of shape (..., d, d)."""
    return kron([operators, operators.conj()])


def propagator(hamiltonian: Tensor) -> Tensor:
    """exp(-i H). One qubit has a closed form, which a sampler's many calls are glad of."""
    if hamiltonian.shape[-1] > 2:
        return torch.linalg.matrix_exp(-1j * hamiltonian)
    first, last = hamiltonian[..., 0, 0].real, hamiltonian[..., 1, 1].real
    centre, angle = (first + last) / 2, ((first - last) / 2).hypot(hamiltonian[..., 0, 1].abs())
    phase = torch.polar(torch.ones_like(centre), -centre)
    slope = -1j * phase * torch.sinc(angle / math.pi)
    unitary = scaled(slope, hamiltonian)
    unitary.diagonal(dim1=-2, dim2=-1).add_((phase * angle.cos() - slope * centre)[..., None])
    return unitary


def evolution(hamiltonian: Tensor | None, jumps: Tensor) -> Tensor:
    """One unit of time under H and jumps of shape (size, jumps, d, d)."""
    return torch.linalg.matrix_exp(lindbladian(hamiltonian, jumps).contiguous())


def in_turn(steps: list[Tensor] | tuple[Tensor, ...]) -> Tensor:
    """The product of unitaries or of superoperators, the first acting first."""
    return reduce(lambda first, later: later @ first, steps)


def isometry(gaussian: Tensor) -> Tensor:
    """Haar distributed, from a Gaussian matrix: its Q factor, where R has a positive diagonal."""
    q, r = torch.linalg.qr(gaussian)
    return q * r.diagonal(dim1=-2, dim2=-1).sgn()[..., None, :]


def haar(n: int, draw: Latents) -> Tensor:
    """Unitaries, shape (size, d, d)."""
    gaussian = draw.gaussian_matrices(2**n, 2**n)
    draw.gates.append(draw.pieces[-1])
    return isometry(gaussian)


@cache
def _one_qubit_cliffords() -> Tensor:
    """All 24: each permutation of the axes after each Pauli."""
    h, s = (PAULIS[1] + Z) / math.sqrt(2), (PAULIS[0] + Z + 1j * (PAULIS[0] - Z)) / 2
    permutations = torch.stack([PAULIS[0], h, s, h @ s, s @ h, h @ s @ h])
    return (permutations[:, None] @ PAULIS).flatten(0, 1)


def controlled_z(first: int, second: int, n: int) -> Tensor:
    """CZ between two of n qubits."""
    bits = all_tuples(2, n)
    return (1 - 2 * bits[:, first] * bits[:, second]).diag().to(Z)


def clifford(n: int, draw: Latents) -> Tensor:
    """2n layers: a CZ on each pair with chance 1/2, and then any Clifford gate on each qubit."""
    steps = []
    for _ in range(2 * n):
        for pair in combinations(range(n), 2):
            gate = controlled_z(*pair, n)
            steps.append(torch.stack([identity_like(gate), gate])[draw.index(2)])
        steps.append(kron(_one_qubit_cliffords()[draw.index(24)] for _ in range(n)))
    return in_turn(steps)


def gate(n: int, draw: Latents) -> Tensor:
    """A Haar unitary or a Clifford gate, with equal chance."""
    return draw.one_of([haar(n, draw), clifford(n, draw)])


def pulse(n: int, draw: Latents) -> Tensor:
    """The constant Hamiltonian i log U that makes a `gate` in one unit of time."""
    turned = gate(n, draw) * complex(math.cos(_TURN_OF_THE_CUT), math.sin(_TURN_OF_THE_CUT))
    identity = identity_like(turned)
    # Cayley's transform is Hermitian, with the eigenvalues tan(θ / 2) for those exp(i θ) of U.
    cayley = 1j * torch.linalg.solve(identity + turned, identity - turned)
    tangents, vectors = torch.linalg.eigh((cayley + cayley.mH) / 2)
    return (vectors * (_TURN_OF_THE_CUT - 2 * tangents.atan())[:, None]) @ vectors.mH


def local_jumps(operator: Tensor, rates: Tensor) -> Tensor:
    """One jump on each qubit, from rates (size, n) to shape (size, n, d, d)."""
    return scaled(rates.sqrt(), on_each(operator, rates.shape[1]))


def decay(n: int, time: Tensor, draw: Latents) -> Tensor:
    """The jumps of relaxation and dephasing for about ``time`` (size,), in units of T1."""
    rates = time[:, None, None] * draw.uniform(0.3, 1.5, 2, n)
    return torch.cat([local_jumps(LOWER, rates[:, 0]), local_jumps(Z / 2, rates[:, 1])], 1)


def damping(chances: Tensor) -> Tensor:
    """Each qubit decays to |0⟩ with its chance, of shape (size, n)."""
    steps = []
    for chance, lower in zip(chances.T, on_each(LOWER, chances.shape[1]), strict=True):
        no_jump = identity_like(lower) - scaled(1 - (1 - chance).sqrt(), lower.mH @ lower)
        steps.append(conjugation(no_jump) + scaled(chance, conjugation(lower)))
    return in_turn(steps)


def flips(paulis: Tensor, chances: Tensor) -> Tensor:
    """Each qubit suffers one of the one-qubit ``paulis`` with its chance, of shape (size, n)."""
    n = chances.shape[1]
    errors = torch.stack([conjugation(on_each(pauli, n)) for pauli in paulis]).mean(0)
    return in_turn(
        (identity_like(errors) + scaled(chances, errors - identity_like(errors))).unbind(1)
    )
