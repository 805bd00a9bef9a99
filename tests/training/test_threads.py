import os
import sys

import numba
import pytest
import torch

from qpt_ml import threads
from qpt_ml.compiling import cached_njit
from qpt_ml.threads import WORK_PER_THREAD, threads_for


@pytest.fixture
def eight_cores(monkeypatch):
    """A machine on which torch has taken eight cores of its own accord."""
    for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    before = torch.get_num_threads()
    torch.set_num_threads(8)
    yield
    torch.set_num_threads(before)


def test_threads_follow_the_work_and_are_restored(eight_cores):
    with pytest.raises(KeyError), threads_for(10):
        assert torch.get_num_threads() == 1
        with threads_for(3 * WORK_PER_THREAD):
            assert torch.get_num_threads() == 3
        assert threads_for(float("inf"))(torch.get_num_threads)() == 8
        assert torch.get_num_threads() == 1
        raise KeyError
    assert torch.get_num_threads() == 8


def test_the_users_own_count_is_kept(eight_cores, monkeypatch):
    torch.set_num_threads(3)
    for work in (10, 1e15):
        assert threads_for(work)(torch.get_num_threads)() == 3
    torch.set_num_threads(8)
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    assert threads_for(10)(torch.get_num_threads)() == 8


def test_spinning_is_shortened_unless_the_user_chose(monkeypatch):
    monkeypatch.delitem(sys.modules, "torch")
    monkeypatch.setattr(os, "environ", {"OMP_WAIT_POLICY": "active"})
    threads.shorten_spinning()
    assert os.environ == {"OMP_WAIT_POLICY": "active"}
    os.environ.clear()
    threads.shorten_spinning()
    assert "GOMP_SPINCOUNT" in os.environ


def test_a_kernel_compiles_with_nowhere_to_cache(monkeypatch):
    def refuse(self):
        raise PermissionError

    def double(x):
        return 2 * x

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(double)
    assert cached_njit()(double)(21) == 42
