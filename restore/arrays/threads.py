"""How a CPU's cores are shared out."""

import ctypes
import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import torch

_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUP = Path("/proc/self/cgroup")
_PATIENCE = 0.2
"""The seconds between two reports of progress."""

T = TypeVar("T")


def _allowed(folder: Path) -> float:
    """The cores' worth of time that one control group allows, in either version of Linux's files."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
            if quota > 0:
                return quota / period
    return math.inf


def quota() -> float:
    """The cores' worth of time that a container or a service may take. torch counts the machine's cores."""
    own = Path()
    with suppress(OSError):
        own = Path(_OWN_GROUP.read_text().partition("0::/")[2].strip())
    return min(_allowed(_GROUPS / folder) for folder in (own, *own.parents))


@contextmanager
def within_quota() -> Iterator[None]:
    """Use no more threads than the quota feeds. More would spend it on waiting for each other."""
    threads = torch.get_num_threads()
    if (allowed := quota()) > threads - 1:
        yield
        return
    torch.set_num_threads(math.ceil(allowed))
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _take(threads: int) -> None:
    torch.get_num_threads()  # A thread's first use of torch would otherwise undo the choice.
    torch.set_num_threads(threads)
    torch.set_grad_enabled(False)


def _awaited(future: Future[T], meanwhile: Callable[[], object]) -> T:
    while wait([future], _PATIENCE).not_done:
        meanwhile()
    meanwhile()
    return future.result()


class _Busy:
    """The threads that are at work. A run that is given up must not wait for them to finish."""

    def __init__(self) -> None:
        self._lock, self._threads, self._is_over = threading.Lock(), set[int](), False

    def run(self, work: Callable[[], T]) -> T:
        with self._lock:
            if self._is_over:
                raise KeyboardInterrupt
            self._threads.add(threading.get_ident())
        try:
            return work()
        finally:
            with self._lock:
                self._threads.remove(threading.get_ident())

    def interrupt(self) -> None:
        """As Ctrl-C does to the main thread."""
        with self._lock:
            self._is_over = True
            for each in self._threads:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(each), ctypes.py_object(KeyboardInterrupt)
                )


def on_threads(
    works: Iterable[Callable[[], T]], workers: int, meanwhile: Callable[[], object], ahead: int = 1
) -> Generator[T, None, None]:
    """The results in order, from so many works at a time, which share out torch's threads.

    The caller's thread runs `meanwhile` now and then as it waits, and before each result. So many works
    more are taken on `ahead`, which keeps the workers busy while the first is slow.

    Threads that split each operation wait for the slowest at its end, and so for any that has lost its core
    to another program. Worker threads with a work each do not.
    """
    threads, running, busy = torch.get_num_threads(), deque[Future[T]](), _Busy()
    pool = ThreadPoolExecutor(workers, "restore-worker", _take, (max(threads // workers, 1),))
    try:
        for work in works:
            running.append(pool.submit(busy.run, work))
            if len(running) >= workers + ahead:
                yield _awaited(running.popleft(), meanwhile)
        while running:
            yield _awaited(running.popleft(), meanwhile)
    finally:
        busy.interrupt()
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)  # New threads start with whatever was set last.
