"""How a CPU's cores are shared out."""

import math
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


def on_threads(
    works: Iterable[Callable[[], T]], workers: int, meanwhile: Callable[[], object]
) -> Generator[T, None, None]:
    """The results in order, from so many works at a time, which share out torch's threads.

    The caller's thread runs `meanwhile` now and then as it waits, and before each result.

    Threads that split each operation wait for the slowest at its end, and so for any that has lost its core
    to another program. Worker threads with a work each do not.
    """
    threads, running = torch.get_num_threads(), deque[Future[T]]()
    pool = ThreadPoolExecutor(workers, "restore-worker", _take, (max(threads // workers, 1),))
    try:
        for work in works:
            running.append(pool.submit(work))
            if len(running) > workers:
                yield _awaited(running.popleft(), meanwhile)
        while running:
            yield _awaited(running.popleft(), meanwhile)
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)  # New threads start with whatever was set last.
