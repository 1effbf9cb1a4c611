"""Measure how far neighbours share their noise, as they do once a picture has been aligned or enlarged."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor

from restore.imaging.operators.shapes import Kernel

_GROWN = 1.5
"""The spread of correlated noise grows by this factor from the first lag. Set by hand."""
_SETTLED = 1.3
"""It then grows by under this factor a lag. Set by hand."""
_EARLY = 1.4
"""It does so many times more of its growing at the first lag than points under the kernel. Set by hand."""
_NORMAL = 1.1
"""Or else its quantiles are a normal distribution's, within this factor. Set by hand."""
_FAR = 5
"""At this lag, in pixels, noise is taken to be independent. Set by hand."""
_SLIGHT = 0.12
"""A correlation that is under this counts for none. Set by hand."""
_MOST_VALUES = 2**18
"""About so many values, in the middle rows of every plane, are read. Set by hand."""
_SAMPLES = 2**15
"""About so many differences make a spread. Set by hand."""
_FEWEST = 500
"""So many differences are too few for one. Set by hand."""


@dataclass(frozen=True)
class Correlation:
    """For each axis, the noise's correlation at the lags from 1 on."""

    along: tuple[tuple[float, ...], ...]

    @property
    def reach(self) -> int:
        """The least step within a plane at which pixels have noise of their own."""
        return 1 + max(sum(share > _SLIGHT for share in shares) for shares in self.along[-2:])

    def in_sums(self, kernel: Kernel) -> float:
        """How many times more variance the noise has under a kernel than white noise would."""
        factor = 1.0
        for axis, shares in zip(range(-kernel.ndim, 0), self.along[-kernel.ndim :], strict=True):
            lines = np.moveaxis(kernel, axis, 0)
            overlaps = [(lines[lag:] * lines[:-lag]).sum() for lag in range(1, len(shares) + 1)]
            factor *= max(1 + 2 * np.dot(shares, overlaps) / (kernel**2).sum(), 1)
        return float(factor)


def _steps(values: Tensor, axis: int, lag: int) -> Tensor:
    length = max(values.shape[axis] - lag, 0)
    return values.narrow(axis, -length, length) - values.narrow(axis, 0, length)


def _bends(values: Tensor, axes: tuple[int, ...], lag: int) -> Tensor:
    for axis in axes:
        values = _steps(_steps(values, axis, lag), axis, lag)
    return values


def _sample(values: Tensor) -> np.ndarray:
    some = values.flatten()[:: values.numel() // _SAMPLES | 1].cpu().numpy()
    return np.asarray(some[np.isfinite(some)])


def _spread(values: Tensor) -> float:
    """A mean square that ignores the largest values, which are the scene's. 0 if there are too few."""
    if len(sizes := _sample(values) ** 2) <= _FEWEST:
        return 0.0
    sizes.partition(rank := int(0.6 * len(sizes)))
    return float(sizes.clip(max=sizes[rank]).mean())


def _is_normal(planes: Tensor) -> bool:
    """Whether the curvature is spread as noise is. Points skew it, and edges lengthen its tails."""
    bends = _sample(_bends(planes, (1,), 3)[:, :, 3:-3] + _bends(planes, (2,), 3)[:, 3:-3])
    shares = 0.03, 0.16, 0.84, 0.97
    distances = (np.quantile(bends, shares) - np.median(bends)) / [*map(NormalDist().inv_cdf, shares)]
    return bool(distances.max() < _NORMAL * distances.min())


def _growth(planes: Tensor, measure: Callable[[Tensor], float]) -> list[float]:
    """The size of second differences within the planes at each lag. Those of white noise are all alike."""
    return [measure(_bends(planes, (1, 2), lag)) for lag in range(1, _FAR + 1)]


def _is_smoothed(planes: Tensor, seen: list[float], points: list[float]) -> bool:
    """Smoothed noise grows for a lag or two and then stays. So does a crowd of points, but it grows later."""
    if not any(far > _GROWN * seen[0] and further < _SETTLED * far for far, further in pairwise(seen[1:])):
        return False
    early = (points[1] - points[0]) / (points[2] - points[0])
    return seen[1] - seen[0] > _EARLY * early * (seen[2] - seen[0]) or _is_normal(planes)


def _along(planes: Tensor, axis: int) -> tuple[float, ...]:
    """By the variogram of what is left once second differences across the axis have removed the scene."""
    noise = _bends(planes, tuple(across for across in (1, 2) if across != axis), 1)
    if not (far := _spread(_steps(noise, axis, _FAR))):
        return ()
    shares = (max(1 - _spread(_steps(noise, axis, lag)) / far, 0) for lag in range(1, _FAR - 1))
    return (first, *shares) if (first := next(shares)) > _SLIGHT else ()


def _planes(values: Tensor, known: Tensor | None, frame: tuple[int, ...]) -> Tensor:
    """The middle rows of each, with NaN for what is not known."""
    planes = values.reshape(-1, *frame[-2:])
    count = _MOST_VALUES // math.prod(planes.shape[::2]) + 32
    rows = slice(first := max(planes.shape[1] - count, 0) // 2, first + count)
    return (
        planes[:, rows] if known is None else planes[:, rows].where(known.view_as(planes)[:, rows], torch.nan)
    )


def share_in_all_planes(values: Tensor, known: Tensor | None, frame: tuple[int, ...]) -> float:
    """The share of the noise's variance that is a fixed pattern, by planes that lie half the stack apart."""
    fine = _bends(_planes(values, known, frame), (1, 2), 1)
    if (half := len(fine) // 2) < _FAR - 1:
        return 0.0
    both, chance = (_spread(fine[:half] + sign * fine[-half:]) for sign in (1, -1))
    return share if chance and (share := (both - chance) / (both + chance)) > _SLIGHT / 3 else 0.0


def measure_correlation(
    values: Tensor, known: Tensor | None, frame: tuple[int, ...], kernel: Kernel
) -> Correlation | None:
    """That of one channel, whose values make up `frame`, or None if its noise is white. `kernel` is flat."""
    planes = _planes(values, known, frame)
    if min(len(planes) * planes.shape[1], planes.shape[2]) < 32 or not all(seen := _growth(planes, _spread)):
        return None
    point = torch.from_numpy(np.pad(kernel, 2 * _FAR))[None]
    points = _growth(point, lambda bends: float(bends.square().sum()))
    if min(points[1:]) < _GROWN * points[0]:
        return None  # So sharp a scene cannot be told from noise.
    is_smoothed, deep = _is_smoothed(planes, seen, points), _along(planes, 0)
    # The scene's own share of the finest detail is common to several planes too.
    leak = 0 if is_smoothed else (seen[1] / seen[0] - 1) / (points[1] / points[0] - 1)
    deep = deep if deep and deep[0] > 2 * _SLIGHT + leak else ()
    along = deep, *(_along(planes, axis) if is_smoothed else () for axis in (1, 2))
    return Correlation(along) if any(along) else None
