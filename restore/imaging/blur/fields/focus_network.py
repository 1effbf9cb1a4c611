"""A small network that tells the radius of defocus at each place. models/README.md is its model card."""

from functools import lru_cache

import torch
from torch import Tensor, nn
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.networks.layers import compressed, rectified
from restore.imaging.operators.fourier import laplacian, transfer
from restore.imaging.operators.kernels import stack
from restore.imaging.operators.shapes import disk

RADII = 0.0, 1.0, 1.5, 2.0, 2.6, 3.3, 4.1, 5.0, 6.0, 7.2, 8.6, 10.2, 12.0
"""The radii that the network tells apart, in pixels. The shipped weights were trained with these."""
CELL = 8
"""The network answers for blocks of this side. It takes pictures whose sides are multiples of two blocks."""
RIM = 16
"""The pixels around a picture that its `trials` need, and that the network is not shown. Set by hand."""
_SMOOTHNESS = 0.006
"""The weight on squared gradients in the trials' Wiener filters. The shipped weights were trained with it."""


@lru_cache(1)
def _filters(size: tuple[int, int], device: torch.device) -> Tensor:
    disks = torch.from_numpy(stack([disk(radius) for radius in RADII[1:]])).float()
    otfs = transfer(disks.to(device), size).real
    return otfs / (otfs.square() + _SMOOTHNESS * laplacian(size, otfs)) - 1


def trials(grey: Tensor) -> Tensor:
    """What undoing each disk would change in a periodic (B, 1, H, W) from 0 to 1. Too wide a disk rings."""
    size = grey.shape[2], grey.shape[3]
    return irfft2(rfft2(grey.square()) * _filters(size, grey.device), size).div_(2 * grey.abs() + 0.1)


class FocusNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.fine = nn.Sequential(rectified(4 * len(RADII), 32), rectified(32, 48, 2), rectified(48, 64, 2))
        self.middle = nn.Sequential(rectified(64, 64), rectified(64, 64, 2), rectified(64, 64))
        self.coarse = nn.Sequential(rectified(64, 64, 2), rectified(64, 64))
        self.head = nn.Sequential(rectified(64, 64), nn.Conv2d(64, len(RADII), 1))

    def forward(self, grey: Tensor, changes: Tensor) -> Tensor:
        """The logits of the `RADII` in each block, from a picture and its `trials`."""
        smooth = functional.interpolate(functional.avg_pool2d(grey, CELL), grey.shape[2:], mode="bilinear")
        shown = functional.pixel_unshuffle(torch.cat([grey - smooth, changes], 1).mul_(25), 2)
        middle = self.middle(
            fine := self.fine(compressed(shown.contiguous(memory_format=torch.channels_last)))
        )
        middle = middle + functional.interpolate(self.coarse(middle), middle.shape[2:])
        return self.head(fine + functional.interpolate(middle, fine.shape[2:])).float()
