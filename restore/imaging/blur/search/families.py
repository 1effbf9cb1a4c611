"""The best straight motion, defocus and Gaussian softness for a picture, by their evidence."""

import math
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
import torch
from torch import Tensor

from restore.imaging.blur.search.evidence import Evidence
from restore.imaging.operators.kernels import from_shape
from restore.psf.specification import Shape

_BEHIND = 0.04
"""A family whose start has so much more misfit than the free-form kernel is not refined. Set by hand."""


def _principal_axis(kernel: Tensor) -> tuple[float, float, float]:
    """The variances along and across a kernel's longest direction, and that direction in degrees."""
    weights = kernel.double().numpy()
    down, across = np.indices(weights.shape).reshape(2, -1)
    variances, axes = np.linalg.eigh(np.cov([across, -down], aweights=weights.ravel(), ddof=0))
    return max(variances[1], 0.1), max(variances[0], 0.1), math.degrees(math.atan2(axes[1, 1], axes[0, 1]))


def fit_families(evidence: Evidence, freeform: Tensor) -> dict[Shape, float]:
    """The best shape of each family with its misfit. `freeform` suggests where to look."""

    @cache
    def misfit(shape: Shape) -> float:
        return evidence.misfit(torch.from_numpy(from_shape(shape)))

    def best(shapes: Iterable[Shape]) -> Shape:
        return min(shapes, key=misfit)

    def climb(shape: Shape, moves: Callable[[Shape, float], list[Shape]], sizes: Iterable[float]) -> Shape:
        for size in sizes:
            for _ in range(3):
                shape, before = best([shape, *moves(shape, size)]), shape
                if shape == before:
                    break
        return shape

    def round_one(name: str, size: float) -> Shape:
        return Shape(name, (round(min(max(size, 0.5), evidence.size[0] / 4), 2),))

    def resize(shape: Shape, by: float) -> list[Shape]:
        return [round_one(shape.name, shape.numbers[0] * factor) for factor in (1 + by, 1 / (1 + by))]

    def line(length: float, angle: float) -> Shape:
        return Shape("motion", (round(min(max(length, 2.0), evidence.size[0] / 2), 1), round(angle % 180, 1)))

    def move_end(shape: Shape, by: float) -> list[Shape]:
        length, angle = shape.numbers
        turn = math.degrees(by / length)
        return [line(length + by * a, angle + turn * b) for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1))]

    along, across, angle = _principal_axis(freeform)
    spread = math.sqrt((along + across) / 2)
    starts = [
        (line(math.sqrt(12 * along), angle), move_end, (0.8, 0.4, 0.2)),
        (best(round_one("disk", 2 * spread * 1.12**k) for k in range(-5, 2)), resize, (0.05, 0.02)),
        (best(round_one("gaussian", spread * 1.3**k) for k in range(-3, 2)), resize, (0.12, 0.05)),
    ]
    rival = evidence.misfit(freeform)
    shapes = [climb(*start) if misfit(start[0]) < rival + _BEHIND else start[0] for start in starts]
    return {shape: misfit(shape) for shape in shapes}
