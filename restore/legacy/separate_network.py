"""The network of a cascade for grey or for colour alone."""

import torch
from torch import Tensor, nn

from restore.imaging.networks.layers import LOUDEST, Block, fold, unfold

_WIDTHS = {1: (32, 64), 3: (48, 64)}
_INNER_WIDTHS = {1: ((24, 32), (32, 48), (32, 16), (16, 16)), 3: ((48, 64),) * 6}
"""Inside each stage's two blocks, which take most of the time. Late grey stages need few channels."""
_ROUNDS = {1: 1, 3: 2}
"""How often a picture may pass through all the stages."""

Memory = tuple[Tensor, Tensor]
"""Features at half and at quarter resolution, which each stage hands to the next."""


class _Stage(nn.Module):
    def __init__(self, channels: int, inner_fine: int, inner_coarse: int) -> None:
        super().__init__()
        fine, coarse = _WIDTHS[channels]
        self.head = nn.Conv2d(8 * channels, fine, 3, padding=1, bias=False)
        self.down = nn.Conv2d(fine, coarse, 2, stride=2, bias=False)
        self.coarse = Block(coarse, inner_coarse)
        self.up = nn.ConvTranspose2d(coarse, fine, 2, stride=2, bias=False)
        self.fine = Block(fine, inner_fine)
        self.tail = nn.Conv2d(fine, 4 * channels, 1, bias=False)
        nn.init.zeros_(self.tail.weight)

    def forward(self, views: Tensor, memory: Memory) -> tuple[Tensor, Memory]:
        fine = self.head(fold(views)).add_(memory[0])
        coarse = self.coarse(self.down(fine).add_(memory[1]))
        fine = self.fine(self.up(coarse).add_(fine))
        return unfold(self.tail(fine).float()), (fine, coarse)


class SeparateNetwork(nn.Module):
    """A few small networks, each of which improves an estimate of the scene, grey or in opponent colours.

    A stage sees the estimate's details and what the data would add to it, and returns a change to it.
    `noise` (B,) is the deviation of the photo's noise at a contrast near 1. `mismatch` (B,) runs from 0 for
    an exact model to 1 for an estimated kernel or a JPEG. `bandwidth` (B,) is `Model.bandwidth`.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.channels, self.widths, self.rounds = channels, _WIDTHS[channels], _ROUNDS[channels]
        self.stages = nn.ModuleList(_Stage(channels, *inner) for inner in _INNER_WIDTHS[channels])
        self.unseen = nn.Conv2d(1, self.widths[0], 2, bias=False)
        self.condition = nn.Linear(3, sum(self.widths))
        # Each log weight is linear in (1, log(noise / 0.01), mismatch, their product, log bandwidth, is
        # chroma).
        laws = torch.tensor([[base, 1.25, 0.4, -0.5, 0.2, 0.3] for base in (-4.2, -5.7)])
        self.laws = nn.Parameter(laws.repeat(self.rounds * len(self.stages), 1, 1))
        if self.rounds > 1:
            self.carry = nn.ModuleList(nn.Conv2d(width, width, 1) for width in self.widths)
            for weight in self.carry.parameters():
                nn.init.zeros_(weight)

    def weights(self, noise: Tensor, mismatch: Tensor, bandwidth: Tensor) -> Tensor:
        """The prior's weights on pixels and gradients, as (round, stage, 2, B, C, 1, 1)."""
        level = torch.log(noise / 0.01)
        conditioning = torch.stack(
            [torch.ones_like(level), level, mismatch, mismatch * level, bandwidth.log()]
        )
        is_chroma = torch.arange(self.channels, device=noise.device) > 0
        logs = (self.laws[..., :5, None] * conditioning).sum(2)[..., None]
        weights = (logs + self.laws[..., 5, None, None] * is_chroma).exp()
        return weights.unflatten(0, (-1, len(self.stages)))[..., None, None]

    def first_memory(self, unseen: Tensor, noise: Tensor, mismatch: Tensor, bandwidth: Tensor) -> Memory:
        """`unseen` (B, 1, H, W) is the share of each pixel's light that fell outside the frame."""
        level = torch.log(noise.clamp_max(LOUDEST) / 0.01)
        conditioning = torch.stack([level / 2, mismatch, bandwidth.log() / 2], 1)
        fine, coarse = self.condition(conditioning)[..., None, None].split(self.widths, 1)
        border = fold(unseen).permute(0, 2, 3, 1) @ self.unseen.weight.flatten(1).T
        return border.permute(0, 3, 1, 2) + fine, coarse

    def carried(self, first: Memory, last: Memory) -> Memory:
        """The memory for another round, from that with which the first began and the last ended."""
        return self.carry[0](last[0]) + first[0], self.carry[1](last[1]) + first[1]
