"""Spare a run its page faults, by the settings of glibc's allocator."""

import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -3, -4, -8
_GLIBC_MAPS = 2**16
_GLIBC_THRESHOLD = 2**17  # the default of both


def share_one_heap() -> None:
    """Let all threads reuse each other's arrays. This cannot be undone, so it is for a process of our own."""
    if library := _glibc():
        library.mallopt(_M_ARENA_MAX, 1)


@cache
def keep_freed_memory() -> None:
    """Have glibc keep 256 MiB of freed arrays for reuse, where it would fault in fresh pages for each run.

    See mallopt(3). Other C libraries are left alone, and so is a user's own choice of these thresholds.
    """
    _set_thresholds(2**25, 2**28)


@contextmanager
def keeping_large_arrays() -> Iterator[None]:
    """The same, for a while, for arrays over 32 MiB. Faulting them in would take half of a volume's time."""
    _set_thresholds(2**25, 2**30, maps=0)
    try:
        yield
    finally:
        _set_thresholds(2**25, 2**28)


def trim_memory() -> None:
    """Give back freed pages. glibc keeps a heap for each thread, whose gaps no other thread reuses."""
    if library := _glibc():
        library.malloc_trim(0)


def release_memory() -> None:
    """After running out: free what the failed work left in cycles, and keep no freed arrays in this run."""
    gc.collect()
    _set_thresholds(_GLIBC_THRESHOLD, _GLIBC_THRESHOLD)
    keep_freed_memory.cache_clear()


def _glibc() -> ctypes.CDLL | None:
    """None under another C library, or if the user has chosen its thresholds."""
    if sys.platform != "linux" or {"MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_"} & os.environ.keys():
        return None
    library = ctypes.CDLL(None)
    return library if hasattr(library, "gnu_get_libc_version") else None


def _set_thresholds(mapped: int, kept: int, maps: int = _GLIBC_MAPS) -> None:
    if library := _glibc():
        library.mallopt(_M_MMAP_THRESHOLD, mapped)
        library.mallopt(_M_TRIM_THRESHOLD, kept)
        library.mallopt(_M_MMAP_MAX, maps)
        library.malloc_trim(kept)
