"""Which device to solve on, and whether it has run out of memory."""

import errno
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from itertools import count
from typing import Any, TypeVar

import torch

from restore.errors import RestoreError, UsageError

CPU = torch.device("cpu")
_PROBE_VALUES = 2**10
"""The size of the tensor that shows whether a GPU can compute."""
_PLANS = 128
"""The most plans that cuFFT may keep."""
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


def _numbered(device: torch.device) -> torch.device:
    """A bare "cuda" means another GPU on each thread, and would share one cache among them all."""
    is_bare = device.type == "cuda" and device.index is None
    return torch.device("cuda", torch.cuda.current_device()) if is_bare else device


def why_unusable(device: torch.device) -> str:
    """What stops a GPU from computing, such as its age or another program; empty if nothing does."""
    try:
        torch.ones(_PROBE_VALUES, dtype=torch.float32, device=device).add_(1)
    except RuntimeError as error:
        return "it has no free memory" if is_out_of_memory(error) else str(error).strip().partition("\n")[0]
    return ""


def automatic_device(home: torch.device | None = None) -> tuple[torch.device, str]:
    """The accelerator that the picture is on, else CUDA, else the CPU; and a note if CUDA was passed over."""
    if home is not None and home.type != "cpu":
        return home, ""
    if not torch.cuda.is_available():
        return CPU, ""
    try:
        reason = why_unusable(device := _numbered(torch.device("cuda")))
    except RuntimeError as error:  # The driver itself has failed.
        reason = str(error).strip().partition("\n")[0]
    return (CPU, passed_over(reason)) if reason else (device, "")


def passed_over(reason: str) -> str:
    return f"solved on the CPU, as the GPU cannot be used ({reason})"


def choose_device(wanted: str | torch.device, home: torch.device | None = None) -> torch.device:
    """Check a named device, or choose one for `auto`."""
    if wanted == "auto":
        return automatic_device(home)[0]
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
    device = _numbered(device)
    if device.type == "cuda" and (reason := why_unusable(device)):
        raise RestoreError(f"{device} cannot be used ({reason}): choose another, or pass --device cpu")
    return device


def adopting(device: torch.device) -> Callable[[], object]:
    """What a new thread must call so that "cuda" means this GPU on it too."""
    return partial(torch.cuda.set_device, device.index) if device.type == "cuda" else lambda: None


def clock(device: torch.device) -> float:
    """Seconds, read once the device has finished the work that it was given."""
    if device.type == "mps":
        torch.mps.synchronize()
    elif device.type != "cpu":
        getattr(torch, device.type).synchronize(device)
    return time.perf_counter()


@contextmanager
def few_plans(device: torch.device) -> Iterator[None]:
    """Have cuFFT keep only its latest plans. Pictures of many sizes would make 4,096 of them."""
    cache, most = None, 0
    if device.type == "cuda":
        with suppress(RuntimeError):
            plans = torch.backends.cuda.cufft_plan_cache[device.index]
            if (most := plans.max_size) > _PLANS:
                plans.max_size, cache = _PLANS, plans
    try:
        yield
    finally:
        if cache is not None:
            cache.max_size = most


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
