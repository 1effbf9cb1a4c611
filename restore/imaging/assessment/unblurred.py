"""Sharp things that escaped the blur, such as a caption, and so show in what a result leaves unexplained."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.camera.observation import Observation
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import fast_size, transfer
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_max, box_mean
from restore.imaging.solve.residual import unexplained

_BLOCK = 4
"""The side, in pixels, of the blocks in which lost detail is counted."""
_LOST = 0.5
"""A pixel's detail is lost if this share of it is unexplained. Set by hand."""
_DEVIATIONS = 4.0
"""What is lost must stand out of the noise by so many sigmas. Set by hand."""
_FAINT = 0.03
"""It must also exceed that by this share of the contrast. Set by hand."""
_DENSE = 0.12
"""In three blocks a side, print loses over this share of its pixels, and a dot or a hairline fewer."""
_STREAK = 0.56
"""A stroke whose correlation with the kernel exceeds this is a lamp's streak. Set by hand."""
_STREAKY = 0.1
"""With this share of streaks among the strokes that are lost, all of them are. Set by hand."""
_BAND = 5
"""The radius, in pixels, of the mean that is taken off a stroke as its ground."""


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
    # Near the border the prediction lacks the scene beyond it.
    rows, columns = (length // 2 // _BLOCK + 1 for length in kernel.shape)
    marks[..., :rows, :] = marks[..., -rows:, :] = marks[..., :columns] = marks[..., -columns:] = False
    # The solve spreads part of each stroke along the kernel.
    shares = box_max((marks & ~are_streaks).float(), reach // 6 + 1)
    shares = functional.interpolate(shares, scale_factor=_BLOCK, mode="bilinear")[0]
    return picture.lerp_(
        seen.values.to(picture), shares[:, : picture.shape[1], : picture.shape[2]].to(picture)
    )
