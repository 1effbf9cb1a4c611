"""Keeping a free-form kernel centred, tidy, and in a window that fits it. Kernels have odd sizes."""

import math
from functools import partial
from itertools import islice

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.lucy import richardson_lucy
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_max

_STRONG = 0.02
"""A kernel's strong part exceeds this share of its peak. Set by hand."""
_SPECK = 0.03
"""An island with under this share of a kernel's light is noise. Set by hand."""
_STRAY = 0.06
"""A far part with under this share of the light is an echo. Set by hand."""
_LENS = 0.57
"""The deviation, in pixels, of the Gaussian that a sharp lens blurs by. Set by hand."""
_THINNING_STEPS = 6
"""Iterations of Richardson–Lucy on a kernel. Set by hand."""


def centred(
    kernel: Tensor, spare: float, offset: tuple[float, float] | None = (0, 0), faint: float = _STRONG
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
    from scipy import ndimage  # A known blur need not wait for SciPy to load.

    numbers, _ = ndimage.label(land, np.ones((3, 3)))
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


def softened(kernel: Tensor, sigma: float) -> Tensor:
    """Under a Gaussian blur of `sigma` pixels."""
    from scipy import ndimage

    return torch.from_numpy(ndimage.gaussian_filter(kernel.numpy(), sigma))


def thin(kernel: Kernel, factor: float = 1.0) -> Kernel:
    """Take out the softness beyond a sharp lens's, up to `factor` times as much.

    The search takes every edge for a perfect step, so its kernel includes the scene's own softness.
    Undoing that too would give halos and speckle.
    """
    weights, probe = torch.from_numpy(kernel), _LENS * factor
    kept = float(softened(weights, probe).square().sum() / weights.square().sum())
    width = probe**2 * kept**2 / max(1 - kept**2, 1e-6)  # The variance across a ridge that keeps so much.
    blur = partial(softened, sigma=math.sqrt(min(max(width - _LENS**2, 0), probe**2)))
    steps = richardson_lucy(blur, blur, weights, weights, weights, 1e-12)
    thinner = next(islice(steps, _THINNING_STEPS - 1, None)) * (weights > 0)
    return (thinner / thinner.sum()).numpy()
