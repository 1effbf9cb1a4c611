"""Cut a frame into cells, in each of which one kernel stands for a varying blur."""

import math

import numpy as np

from restore.imaging.operators.varying import Share, shares
from restore.psf.grid import KernelGrid

_SMALLEST, _KERNELS_A_CELL = 64, 2
"""In a smaller cell, most of the work would go into its overlap."""
_CHANGE = 0.15
"""How far the kernel may change across a cell, as a share of its norm."""
_FADE = 4


def _middles(length: int, count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) * length / count - 0.5


def _sampled(grid: KernelGrid, counts: list[int]) -> np.ndarray:
    y, x = map(_middles, grid.size, counts)
    return np.array([[grid.at(row, column) for column in x] for row in y])


def _counts(grid: KernelGrid) -> list[int]:
    """How many cells down and across keep up with the kernel's change."""
    from scipy import ndimage  # One kernel need not wait for SciPy.

    least = max(_SMALLEST, _KERNELS_A_CELL * max(grid.kernels.shape[-2:]))
    most = [max(round(length / least), 2) for length in grid.size]
    kernels = ndimage.gaussian_filter(_sampled(grid, most), (0, 0, 0.6, 0.6), mode="constant")
    kernels /= np.linalg.norm(kernels, axis=(2, 3), keepdims=True)
    changes = [np.linalg.norm(np.diff(kernels, axis=at), axis=(2, 3)).sum(at).max() for at in (0, 1)]
    return [min(max(math.ceil(c * n / (n - 1) / _CHANGE), 1), n) for c, n in zip(changes, most, strict=True)]


def _stepped(grid: KernelGrid) -> KernelGrid:
    """Equal cells, each with the kernel of its middle, which fade into each other."""
    counts, nodes = _counts(grid), []
    for length, count in zip(grid.size, counts, strict=True):
        reach = max(length / count / 2 - _FADE, length / count / 4)
        nodes.append((_middles(length, count)[:, None] + [-reach, reach]).ravel())
    index = np.arange(math.prod(counts)).reshape(counts).repeat(2, 0).repeat(2, 1)
    return KernelGrid(np.concatenate(_sampled(grid, counts)), nodes[0], nodes[1], grid.size, index)


def cells(grid: KernelGrid) -> list[Share]:
    """The cells of a placed grid, whose weights sum to 1. Nodes that share a kernel are one already."""
    return list(shares(_stepped(grid) if grid.index is None else grid, *map(np.arange, grid.size)))
