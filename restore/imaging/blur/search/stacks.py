"""Stacks (B, n, n) of kernels in one window of odd size. Nothing here waits for the device."""

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.operators.fourier import fast_size, laplacian

_STRONG = 0.03
"""A kernel's box holds every weight over this share of its peak. The network was trained with it."""


def dots(count: int, side: int, like: Tensor) -> Tensor:
    """Kernels that do not blur."""
    return functional.pad(like.new_ones(count, 1, 1), (side // 2,) * 4)


def _places(side: int, like: Tensor) -> Tensor:
    return torch.arange(side, dtype=like.dtype, device=like.device) - side // 2


def bounds(kernels: Tensor) -> tuple[Tensor, Tensor]:
    """The first and last row and column, (B, 2) each, that hold a strong weight, counted from the middle."""
    strong = kernels > _STRONG * kernels.amax((1, 2), keepdim=True)
    lines, side = torch.stack([strong.any(2), strong.any(1)], 1), kernels.shape[-1]
    places = _places(side, kernels)
    return places.where(lines, side).amin(2), places.where(lines, -side).amax(2)


def extents(kernels: Tensor) -> Tensor:
    """The longer side of each kernel's strong part."""
    first, last = bounds(kernels)
    return (last - first).amax(1) + 1


def spreads(kernels: Tensor) -> Tensor:
    """The logarithm of the number of pixels that each kernel spreads a point over."""
    return -kernels.square().sum((-2, -1)).log()


def room_around(kernels: Tensor, spare: Tensor) -> Tensor:
    """1 within `spare` (B,) pixels of the box around each kernel, and 0 beyond."""
    (first, last), places = bounds(kernels), _places(kernels.shape[-1], kernels)
    inside = (places >= (first - spare[:, None])[..., None]) & (places <= (last + spare[:, None])[..., None])
    return (inside[:, 0, :, None] & inside[:, 1, None]).to(kernels)


def magnify(kernels: Tensor, factor: float, side: int) -> Tensor:
    """Enlarge by `factor` into a window of `side`, with each kernel's box in the middle."""
    first, last = bounds(kernels)
    places = _places(side, kernels) / factor + ((first + last) / 2).round()[..., None]
    # Keys' cubic, as matrices: Apple's GPUs have no bicubic sampling.
    apart = (places[..., None] - _places(kernels.shape[-1], kernels)).abs().clamp_max(2)
    near, far = (1.25 * apart - 2.25) * apart.square() + 1, -0.75 * (apart - 1) * (apart - 2).square()
    down, across = near.where(apart < 1, far).unbind(1)
    larger = down @ kernels @ across.mT
    return normalised(larger.clamp_min(0))


def shrink(kernel: Tensor, factor: float, side: int) -> Tensor:
    """One kernel (h, w), smaller by `factor`, as a stack in a window of `side`."""
    places, tents = _places(side, kernel)[:, None], []
    for length in kernel.shape:
        tents.append((1 - (_places(length, kernel) / factor - places).abs()).clamp_min(0))
    return normalised((tents[0] @ kernel @ tents[1].T)[None])


def normalised(kernels: Tensor) -> Tensor:
    """Each with a sum of 1. One that holds nothing becomes a dot."""
    kernels = kernels + 1e-8 * dots(1, kernels.shape[-1], kernels)
    return kernels / kernels.sum((1, 2), keepdim=True)


def likeness(first: Tensor, second: Tensor, softness: float = 1.0) -> Tensor:
    """The cosine between kernels (..., h, w) at their best shift, after a Gaussian of `softness` pixels."""
    rows, columns = (fast_size(first.shape[axis] + second.shape[axis] + 4) for axis in (-2, -1))
    size = rows, columns
    soften = (laplacian(size, first) * (-(softness**2) / 2)).exp()
    one, other = (rfft2(each, s=size) * soften for each in (first, second))
    lengths = [irfft2(each, s=size).square().sum((-2, -1)) for each in (one, other)]
    return irfft2(one * other.conj(), s=size).amax((-2, -1)) * (lengths[0] * lengths[1]).rsqrt()
