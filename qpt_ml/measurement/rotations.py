"""The one-qubit gates that prepare a Bloch vector from |0⟩, and that turn an axis onto Z.

Both are U(θ, φ, λ) = [[cos θ/2, -e^{iλ} sin θ/2], [e^{iφ} sin θ/2, e^{i(φ + λ)} cos θ/2]], the
``u3`` of OpenQASM. Only a vector's direction enters, not its length.
"""

import math

import numpy as np
import torch
from torch import Tensor


def preparation_angles(vectors: np.ndarray) -> np.ndarray:
    """The (θ, φ, λ) that take |0⟩ to each vector. Shape (..., 3) to (..., 3)."""
    x, y, z = np.moveaxis(np.asarray(vectors, dtype=np.float64) + 0.0, -1, 0)  # no -0.0
    polar = np.arctan2(np.hypot(x, y), z)
    azimuth = np.arctan2(y, x)
    return np.stack([polar, azimuth, np.zeros_like(polar)], -1)


def measurement_angles(axes: np.ndarray) -> np.ndarray:
    """The (θ, φ, λ) after which reading Z measures along each axis. Shape (..., 3) to (..., 3).

    >>> (measurement_angles([[1, 0, 0], [0, 1, 0], [0, 0, 1]]) / math.pi).tolist()
    [[0.5, 0.0, 1.0], [0.5, 0.0, 0.5], [0.0, 0.0, 0.0]]
    """
    polar, azimuth, zero = np.moveaxis(preparation_angles(axes), -1, 0)
    first_turn = np.where(polar == 0, 0.0, math.pi - azimuth)
    return np.stack([polar, zero, first_turn], -1)


def u3_matrices(angles: np.ndarray) -> Tensor:
    """Shape (..., 3) to unitaries of shape (..., 2, 2)."""
    theta, phi, lam = torch.as_tensor(angles, dtype=torch.float64).unbind(-1)
    cos, sin = (theta / 2).cos(), (theta / 2).sin()
    upper = torch.stack([cos + 0j, -sin * torch.exp(1j * lam)], -1)
    lower = torch.stack([sin * torch.exp(1j * phi), cos * torch.exp(1j * (phi + lam))], -1)
    return torch.stack([upper, lower], -2)
