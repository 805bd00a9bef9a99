"""What the Numba kernels share: a cache on disk where one can be had, and torch's thread count."""

from collections.abc import Callable
from typing import Any

import numba
import torch


def cached_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """``numba.njit(cache=True, **options)``, or without the cache if no folder can hold it.

    Numba tries ``NUMBA_CACHE_DIR``, the package's own folder and the user's cache folder. With all
    three read-only, as in many containers, each process compiles the function on its first call.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # "no locator available"; any other cause is raised again below
            return numba.njit(**options)(function)

    return decorate


def match_torch_threads() -> int:
    """Give the next parallel kernel as many threads as torch has, and return that number."""
    threads = torch.get_num_threads()
    allowed = min(threads, numba.config.NUMBA_NUM_THREADS)
    if numba.get_num_threads() != allowed:
        numba.set_num_threads(allowed)
    if torch.get_num_threads() != threads:  # starting Numba's pool resets OpenMP's
        torch.set_num_threads(threads)
    return allowed
