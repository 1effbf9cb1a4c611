"""Observe pictures whose scene has more values than they do: a mosaic, or one that is to be enlarged."""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from restore.imaging.camera.capture import Capture
from restore.imaging.camera.light import Light
from restore.imaging.camera.mismatch import NOISE_OF_MISMATCH, WITH_OUTLIERS
from restore.imaging.camera.observation import Observation
from restore.imaging.camera.processing import CLEAR
from restore.imaging.camera.tones import Tones
from restore.imaging.operators.kernels import reduced_kernel
from restore.imaging.operators.sampling import Mosaic
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_mean

Observer = Callable[[Capture, Kernel], list[Observation]]
_SIDE = 6
"""Of a grey patch for the PCA, in pixels. A colour patch has two fewer. Set by hand."""
_MOST_PATCHES = 2**15
"""About so many patches of a large picture are read. Set by hand."""
_CALM = 8
"""One patch in so many counts as calm, and at least so many for each value in a patch. Set by hand."""
_BROAD = 0.05
"""A kernel is broad if its squares sum to less than this. Set by hand."""


def demosaiced(samples: Tensor, pattern: str) -> Tensor:
    """(B, 1, H, W) in three colours, with no blur of its own that an estimate could take for the camera's.

    The colour is smooth, and the brightness is whatever keeps each sample as it is.
    """
    mosaic = Mosaic(samples.shape[2:], pattern)
    colours = mosaic.rough_inverse(samples)
    colours = box_mean(colours - colours.mean(1, keepdim=True), 1, "replicate")
    return colours + (samples - mosaic(colours))


def noise_of_sharp(values: Tensor, period: int = 1) -> float:
    """The deviation of white noise in (C, H, W), where no blur has cleared a band of frequencies.

    Calm patches lie near a subspace, so the least eigenvalues of their covariance are the noise's: the PCA of
    Pyatykh, Hesser and Zheng (2013). Patches start at multiples of `period`. Infinity if there are too few.
    """
    side = _SIDE if len(values) == 1 else _SIDE - 2
    if min(values.shape[1:]) < side:
        return math.inf
    step = period * max(round((values[0].numel() / _MOST_PATCHES) ** 0.5 / period), 1)
    patches = values[:3].unfold(1, side, step).unfold(2, side, step).permute(1, 2, 0, 3, 4).flatten(2)
    patches = patches.flatten(0, 1).double()
    # A clipped patch has no noise to show.
    patches = patches[(patches > values.min()).all(1) & (patches < values.max()).all(1)]
    if not len(patches):
        return math.inf
    busyness = patches.view(len(patches), min(len(values), 3), side, side)
    for axis in (2, 3) if period < side else ():
        busyness = busyness.narrow(axis, period, side - period) - busyness.narrow(axis, 0, side - period)
    calmest = busyness.flatten(1).square().sum(1).argsort()
    patches = patches[calmest[: max(len(patches) // _CALM, _CALM * patches.shape[1])]]
    if (crowding := patches.shape[1] / max(len(patches), 1)) > 0.5:
        return math.inf
    powers = torch.linalg.eigvalsh(torch.cov(patches.T))
    # By Marchenko and Pastur's law, the least eigenvalues of few patches fall short.
    return float(powers[: len(powers) // 8].mean().clamp_min(0).sqrt()) / (1 - 0.8 * crowding**0.5)


def with_least_noise(seen: Observation, kernel: Kernel, samples: Tensor, period: int) -> Observation:
    """Aliased detail passes for noise, so that is read in `samples` too. A camera's needs a blur to show."""
    if seen.curve.photon_noise or isinstance(seen, Light) or (seen.mismatch and (kernel**2).sum() < _BROAD):
        return seen
    degree = (
        seen.mismatch if seen.mismatch > CLEAR else 0.0
    )  # Aliased detail also bears faint marks of a camera.
    noise = math.hypot(noise_of_sharp(samples, period), NOISE_OF_MISMATCH * degree * seen.tones.contrast)
    return replace(
        seen,
        noise=min(noise, seen.noise),
        reported_noise=min(noise, seen.reported_noise),
        mismatch=max(degree, WITH_OUTLIERS * seen.has_outliers),
    )


def observe_mosaic(capture: Capture, pattern: str, kernel: Kernel, observe: Observer) -> list[Observation]:
    """Of a mosaic whose gaps are interpolated. The sensor is measured on one sample a colour and tile."""
    period, values = math.isqrt(len(pattern)), capture.values
    sampled = Mosaic(values.shape[1:], pattern).adjoint(torch.ones_like(values[None, :1]))[0] > 0
    rows, columns = (length // period for length in values.shape[1:])
    sites = [divmod(pattern.index(colour), period) for colour in "RGB"]

    def coarse(planes: Tensor) -> Tensor:
        pairs = zip(planes.expand_as(values), sites, strict=True)
        return torch.stack([plane[y::period, x::period][:rows, :columns] for plane, (y, x) in pairs])

    small = Capture(coarse(values), None if capture.missing is None else coarse(capture.missing))
    found = observe(small, reduced_kernel(kernel, period))
    if len(found) == 1:
        stabilised = found[0].curve.stabilise(values)
        return [
            replace(
                found[0], values=stabilised, known=capture.known, tones=Tones.of(stabilised, capture.known)
            )
        ]
    known = sampled if capture.known is None else sampled & capture.known
    return [
        replace(seen, values=seen.curve.light(plane), known=marks)
        for seen, plane, marks in zip(found, values.split(1), known.split(1), strict=True)
    ]
