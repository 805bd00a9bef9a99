"""Choosing the number of threads by the size of the work.

Between two operations torch's threads spin, and each operation waits for the slowest of them. If
another process holds a core, a loop of small operations therefore takes several times as long on
all cores as on one. Importing this module changes nothing.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

WORK_PER_THREAD = 5e7
"""The multiply-adds in one step that are worth a thread: a millisecond or two of one core."""

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS")
_WAIT_VARIABLES = ("OMP_WAIT_POLICY", "GOMP_SPINCOUNT", "KMP_BLOCKTIME")


class _Enclosing(threading.local):
    """What the innermost open `threads_for` chose, and the count that the outermost one found."""

    chosen: int | None = None
    ceiling: int = 1


_enclosing = _Enclosing()


def _is_users_choice(count: int) -> bool:
    """Whether ``count`` was asked for. Left alone, torch takes all cores, logical or physical."""
    if any(os.environ.get(name) for name in _THREAD_VARIABLES):
        return True
    cores = {os.cpu_count() or 1}
    if hasattr(os, "sched_getaffinity"):
        cores.add(len(os.sched_getaffinity(0)))
    return count not in cores and 2 * count not in cores


@contextmanager
def threads_for(work: float) -> Iterator[int]:
    """Run a block, or a decorated function, on as many threads as its work can keep busy.

    The count covers torch, its BLAS and LAPACK, and the compiled kernels, and it is restored
    afterwards. It never exceeds torch's count outside the outermost block, so an inner block with
    more work gets its threads back. Nothing is changed if ``OMP_NUM_THREADS`` or
    ``MKL_NUM_THREADS`` is set, or if `torch.set_num_threads` chose a count other than the default.

    Args:
        work: about how many real multiply-adds one step of the block's main loop takes.

    Example:
        >>> import torch
        >>> before = torch.get_num_threads()
        >>> with threads_for(work=1000) as count:
        ...     count == torch.get_num_threads() <= before
        True
        >>> torch.get_num_threads() == before
        True
    """
    import torch

    before = torch.get_num_threads()
    outer = _enclosing.chosen, _enclosing.ceiling
    if before == _enclosing.chosen:
        ceiling = _enclosing.ceiling
    elif _is_users_choice(before):
        yield before
        return
    else:
        ceiling = before

    chosen = int(max(1, min(ceiling, work / WORK_PER_THREAD)))
    _enclosing.chosen, _enclosing.ceiling = chosen, ceiling
    if chosen != before:
        torch.set_num_threads(chosen)
    try:
        yield chosen
    finally:
        _enclosing.chosen, _enclosing.ceiling = outer
        if chosen != before:
            torch.set_num_threads(before)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For a block whose own threads call NumPy on small matrices, where more would only wait."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        yield


def shorten_spinning() -> None:
    """Let idle threads sleep soon, so that large jobs can share a machine too.

    OpenMP reads this setting from the environment as torch is loaded. It is therefore for
    commands, which own their process, and does nothing once torch is imported or if the user has
    chosen a policy.
    """
    if "torch" in sys.modules or any(name in os.environ for name in _WAIT_VARIABLES):
        return
    os.environ["GOMP_SPINCOUNT"] = "3000"  # GNU's runtime, in turns of its loop
    os.environ["KMP_BLOCKTIME"] = "1"  # Intel's and LLVM's, in milliseconds
