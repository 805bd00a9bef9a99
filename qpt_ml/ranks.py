"""Handing arrays from one process of a run to the others, as tensors and with no pickle."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

_KINDS = (np.uint8, np.int64, np.float32, np.float64)
_MOST_ARRAYS, _MOST_AXES = 8, 3


def from_rank(strategy: Any, source: int, arrays: Sequence[np.ndarray] | None) -> list[np.ndarray]:
    """Every rank calls this, and gets the ``arrays`` that ``source`` gave. The others give None."""
    if strategy.world_size == 1:
        return list(arrays or ())

    def shared(array: np.ndarray) -> np.ndarray:
        tensor = torch.from_numpy(array.ravel()).to(strategy.root_device)
        torch.distributed.broadcast(tensor, source)
        return tensor.cpu().numpy().reshape(array.shape)

    forms = np.full((_MOST_ARRAYS, 1 + _MOST_AXES), -1)  # each array's kind, then its shape
    for form, array in zip(forms, arrays or (), strict=False):
        form[: 1 + array.ndim] = _KINDS.index(array.dtype.type), *array.shape
    described = [form[form >= 0] for form in shared(forms) if form[0] >= 0]
    if arrays is None:
        arrays = [np.empty(form[1:], _KINDS[form[0]]) for form in described]
    return [shared(array) for array in arrays]
