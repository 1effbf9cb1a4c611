"""A small network that says where a picture is sharp, soft or streaked. See models/README.md."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from restore.imaging.networks.layers import compressed, fold, rectified
from restore.imaging.operators.windows import box_mean

LOOKS = "sharp", "soft", "streaked"
"""A block is soft under missed focus, and streaked under a shake or a movement."""
CELL = 8
"""The network answers for blocks of this side, and takes pictures whose sides are multiples of it."""


class LookNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.fine = nn.Sequential(
            rectified(9, 24), rectified(24, 32, 2), rectified(32, 32), rectified(32, 48, 2)
        )
        self.wide = nn.Sequential(rectified(48, 48), rectified(48, 48, dilation=2))
        self.head = nn.Conv2d(48, len(LOOKS), 1)

    def forward(self, grey: Tensor) -> Tensor:
        """The logits of the `LOOKS` in each block of (B, 1, H, W) from 0 to 1."""
        near = box_mean(grey, 1, "replicate")
        bands = torch.cat([3 * (grey - near), near - box_mean(near, 4, "replicate")], 1)
        # Faint detail is enlarged, so that a shadow tells as much as its noise lets it.
        strength = functional.avg_pool2d(bands[:, 1:].abs(), CELL)
        strength = functional.interpolate(box_mean(strength, 1, "replicate"), scale_factor=4, mode="bilinear")
        shown = torch.cat([compressed(fold(bands) / (strength + 0.004)), (strength + 0.004).log() / 2 + 2], 1)
        fine = self.fine(shown.contiguous(memory_format=torch.channels_last))
        return self.head(fine + self.wide(fine)).float()
