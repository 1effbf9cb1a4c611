"""What the networks are told about each pixel: how far it is trusted, and how noisy it is."""

import torch
from torch import Tensor

from restore.imaging.operators.windows import box_mean
from restore.imaging.solve.data_term import DataTerm

_RADIUS = 4


def _trust(data: DataTerm) -> Tensor:
    """(B, 1, H, W) on the canvas. It is 0 in the margin, and where a pixel is clipped."""
    if data.clipped is None:
        return data.blur.embed(torch.ones_like(data.image[:, :1]))
    return data.blur.embed(1 - data.clipped.mean(1, keepdim=True))


def local_maps(data: DataTerm, guess: Tensor, level: Tensor, channels: int) -> Tensor:
    """Three maps on the canvas for each group of `channels`, as (B × groups, 3, H, W).

    They are the lack of trust in a pixel, the share of its light that fell on pixels without trust, and the
    logarithm of the local noise over `level`. That noise is what the `guess`, a half-spectrum, leaves of the
    picture, so it counts a wrong kernel's misfit too.
    """
    blur, trust = data.blur, _trust(data)
    unseen = 1 - blur.around(trust, adjoint=True)
    misfit = blur.around(torch.fft.irfft2(guess[:, ::channels], s=blur.canvas))
    misfit = misfit.sub_(blur.embed(data.image[:, ::channels])).div_(level.view(-1, 1, 1, 1))
    squares = misfit.square_().mul_(trust).add_(1 - trust)
    noise = box_mean(squares, _RADIUS, "replicate").add_(0.05).log_()
    return torch.stack(torch.broadcast_tensors(2 - 2 * trust, 2 * unseen, noise), 2).flatten(0, 1)
