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
_LEAST = 0.35
"""A block with this rating loses all of its change. Set by hand, as are the next three."""
_FADE = 0.25
"""With so much more it keeps all."""
_USUAL = 0.6
"""The mean rating of a picture that neither raises nor lowers its blocks'."""
_CONTEXT = 0.8
"""A block's rating rises by this share of what its picture's mean has over the usual one."""
_LONGEST = 36
"""A blur of more pixels than this, which the training had none of, is judged on a reduced picture."""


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
        self.fine = nn.Sequential(_layer(24, 24), _layer(24, 48, 2), _layer(48, 64, 2))
        self.middle = nn.Sequential(_layer(64, 64), _layer(64, 64, 2), _layer(64, 64))
        self.coarse = nn.Sequential(_layer(64, 64, 2), _layer(64, 64), _layer(64, 64))
        self.head = nn.Sequential(_layer(64, 48), nn.Conv2d(48, 1, 1))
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

    One block's rating is unsure, so it counts with its neighbours' and with that mean.
    """
    around = functional.avg_pool2d(ratings, 3, 1, 1, count_include_pad=False)
    return ((around + _CONTEXT * (mean.view(-1, 1, 1, 1) - _USUAL) - _LEAST) / _FADE).clamp(0, 1)


def mean_over(change: Tensor, blocks: Tensor) -> Tensor:
    """For each picture, the mean of a figure of its blocks, which count by how much they have changed.

    That has a limit, or one ringing caption would outweigh all the rest.
    """
    sizes = functional.avg_pool2d(change.square().mean(1, keepdim=True), CELL).sqrt().flatten(1) + 1e-6
    sizes = sizes.minimum(sizes.mean(1, keepdim=True))
    return (blocks.flatten(1) * sizes).sum(1) / sizes.sum(1)
