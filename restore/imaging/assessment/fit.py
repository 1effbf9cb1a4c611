"""Whether a result explains its data: blurred again, it should leave a residual like the noise."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.recording import Fit, Job

MISFIT = "the result does not fit the data"
LARGEST_CHI2 = 2.0
"""A result with more does not fit. Set by hand, above what the noise's own estimate errs by."""
_CELL = 4
"""The side, in pixels, of the smallest squares in which the residual is summed."""
_BLOCK = 4
"""The side, in cells, of the larger ones."""
_LOUDEST = 6.0
"""A block does not fit if its mean square is so many times the noise's. Set by hand."""
_SIGNIFICANT = 10.0
"""Nor does a square whose sum is so many deviations from 0. Set by hand."""


def _sums(planes: Tensor, side: int) -> Tensor:
    return functional.avg_pool2d(planes, side, ceil_mode=True, divisor_override=1)


def _misfits(cells: Tensor, excess: float) -> Iterator[tuple[Tensor, int]]:
    """Maps that exceed 1 where the sums of `cells` are amiss, and the pixels to each of their entries."""
    blocks = _sums(cells, _BLOCK)
    for (total, _, count), side in (cells, _CELL), (blocks, _CELL * _BLOCK):
        yield total.abs() / (_SIGNIFICANT * (excess * count.clamp_min(side**2 / 2)).sqrt()), side
    yield blocks[1] / (_LOUDEST * blocks[2].clamp_min((_CELL * _BLOCK) ** 2 / 2)), _CELL * _BLOCK


def _cells(residual: Tensor) -> Tensor:
    """The sum, the sum of squares and the count in each cell of (planes, H, W), which may hold NaN."""
    bands = []
    for band in residual.split(64 * _CELL, 1):  # A large picture has no room for copies.
        values = band.float().nan_to_num(0)
        bands.append(
            torch.stack([_sums(each, _CELL) for each in (values, values**2, (~band.isnan()).float())])
        )
    return torch.cat(bands, 2)


def fit_of(jobs: Sequence[Job], frame: tuple[int, ...]) -> Fit:
    """That of one picture or volume of this size, whose channels the `jobs` have solved."""
    squares, count, worst, place, channel = 0.0, 0.0, 0.0, "", 0
    for job in jobs:
        if (residual := job.residual) is not None:
            cells = torch.cat([_cells(plane[None]) for plane in residual.flatten(0, -3)], 1)
            squares, count = squares + float(cells[1].double().sum()), count + float(cells[2].double().sum())
            for misfits, side in _misfits(cells, getattr(job.observation, "excess", 1.0)):
                if (size := float(misfits.max())) > worst:
                    plane, *corner = torch.unravel_index(misfits.argmax(), misfits.shape)
                    zoom = side * frame[-1] / residual.shape[-1]
                    y, x = (
                        min(int((at + 0.5) * zoom), n - 1) for at, n in zip(corner, frame[-2:], strict=True)
                    )
                    worst, place = size, f"x {x}, y {y}" + f", z {int(plane)}" * (len(frame) == 3)
                    place += f" of channel {channel + 1}" * (len(jobs) > 1)
        channel += len(job.pixels)
    if (chi2 := squares / max(count, 1)) > LARGEST_CHI2:
        return Fit(chi2, f"{MISFIT} (chi2 {chi2:.3g}), least of all near {place}")
    return Fit(chi2, f"{MISFIT} near {place}" * (worst > 1))
