"""Making, checking and stacking kernels."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from restore.errors import InputError
from restore.imaging.operators import shapes
from restore.imaging.operators.shapes import Kernel
from restore.psf.specification import Shape

Weights = TypeVar("Weights", Tensor, Kernel)


def from_shape(shape: Shape) -> Kernel:
    """The kernel that a specification such as `disk:3` names."""
    if not shape.numbers:  # `none`, or `bicubic`, which every enlargement undoes anyway
        return np.ones((1, 1))
    first, *rest = shape.numbers
    if shape.name == "gaussian":
        return shapes.gaussian(first, *map(int, rest))
    makers: dict[str, Callable[..., Kernel]] = {
        "motion": shapes.motion,
        "disk": shapes.disk,
        "moffat": shapes.moffat,
    }
    return makers[shape.name](first, *rest)


def as_weights(kernel: ArrayLike | Tensor) -> Kernel:
    """A float64 copy."""
    try:
        values = kernel.detach().cpu().double().numpy() if isinstance(kernel, Tensor) else kernel
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("the blur is not an array of numbers: pass a kernel or a specification") from None


def normalise(kernel: ArrayLike | Tensor, axes: int = 2) -> Kernel:
    """A float64 copy with so many `axes` that sums to 1. A single row of numbers is a horizontal blur."""
    weights = as_weights(kernel)
    if weights.ndim == 0 or weights.size == 0 or np.prod(weights.shape[:-axes]) != 1:
        raise InputError(f"the kernel has shape {weights.shape}: give one {axes}-D kernel")
    weights = weights.reshape(((1,) * axes + weights.shape)[-axes:])
    if not np.isfinite(weights).all():
        raise InputError("the kernel holds NaN or infinite values: replace them with numbers")
    if weights.sum() <= 1e-8 * np.abs(weights).sum():
        raise InputError(
            "the kernel sums to zero or less, so it is no blur: give weights with a positive sum"
        )
    return weights / weights.sum()


def stack(kernels: Sequence[Weights]) -> Weights:
    """Kernels of different sizes on a new first axis, padded so that their centres meet."""
    sides: list[int] = [max(along) for along in zip(*(each.shape for each in kernels), strict=True)]
    first, shape = kernels[0], (len(kernels), *sides)
    stacked = first.new_zeros(shape) if isinstance(first, Tensor) else np.zeros(shape)
    for layer, kernel in zip(stacked, kernels, strict=True):
        starts = [side // 2 - length // 2 for side, length in zip(sides, kernel.shape, strict=True)]
        layer[tuple(slice(at, at + n) for at, n in zip(starts, kernel.shape, strict=True))] = kernel
    return stacked


def reduced_kernel(kernel: Kernel, factor: int) -> Kernel:
    """The light that falls on each pixel of a lattice `factor` times as coarse."""
    for _ in range(2):
        places = (np.arange(len(kernel)) - len(kernel) // 2) / factor
        reach = math.ceil(abs(places).max())
        kernel = kernel.T @ (1 - abs(places[:, None] - np.arange(-reach, reach + 1))).clip(0)
    return kernel


def enlarged_kernel(kernel: Kernel, factor: int) -> Kernel:
    """The same blur on a lattice `factor` times as fine, with nothing negative."""
    if kernel.size == 1:
        return kernel
    for _ in range(2):
        reach = factor * (len(kernel) // 2 + 1)
        apart = (np.arange(len(kernel))[:, None] - len(kernel) // 2) - np.arange(-reach, reach + 1) / factor
        kernel = kernel.T @ (np.sinc(apart) * np.sinc(apart / 3) * (abs(apart) < 3))
    return kernel.clip(0) / kernel.clip(0).sum()


def extents(kernel: Kernel) -> tuple[float, float]:
    """The length and the width of the even rectangle whose light is as spread as a flat kernel's."""
    spread = np.cov(np.indices(kernel.shape).reshape(2, -1), aweights=kernel.clip(0).ravel(), ddof=0)
    width, length = np.sqrt(12 * np.linalg.eigvalsh(spread).clip(0) + 1).tolist()
    return length, width


def is_round(kernel: Kernel) -> bool:
    """Whether it looks like a lens's, by its cosine with the round Gaussian of its centre and spread."""
    weights, places = kernel.clip(0) / kernel.clip(0).sum(), np.indices(kernel.shape)
    squares = np.square(places - (places * weights).sum((1, 2), keepdims=True)).sum(0)
    bell = np.exp(-squares / ((squares * weights).sum() + 0.1))
    return bool((bell * weights).sum() > 0.85 * np.linalg.norm(bell) * np.linalg.norm(weights))
