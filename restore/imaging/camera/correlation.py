"""Measure how far neighbours share their noise, as they do once a picture has been aligned or enlarged."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_mean

_OWN = 0.14
"""Noise is correlated if this much of neighbours' correlation is not the scene's. Set by hand."""
_FAINT = 0.04
"""So much is enough, as after cubic splines, if it is four times what chance gives besides. Set by hand."""
_BROAD = 0.17
"""Points must be correlated by this much at a lag of two pixels. Set by hand."""
_FAR = 5
"""At this lag, in pixels, noise is taken to be independent. Set by hand."""
_SLIGHT = 0.12
"""A correlation that is under this counts for none. Set by hand."""
_COARSE = 0.12
"""From this share of the finest detail's power, rounding hides the other noise there. Set by hand."""
_SMOOTHEST = 2 / 3
"""The correlation of neighbours after two shifts by half a pixel. Rounding is not taken to hide more."""
_MOST_VALUES = 2**18
"""About so many values, in the middle rows of every plane, are read. Set by hand."""
_SAMPLES = 2**15
"""About so many differences make a spread. Set by hand."""
_FEWEST = 500
"""So many differences are too few for one. Set by hand."""


@dataclass(frozen=True)
class Correlation:
    """For each axis, the noise's correlation at the lags from 1 on.

    `rounding` is the variance of the white noise that was added afterwards, in saving whole numbers. It
    `is_coarse` if that hides the other noise in the finest detail.
    """

    along: tuple[tuple[float, ...], ...]
    rounding: float = 0.0
    is_coarse: bool = False

    def in_block(self, side: int) -> list[Tensor]:
        """The covariance of so many pixels down a column, and of as many along a row, at a variance of 1."""
        lags, factors = torch.arange(side), []
        for shares in self.along[-2:]:
            line = torch.tensor([1, *shares, *[0] * side], dtype=torch.float64)
            values, vectors = torch.linalg.eigh(line[(lags[:, None] - lags).abs()])
            factors.append((vectors * values.clamp_min(_SLIGHT / 12)) @ vectors.T)
        return factors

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


def _rounding(planes: Tensor) -> float:
    """The variance of rounding to the values' step, by differences that offsets of rows and columns leave."""
    sizes = abs(_sample(_steps(_steps(planes, 1, 1), 2, 1)))
    sizes = sizes[sizes > 1e-2 * sizes.mean()] if len(sizes) else sizes
    return float(np.quantile(sizes, 0.02)) ** 2 / 12 if len(sizes) else 0.0


def _in_depth(planes: Tensor) -> tuple[float, ...]:
    """By the variogram of what is left once second differences within the planes have removed the scene."""
    noise = _bends(planes, (1, 2), 1)
    if not (far := _spread(_steps(noise, 0, _FAR))):
        return ()
    return tuple(max(1 - _spread(_steps(noise, 0, lag)) / far, 0) for lag in range(1, _FAR - 1))


def _in_plane(planes: Tensor, axis: int, order: int, is_weighted: bool) -> tuple[list[float], float]:
    """The correlation along an axis of what differences of an even `order` across it leave: mostly noise.

    Also the deviation of white noise that would leave as much. If it `is_weighted`, busy places count less.
    """
    fine = _bends(planes, (3 - axis,) * (order // 2), 1).movedim(axis, 2)
    is_known, fine = fine.isfinite(), fine.nan_to_num(0)
    fine = fine / (unit := fine.abs().mean().clamp_min(torch.finfo(fine.dtype).tiny))
    energy = box_mean(box_mean(fine.square(), 4, "replicate"), 4, "replicate")
    weights = (
        is_known / energy.maximum(2 * energy[is_known].median() + 0.1).square() if is_weighted else is_known
    )
    shares = []
    for lag in range(1, _FAR - 1):
        first, second, both = (
            fine[..., lag:],
            fine[..., :-lag],
            weights[..., lag:].minimum(weights[..., :-lag]),
        )
        shares.append(
            float(2 * (first * second * both).sum() / ((first**2 + second**2) * both).sum().add(1e-20))
        )
    power = (fine.square() * weights).sum() / weights.sum().add(1e-20) / math.comb(2 * order, order)
    return shares, float(power.sqrt() * unit)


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
    if min(len(planes) * planes.shape[1], planes.shape[2]) < 32 or planes.shape[1] < 12:
        return None
    point, along, leak = torch.from_numpy(np.pad(kernel, 2 * _FAR))[None], list[tuple[float, ...]](), 0.0
    rounding, is_coarse = _rounding(planes), False
    for axis in 1, 2:
        seen, deviation = _in_plane(planes, axis, order := 4, True)
        is_coarse |= rounding > _COARSE * deviation**2
        if rounding > deviation**2 / 2:
            seen, deviation = _in_plane(planes, axis, order := 2, True)
        points, _ = _in_plane(point, axis, order, False)
        if points[1] < _BROAD:
            return None  # So sharp a scene cannot be told from noise.
        # What is left of the scene is correlated as far as the kernel's own, and resampled noise less far.
        scene = max(seen[1], 0) * points[0] / points[1]
        is_own = seen[0] - scene > min(_OWN, _FAINT + 12 / planes.numel() ** 0.5) or (
            seen[0] > _OWN and seen[0] - seen[1] > 2 * (points[0] - points[1])
        )
        unrounded = max(1 - rounding / (deviation**2 + 1e-60), seen[0] / _SMOOTHEST, 0.1)
        along.append(tuple(each / min(unrounded, 1) for each in seen) if is_own else ())
        leak = max(leak, 0 if is_own else seen[0] / points[0])
    # The scene's share of the finest detail is common to several planes too.
    deep = deep if (deep := _in_depth(planes)) and deep[0] > 2 * _SLIGHT + leak else ()
    return Correlation((deep, *along), rounding, is_coarse) if deep or any(along) else None
