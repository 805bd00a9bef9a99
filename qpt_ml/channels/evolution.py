"""The channel that a Hamiltonian and jump operators make in a given time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError, check_number
from .arrays import TOLERANCE, Array, is_checked
from .exponential import exponential, largest
from .lindbladian import lindbladian, real_form, real_form_to_choi

MAX_STATES = 27

_FEWEST_STEPS = 16
_MOST_STEPS = 4096
_MOST_RADIANS = 1e9  # beyond it, rounding shows in the result's sixth digit
_GAUSS_NODES = (0.5 - 3**0.5 / 6, 0.5 + 3**0.5 / 6)


class TooManyTurnsError(InputError):
    """The Hamiltonian and the time are almost surely in different units."""


def evolve(
    hamiltonian: Array | Callable[[Tensor], Array],
    jumps: Sequence[Array] | Array,
    time: Array,
    *,
    tolerance: float = 1e-6,
) -> Tensor:
    """The Choi matrix of exp(𝓛 t), for 𝓛ρ = -i[H, ρ] + Σ (A ρ A† - ½{A†A, ρ}).

    It is differentiable, and `torch.vmap` batches it.

    Args:
        hamiltonian: H, in radians per unit of time, on d ≤ 27 states. One of:
            a matrix (d, d);
            samples (steps, d, d), each held for an equal share of the time, the first one first;
            a smooth function from a time, a scalar tensor, to a matrix.
        jumps: the operators A, each (d, d) and with the root of its rate in it. May be empty.
        time: t. An array of times gives a Choi matrix for each.
        tolerance: for a function, the error allowed in any entry of the result. The steps of a
            fourth-order Magnus method are halved until it is met.

    >>> lower = [[0, 1], [0, 0]]
    >>> choi = evolve([[0, 0], [0, 0]], [lower], time=1.0)
    >>> round(float(choi[3, 3].real), 4)  # what is left of |1⟩
    0.3679
    """
    duration = _tensor(time, "time", torch.float64)
    if callable(hamiltonian):
        allowed = check_number("tolerance", tolerance, 1e-13, 1)
        return real_form_to_choi(_integrated(hamiltonian, jumps, duration, allowed))
    matrix = _hamiltonian(hamiltonian)
    if is_checked():
        _check_turns(matrix, duration)
    generator = real_form(lindbladian(matrix, _jumps(jumps, matrix)))
    if matrix.ndim == 2:
        return real_form_to_choi(exponential(generator, duration))
    return real_form_to_choi(_in_turn(exponential(generator, duration[..., None] / len(matrix))))


def _tensor(array: Any, name: str, dtype: torch.dtype = torch.complex128) -> Tensor:
    """Lists may hold tensors, whose gradients and batches are kept."""
    if isinstance(array, Tensor):
        return array.as_subclass(Tensor).to(dtype)
    if type(array).__module__.startswith("qutip"):
        array = array.full()
    try:
        if isinstance(array, list | tuple) and array:
            return torch.stack([_tensor(part, name, dtype) for part in array])
        return torch.from_numpy(np.array(array, complex if dtype.is_complex else float))
    except InputError:
        raise
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name}: not an array of numbers of one shape ({error}).") from error


def _hamiltonian(given: Any) -> Tensor:
    matrix = _tensor(given, "hamiltonian")
    if matrix.ndim not in (2, 3) or matrix.shape[-1] != matrix.shape[-2] or not matrix.numel():
        raise InputError(
            f"hamiltonian: shape {tuple(matrix.shape)} is not (d, d), or (steps, d, d) for samples."
        )
    if matrix.shape[-1] > MAX_STATES:
        raise InputError(
            f"hamiltonian: {matrix.shape[-1]} states are above the limit of {MAX_STATES}. Keep "
            "fewer levels."
        )
    if is_checked() and largest((matrix - matrix.mH).abs() - TOLERANCE * matrix.abs().max()) > 0:
        raise InputError(
            "hamiltonian: it is not Hermitian. Add each coupling's conjugate, and give losses as "
            "jumps."
        )
    return matrix


def _check_turns(hamiltonian: Tensor, duration: Tensor) -> None:
    radians = hamiltonian.abs().max() * duration.abs()
    if radians.numel() and _MOST_RADIANS < (most := largest(radians)) < float("inf"):
        raise TooManyTurnsError(
            f"hamiltonian: it turns by {most:.0e} radians in this time, which rounding would "
            "spoil. Check that the rates and the time are in matching units, such as rad/µs and µs."
        )


def _jumps(given: Any, hamiltonian: Tensor) -> Tensor | None:
    """Shape (jumps, d, d), or None if there are none."""
    if given is None:
        return None
    jumps, d = _tensor(given, "jumps"), hamiltonian.shape[-1]
    if not jumps.numel():
        return None
    if jumps.shape[1:] != (d, d):
        raise InputError(
            f"jumps: shape {tuple(jumps.shape)} is not (jumps, {d}, {d}). Give a list of matrices "
            "of the Hamiltonian's size, even for one jump."
        )
    return jumps.to(hamiltonian.device)


def _in_turn(steps: Tensor) -> Tensor:
    """The product of (..., steps, D, D), with the first step rightmost."""
    while (count := steps.shape[-3]) > 1:
        paired = steps[..., 1::2, :, :] @ steps[..., : count - 1 : 2, :, :]
        steps = torch.cat([paired, steps[..., -1:, :, :]], -3) if count % 2 else paired
    return steps[..., 0, :, :]


def _sampled(function: Callable[[Tensor], Array], times: Tensor) -> Tensor:
    """H at each time, shape (*times.shape, d, d)."""

    def at(time: Tensor) -> Tensor:
        return _tensor(function(time), "hamiltonian")

    try:
        samples = torch.vmap(at)(times.flatten())
    except (RuntimeError, TypeError):  # it is written with NumPy or math, or has branches
        samples = torch.stack([at(time) for time in times.flatten()])
    if samples.ndim != 3:
        raise InputError("hamiltonian: the function must return one matrix (d, d) for one time.")
    return _hamiltonian(samples).unflatten(0, times.shape)


def _magnus(
    function: Callable[[Tensor], Array], jumps: Any, duration: Tensor, n_steps: int
) -> tuple[Tensor, float]:
    """A commutator-free Magnus method, whose every factor is a channel.

    Returns:
        The real form, and the largest change of H between two samples times the step.
    """
    step = duration[..., None] / n_steps
    nodes = torch.arange(n_steps)[:, None] + torch.tensor(_GAUSS_NODES, dtype=torch.float64)
    samples = _sampled(function, step[..., None] * nodes.to(step.device))
    changes = samples.flatten(-4, -3).diff(dim=-3).abs() * step[..., None, None]
    early, late = samples.unbind(-3)
    mean, tilt = (early + late) / 2, (early - late) / 3**0.5
    halves = torch.stack([mean + tilt, mean - tilt], -3).flatten(-4, -3)
    generators = real_form(lindbladian(halves, _jumps(jumps, mean)))
    return _in_turn(exponential(generators, step / 2)), largest(changes)


def _integrated(
    function: Callable[[Tensor], Array], jumps: Any, duration: Tensor, tolerance: float
) -> Tensor:
    """The real form of the channel, from as many steps as the worst member of a batch needs."""
    n_steps = _FEWEST_STEPS
    coarse, coarse_change = _magnus(function, jumps, duration, n_steps)
    while n_steps < _MOST_STEPS:
        n_steps *= 2
        fine, change = _magnus(function, jumps, duration, n_steps)
        # Halving the step divides the error by 16, so the change is 15 times what is left.
        errors = (fine - coarse).abs().amax((-2, -1), keepdim=True) / 8
        error = largest(errors)
        if change > 0.45 * coarse_change:  # a smooth H gives a quarter; both grids can miss an edge
            error = max(error, change)
        if error <= tolerance:
            return fine
        coarse, coarse_change = fine, change
    if not is_checked():
        return fine.where(errors <= tolerance, torch.nan)
    raise InputError(
        f"hamiltonian: after {_MOST_STEPS:,} steps the error is still {error:.1g}, above the "
        f"tolerance of {tolerance:g}. Give a pulse with edges as samples, and move a fast carrier "
        "into a rotating frame."
    )
