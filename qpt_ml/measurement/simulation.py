"""Experiments on many channels at once."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..channels.arrays import Array, as_square
from ..channels.metrics import check_channels
from ..channels.representations import choi_to_pauli
from ..errors import InputError, check_integer, check_memory
from ..seeding import generator
from .born import born_map, sample_counts
from .counts import Counts
from .design import Design, check_design

_MAX_SHOTS = 2**53
_CHUNK_ENTRIES = 2**16


def as_real(array: Any, name: str) -> Tensor:
    """A float64 tensor of numbers that are finite and not negative, such as counts."""
    try:
        if not isinstance(array, Tensor):
            array = torch.from_numpy(np.asarray(array).astype(np.float64, casting="same_kind"))
        if array.is_complex():
            raise TypeError("they are complex")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: not an array of real numbers ({error}).") from error
    for place in (~(array.isfinite() & (array >= 0))).nonzero()[:1].tolist():
        raise InputError(
            f"{name}{place or ''}: is {float(array[*place].detach()):g}. Every entry must be "
            "finite and not negative."
        )
    return array.double()


def as_count_batch(counts: Any, design: Design) -> Tensor:
    """Checked counts of shape (..., settings, d). A setting may have none, an experiment not."""
    if isinstance(counts, Counts):
        if counts.design.fingerprint != design.fingerprint:
            raise InputError("counts: are of other settings than the design. Pass counts.design.")
        counts = counts.values
    values, expected = as_real(counts, "counts"), (design.n_settings, design.n_outcomes)
    if values.shape[-2:] != expected or not values.numel():
        raise InputError(
            f"counts: shape {tuple(values.shape)} does not suit {design}. Give "
            f"(batch, settings, d) = (batch, {expected[0]}, {expected[1]})."
        )
    for place in (values.sum((-2, -1)) == 0).nonzero()[:1].tolist():
        raise InputError(f"counts{place or ''}: this experiment has no shot. Leave it out.")
    return values


def _as_shots(shots: Any, shape: torch.Size) -> Tensor:
    """Whole numbers that broadcast to ``shape``, which is (..., settings)."""
    if np.isscalar(shots):
        return torch.tensor(check_integer("shots", shots, high=_MAX_SHOTS))
    given = as_real(shots, "shots")
    sizes = zip(reversed(given.shape), reversed(shape), strict=False)
    fits = given.ndim <= len(shape) and all(own in (1, wanted) for own, wanted in sizes)
    if not fits or given.frac().any() or (given > _MAX_SHOTS).any():
        raise InputError(
            "shots: give a whole number, or whole numbers in an array that broadcasts to "
            f"(batch, settings) = {tuple(shape)}."
        )
    return given


def born_rule(design: Design, device: torch.device | str = "cpu") -> Callable[[Tensor], Tensor]:
    """`born_map` with the design's repeats: from shape (..., d², d²) to (..., settings, d)."""
    if not design.has_repeats:
        return born_map(design, device)
    lengths = np.unique(design.repeats).tolist()
    maps = {length: born_map(design.take(design.repeats == length), device) for length in lengths}
    places = np.argsort(np.argsort(design.repeats, kind="stable"))

    def probabilities(chois: Tensor) -> Tensor:
        table = choi_to_pauli(chois)
        parts = [
            born.of_expectations(born.inputs @ torch.linalg.matrix_power(table, length))
            for length, born in maps.items()
        ]
        return torch.cat(parts, -2)[..., places, :]

    return probabilities


def _draw(batch: Tensor, design: Design, shots: Tensor, seed: int) -> Tensor:
    """Counts, from shots (batch, settings), in chunks that stay in cache.

    Each chunk has a random stream of its own, so the number of threads changes nothing.
    """
    born = born_rule(design, batch.device)
    counts = batch.real.new_empty(len(batch), design.n_settings, design.n_outcomes)
    size = max(1, _CHUNK_ENTRIES // counts[0].numel())

    def chunk(start: int) -> Tensor:
        rows, rng = slice(start, start + size), generator(seed, "simulate", start)
        return sample_counts(born(batch[rows]), shots[rows], rng)

    starts = range(0, len(batch), size)
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        for start, drawn in zip(starts, pool.map(chunk, starts), strict=True):
            counts[start : start + size] = drawn
    return counts


def simulate(
    chois: Array, design: Design, shots: int | Array | None = 1000, seed: int = 0
) -> Tensor:
    """Counts of shape (..., settings, d), as float64, with ideal preparation and readout.

    Args:
        chois: Choi matrices, shape (..., d², d²). A design's repeats apply each that often.
        shots: of each setting; or an array that broadcasts to (..., settings), where 0 leaves a
            setting out. None gives the probabilities, which are differentiable in ``chois``.
        seed: of the shot noise.

    >>> from qpt_ml import unitary_to_choi
    >>> flip, design = unitary_to_choi([[0, 1], [1, 0]]), Design.full(1, "pauli")
    >>> simulate(flip.expand(5, 4, 4), design, shots=100).shape
    torch.Size([5, 18, 2])
    >>> simulate(flip, design, shots=None)[2].tolist()  # |0⟩, measured along Z
    [0.0, 1.0]
    """
    d, seed = check_design(design).n_outcomes, check_integer("seed", seed, low=0)
    matrices = as_square(chois, "chois", 2)
    if matrices.shape[-1] != d * d:
        is_unitary = matrices.shape[-1] == d
        raise InputError(
            f"chois: shape {tuple(matrices.shape)} does not suit {design}. Give Choi matrices of "
            f"shape (batch, {d * d}, {d * d}).{' Use unitary_to_choi on unitaries.' * is_unitary}"
        )
    size = matrices.shape[:-2].numel()
    if not size:
        raise InputError("chois: the batch is empty. Give at least one channel.")
    check_memory(
        f"Simulating {size:,} experiments of {design.n_settings:,} settings",
        size * ((32 if shots is None else 8) * design.n_settings * d + 96 * d**4),
        "Simulate fewer channels at a time.",
    )
    batch = matrices.reshape(size, d * d, d * d)
    check_channels(batch, "chois")
    shape = torch.Size([*matrices.shape[:-2], design.n_settings])
    if shots is not None:
        of_each = _as_shots(shots, shape).expand(shape).reshape(size, -1)
        return _draw(batch.detach(), design, of_each, seed).view(*shape, d)
    probabilities = born_rule(design, matrices.device)(matrices)
    # Rounding can leave a zero just below zero. Lifting it must not cut its gradient.
    return probabilities - probabilities.detach().clamp(max=0)
