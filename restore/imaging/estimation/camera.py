"""The model of observed pictures under a blur."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from restore.imaging.estimation.start import first_estimate
from restore.imaging.likelihood import Likelihood
from restore.imaging.model import Model
from restore.imaging.operators.base import Operator
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.sampling import Crop, Mask
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.varying import operator
from restore.imaging.problem.scaling import Layout, column_of, stacked_masks
from restore.imaging.sensor.observation import Observation
from restore.psf.grid import KernelGrid

LAYOUT = Layout(margin=16, slack=12)


def _blur(
    kernel: Kernel | list[Kernel] | KernelGrid, boundary: str, like: Tensor
) -> tuple[Operator, Callable[[Tensor], Tensor]]:
    """The blur from a canvas onto the frame, and the way to the frame's part of a scene."""
    frame, kernels = tuple(like.shape[2:]), kernel if isinstance(kernel, list) else [kernel]
    layout = {"margin": LAYOUT.margin, "slack": LAYOUT.slack, "step": 8 if min(frame) > 240 else 2}
    blurs = [
        operator(one, frame, boundary, dtype=like.dtype, device=like.device, **layout) for one in kernels
    ]
    blur = Convolution.joined(blurs)
    if isinstance(kernel, KernelGrid) or blur.canvas == frame:
        return blur, blur.crop
    # A network does worst at the edge of what it sees, so the margin goes all around the frame.
    blur.frame, crop = blur.canvas, Crop(blur.canvas, frame)
    return crop @ blur, crop


def camera_model(
    observations: Sequence[Observation],
    kernel: Kernel | list[Kernel] | KernelGrid,
    boundary: str,
    dtype: torch.dtype,
) -> tuple[Model, Callable[[Tensor], Tensor]]:
    """The model of a batch, and the way from its scenes to (B, C, H, W) in the pictures' own units."""
    values = torch.stack([one.values for one in observations])
    # A curve has its own zero.
    origin = column_of((one.tones.low * (one.curve.exponent == 1) for one in observations), values)
    unit = column_of((one.tones.contrast for one in observations), values)
    data = ((values - origin) / unit).to(dtype)
    clipped = stacked_masks([one.clipped() for one in observations], False)
    exponents, doubts = [one.curve.exponent for one in observations], [one.doubt for one in observations]
    likelihood = Likelihood(
        column_of((one.level for one in observations), data),
        column_of(exponents, data) if set(exponents) != {1} else None,
        None if clipped is None else clipped.to(data),
        column_of(doubts, data) if any(doubts) else None,
    )
    blur, frame = _blur(kernel, boundary, data)
    if (known := stacked_masks([one.known for one in observations], True)) is not None:
        blur, data = Mask(known) @ blur, data * known

    def finish(scene: Tensor) -> Tensor:
        levelled = torch.addcmul(origin, frame(scene).to(unit), unit)
        return torch.stack(
            [one.curve.unlevel(each) for one, each in zip(observations, levelled, strict=True)]
        )

    return Model(blur, likelihood, data, first_estimate(blur, likelihood, data)), finish
