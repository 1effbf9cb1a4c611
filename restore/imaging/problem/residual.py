"""What a result leaves unexplained, and the sharp things that show there because they escaped the blur."""

from functools import reduce

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_max, box_mean
from restore.imaging.sensor.curves import Curve
from restore.imaging.sensor.observation import Observation

_BLOCK = 4
_LOST, _DEVIATIONS, _FAINT = 0.6, 4.0, 0.03
"""A pixel's detail is lost if this share of it is unexplained, clear of the noise and not faint."""
_DENSE = 0.12
"""In three blocks a side, print loses over this share of its pixels, and a dot or a hairline fewer."""
_LAMP = 0.02
"""Lost strokes are a lamp's streak if the scene nearby has this share of their light above the data's."""


def _brightness(picture: Tensor, curve: Curve) -> Tensor:
    """The mean light of (C, H, W), as (H, W)."""
    return reduce(torch.add, map(curve.light, picture)).div(len(picture)).float()


def observed_and_predicted(picture: Tensor, seen: Observation, blur: Convolution) -> tuple[Tensor, Tensor]:
    """The brightness (H, W) of the data, and that which the restored (C, H, W) has under the blur."""
    curve = seen.curve
    predicted = blur(blur.extend(_brightness(picture, curve)))
    return curve.stored(_brightness(seen.values, curve)), curve.stored(predicted)


def _detail(plane: Tensor) -> Tensor:
    return (plane - box_mean(plane[None], 2, "replicate")[0]).abs_()


def _blocks(plane: Tensor) -> Tensor:
    return functional.avg_pool2d(plane[None, None].float(), _BLOCK, ceil_mode=True)


def with_unblurred_parts(picture: Tensor, seen: Observation, kernel: Kernel) -> Tensor:
    """(C, H, W), with the data themselves around a caption or a passer-by that was taken for outliers."""
    blur = Convolution(kernel, picture.shape[1:], step=8, device=picture.device)
    data, predicted = observed_and_predicted(picture, seen, blur)
    rest, tones = _detail(data - predicted.clamp_max_(data.max())), seen.tones
    is_lost = rest > _detail(data).mul_(_LOST).clamp_min_(_DEVIATIONS * seen.noise + _FAINT * tones.contrast)
    lost = _blocks(is_lost if seen.known is None else is_lost & seen.known.all(0))
    if not (marks := box_mean(lost, 1) > _DENSE).any():
        return picture
    reach, beyond = (
        max(kernel.shape) // _BLOCK,
        _blocks((picture - seen.values.max()).relu_().mean(0) / tones.contrast),
    )
    marks &= box_mean(beyond, reach + 2) < _LAMP * box_mean(lost, reach + 2)
    # The solve spreads part of each stroke along the kernel.
    shares = box_mean(box_max(marks.float(), reach // 3 + 2), 1, "replicate")
    shares = functional.interpolate(shares, scale_factor=_BLOCK, mode="bilinear")[0]
    return picture.lerp_(seen.values.to(picture), shares[:, : len(data), : data.shape[1]].to(picture))
