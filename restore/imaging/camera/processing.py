"""The marks of a real camera: noise that is smoothed or grows with the light, and JPEG's grid.

White noise is as strong at every frequency and in every tone. A camera's is neither.
"""

import torch
from torch import Tensor

CLEAR = 0.5
"""A sign that runs from 0 to 1 is taken as given above this: halfway."""
_CALM = 1.7
"""A calm patch has at most so many times the power of the patch at the lower quartile. Set by hand."""
_FEWEST = 12
"""So many patches are needed to read a mark, and twice as many to compare tones. Set by hand."""
_ROUNDING = 0.0008
"""No camera's noise is under this share of the contrast, since it rounds to 8 bits. Set by hand."""
_SLOPE = 1.07, 1.14
"""The ramp over which noise counts as smoothed: its power at lower frequencies over all. Set by hand."""
_GROWTH = 1.2, 1.35
"""The ramp over which noise counts as growing: its power in bright tones over dark. Set by hand."""
_UNEVEN = 1.3, 1.8
"""The ramp over which the noisiest tones decide: their power over the usual. Set by hand."""
_GRID = 1.08, 1.25
"""The ramp over which a picture counts as a JPEG: its jumps on the grid over the usual. Set by hand."""


def ramp(value: float, low: float, high: float) -> float:
    """0 up to `low`, 1 from `high`, and straight between them."""
    return min(max((value - low) / (high - low), 0.0), 1.0)


def are_calm(powers: Tensor) -> Tensor:
    """Which patches of (count, frequencies) hold little more than the calmest quarter."""
    by_patch = powers.mean(1)
    return by_patch <= _CALM * by_patch.kthvalue(len(powers) // 4 + 1).values


def marks_in_noise(quiet: Tensor, variance: float) -> tuple[float, float, float]:
    """The variance to go by and, from 0 to 1, how clearly the noise is smoothed and grows with the light.

    `quiet` is powers that hold no scene, from dark patches to bright and from low frequencies to high.
    """
    if len(quiet) < _FEWEST or variance < _ROUNDING**2:
        return variance, 0.0, 0.0
    by_frequency, growth = quiet[are_calm(quiet)].mean(0), 1.0
    slope = float(by_frequency[: len(by_frequency) // 2].mean() / by_frequency.mean())
    if len(quiet) >= 2 * _FEWEST:
        tones = [float(third[are_calm(third)].mean()) for third in quiet.chunk(3)]
        growth = tones[2] / max(tones[0], 1e-12) if tones == sorted(tones) else 1.0
        # The noisiest tones are the ones that would speckle.
        variance += ramp(max(tones) / variance, *_UNEVEN) * (max(tones) - variance)
    return variance, ramp(slope, *_SLOPE), ramp(growth, *_GROWTH)


def is_even(quiet: Tensor) -> bool:
    """Whether the last of many patches, which run from dark to bright, are no noisier than the first."""
    by_patch, count = quiet.mean(1), len(quiet) // 5
    return count >= 5 and bool(by_patch[-count:].mean() < 1.25 * by_patch[:count].median())


def blockiness(image: Tensor) -> float:
    """How clearly, from 0 to 1, the middle of (C, H, W) bears JPEG's 8×8 grid, wherever that starts."""
    top, left = (max(0, length // 2 - 128) for length in image.shape[1:])
    grey, peaks = image[:, top : top + 256, left : left + 256].sum(0), []
    if min(grey.shape) < 64:
        return 0.0
    for lines in (grey, grey.T):
        jumps = torch.diff(lines, n=3, dim=0).abs_()
        by_phase = jumps.clamp_max_(3 * jumps.mean()).mean(1)[: len(jumps) // 8 * 8].view(-1, 8).mean(0)
        peaks.append(float((by_phase.max() / by_phase.median()).nan_to_num(1.0, 1.0)))
    return ramp(min(peaks), *_GRID)


def are_mixed(image: Tensor) -> bool:
    """Whether the channels of (C, H, W) share their finest noise, as after a camera has made colours."""
    if len(image) < 2 or min(image.shape[1:]) < 3:
        return False
    bands = image[:2].unfold(1, 3, max(3, image.shape[1] // 24))
    first, second = bands.diff(n=2, dim=3).diff(n=2, dim=2).sign()
    agreeing, telling = (first * second).sum(), (first * second).abs().sum()
    return bool(0.4 * telling < agreeing < telling)
