"""What a result leaves unexplained, and the sharp things that show there because they escaped the blur."""

from dataclasses import replace
from functools import reduce

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.camera.curves import Curve
from restore.imaging.camera.observation import Observation
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import fast_size, transfer
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_max, box_mean

_BLOCK = 4
_LOST, _DEVIATIONS, _FAINT = 0.5, 4.0, 0.03
"""A pixel's detail is lost if this share of it is unexplained, clear of the noise and not faint."""
_DENSE = 0.12
"""In three blocks a side, print loses over this share of its pixels, and a dot or a hairline fewer."""
_STREAK, _STREAKY = 0.56, 0.1
"""A stroke this like the kernel is a lamp's streak. With this share of those, so are all that are lost."""
_BAND = 5


def _brightness(picture: Tensor, curve: Curve) -> Tensor:
    """The mean light of (C, H, W), as (H, W)."""
    return reduce(torch.add, map(curve.light, picture)).div(len(picture)).float()


def unexplained(picture: Tensor, seen: Observation, blur: Convolution) -> Tensor:
    """The brightness (H, W) of the data, less that which the restored (C, H, W) has under the blur."""
    curve = seen.curve
    predicted = curve.stored(blur(blur.extend(_brightness(picture, curve))))
    return curve.stored(_brightness(seen.values, curve)) - predicted.clamp_max_(seen.values.max())


def _detail(plane: Tensor) -> Tensor:
    return (plane - box_mean(plane[None], 2, "replicate")[0]).abs_()


def _blocks(plane: Tensor) -> Tensor:
    return functional.avg_pool2d(plane[None, None].float(), _BLOCK, ceil_mode=True)


def _likeness(grey: Tensor, kernel: Kernel) -> Tensor:
    """How well (H, W) correlates with the kernel around each block, both without their ground or noise."""
    spot, size = (
        functional.pad(grey.new_tensor(kernel), (_BAND + 1,) * 4),
        [fast_size(n, 8) for n in grey.shape],
    )
    support = box_max((spot > 0.03 * spot.max()).float()[None, None], _BAND + 1)[0, 0]
    grey, spot = (
        box_mean(each[None], 1, "replicate") - box_mean(each[None], _BAND, "replicate")
        for each in (grey, spot)
    )
    match, energy = (
        irfft2(rfft2(values, size) * transfer(weights, tuple(size)).conj(), size)[
            :, : grey.shape[1], : grey.shape[2]
        ]
        for values, weights in ((grey, spot[0]), (grey.square(), support))
    )
    likeness = match / (energy.clamp_min_(1e-4 * energy.max()).sqrt_() * spot.norm())
    return functional.max_pool2d(likeness[None], _BLOCK, ceil_mode=True)


def with_unblurred_parts(picture: Tensor, seen: Observation, kernel: Kernel) -> Tensor:
    """(C, H, W), with the data themselves around a caption or a passer-by that was taken for outliers."""
    blur = Convolution(kernel, picture.shape[1:], step=8, device=picture.device)
    tones, is_lost = seen.tones, torch.zeros_like(picture[0], dtype=torch.bool)
    for plane, data in zip(picture.split(1), seen.values.split(1), strict=True):
        floor = _detail(data[0]).mul_(_LOST).clamp_min_(_DEVIATIONS * seen.noise + _FAINT * tones.contrast)
        is_lost |= _detail(unexplained(plane, replace(seen, values=data), blur)) > floor
    lost = _blocks(is_lost if seen.known is None else is_lost & seen.known.all(0))
    if not (marks := (box_mean(lost, 1) > _DENSE) & (lost > _DENSE)).any():
        return picture
    reach = max(kernel.shape) // _BLOCK
    are_streaks = box_max(_likeness(seen.values.mean(0).float(), kernel), reach // 2 + 1) > _STREAK
    if are_streaks[marks].float().mean() > _STREAKY:
        return picture
    # The solve spreads part of each stroke along the kernel.
    shares = box_max((marks & ~are_streaks).float(), reach // 6 + 1)
    shares = functional.interpolate(shares, scale_factor=_BLOCK, mode="bilinear")[0]
    return picture.lerp_(
        seen.values.to(picture), shares[:, : picture.shape[1], : picture.shape[2]].to(picture)
    )
