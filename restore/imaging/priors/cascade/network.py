"""The networks of the learned prior. models/README.md is their model card."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from restore.imaging.priors.cascade.layers import LOUDEST, Block, fold

_FINE, _COARSE = 32, 64
_INNER = (24, 48), (24, 48), (32, 64), (24, 32)
"""The widths inside each network's two blocks, which take most of the time."""
_FOLDED = 12
"""A 2×2 block of brightness and two colour differences. A grey picture has only the first four."""

Plan = tuple[int, ...]
QUICK: Plan = (0, 1, 3)
FULL: Plan = (0, 1, 2, 1, 2, 3)
DEEP: Plan = (0, 1, 2, 1, 2, 1, 2, 1, 2, 3)
"""The order in which a picture passes through the networks."""
PLANS = QUICK, FULL, DEEP


class Memory(NamedTuple):
    """What a stage hands to the next: the estimate's `details`, folded, and features at two resolutions."""

    details: Tensor
    fine: Tensor
    coarse: Tensor


class _Stage(nn.Module):
    def __init__(self, inner_fine: int, inner_coarse: int) -> None:
        super().__init__()
        self.head = nn.Conv2d(2 * _FOLDED, _FINE, 3, padding=1, bias=False)
        self.down = nn.Conv2d(_FINE, _COARSE, 2, stride=2, bias=False)
        self.coarse = Block(_COARSE, inner_coarse)
        self.up = nn.ConvTranspose2d(_COARSE, _FINE, 2, stride=2, bias=False)
        self.fine = Block(_FINE, inner_fine)
        self.tail = nn.Conv2d(_FINE, 2 * _FOLDED, 1)
        for weight in self.tail.parameters():
            nn.init.zeros_(weight)
        for layer in (self.up, self.coarse.second, self.fine.second):
            layer.weight.detach().mul_(0.3)  # Or the features would swell over a long plan.

    def forward(self, step: Tensor, memory: Memory, keep: Tensor, bias: Tensor) -> tuple[Tensor, ...]:
        count = step.shape[1]
        head, tail, tail_bias = self.head.weight, self.tail.weight, self.tail.bias
        assert tail_bias is not None
        if count < _FOLDED:
            head = head.unflatten(1, (2, -1))[:, :, :count].flatten(1, 2)
            tail, tail_bias = (w.unflatten(0, (2, -1))[:, :count].flatten(0, 1) for w in (tail, tail_bias))
        # Strong edges would drown the step, so they grow only as their root.
        details = memory.details * (memory.details.square() + 1).rsqrt().sqrt()
        fine = functional.conv2d(torch.cat([step, details], 1), head, bias[:_FINE], padding=1)
        fine = fine.addcmul_(memory.fine, keep[:_FINE, None, None])
        coarse = functional.conv2d(fine, self.down.weight, bias[_FINE:], stride=2)
        coarse = self.coarse(coarse.addcmul_(memory.coarse, keep[_FINE:, None, None]))
        fine = self.fine(self.up(coarse).add_(fine))
        added, gate = functional.conv2d(fine, tail, tail_bias).float().chunk(2, 1)
        # The gate grows with the step, so without a bound their product could run away over the stages.
        return torch.addcmul(added, gate + 0.5, step.clamp(-3, 3)), fine, coarse


class CascadeNetwork(nn.Module):
    """Four small networks, each of which improves an estimate of the scene, grey or in opponent colours.

    A network sees the estimate's details and the step that the data would add. It returns the share of the
    step to take at each pixel, and a change of its own. Each place in a plan has its own biases and weights.

    `facts` (3, B) are the deviation of the noise at a contrast near 1, the doubt, and `DataTerm.passed`.
    """

    channels = 1
    """It takes any number."""

    def __init__(self) -> None:
        super().__init__()
        places = sum(map(len, PLANS))
        self.stages = nn.ModuleList(_Stage(*inner) for inner in _INNER)
        self.maps = nn.Conv2d(12, _FINE, 1, bias=False)
        self.condition = nn.Sequential(nn.Linear(4, 32), nn.ReLU(), nn.Linear(32, _FINE + _COARSE))
        self.keep = nn.Parameter(torch.ones(places, _FINE + _COARSE))
        self.bias = nn.Parameter(torch.zeros(places, _FINE + _COARSE))
        # Each log weight is linear in (1, log(noise / 0.01), doubt, their product, log passed), and a colour
        # difference adds its own terms in the first three.
        laws = torch.tensor([[-4.2, 1, 0.9, -0.6, 0.4, 0.6, 0, 0], [-6.5, 1.9, 0.5, -0.3, 0.3, 2, 0, 0]])
        self.laws = nn.Parameter(laws.repeat(places, 1, 1))

    @staticmethod
    def _places(plan: Plan) -> slice:
        first = sum(map(len, PLANS[: PLANS.index(plan)]))
        return slice(first, first + len(plan))

    def weights(self, plan: Plan, facts: Tensor, channels: int) -> Tensor:
        """The prior's weights on pixels and gradients, as (stage, 2, B, C, 1, 1)."""
        (noise, doubt, passed), laws = facts, self.laws[self._places(plan)]
        level = torch.log(noise / 0.01)
        terms = torch.stack([torch.ones_like(level), level, doubt, doubt * level, passed.log()])
        is_chroma = torch.arange(channels, device=noise.device) > 0
        shared, chroma = (laws[..., :5, None] * terms).sum(2), (laws[..., 5:, None] * terms[:3]).sum(2)
        return (shared[..., None] + chroma[..., None] * is_chroma).exp()[..., None, None]

    def first_memory(self, details: Tensor, maps: Tensor, facts: Tensor) -> Memory:
        """`details` (B, C, H, W) are the first guess's, and `maps` (B, 3, H, W) those of `local_maps`."""
        noise, doubt, passed = facts
        level, is_colour = torch.log(noise.clamp_max(LOUDEST) / 0.01), details.shape[1] > 1
        told = torch.stack([level, 2 * doubt, passed.log() / 2, torch.full_like(level, is_colour)], 1)
        fine, coarse = self.condition(told)[..., None, None].split([_FINE, _COARSE], 1)
        return Memory(fold(details), self.maps(fold(maps)).add_(fine), coarse)

    def forward(self, plan: Plan, stage: int, step: Tensor, memory: Memory) -> tuple[Tensor, ...]:
        """The folded change that a stage makes of a folded `step`, and its fine and coarse features."""
        place = self._places(plan).start + stage
        keep = self.keep[place].to(memory.fine.dtype)
        return self.stages[plan[stage]](step, memory, keep, self.bias[place])
