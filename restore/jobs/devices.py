"""Which device to solve on, and its memory."""

from functools import cache

import torch

from restore.errors import UsageError


def choose_device(wanted: str | torch.device, home: torch.device | None = None) -> torch.device:
    """Check a named device. `auto` is the accelerator that the picture is on, else CUDA, else the CPU."""
    if wanted == "auto":
        if home is not None and home.type != "cpu":
            return home
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        device = torch.device(wanted)
    except (RuntimeError, TypeError):
        raise UsageError(
            f"unknown device {wanted!r}: choose auto, cpu, cuda, cuda:1 or another of torch's"
        ) from None
    if device.type != "cpu":
        backend = getattr(torch, device.type, None)
        present = backend is not None and hasattr(backend, "is_available") and backend.is_available()
        if not (backend and present and (device.index or 0) < backend.device_count()):
            raise UsageError(f"the device {device} is not available on this machine: use auto or cpu")
    return device


@cache
def keep_freed_memory() -> None:
    """Have the C library reuse large arrays, where it would fault in fresh pages for each one.

    glibc keeps freed blocks up to the size of the largest that it has seen freed, if that was under 32 MiB
    (see M_MMAP_THRESHOLD in mallopt(3)). This block is never touched, so it costs nothing anywhere.
    """
    torch.empty(2**25 - 2**16, dtype=torch.uint8, device="cpu")
