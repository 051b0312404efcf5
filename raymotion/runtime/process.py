"""Set a process up for training, and share its threads."""

import ctypes
import platform
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController

from raymotion.runtime.allocation import local_cpus

_M_TRIM_THRESHOLD = -1
_M_TOP_PAD = -2
_M_MMAP_MAX = -4


T = TypeVar("T")
U = TypeVar("U")

MOST_SIDE_BY_SIDE = 4


@cache
def configure_process() -> None:
    if torch.get_num_threads() > local_cpus():
        torch.set_num_threads(local_cpus())
    # NumPy's idle BLAS threads spin, and take the cores from torch's.
    ThreadpoolController().select(internal_api="openblas").limit(limits=1)
    # By default glibc returns every large tensor to the kernel, and each step then pays its page faults again.
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
        mallopt(_M_TOP_PAD, 64 << 20)


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def side_by_side(work: Callable[[T], U], items: Iterable[T], device: torch.device) -> Iterator[U]:
    """Like `map`, giving each of torch's threads whole items, for operations too small to divide well.

    Items are made in order by the calling thread, and only a few ahead.
    """
    threads = min(torch.get_num_threads(), MOST_SIDE_BY_SIDE)
    if threads < 2 or device.type != "cpu":
        yield from map(work, items)
        return
    pending: deque[Future[U]] = deque()
    everything = torch.get_num_threads()
    pool = ThreadPoolExecutor(threads, initializer=_use_threads, initargs=(everything // threads,))
    # A worker's setting also becomes the default of threads to come, so it is put back afterwards.
    with torch_threads(everything), pool:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _use_threads(count: int) -> None:
    torch.get_num_threads()  # A thread's first call takes the default, which would undo the next line later.
    torch.set_num_threads(count)
