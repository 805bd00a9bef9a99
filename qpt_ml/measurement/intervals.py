"""95% intervals for weighted sums of counts."""

import torch
from torch import Tensor

Z = 1.959964


def score_interval(estimate: Tensor, variance: Tensor, third: Tensor) -> Tensor:
    """The values within Z of their own standard deviations of ``estimate``, shape (..., 2).

    The variance of a sum of counts moves with its mean at the rate κ₃ / κ₂. For one binomial
    with few errors this is Wilson's interval, which stays open when no error was seen.
    """
    lean = Z**2 / 2 * third / variance.clamp(min=1e-300)
    reach = (lean.square() + Z**2 * variance).sqrt()
    return torch.stack([estimate + lean - reach, estimate + lean + reach], -1)


def central_moments(weights: Tensor, probabilities: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The mean, variance and third cumulant of one shot's weight, over the last dimension."""
    mean = (weights * probabilities).sum(-1)
    centred = weights - mean[..., None]
    squares = probabilities * centred.square()
    return mean, squares.sum(-1), (squares * centred).sum(-1)
