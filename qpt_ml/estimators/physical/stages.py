"""The stages of the search: the settings in the order of how fast they turn.

Nothing says which column is a time, or in what unit. So the order is measured, as the change of
the predictions with the parameters at draws of the priors. It finds durations, amplitudes and
repeats alike.
"""

import numpy as np

from .likelihood import ModelLikelihood

_MOST_GATES = 24  # for each 8 parameters; a stage with more is thinned at random, against aliasing
_SHOTS_PER_PARAMETER = 300  # but it keeps these
_GROWTH = 2.2
_SKETCH_GATES = 6


def turning_rates(
    likelihood: ModelLikelihood, rng: np.random.Generator, near: np.ndarray | None = None
) -> np.ndarray:
    """For each sequence, the most that a width of the priors moves a probability, to first order.

    Args:
        near: a point to take in place of the priors' draws.
    """
    space, n_own = likelihood.space, likelihood.model.space.size
    n_draws = int(np.clip(2e7 / likelihood.predictor.entries, 4, 48))
    points = space.random_points(n_draws, rng) if near is None else np.tile(near, (n_draws, 1))
    steps = np.zeros_like(points)
    steps[:, :n_own] = 1e-7 * rng.choice([-1, 1], (n_draws, n_own))
    moved = np.concatenate([points, (points + steps).clip(space.low, space.high)])
    before, after = (
        likelihood.probabilities(likelihood.values(moved))
        .numpy()
        .reshape(2, n_draws, len(likelihood.shots), -1)
    )
    squares = np.nan_to_num(np.square((after - before) / 1e-7).sum(2), posinf=0)
    sequence_of = likelihood.predictor.sequence_of
    rates = np.zeros(sequence_of.max() + 1)
    np.maximum.at(rates, sequence_of, np.sqrt(squares).mean(0))
    return rates


def _n_named(likelihood: ModelLikelihood) -> int:
    """The parameters and chances, without the weights."""
    return likelihood.space.size - likelihood.model.space.size + likelihood.model.n_parameters


def _thinned(
    likelihood: ModelLikelihood, settings: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    gate_of, size = likelihood.predictor.gate_of[settings], _n_named(likelihood)
    gates = rng.permutation(np.unique(gate_of))
    shots = np.bincount(gate_of, likelihood.shots[settings])[gates].cumsum()
    for_shots = np.searchsorted(shots, _SHOTS_PER_PARAMETER * size) + 1
    return settings[np.isin(gate_of, gates[: max(_MOST_GATES * -(-size // 8), for_shots)])]


def sketch(likelihood: ModelLikelihood) -> ModelLikelihood:
    """A loss on a few values of the columns, which crowd towards the lowest."""
    gate_of = likelihood.predictor.gate_of
    gates = np.unique(gate_of)
    places = (len(gates) - 1) * np.linspace(0, 1, _SKETCH_GATES) ** 2
    return likelihood.rough(np.flatnonzero(np.isin(gate_of, gates[places.round().astype(int)])))


def stages(
    likelihood: ModelLikelihood, rates: np.ndarray, first_size: float, rng: np.random.Generator
) -> list[ModelLikelihood]:
    """Losses on ever more settings. From one to the next, their number and rate about double.

    Args:
        rates: from `turning_rates`.
        first_size: the first stage has so many independent frequencies for each parameter.
    """
    order, sequence_of = np.argsort(rates, kind="stable"), likelihood.predictor.sequence_of
    rank_of = np.argsort(order)[sequence_of]
    n_data = np.bincount(rank_of).cumsum() * (2 ** len(likelihood.model.levels) - 1)
    shots = np.bincount(rank_of, likelihood.shots).cumsum()
    wanted = first_size * _n_named(likelihood)
    count = int(1 + max(np.searchsorted(n_data, wanted), np.searchsorted(shots, 20 * wanted)))
    n_idle = int(np.searchsorted(rates[order], 1e-4 * rates.max()))
    count = max(count, 1 + n_idle)  # no idle rows alone
    n_nodes = likelihood.n_nodes if likelihood.model.side <= 16 else 3
    found = []
    while True:
        settings = _thinned(likelihood, np.flatnonzero(rank_of < count), rng)
        found.append(likelihood.rough(settings, n_nodes))
        if count >= len(order):
            return found
        by_rate = np.searchsorted(rates[order], _GROWTH * rates[order[count - 1]], side="right")
        count = max(min(int(by_rate), int(_GROWTH * count)), int(1.3 * count), count + 1)
