"""Metropolis proposals that leave a family's prior as it is, so the likelihood alone accepts them.

A *particle* is a row of the family's normal numbers, with each Haar gate held as its unitary.
"""

from itertools import pairwise

import torch
from numpy.random import Generator
from torch import Tensor

from . import parts
from .draws import Latents
from .families import Family

_MOST_KINDS = 5


def _numbers(matrices: Tensor) -> Tensor:
    return torch.stack([matrices.real, matrices.imag], 1).flatten(1)


class Moves:
    """Of one gate, of two in a row, of one draw of numbers, or of all numbers together.

    Attributes:
        shares: how often to try each move.
    """

    def __init__(self, family: Family, n_qubits: int, rng: Generator) -> None:
        layout = family.layout(n_qubits)
        self._d, self._rng, self._size, self._gates = 2**n_qubits, rng, layout.used, layout.gates
        small = [(size, column) for column, size in layout.choices.items() if size <= _MOST_KINDS]
        self.n_kinds, self._kind = max(small, default=(1, 0))
        numbers = [torch.arange(x.start, x.stop) for x in layout.pieces if x not in layout.gates]
        groups: list[list[list[slice]] | list[Tensor]] = [
            [[gate] for gate in layout.gates],
            [list(pair) for pair in pairwise(layout.gates)],
            numbers,
            [torch.cat(numbers)] if numbers else [],
        ]
        self._places = [place for group in groups for place in group]
        self.shares = [1 / len(group) / sum(map(bool, groups)) for group in groups for _ in group]

    def _normals(self, *shape: int) -> Tensor:
        return torch.from_numpy(self._rng.standard_normal(shape))

    def _matrices(self, numbers: Tensor) -> Tensor:
        return Latents(numbers).gaussian_matrices(self._d, self._d)

    def from_prior(self, count: int) -> Tensor:
        """Particles, shape (count, latents)."""
        particles = self._normals(count, self._size)
        for gate in self._gates:
            particles[:, gate] = _numbers(parts.isometry(self._matrices(particles[:, gate])))
        return particles

    def kinds(self, particles: Tensor) -> Tensor:
        """How each particle makes the family's main choice, such as that of the noise or rank."""
        column = particles[..., self._kind]
        return Latents(column.reshape(-1, 1)).index(self.n_kinds).view_as(column)

    def _turn(self, particles: Tensor, gates: list[slice], sizes: Tensor) -> None:
        """A second gate takes the turn back. The phase may leap, as it picks a gate's pulse."""
        gaussian = self._matrices(sizes * self._normals(len(particles), 2 * self._d**2))
        phase = torch.exp(0.5j * self._normals(len(particles)) ** 3)
        turn = parts.scaled(phase, parts.propagator(gaussian + gaussian.mH))
        first, *later = gates
        particles[:, first] = _numbers(turn @ self._matrices(particles[:, first]))
        for gate in later:
            particles[:, gate] = _numbers(self._matrices(particles[:, gate]) @ turn.mH)

    def _redraw(self, particles: Tensor, columns: Tensor, sizes: Tensor) -> None:
        """Mix in fresh normal numbers; from a size of 1, nothing of the old ones is left."""
        fresh, sizes = self._normals(len(particles), len(columns)), sizes.clamp(max=1)
        particles[:, columns] = (1 - sizes**2).sqrt() * particles[:, columns] + sizes * fresh

    def __call__(self, move: int, particles: Tensor, sizes: Tensor, keeps_kind: bool) -> Tensor:
        """New particles (runs, chains, latents), by steps of about these sizes (runs, chains)."""
        spread = (0.7 * self._normals(*sizes.shape)).exp()  # modes may differ in their widths
        moved, sizes = particles.flatten(0, 1).clone(), (sizes * spread).view(-1, 1)
        if isinstance(place := self._places[move], list):
            self._turn(moved, place, sizes)
        else:
            self._redraw(moved, place, sizes)
        if keeps_kind and self.n_kinds > 1:
            moved[:, self._kind] = particles[..., self._kind].flatten()
        return moved.view_as(particles)
