"""Metropolis-Hastings chains in one batch, with no gradients.

Each step makes two kinds of move. A *jump* to a fresh draw of a mixture carries chains between
modes, at the rates that give each mode its true weight. A *walk* explores what the mixture has
missed. All jumps are evaluated in one batch, which is cheap, so a poor mixture gets more of them.
"""

from dataclasses import dataclass

import numpy as np

from ...progress import working
from .importance import Weighted
from .mixing import WELL_MIXED, Mixing
from .mixture import Mixture, log_sum
from .target import Target

N_CHAINS = 16

_FIRST_STEPS, _WARM_UP, _MOST_JUMPS = 300, 30, 8


@dataclass(frozen=True)
class Chains:
    """Draws after the warm-up.

    Attributes:
        points: shape (chains, steps, size).
        log_target: shape (chains, steps).
        jumps: all that were proposed. As a weighted sample they give the evidence.
    """

    points: np.ndarray
    log_target: np.ndarray
    mixing: Mixing
    jumps: Weighted


def _walked(
    points: np.ndarray, memberships: np.ndarray, mixture: Mixture, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A step in the shape of a component that covers each point, and which component that was."""
    chosen = (memberships + rng.gumbel(size=memberships.shape)).argmax(0)
    lengths = 3 / points.shape[1] ** 0.5 * 0.1 ** rng.random((len(points), 1)) ** 2
    noise = rng.standard_normal((*points.shape, 1))
    return points + lengths * (mixture.roots[chosen] @ noise)[..., 0], chosen


def _run(
    target: Target,
    mixture: Mixture,
    starts: np.ndarray,
    n_steps: int,
    n_jumps: int,
    rng: np.random.Generator,
) -> Chains:
    jumps = Weighted.draw(target, mixture, (_WARM_UP + n_steps) * n_jumps * N_CHAINS, rng)
    points, log_target, chains = starts.copy(), target.log_density(starts), np.arange(N_CHAINS)
    path, heights = [], []

    def move(tried: np.ndarray, its_log_target: np.ndarray, correction: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # neither point is possible, and the chain stays
            log_odds = its_log_target - log_target + correction
        is_taken = log_odds > -rng.exponential(size=N_CHAINS)
        points[is_taken], log_target[is_taken] = tried[is_taken], its_log_target[is_taken]
        return is_taken

    def memberships(places: np.ndarray) -> np.ndarray:
        parts = mixture.log_parts(places)
        return parts - log_sum(parts)

    with working("Running the Markov chains", _WARM_UP + n_steps) as task:
        for step in range(_WARM_UP + n_steps):
            log_proposal = mixture.log_density(points)
            for jump in range(step * n_jumps, (step + 1) * n_jumps):
                if (own := jump * N_CHAINS + chains)[-1] < len(jumps.points):
                    offered = jumps.log_proposal[own]
                    is_taken = move(
                        jumps.points[own], jumps.log_target[own], log_proposal - offered
                    )
                    log_proposal[is_taken] = offered[is_taken]
            here = memberships(points)
            tried, chosen = _walked(points, here, mixture, rng)
            move(tried, target.log_density(tried), (memberships(tried) - here)[chosen, chains])
            path.append(points.copy())
            heights.append(log_target.copy())
            task.advance()
    draws, log_targets = (np.stack(x[_WARM_UP:], 1) for x in (path, heights))
    return Chains(draws, log_targets, Mixing.of(draws), jumps)


def run_chains(
    target: Target, start: Weighted, wanted: int, most_steps: int, rng: np.random.Generator
) -> Chains:
    """Run until the chains have mixed and are worth ``wanted`` draws, or ``most_steps`` are spent.

    A run that falls short becomes the warm-up of a longer one, whose mixture is fitted to it.
    Nothing adapts during the run that is returned.

    Args:
        start: of a `Mixture`. Its unweighted draws, which are spread too widely, start the chains.
    """
    first = mixture = start.proposal
    assert isinstance(first, Mixture) and isinstance(mixture, Mixture)
    possible = np.flatnonzero(start.log_target > np.quantile(start.log_target, 0.3, method="lower"))
    points, n_steps = start.points[rng.choice(possible, N_CHAINS)], _FIRST_STEPS
    n_jumps = int(np.clip(0.8 / (start.efficiency + 1e-9), 1, _MOST_JUMPS))
    while True:
        chains = _run(target, mixture, points, n_steps, n_jumps, rng)
        mixing, most_steps = chains.mixing, most_steps - n_steps
        if (mixing.r_hat <= WELL_MIXED and mixing.effective_size >= wanted) or most_steps < n_steps:
            return chains
        shortfall = max(wanted / mixing.effective_size, (mixing.r_hat - 1) / (WELL_MIXED - 1))
        points = chains.points[:, -1]
        n_steps = min(int(n_steps * np.clip(1.3 * shortfall, 1.5, 3)), most_steps)
        if chains.jumps.efficiency < 0.3:
            seen = rng.permutation(chains.points.reshape(-1, target.space.size))[:4000]
            grown = first.with_more(seen[:8])
            fitted = grown.refitted(target.space, seen, np.full(len(seen), 1 / len(seen)))
            mixture = Mixture.joined([fitted.guarded(target.space), first], [0.7, 0.3])
