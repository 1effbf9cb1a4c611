"""Find the hot and dead sites of a colour filter's mosaic.

Light that passes a lens never falls on one site alone. So a sample is broken if it lies far beyond its
nearest neighbours of the same colour, and the sites beside it, of any colour, show nothing of the kind.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.broken.pixels import MEDIAN
from restore.imaging.operators.windows import squares

_SIGNIFICANT = 6.0
"""A defect's least height, in deviations of the noise. Set by hand."""
_SPILL = 0.12
"""A true point raises a site beside it by this share of its height, or more. Set by hand."""
_STANDS_OUT = 0.5
"""A defect lies beyond its neighbours by this share of their own range, or more. Set by hand."""


def _neighbours(samples: Tensor, pattern: str) -> Tensor:
    """(3, H, W): the least, the mean and the greatest of the samples of the same colour around each."""
    side, found = math.isqrt(len(pattern)), samples.new_empty(3, *samples.shape)
    reach = 2 if side == 2 else 3
    padded = functional.pad(samples, (reach,) * 4, value=math.nan)
    steps = [(y, x) for y in range(-reach, reach + 1) for x in range(-reach, reach + 1) if y or x]
    for at, colour in enumerate(pattern):
        row, column = divmod(at, side)
        own = found[:, row::side, column::side]
        own[0], own[1], own[2], count = math.inf, 0, -math.inf, torch.zeros_like(own[0])
        for y, x in steps:
            if pattern[(row + y) % side * side + (column + x) % side] == colour:
                near = padded[reach + row + y :: side, reach + column + x :: side][
                    : len(count), : count.shape[1]
                ]
                own[0], own[1], own[2] = own[0].fmin(near), own[1] + near.nan_to_num(0), own[2].fmax(near)
                count += near.isfinite()
        own[1] /= count
    return found


def repaired_sites(samples: Tensor, pattern: str) -> tuple[Tensor, int]:
    """(H, W) with its neighbours' mean in place of each broken sample, and the number of those."""
    low, mean, high = _neighbours(samples, pattern)
    deviations = (samples - mean).abs_().nan_to_num_(0) / MEDIAN
    noise, ranges = float(deviations[::3, ::5].median()), high - low
    is_broken = torch.zeros_like(samples, dtype=torch.bool)
    for sign, near, far in (1, high, low), (-1, low, high):
        beyond = (sign * (samples - near)).nan_to_num_(0, 0, 0).clamp_min_(0)
        places = (beyond > _SIGNIFICANT * noise + _STANDS_OUT * ranges).nonzero()
        for some in places.split(2**16):
            own = beyond[at := some.unbind(1)]
            # The greatest of the nine is its own, and the next may be a second defect's.
            is_alone = squares(beyond, some, 1).flatten(1).topk(3).values[:, 2] < _SPILL * own
            # Around a star's core, the four sites beside it are raised alike, so none tops the others.
            raised = (sign * (squares(samples, some, 1) - squares(far, some, 1))).flatten(1)[:, 1::2]
            is_alone &= ~(raised.amin(1) > 2 * _SPILL * own)
            local = squares(deviations, some, 4).flatten(1).median(1).values
            is_broken[at] = is_alone & (own > _SIGNIFICANT * local)
    return mean.where(is_broken, samples), int(is_broken.sum())
