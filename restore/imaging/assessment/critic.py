"""A small network that compares a picture with its restoration. models/README.md is its model card."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from restore.imaging.operators.kernels import extents
from restore.imaging.operators.shapes import Kernel
from restore.imaging.priors.layers import compressed

CELL = 8
"""The network answers for blocks of this side."""
_POOR, _GOOD = (0.42, 0.45), (0.6, 0.08)
"""A picture's mean rating, and the rating under which one of its blocks then loses all of its change."""
_FADE = 0.17
_LONGEST = 36
"""A longer blur is judged on a reduced picture."""


def reduction_for(kernel: Kernel) -> int:
    """The power of 2 by which to reduce a picture, so that this blur is as long as those of the training."""
    return int(2 ** max(math.ceil(math.log2(extents(kernel)[0] / _LONGEST)), 0))


def _layer(inputs: int, outputs: int, stride: int = 1) -> nn.Module:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, stride, 1), nn.ReLU(inplace=True))


class Critic(nn.Module):
    """`calibration` holds the slope and the offset of the log odds of a gain, in the mean rating."""

    calibration: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.fine = nn.Sequential(_layer(24, 16), _layer(16, 32, 2), _layer(32, 48, 2))
        self.middle = nn.Sequential(_layer(48, 48), _layer(48, 48, 2), _layer(48, 48))
        self.coarse = nn.Sequential(_layer(48, 48, 2), _layer(48, 48))
        self.head = nn.Sequential(_layer(48, 32), nn.Conv2d(32, 1, 1))
        self.register_buffer("calibration", torch.tensor([10.0, -3.0]))

    def forward(self, seen: Tensor, restored: Tensor) -> Tensor:
        """From 0 to 1, how good the change is in each block. Both are (B, 3, H, W), at a contrast near 1."""
        details = seen - functional.interpolate(
            functional.avg_pool2d(seen, CELL), seen.shape[2:], mode="bilinear"
        )
        shown = functional.pixel_unshuffle(torch.cat([details, restored - seen], 1).mul_(20), 2)
        shown = compressed(shown.contiguous(memory_format=torch.channels_last))
        middle = self.middle(fine := self.fine(shown))
        middle = middle + functional.interpolate(self.coarse(middle), middle.shape[2:])
        return self.head(fine + functional.interpolate(middle, fine.shape[2:])).float().sigmoid()


def shares_of(ratings: Tensor, mean: Tensor) -> Tensor:
    """How much of the change to keep in each block of pictures with this `mean` rating, (B,).

    One block's rating is unsure, so it counts with its neighbours', and for less in a picture that is good.
    """
    trust = ((mean - _POOR[0]) / (_GOOD[0] - _POOR[0])).clamp(0, 1).view(-1, 1, 1, 1)
    around = functional.avg_pool2d(ratings, 3, 1, 1, count_include_pad=False)
    return ((around - _POOR[1] - trust * (_GOOD[1] - _POOR[1])) / _FADE).clamp(0, 1)


def mean_over(change: Tensor, blocks: Tensor) -> Tensor:
    """For each picture, the mean of a figure of its blocks, which count by how much they have changed.

    That has a limit, or one ringing caption would outweigh all the rest.
    """
    sizes = functional.avg_pool2d(change.square().mean(1, keepdim=True), CELL).sqrt().flatten(1) + 1e-6
    sizes = sizes.minimum(sizes.mean(1, keepdim=True))
    return (blocks.flatten(1) * sizes).sum(1) / sizes.sum(1)
