"""The critic's verdict on a whole picture of any size."""

from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.assessment.critic import CELL, Critic, mean_over, reduction_for, shares_of
from restore.imaging.operators.shapes import Kernel
from restore.imaging.priors.precision import precision_for
from restore.imaging.priors.weights import shipped

SMALLEST = 4 * CELL
"""The least side, in pixels, of a picture that can be judged."""
_BAND = 512
"""A picture is judged in bands of so many rows, which spares memory."""
_CONTEXT = 64
"""A band is seen with so many more rows on each side."""
_GLANCE = 768
"""The side, in pixels, of the middle part that a glance takes in."""
_MOST_PIXELS = 2**22
"""A larger picture is reduced first."""


@cache
def _critic() -> Critic:
    return shipped(Critic, "critic")


@dataclass(frozen=True)
class Verdict:
    """`shares` (1, 1, h, w) say how much of the change to keep in blocks of `block` pixels.

    `kept` is their mean over the change, and `confidence` the chance that so much does no harm.
    """

    shares: Tensor
    block: int
    kept: float
    confidence: float

    def blend(self, before: Tensor, after: Tensor, scale: int) -> Tensor:
        """Both are (C, H, W), and `scale` times as large as what was judged. `after` is overwritten."""
        shares = functional.pad(self.shares, (0, 1, 0, 1), "replicate").to(after)
        shares = functional.interpolate(shares, scale_factor=self.block * scale, mode="bilinear")
        return after.lerp_(before, shares.neg_().add_(1)[0, :, : after.shape[1], : after.shape[2]])


def _shown(picture: Tensor, factor: int, unit: float) -> Tensor:
    small = (picture if factor == 1 else functional.avg_pool2d(picture, factor)).div(unit).float()[None]
    small = small if len(picture) == 3 else small.mean(1, keepdim=True).expand(-1, 3, -1, -1)
    return functional.pad(small, (0, -small.shape[3] % CELL, 0, -small.shape[2] % CELL), "replicate")


def _inner(picture: Tensor, cuts: list[int]) -> Tensor:
    return picture[:, cuts[0] : picture.shape[1] - cuts[0], cuts[1] : picture.shape[2] - cuts[1]]


def judge(
    picture: Tensor, restored: Tensor, kernel: Kernel, white: float, is_glance: bool = False
) -> Verdict:
    """Of (C, H, W) and its restoration under a kernel, which may be a whole number of times as large.

    A glance, which is enough for a warning, takes in only the middle of a large picture.
    """
    critic, scale = _critic(), restored.shape[1] // picture.shape[1]
    factor = max(min(reduction_for(kernel) // scale, min(picture.shape[1:]) // SMALLEST), 1)
    while not is_glance and picture[0].numel() > _MOST_PIXELS * factor**2:
        factor *= 2
    if is_glance:
        cuts = [max(length - _GLANCE * factor, 0) // 2 for length in picture.shape[1:]]
        picture, restored = _inner(picture, cuts), _inner(restored, [scale * cut for cut in cuts])
    seen, result = _shown(picture, factor, white), _shown(restored, factor * scale, white)
    # The critic knows only results that end where the sensor's range does.
    result, bands = result.clamp(min(float(seen.min()), 0), max(float(seen.max()), 1)), []
    for top in range(0, seen.shape[2], _BAND):
        rows = slice(first := max(top - _CONTEXT, 0), top + _BAND + _CONTEXT)
        with precision_for(seen):
            rated = critic(seen[:, :, rows], result[:, :, rows])
        bands.append(rated[:, :, (top - first) // CELL :][:, :, : _BAND // CELL])
    change, (slope, offset) = result - seen, critic.calibration
    shares = shares_of(rated := torch.cat(bands, 2), mean := mean_over(change, rated))
    kept = mean_over(change, shares)
    return Verdict(shares, CELL * factor, float(kept), float((slope * mean + offset).sigmoid()))
