"""The network that finishes a photograph. models/README.md is its model card."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from restore.imaging.networks.layers import Block, add_enlarged, compressed, fold, pointwise, unfold

CELL = 32
"""The network takes pictures whose sides are multiples of this."""
_WIDTHS = 32, 64, 64, 64, 64
"""Its features at a half, a quarter and so on of the size."""
_INNER = 0.75
"""The width inside a block, as a share of that."""
_GAIN = 20.0
"""Detail is shown to it so many times enlarged, and what it draws is as many times reduced."""
_CALM = 0.002
"""Added to each gradient before their sparsity is measured, where white is 1."""


class Conditions(NamedTuple):
    """What the network is told of the solve. Each is of the order of 1.

    Attributes:
        trust: a third of the log odds that the kernel is right.
        is_map: 1 under a map of the focus.
        spread: a third of the logarithm of the area over which the blur spreads a point.
        noise: the logarithm of the noise that the solve was told of, over a hundredth of white.
    """

    trust: float
    is_map: float
    spread: float
    noise: float


def _smooth(image: Tensor, factor: int) -> Tensor:
    return functional.interpolate(functional.avg_pool2d(image, factor), scale_factor=factor, mode="bilinear")


def density(grey: Tensor) -> Tensor:
    """The logarithm of the gradients' ℓ1/ℓ2 around each block of 8 pixels. A right kernel lowers it."""
    steps = torch.hypot(grey.diff(dim=2)[..., 1:], grey.diff(dim=3)[:, :, 1:]) + _CALM
    steps = functional.pad(steps, (0, 1, 0, 1), "replicate")
    means = functional.avg_pool2d(torch.cat([steps, steps.square()], 1), 8)
    means = functional.avg_pool2d(means, 5, 1, 2, count_include_pad=False).log()
    return means[:, :1] - means[:, 1:] / 2


class Refiner(nn.Module):
    """A U-Net. It keeps a share of each of three bands of a change and of its colour, and draws a little."""

    def __init__(self) -> None:
        super().__init__()
        pairs = list(zip(_WIDTHS, _WIDTHS[1:], strict=False))
        self.head, self.context = nn.Conv2d(25, _WIDTHS[0], 3, padding=1), nn.Conv2d(1, _WIDTHS[2], 1)
        self.told = nn.Sequential(
            nn.Linear(len(Conditions._fields), 32), nn.ReLU(), nn.Linear(32, sum(_WIDTHS))
        )
        self.encoders = nn.ModuleList(Block(width, int(_INNER * width)) for width in _WIDTHS)
        self.downs = nn.ModuleList(nn.Conv2d(fine, coarse, 2, 2) for fine, coarse in pairs)
        self.ups = nn.ModuleList(nn.ConvTranspose2d(coarse, fine, 2, 2, bias=False) for fine, coarse in pairs)
        self.decoders = nn.ModuleList(Block(width, int(_INNER * width)) for width in _WIDTHS[:-1])
        self.tail = nn.Conv2d(_WIDTHS[0], 16 + 4, 1)
        nn.init.zeros_(self.tail.weight)

    def forward(self, seen: Tensor, restored: Tensor, conditions: Tensor) -> Tensor:
        """The answer for pictures (B, 3, H, W) from 0 to 1, and their (B, 4) `Conditions`."""
        change, greys = restored - seen, [each.mean(1, keepdim=True) for each in (seen, restored)]
        details = seen - _smooth(seen, 8)
        level = functional.avg_pool2d(greys[0], 2) * 2 - 1
        shown = torch.cat([compressed(fold(torch.cat([details, details + change], 1) * _GAIN)), level], 1)
        features, skips = self.head(shown.contiguous(memory_format=torch.channels_last)), []
        told = list(self.told(conditions)[..., None, None].split(_WIDTHS, 1))
        told[2] = told[2] + self.context(8 * (density(greys[1]) - density(greys[0])))
        for at, encoder in enumerate(self.encoders):
            features = self.downs[at - 1](features) if at else features
            skips.append(features := encoder(features + told[at]))
        for at in reversed(range(len(self.decoders))):
            features = self.decoders[at](add_enlarged(skips[at], features, self.ups[at]))  # type: ignore[arg-type]
        drawn, shares = pointwise(features, self.tail).float().split([16, 4], 1)
        shares = functional.interpolate(shares.add(1).sigmoid().contiguous(), scale_factor=2, mode="bilinear")
        (fine, middle, coarse, colour), drawn = shares.split(1, 1), unfold(drawn)
        kept = fine * change + (middle - fine) * _smooth(change, 2) + (coarse - middle) * _smooth(change, 8)
        return (
            seen + kept.mean(1, keepdim=True).lerp(kept, colour) + (drawn[:, :3] / 2 + drawn[:, 3:]) / _GAIN
        )
