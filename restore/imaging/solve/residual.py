"""What a result leaves unexplained."""

from functools import reduce

import torch
from torch import Tensor

from restore.imaging.camera.curves import Curve
from restore.imaging.camera.observation import Observation
from restore.imaging.operators.convolution import Convolution


def _brightness(picture: Tensor, curve: Curve) -> Tensor:
    """The mean light of (C, H, W), as (H, W)."""
    return reduce(torch.add, map(curve.light, picture)).div(len(picture)).float()


def unexplained(picture: Tensor, seen: Observation, blur: Convolution) -> Tensor:
    """The brightness (H, W) of the data, less that which the restored (C, H, W) has under the blur."""
    curve = seen.curve
    predicted = curve.stored(blur(blur.extend(_brightness(picture, curve))))
    return curve.stored(_brightness(seen.values, curve)) - predicted.clamp_max_(seen.values.max())
