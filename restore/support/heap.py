"""Spare a process of our own its page faults. The library never calls this: a host's allocator is its own."""

import ctypes
import os
import platform

SETTINGS = {
    "MALLOC_ARENA_MAX": (-8, 1),  # All threads reuse each other's arrays.
    "MALLOC_MMAP_THRESHOLD_": (-3, 2**25),  # Arrays of up to 32 MiB come from the heap,
    "MALLOC_TRIM_THRESHOLD_": (-1, 2**28),  # which keeps 256 MiB of freed ones.
}
"""For each of glibc's variables, its parameter in mallopt(3) and our value."""


def keep_freed_memory() -> None:
    """Call it before torch is imported. What the user has set in the environment stays."""
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")  # torch then asks for huge pages under large arrays.
    if platform.libc_ver()[0] == "glibc":
        for name in SETTINGS.keys() - os.environ.keys():
            ctypes.CDLL(None).mallopt(*SETTINGS[name])
