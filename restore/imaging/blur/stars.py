"""What a frame's own stars say of its PSF."""

import math
from dataclasses import replace

import numpy as np
from torch import Tensor

from restore.imaging.blur.estimate import Estimate
from restore.imaging.blur.points import Points
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.patterns import tallest_spike
from restore.imaging.operators.measured import WELL_SAMPLED, width_of
from restore.options import Options

FEWEST = 3
"""A PSF needs so many stars. Set by hand."""
_WIDER = 1.25
"""A PSF that is wider than the stars by this factor does not suit them. Set by hand."""
_NARROWER = 0.7
"""Nor does one that is narrower than this share of their width. Set by hand."""
_CHECKED_VALUES = 2**20
"""A PSF is checked on about so many, which bounds the time. Set by hand."""
_LEAST_SIDE = 96
"""A volume is checked on a side of at least so many pixels."""
_NAMED = 0.012
"""A PSF that was named is refined if it is off by this share. Set by hand."""
_MEASURED = 0.05
"""The same for one that was measured, whose shape counts for more than its width at half height."""
_SMALLEST_BODY = 1.17
"""Under a microscope, things that are so many times as wide as the PSF have a size. Set by hand."""
_MANY = 12
"""From so many points on, the scatter of their widths hardly blurs their mean's. Set by hand."""


def stars_of(capture: Capture, saturation: float | None, depth: tuple[int, ...] = ()) -> Points:
    """Those of the channels' mean."""
    values = capture.values if capture.known is None else capture.values.where(capture.known, np.nan)
    high, low = capture.tones.high, capture.tones.low
    is_flat_topped = int((capture.values > high - 1e-3 * (high - low)).sum()) > 3
    ceiling = saturation or (high - 0.02 * (high - low) if is_flat_topped else None)
    spike = tallest_spike(capture.values.mean(0).unflatten(0, (math.prod(depth), -1)))
    return Points.of(values.mean(0).double().unflatten(0, (*depth, -1)).numpy(), ceiling, spike / 2)


def usual_resolution(width: float) -> float:
    """The FWHM to give stars of this one: half, as far as the pixels allow."""
    return min(max(width / 2, WELL_SAMPLED), width)


def _in_middle(capture: Capture, frame: tuple[int, ...], saturation: float | None) -> Points | None:
    """Those of as much of the frame or the volume as bounds the time."""
    planes = math.prod(frame[:-2])
    side = max(math.isqrt(_CHECKED_VALUES // planes), _LEAST_SIDE)
    rows, columns = (slice(max(n - side, 0) // 2, (n + side) // 2) for n in frame[-2:])

    def middle(values: Tensor) -> Tensor:
        return values.unflatten(1, (planes, -1))[..., rows, columns].flatten(1, 2)

    part = Capture(middle(capture.values), None if capture.missing is None else middle(capture.missing))
    if not part.tones.contrast or (part.known is not None and not part.known.all(0).any()):
        return None
    found = stars_of(part, saturation, frame[:-2])
    return found if len(found) >= FEWEST else None


def _refined(known: Estimate, points: Points, least: float, most: float) -> Estimate:
    """At the width of the points, if that is another by over the `least` share, and up to `most` times."""
    assert known.widened
    width, kernel, factor = width_of(points.mean()), known.kernel, 1.0
    sizes = np.log(points.widths[:, -2:]).mean(1)
    # Centring a point that the pixels hardly sample widens it.
    least += 3 * float(sizes.std()) / len(sizes) ** 0.5 * (len(sizes) < _MANY) + 0.4 / width**3
    if abs(math.log(width / width_of(kernel))) < least or not 1 / _WIDER < width / width_of(kernel) < most:
        return known
    for _ in range(2):
        kernel = known.widened(factor := factor * width / width_of(kernel))
    note = f"the PSF was made {abs(factor - 1):.0%} {'wider' if factor > 1 else 'narrower'}"
    note = "; ".join(filter(None, [known.note, f"{note}, to suit {len(points)} points"]))
    return replace(known, kernel=kernel, note=note)


def suited(known: Estimate, capture: Capture, frame: tuple[int, ...], options: Options) -> Estimate:
    """A PSF that was given, refined on the frame's points, or doubted if it is far from theirs.

    Only in the sky are the smallest things surely points. Elsewhere a PSF that was measured is believed.
    """
    is_sky, is_named = options.stated.is_sky or known.name.startswith("moffat"), ":" in known.name
    is_open = (is_sky or is_named) and not options.solving.resamples
    if not (is_open or len(frame) == 2) or not (
        points := _in_middle(capture, frame, options.stated.saturation)
    ):
        return replace(known, widened=None)
    if is_open:
        least, most = (
            _NAMED if is_named else _MEASURED,
            1 / _NARROWER if is_sky and is_named else _SMALLEST_BODY,
        )
        known = _refined(known, points, least, most)
    width = width_of(known.kernel)
    if len(frame) == 3 or _NARROWER * is_sky * points.width <= width <= _WIDER * points.width:
        return replace(known, widened=None)
    if points.width < width <= _WIDER * width_of(points.mean()):  # Noise narrows faint points one by one.
        return replace(known, widened=None)
    note = (
        f"the PSF is {width:.1f} pixels wide but the frame's points are {points.width:.1f}: "
        "check its pixel scale, or try the blur stars"
    )
    return replace(known, doubtful=True, note="; ".join(filter(None, [known.note, note])), widened=None)
