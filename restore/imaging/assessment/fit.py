"""Whether a result explains its data: blurred again, it should leave a residual like the noise."""

import math
from collections.abc import Iterator
from operator import itemgetter

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.light import Light
from restore.imaging.recording import Examined, Fit, Job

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
_SLACK = 0.03
"""A place may also miss by this share of its light, as no PSF is known more closely. In a photograph it is
that share of the contrast. Set by hand."""
_INVISIBLE = 0.005
"""A photograph that has hardly any noise may miss by this share of its contrast, about a step of 8 bits."""
_SLIGHTEST = 0.001
"""The same for a measurement."""
_OUTLIER = 2.5
"""No pixel of a camera's photograph counts for more deviations than this. Set by hand."""


def _sums(planes: Tensor, side: int) -> Tensor:
    return functional.avg_pool2d(planes, side, ceil_mode=True, divisor_override=1)


def _cells(residual: Tensor, slack: Tensor) -> Tensor:
    """For each cell of (planes, H, W): the count of its data, and their sums and squares, and the slack's."""
    is_known = ~residual.isnan()
    values, slack = residual.float().nan_to_num(0), slack.float().expand_as(residual).where(is_known, 0)
    return torch.stack(
        [_sums(each, _CELL) for each in (is_known.float(), values, values**2, slack, slack**2)]
    )


def _cells_of(job: Job, has_outliers: bool) -> Tensor:
    """Band by band, since a large picture has no room for copies."""
    assert job.residual is not None
    bands, rows = [], max(2**20 // job.residual[..., 0, :].numel() // _CELL, 1) * _CELL
    for top in range(0, job.residual.shape[-2], rows):
        band = itemgetter((..., slice(top, top + rows), slice(None)))
        seen, residual = job.observation.part(band), band(job.residual).flatten(0, -3).float()
        slack = residual.new_tensor(_SLACK / seen.sigma)
        if isinstance(seen, Light):
            slack = (seen.values - seen.ground).abs_().mul_(_SLACK).add_(_SLIGHTEST * seen.tones.contrast)
            slack = (slack / seen.deviation(seen.values)).flatten(0, -3)
        if has_outliers:
            residual = residual * (1 + (residual / _OUTLIER).square()).rsqrt()
        bands.append(_cells(residual, slack))
    return torch.cat(bands, 2)


def _misfits(cells: Tensor, excess: float) -> Iterator[tuple[Tensor, int]]:
    """Maps that exceed 1 where the residual is amiss, and the pixels to each of their entries."""
    blocks = _sums(cells, _BLOCK)
    for (count, total, _, slack, _), side in (cells, _CELL), (blocks, _CELL * _BLOCK):
        yield total.abs() / (_SIGNIFICANT * (excess * count.clamp_min(side**2 / 2)).sqrt() + slack), side
    yield blocks[2] / (_LOUDEST * (blocks[0].clamp_min(side**2 / 2) + blocks[4])), side


def fit_of(examined: Examined) -> Fit:
    """That of a picture or a volume whose jobs are solved.

    No one blur explains a photograph's lamps and passers-by. Its solve gave them little weight, and so does
    this check, which only judges the whole. The refiner has dealt with the parts.
    """
    jobs, frame = examined.jobs, examined.recording.frame
    squares, count, worst, place, is_visible = 0.0, 0.0, 0.0, "", False
    for number, job in enumerate(jobs, 1):
        if job.residual is None:
            continue
        is_light = isinstance(seen := job.observation, Light)
        has_lamps = seen.ceiling is not None and seen.curve.gamma != 1
        has_outliers = not is_light and (examined.estimate.kind.is_estimated or has_lamps)
        cells = _cells_of(job, has_outliers)
        least = (
            _SLIGHTEST * seen.tones.contrast / seen.reported_noise if is_light else _INVISIBLE / seen.sigma
        )
        is_visible |= bool(cells[2].sum() > least**2 * cells[0].sum())
        squares, count = squares + float(cells[2].double().sum()), count + float(cells[0].double().sum())
        for misfits, side in _misfits(cells, getattr(seen, "excess", 1.0)):
            if (size := min(float(misfits.max()), 1 if has_outliers else math.inf)) > worst:
                plane, *corner = torch.unravel_index(misfits.argmax(), misfits.shape)
                zoom = side * frame[-1] / job.residual.shape[-1]
                y, x = (min(int((at + 0.5) * zoom), n - 1) for at, n in zip(corner, frame[-2:], strict=True))
                worst, place = size, f"x {x}, y {y}" + f", z {int(plane)}" * (len(frame) == 3)
                place += f" of channel {number}" * (len(jobs) > 1)
    if (chi2 := squares / max(count, 1)) > LARGEST_CHI2 and is_visible:
        return Fit(chi2, f"{MISFIT} (chi2 {chi2:.3g}), least of all near {place}")
    return Fit(chi2, f"{MISFIT} near {place}" * (worst > 1))
