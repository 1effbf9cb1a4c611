"""Checking kernels, and their spectra."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn import functional

from restore.errors import InputError, UsageError
from restore.imaging import shapes
from restore.imaging.shapes import Kernel
from restore.options import Shape


def from_shape(shape: Shape) -> Kernel:
    """The kernel that a specification such as `disk:3` names."""
    first, *rest = shape.numbers
    if shape.name == "motion":
        return shapes.motion(first, *rest)
    return shapes.gaussian(first, *map(int, rest)) if shape.name == "gaussian" else shapes.disk(first)


def normalise(kernel: ArrayLike | Tensor) -> Kernel:
    """A float64 copy that sums to 1. A single row of numbers is a horizontal blur."""
    try:
        values = kernel.detach().cpu().double().numpy() if isinstance(kernel, Tensor) else kernel
        weights = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            "the blur is not an array of numbers: pass a 2-D kernel or a specification"
        ) from None
    if weights.ndim == 0 or weights.size == 0 or np.prod(weights.shape[:-2]) != 1:
        raise InputError(f"the kernel has shape {weights.shape}: give one 2-D kernel")
    weights = np.atleast_2d(weights.reshape(weights.shape[-2:]))
    if not np.isfinite(weights).all():
        raise InputError("the kernel holds NaN or infinite values: replace them with numbers")
    if weights.sum() <= 1e-8 * np.abs(weights).sum():
        raise InputError(
            "the kernel sums to zero or less, so it is no blur: give weights with a positive sum"
        )
    return weights / weights.sum()


def stack(kernels: Sequence[Tensor]) -> Tensor:
    """Kernels of different sizes as one (B, h, w) tensor, padded so that their centres meet."""
    rows, columns = (max(kernel.shape[axis] for kernel in kernels) for axis in (0, 1))
    stacked = kernels[0].new_zeros(len(kernels), rows, columns)
    for layer, kernel in zip(stacked, kernels, strict=True):
        top, left = rows // 2 - kernel.shape[0] // 2, columns // 2 - kernel.shape[1] // 2
        layer[top : top + kernel.shape[0], left : left + kernel.shape[1]] = kernel
    return stacked


def fast_size(least: int, step: int = 2) -> int:
    """The first multiple of `step` from `least` on with no prime factor above 7, as MKL and cuFFT favour."""
    if step < 1 or 210**32 % step:
        raise UsageError(f"`step` is {step}: choose a positive whole number with no prime factor above 7")
    size = least + -least % step
    while 210**32 % size:
        size += step
    return size


def transfer(kernel: Tensor, size: tuple[int, int]) -> Tensor:
    """The half-spectrum of `kernel` on a periodic grid of `size`, with index `shape // 2` at the origin."""
    rows, columns = kernel.shape[-2:]
    grid = functional.pad(kernel, (0, -columns % size[1], 0, -rows % size[0]))
    if rows > size[0] or columns > size[1]:
        grid = grid.unflatten(-1, (-1, size[1])).unflatten(-3, (-1, size[0])).sum((-4, -2))
    return torch.fft.rfft2(grid.roll((-(rows // 2), -(columns // 2)), (-2, -1)))


def power(spectrum: Tensor) -> Tensor:
    """The squared magnitude, without the square root that `abs` would take."""
    return torch.add(*torch.view_as_real(spectrum.resolve_conj()).square().unbind(-1))


def frequencies(size: tuple[int, int], like: Tensor) -> tuple[Tensor, Tensor]:
    """Cycles per pixel down (a column) and across (a row) a half-spectrum."""
    down = torch.fft.fftfreq(size[0], dtype=like.dtype, device=like.device)
    return down[:, None], torch.fft.rfftfreq(size[1], dtype=like.dtype, device=like.device)


def column_weights(size: tuple[int, int], like: Tensor) -> Tensor:
    """Factors that give a half-spectrum the norm of the whole one, since most columns stand for two."""
    weights = like.new_ones(size[1] // 2 + 1)
    weights[1 : (size[1] + 1) // 2] *= 2**0.5
    return weights


def laplacian(size: tuple[int, int], like: Tensor) -> Tensor:
    """|∇̂|², the half-spectrum of the negative five-point Laplacian."""
    down, across = (4 * torch.sin(torch.pi * axis).square() for axis in frequencies(size, like))
    return down + across


def box_mean(image: Tensor, radius: int, padding: str = "constant") -> Tensor:
    """The mean of the square within `radius` of each pixel. `padding` is a mode of torch's `pad`."""
    padded, side = functional.pad(image, (radius,) * 4, padding), 2 * radius + 1
    for axis in (-2, -1):
        length = image.shape[axis]
        total = padded.narrow(axis, 0, length) + padded.narrow(axis, 1, length)
        for shift in range(2, side):
            total += padded.narrow(axis, shift, length)
        padded = total
    return padded.div_(side**2)
