"""Keeping a free-form kernel centred, tidy, and in a window that fits it. Kernels have odd sizes."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.filters import islands, soften
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_max

_SPECK, _STRAY, _STRONG = 0.03, 0.06, 0.02
_LENS = 0.57


def centred(
    kernel: Tensor, spare: float, offset: tuple[float, float] | None = (0, 0), faint: float = 0.02
) -> Tensor:
    """In a window with `spare` pixels around it, with its centre of mass at `offset` from the middle.

    With None it moves by whole pixels only. What is under `faint` times the peak may fall outside.
    """
    strong, axes = kernel > faint * kernel.max(), []
    for axis, size in enumerate(kernel.shape):
        places = torch.arange(size, dtype=kernel.dtype) - size // 2
        centre = kernel.sum(1 - axis) @ places
        centre = centre.round() if offset is None else centre - offset[axis]
        half = math.ceil(float((places[strong.any(1 - axis)] - centre).abs().max()) + spare)
        axes.append((torch.arange(-half, half + 1, dtype=kernel.dtype) + centre) * 2 / size)
    grid = torch.stack(torch.meshgrid(axes[1], axes[0], indexing="xy"), -1)
    moved = functional.grid_sample(kernel[None, None], grid[None], "bicubic", align_corners=False)[0, 0]
    return moved.clamp_min_(0) / moved.sum()


def _on_islands(kernel: Tensor, land: np.ndarray, least: float) -> Tensor:
    """Its parts on those islands of `land` that hold at least this share of the light."""
    numbers = islands(land)
    light = np.bincount(numbers.ravel(), kernel.numpy().ravel())
    light[0] = 0
    kept = kernel * torch.from_numpy((light >= min(least, light.max()))[numbers])
    return kept / kept.sum()


def prune(kernel: Tensor, floor: float) -> Tensor:
    """Drop what is under `floor` times the peak, and then the islands that hold little light."""
    return _on_islands(kernel, (kernel > floor * kernel.max()).numpy(), _SPECK)


def without_strays(kernel: Tensor, reach: int) -> Tensor:
    """Without faint parts over twice `reach` from the rest. They echo a scene that repeats itself."""
    strong = (kernel > _STRONG * kernel.max()).float()[None, None]
    return _on_islands(kernel, box_max(strong, reach)[0, 0].numpy() > 0, _STRAY)


def surroundings(kernel: Tensor) -> Tensor:
    """1 on the kernel and the rim that pruning may have cut from it, 0 elsewhere."""
    soft = torch.from_numpy(soften(kernel.numpy(), 0.7))
    return ((soft > 0.02 * soft.max()) | (kernel > 0)).to(kernel)


def thin(kernel: Kernel, factor: float = 1.0) -> Kernel:
    """Take out the softness beyond a sharp lens's, up to `factor` times as much.

    The search takes every edge for a perfect step, so its kernel includes the scene's own softness.
    Undoing that too would give halos and speckle.
    """
    probe = _LENS * factor
    kept = np.sum(soften(kernel, probe) ** 2) / np.sum(kernel**2)
    width = probe**2 * kept**2 / max(1 - kept**2, 1e-6)  # The variance across a ridge that keeps so much.
    surplus = math.sqrt(min(max(width - _LENS**2, 0), probe**2))
    thinner = kernel.copy()
    for _ in range(10):
        thinner *= soften(kernel / (soften(thinner, surplus) + 1e-12), surplus)
    return thinner / thinner.sum()
