"""Draws from a family's posterior, for many experiments at once.

A family mixes choices with numbers, so its modes lie far apart and gradients do not join them.
Sequential Monte Carlo weighs such modes: it raises the likelihood to a power that grows from 0 to
1, and at each power it resamples the particles and moves them by Metropolis steps. Every state of
those chains is a particle of the next stage, as in Dau and Chopin's waste-free form.

A simple kind of noise wins at low powers, even if the counts rule it out in the end. So until the
power is 1, chains keep their kind, and the losing kinds get more chains with smaller weights.
"""

from typing import NamedTuple

import torch
from numpy.random import Generator
from torch import Tensor

from ..measurement.born import SMALLEST_PROBABILITY, born_map
from .moves import Moves
from .suite import Case

_PRIOR_DRAWS = {1: 2**13, 2: 2**17}  # enough to hold every Clifford gate
_LEVELLING = 0.85  # at 0 each kind gets chains by its weight, and at 1 all get as many
_ACCEPTANCE = 0.3


class _Particles(NamedTuple):
    """Shapes begin with (runs, particles). Heights are log-likelihoods."""

    latents: Tensor
    heights: Tensor
    log_weights: Tensor


def _levelled(
    log_weights: Tensor, kinds: Tensor, levelling: Tensor | float
) -> tuple[Tensor, Tensor]:
    """Each particle's chance to start a chain, and the weight that such a chain then has."""
    weights = log_weights.softmax(1)
    of_kinds = weights.new_zeros(len(weights), int(kinds.max()) + 1).scatter_add(1, kinds, weights)
    carried = (of_kinds.clamp(min=1e-200) ** levelling).gather(1, kinds)
    return torch.nn.functional.normalize(weights / carried, p=1), carried


def _rise(particles: _Particles, kinds: Tensor, wanted: float) -> Tensor:
    """The most that each run's power may grow, if ``wanted`` effective particles are to be left."""
    low, high = (particles.heights.new_full((len(kinds), 1), bound) for bound in (-16, 0.1))
    for _ in range(8):  # bisection of the logarithm
        middle = (low + high) / 2
        log_weights = particles.log_weights + middle.exp() * particles.heights
        chances = _levelled(log_weights, kinds, _LEVELLING)[0]
        is_safe = chances.square().sum(1, keepdim=True) * wanted < 1
        low, high = middle.where(is_safe, low), high.where(is_safe, middle)
    return low.exp()


class _Runs:
    """One for each experiment, with its own power and sizes of steps."""

    def __init__(self, case: Case, rng: Generator) -> None:
        self._case, self._rng, self._born = case, rng, born_map(case.design)
        self._counts = case.counts.flatten(1)
        self.moves = Moves(case.prior, case.design.n_qubits, rng)
        self.powers = self._counts.new_zeros(len(case.counts), 1)
        shape = len(self.moves.shares), len(case.counts), self.moves.n_kinds
        self._log_sizes = self._counts.new_full(shape, -1)

    def channels(self, latents: Tensor) -> Tensor:
        chois = self._case.prior.channels(self._case.design.n_qubits, latents.flatten(0, -2))
        return chois.unflatten(0, latents.shape[:-1])

    def _log_chances(self, latents: Tensor) -> Tensor:
        return self._born(self.channels(latents)).flatten(-2).clamp(min=SMALLEST_PROBABILITY).log()

    def from_prior(self) -> _Particles:
        """All runs share these. They are sorted, so that systematic picks are fair to each kind."""
        latents = self.moves.from_prior(_PRIOR_DRAWS[self._case.design.n_qubits])
        latents = latents[self.moves.kinds(latents).argsort()]
        heights = torch.cat(
            [self._counts @ self._log_chances(x).T for x in latents.split(2**12)], 1
        )
        return _Particles(latents.expand(len(heights), -1, -1), heights, torch.zeros_like(heights))

    def raised(self, runs: Tensor, particles: _Particles, count: int, wanted: float) -> _Particles:
        """Raise the power of these runs, and pick ``count`` particles of each."""
        kinds, room = self.moves.kinds(particles.latents), 1 - self.powers[runs]
        rise = _rise(particles, kinds, wanted)
        is_last = rise >= room
        self.powers[runs] = (self.powers[runs] + rise).clamp(max=1)
        log_weights = particles.log_weights + rise.minimum(room) * particles.heights
        chances, carried = _levelled(log_weights, kinds, _LEVELLING * ~is_last)
        places = (torch.arange(count) + torch.from_numpy(self._rng.random(room.shape))) / count
        columns = torch.searchsorted(chances.cumsum(1), places).clamp(max=chances.shape[1] - 1)
        picks = torch.arange(len(runs))[:, None], columns
        return _Particles(particles.latents[picks], particles.heights[picks], carried[picks].log())

    def chains(self, runs: Tensor, starts: _Particles, length: int) -> _Particles:
        """All states, chain by chain."""
        rng, powers, path = self._rng, self.powers[runs], [starts]
        is_tempered = bool(powers.min() < 1)
        for move in rng.choice(len(self.moves.shares), length - 1, p=self.moves.shares):
            here, log_sizes = path[-1], self._log_sizes[move, runs]
            kinds = self.moves.kinds(here.latents)
            sizes = log_sizes.gather(1, kinds).exp()
            tried = self.moves(move, here.latents, sizes, keeps_kind=is_tempered)
            heights = (self._log_chances(tried) @ self._counts[runs, :, None])[..., 0]
            allowance = torch.from_numpy(rng.exponential(size=heights.shape))
            is_taken = powers * (here.heights - heights) < allowance
            latents = tried.where(is_taken[..., None], here.latents)
            path.append(
                here._replace(latents=latents, heights=heights.where(is_taken, here.heights))
            )
            if is_tempered:
                changes = 2 * (is_taken.double() - _ACCEPTANCE)
                mean = torch.zeros_like(log_sizes).scatter_reduce(1, kinds, changes, "mean")
                self._log_sizes[move, runs] = (log_sizes + mean).clamp(max=0.5)
        return _Particles(*(torch.stack(x, 2).flatten(1, 2) for x in zip(*path, strict=True)))


def posterior_draws(case: Case, count: int, n_chains: int, n_steps: int, rng: Generator) -> Tensor:
    """Choi matrices (experiments, count, d², d²), from one run for each experiment.

    Args:
        n_chains, n_steps: at each power. At the last they take twice the steps.
    """
    sampler, everyone = _Runs(case, rng), torch.arange(len(case.counts))
    if not sampler.moves.shares:  # the family has one member
        return sampler.channels(sampler.moves.from_prior(1)).expand(len(everyone), count, -1, -1)
    wanted = n_chains * n_steps / 2
    starts = sampler.raised(everyone, sampler.from_prior(), n_chains, wanted)
    while len(runs := everyone[sampler.powers[:, 0] < 1]):
        particles = sampler.chains(runs, _Particles(*(x[runs] for x in starts)), n_steps)
        for whole, part in zip(
            starts, sampler.raised(runs, particles, n_chains, wanted), strict=True
        ):
            whole[runs] = part
    states = sampler.chains(everyone, starts, 2 * n_steps).latents.unflatten(1, (n_chains, -1))
    settled = states[:, :, n_steps // 2 :].flatten(1, 2)
    return sampler.channels(settled[:, torch.linspace(0, settled.shape[1] - 1, count).long()])
