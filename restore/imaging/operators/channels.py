"""Work on large pictures a channel at a time."""

from collections.abc import Callable

import torch
from torch import Tensor

_LARGE = 2**16
"""Values in a plane."""


def by_channel(function: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
    """`function(*tensors)`, for one that keeps the channels of (B, C, …) apart. Later tensors may have one.

    On a CPU a single plane stays in the cache from one step to the next, and torch transforms it without
    the transposed copies that it makes of several.
    """
    first = tensors[0]
    if not first.is_cpu or first.shape[1] == 1 or first.shape[2:].numel() < _LARGE:
        return function(*tensors)
    channels = (each.expand(-1, first.shape[1], *each.shape[2:]).split(1, 1) for each in tensors)
    return torch.cat([function(*parts) for parts in zip(*channels, strict=True)], 1)


def pixels_of(spectrum: Tensor, size: tuple[int, ...], factor: Tensor | None = None) -> Tensor:
    """The pictures of `size` whose half-spectra are `spectrum` (B, C, …), times any `factor`."""
    if factor is None:
        return by_channel(lambda part: torch.fft.irfft2(part, s=size), spectrum)
    return by_channel(lambda part, by: torch.fft.irfft2(part * by, s=size), spectrum, factor)
