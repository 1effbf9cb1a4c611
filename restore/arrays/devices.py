"""Which device to solve on, and whether it has run out of memory."""

import errno
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import count
from typing import Any, TypeVar

import torch

from restore.errors import UsageError

_PROBE_WIDTHS = count(5)
_OUT_OF_MEMORY = re.compile(
    r"""out.of.(\w+.)?memory | (not.enough|insufficient).memory    # torch's allocators, MKL, XPU
    | (can't|cannot|could.not|failed.to|unable.to).allocate | invalid.buffer.size    # the same, and MPS
    | alloc(ation)?_failed | bad.alloc    # cuFFT, cuBLAS, cuDNN; C++
    | cufft_internal_error | cublas_status_not_initialized    # no room for a plan or a handle
    | unable.to.find.an?.(engine|valid.cudnn.algorithm)    # no room for any convolution's workspace
    | could.not.(create|execute).a.primitive(?!.descriptor)    # oneDNN""",
    re.IGNORECASE | re.VERBOSE,
)

T = TypeVar("T")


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


def is_out_of_memory(error: BaseException) -> bool:
    """Only CUDA's allocator has an error class for it. Each library under torch has words of its own."""
    return (
        isinstance(error, torch.OutOfMemoryError | MemoryError)
        or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
        or (isinstance(error, RuntimeError) and bool(_OUT_OF_MEMORY.search(str(error))))
    )


def despite_onednn(work: Callable[[], T]) -> T:
    """Do `work`, and if need be again with torch's slower convolutions.

    Once oneDNN has lacked the memory to compile one, it compiles no other on that thread, however small.
    """
    try:
        return work()
    except RuntimeError as error:
        if "primitive" not in str(error) or _onednn_compiles():
            raise
    backend: Any = torch.backends.mkldnn
    before, backend.enabled = backend.enabled, False
    try:
        return work()
    finally:
        backend.enabled = before


def _onednn_compiles() -> bool:
    try:
        # A size that it has met before would come from its cache.
        torch.conv2d(torch.ones(2, 8, 5, next(_PROBE_WIDTHS)), torch.ones(8, 8, 3, 3))
    except RuntimeError:
        return False
    return True


@contextmanager
def plain_torch() -> Iterator[None]:
    """Suspend a caller's autocast and default device."""
    # Entering a device costs a Python call for each operation, so only a foreign default pays for it.
    with (
        nullcontext() if torch.empty(0).device.type == "cpu" else torch.device("cpu"),
        torch.autocast("cpu", enabled=False),
        torch.autocast("cuda", enabled=False),
    ):
        yield
