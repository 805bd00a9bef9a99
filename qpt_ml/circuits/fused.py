"""The fused engine: the compiled kernel as a differentiable torch function, on the CPU."""

from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

from . import kernel
from .ansatz import Ansatz
from .bricks import fuse
from .lanes import BYTES


def _array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.numpy(force=True))


def _share_out(n_trials: int, states: np.ndarray) -> int:
    """Use as many threads as torch does; returns the states in one task, in whole blocks."""
    threads = torch.get_num_threads()
    if numba.get_num_threads() != threads:
        numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    if torch.get_num_threads() != threads:  # starting Numba's pool resets OpenMP's
        torch.set_num_threads(threads)
    lanes = 2 * BYTES // states.itemsize
    runs = 1 if n_trials % threads == 0 else threads
    return lanes * max(1, -(-states.shape[1] // (lanes * runs)))


def pull_back(
    ansatz: Ansatz, angles: Tensor, outputs: Tensor, slopes: Tensor, to_inputs: bool = False
) -> tuple[Tensor, Tensor, Tensor]:
    """The gradient (trials, angles), each state's squared gradient norm, and the input slopes."""
    kets = _array(outputs)
    n_trials, n_states, d = kets.shape
    run = _share_out(n_trials, kets)
    gradients = np.zeros((n_trials, -(-n_states // run), ansatz.n_angles))
    squares = np.empty((n_trials, n_states))
    pulled = np.empty((n_trials, n_states, d * to_inputs), kets.dtype)
    thetas = _array(angles).astype(np.float64, copy=False)
    kernel.backward(fuse(ansatz), thetas, kets, _array(slopes), gradients, squares, pulled, run)
    return torch.from_numpy(gradients.sum(1)), torch.from_numpy(squares), torch.from_numpy(pulled)


class _Evolve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, ansatz: Ansatz, angles: Tensor, states: Tensor) -> Tensor:
        inputs, thetas = _array(states), _array(angles).astype(np.float64, copy=False)
        outputs = torch.empty(len(angles), *inputs.shape[1:], dtype=states.dtype)
        run = _share_out(len(angles), inputs)
        kernel.forward(fuse(ansatz), thetas, inputs, outputs.numpy(), run)
        ctx.ansatz = ansatz
        ctx.save_for_backward(angles, outputs)
        return outputs

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, slopes: Tensor) -> tuple[None, Tensor, Tensor | None]:
        to_inputs = ctx.needs_input_grad[2]
        angles, outputs = ctx.saved_tensors
        gradient, _, pulled = pull_back(ctx.ansatz, angles, outputs, slopes, to_inputs)
        return None, gradient, pulled if to_inputs else None


def evolve(ansatz: Ansatz, angles: Tensor, states: Tensor) -> Tensor:
    """Angles (trials, angles) and states (1 or trials, states, d) to (trials, states, d).

    The arithmetic has the precision of ``states``.
    """
    return _Evolve.apply(ansatz, angles, states)
