"""The networks of the learned prior. models/README.md is their model card."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from restore.imaging.networks.layers import LOUDEST, Block, fold
from restore.legacy.designs import GENERAL, Design, Plan

_COARSE = 64
_FOLDED = 12
"""A 2×2 block of brightness and two colour differences. A grey picture has only the first four."""


class Memory(NamedTuple):
    """What a stage hands to the next: the estimate's `details`, folded, and features at two resolutions."""

    details: Tensor
    fine: Tensor
    coarse: Tensor


def _seen(step: Tensor, memory: Memory) -> Tensor:
    # Strong edges would drown the step, so they grow only as their root.
    details = memory.details / memory.details.square().add_(1).sqrt_().sqrt()
    return torch.cat([each.to(memory.fine.dtype) for each in (step, details)], 1)


class _Stage(nn.Module):
    def __init__(self, width: int, inner_fine: int, inner_coarse: int) -> None:
        super().__init__()
        self.head = nn.Conv2d(2 * _FOLDED, width, 3, padding=1, bias=False)
        self.down = nn.Conv2d(width, _COARSE, 2, stride=2, bias=False)
        self.coarse = Block(_COARSE, inner_coarse)
        self.up = nn.ConvTranspose2d(_COARSE, width, 2, stride=2, bias=False)
        self.fine = Block(width, inner_fine)
        self.tail = nn.Conv2d(width, 2 * _FOLDED, 1)
        for weight in self.tail.parameters():
            nn.init.zeros_(weight)
        for layer in (self.up, self.coarse.second, self.fine.second):
            layer.weight.detach().mul_(0.3)  # Or the features would swell over a long plan.

    def forward(self, step: Tensor, memory: Memory, keep: Tensor, bias: Tensor) -> tuple[Tensor, ...]:
        count, width = step.shape[1], self.head.out_channels
        head, tail, tail_bias = self.head.weight, self.tail.weight, self.tail.bias
        assert tail_bias is not None
        if count < _FOLDED:
            head = head.unflatten(1, (2, -1))[:, :, :count].flatten(1, 2)
            tail, tail_bias = (w.unflatten(0, (2, -1))[:, :count].flatten(0, 1) for w in (tail, tail_bias))
        fine = functional.conv2d(_seen(step, memory), head, bias[:width], padding=1)
        fine = fine.addcmul_(memory.fine, keep[:width, None, None])
        coarse = functional.conv2d(fine, self.down.weight, bias[width:], stride=2)
        coarse = self.coarse(coarse.addcmul_(memory.coarse, keep[width:, None, None]))
        fine = self.up(coarse).add_(fine)
        fine = self.fine(fine)
        added, gate = functional.conv2d(fine, tail, tail_bias).chunk(2, 1)
        # The gate grows with the step, so without a bound their product could run away over the stages.
        return gate.float().add(0.5).mul_(step.clamp(-3, 3)).add_(added), fine, coarse


class CascadeNetwork(nn.Module):
    """A few small networks, each of which improves an estimate of the scene, grey or in opponent colours.

    A network sees the estimate's details and the step that the data would add. It returns the share of the
    step to take at each pixel, and a change of its own. Each place in a plan has its own biases and weights.

    `conditioning` (3, B) are the deviation of the noise at a contrast near 1, the mismatch, and
    `Model.bandwidth`.
    """

    def __init__(self, design: Design = GENERAL) -> None:
        super().__init__()
        # A network for one channel takes any number.
        self.design, self.channels = design, 1 if design.kind in (None, "grey") else 3
        places, width = design.length, design.fine
        self.stages = nn.ModuleList(_Stage(width, *inner) for inner in design.inner)
        self.maps = nn.Conv2d(12, width, 1, bias=False)
        self.condition = nn.Sequential(nn.Linear(4, 32), nn.ReLU(), nn.Linear(32, width + _COARSE))
        self.keep = nn.Parameter(torch.ones(places, width + _COARSE))
        self.bias = nn.Parameter(torch.zeros(places, width + _COARSE))
        # Each log weight is linear in (1, log(noise / 0.01), mismatch, their product, log bandwidth), and a
        # colour
        # difference adds its own terms in the first three.
        laws = torch.tensor([[-4.2, 1, 0.9, -0.6, 0.4, 0.6, 0, 0], [-6.5, 1.9, 0.5, -0.3, 0.3, 2, 0, 0]])
        self.laws = nn.Parameter(laws.repeat(places, 1, 1))

    def weights(self, plan: Plan, conditioning: Tensor, channels: int) -> Tensor:
        """The prior's weights on pixels and gradients, as (stage, 2, B, C, 1, 1)."""
        (noise, mismatch, bandwidth), laws = conditioning, self.laws[self.design.places(plan)]
        level = torch.log(noise / 0.01)
        terms = torch.stack([torch.ones_like(level), level, mismatch, mismatch * level, bandwidth.log()])
        is_chroma = torch.arange(channels, device=noise.device) > 0
        shared, chroma = (laws[..., :5, None] * terms).sum(2), (laws[..., 5:, None] * terms[:3]).sum(2)
        return (shared[..., None] + chroma[..., None] * is_chroma).exp()[..., None, None]

    def first_memory(self, details: Tensor, maps: Tensor, conditioning: Tensor) -> Memory:
        """`details` (B, C, H, W) are the first guess's, and `maps` (B, 3, H, W) those of `local_maps`."""
        noise, mismatch, bandwidth = conditioning
        level, is_colour = torch.log(noise.clamp_max(LOUDEST) / 0.01), details.shape[1] > 1
        told = torch.stack([level, 2 * mismatch, bandwidth.log() / 2, torch.full_like(level, is_colour)], 1)
        fine, coarse = self.condition(told)[..., None, None].split([self.design.fine, _COARSE], 1)
        return Memory(fold(details), self.maps(fold(maps)).add_(fine), coarse)

    def forward(self, plan: Plan, stage: int, step: Tensor, memory: Memory) -> tuple[Tensor, ...]:
        """The folded change that a stage makes of a folded `step`, and its fine and coarse features."""
        place = self.design.places(plan).start + stage
        keep = self.keep[place].to(memory.fine.dtype)
        return self.stages[plan[stage]](step, memory, keep, self.bias[place])
