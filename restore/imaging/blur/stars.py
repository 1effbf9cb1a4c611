"""What a frame's own stars say of its PSF."""

import numpy as np

from restore.imaging.blur.points import Points
from restore.imaging.camera.capture import Capture
from restore.imaging.operators.measured import WELL_SAMPLED, width_of
from restore.imaging.operators.shapes import Kernel

FEWEST = 3
"""A PSF needs so many stars. Set by hand."""
_WIDER = 1.25
"""A PSF that is wider than the stars by this factor does not suit them. Set by hand."""
_NARROWER = 0.7
"""Nor does one that is narrower than this share of their width. Set by hand."""
_CHECKED_SIDE = 1024
"""A PSF is checked on a central square of this side in pixels, which bounds the time. Set by hand."""


def stars_of(capture: Capture, saturation: float | None) -> Points:
    """Those of the channels' mean."""
    values = capture.values if capture.known is None else capture.values.where(capture.known, np.nan)
    high, low = capture.tones.high, capture.tones.low
    is_flat_topped = int((capture.values > high - 1e-3 * (high - low)).sum()) > 3
    ceiling = saturation or (high - 0.02 * (high - low) if is_flat_topped else None)
    return Points.of(values.mean(0).double().numpy(), ceiling)


def usual_resolution(width: float) -> float:
    """The FWHM to give stars of this one: half, as far as the pixels allow."""
    return min(max(width / 2, WELL_SAMPLED), width)


def misfit(capture: Capture, kernel: Kernel, saturation: float | None, is_sky: bool) -> str:
    """How a PSF fails to suit the frame, if so. Only in the sky are the smallest things surely points."""
    middle = (
        slice(max(n - _CHECKED_SIDE, 0) // 2, (n + _CHECKED_SIDE) // 2) for n in capture.values.shape[1:]
    )
    part = capture.part(*middle)
    if not part.tones.contrast or (part.known is not None and not part.known.all(0).any()):
        return ""
    if len(stars := stars_of(part, saturation)) < FEWEST:
        return ""
    width = width_of(kernel)
    if _NARROWER * is_sky * stars.width <= width <= _WIDER * stars.width:
        return ""
    return (
        f"the PSF is {width:.1f} pixels wide but the frame's points are {stars.width:.1f}: "
        "check its pixel scale, or try the blur stars"
    )
