"""What a user may ask for after the solve: a stated PSF, some grain, or less of the change."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.capture import inpainted
from restore.imaging.camera.curves import Curve
from restore.imaging.operators.convolution import Convolution, blur_image
from restore.imaging.operators.kernels import reduced_kernel
from restore.imaging.operators.sampling import enlarged
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.varying import operator
from restore.imaging.recording import Examined
from restore.psf.grid import KernelGrid

_OWN_VARIANCE = 0.2
"""That of a restored point, in pixels: one that lies between pixels is shared among them. Set by hand."""
_LOUDEST = 3.0
"""What the result leaves unexplained is noise up to so many deviations, and misfit beyond. Set by hand."""


def interpolated(picture: Tensor, factor: int) -> Tensor:
    """(C, H, W), `factor` times as large."""
    if factor == 1:
        return picture
    return functional.interpolate(picture[None], scale_factor=factor, mode="bicubic")[0]


def at_resolution(scene: Tensor, width: float) -> Tensor:
    """(C, H, W) or (C, Z, H, W), in which each point is a Gaussian of this FWHM across the frame."""
    variance = width**2 / (8 * math.log(2)) - _OWN_VARIANCE
    if variance <= 0:
        return scene
    reach = math.ceil(4 * variance**0.5)
    taps = (-torch.arange(-reach, reach + 1).double().square() / (2 * variance)).exp()
    blur = Convolution(torch.outer(taps, taps), scene.shape[-2:], dtype=scene.dtype)
    return torch.stack([blur_image(plane, blur) for plane in scene.flatten(0, -3)]).view_as(scene)


def _grain_of(
    restored: Tensor, picture: Tensor, blur: Kernel | KernelGrid, curve: Curve, noise: float
) -> Tensor:
    """The picture's own noise, at the size of `restored`: what it holds beyond that under its `blur`."""
    factor = restored.shape[-1] // picture.shape[-1]
    small = restored if factor == 1 else functional.avg_pool2d(restored, factor)
    seen = blur_image(curve.light(small), operator(blur, small.shape[1:], "unknown", dtype=small.dtype))
    return interpolated((picture - curve.stored(seen)).clamp_(-_LOUDEST * noise, _LOUDEST * noise), factor)


def finished(examined: Examined) -> Tensor:
    """The answer, (C, H, W). Missing pixels come back as they went in, unless they are to be filled."""
    if examined.channels:
        return torch.cat([finished(channel) for channel in examined.channels])
    options, pixels = examined.recording.options, examined.recording.pixels
    missing, estimate = examined.missing, examined.estimate
    if (picture := examined.restored) is None:
        return enlarged(pixels, options.scale).clone()
    if options.grain or options.strength != 1:
        before = pixels if missing is None else inpainted(pixels, missing)
        if options.grain:
            blur = estimate.blur if options.scale == 1 else reduced_kernel(estimate.kernel, options.scale)
            grain = _grain_of(picture, before, blur, examined.observations[0].curve, max(examined.noises))
            picture = picture.add(grain, alpha=options.grain)
        picture = interpolated(before, options.scale).lerp(picture, options.strength)
    if options.fill or missing is None:
        return picture
    return torch.where(enlarged(missing, options.scale), enlarged(pixels, options.scale), picture)
