"""The networks between the data steps. models/README.md is their model card."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from restore.imaging.networks.layers import Block, add_enlarged, compressed, pointwise

CONDITIONS = 5
"""What the networks are told of a model: its noise, mismatch, bandwidth, exponent and density of samples."""
LAWS = 6
"""What a stage sets from those: see `Settings`."""
_LOCAL_MAPS = 4
"""What they are told of each pixel: its brightness in three terms, and how much of it was discounted."""


@dataclass(frozen=True)
class Architecture:
    """What a weight file states of itself.

    The networks take `channels` jointly, and have `fine` features at half resolution and `coarse` ones at a
    quarter. `inner` holds the widths inside each network's two blocks. A run has `stages` by default.
    """

    channels: int
    fine: int
    coarse: int
    inner: tuple[tuple[int, int], ...]
    stages: int

    def plan(self, stages: int) -> list[int]:
        """The network of each stage. A longer run repeats the last but one, and a shorter one ends early.

        >>> Architecture(1, 8, 8, ((8, 8),) * 3, 3).plan(5)
        [0, 1, 1, 1, 2]
        """
        last = len(self.inner) - 1
        return [*range(last), *[last - 1] * (stages - last - 1), last][:stages]


class Settings(NamedTuple):
    """Those of one data step, each (B, 1, 1, 1).

    The prior holds the step by a weight `on_pixels` and one `on_gradients`, and its colour by two more.
    `outlier` is the likelihood's. Under a tone curve the step is taken in light if `warp` is 0, which is
    right at lamps and edges, and in the stored values if it is 1, which is safe in the shadows.
    """

    on_pixels: Tensor
    on_gradients: Tensor
    on_chroma: Tensor
    on_chroma_gradients: Tensor
    outlier: Tensor
    warp: Tensor


class Memory(NamedTuple):
    """What a stage hands to the next: the scene's `details`, folded, and features at two resolutions."""

    details: Tensor
    fine: Tensor
    coarse: Tensor


class Stage(nn.Module):
    """From a data step, the share of it to take at each pixel, and a change of the network's own."""

    def __init__(self, architecture: Architecture, inner_fine: int, inner_coarse: int) -> None:
        super().__init__()
        fine, coarse, folded = architecture.fine, architecture.coarse, 4 * architecture.channels
        self.head = nn.Conv2d(2 * folded + _LOCAL_MAPS, fine, 3, padding=1)
        self.down = nn.Conv2d(fine, coarse, 2, stride=2)
        self.coarse = Block(coarse, inner_coarse)
        self.up = nn.ConvTranspose2d(coarse, fine, 2, stride=2, bias=False)
        self.fine = Block(fine, inner_fine)
        self.tail = nn.Conv2d(fine, 2 * folded, 1)
        self.keep_fine, self.keep_coarse = (nn.Parameter(torch.ones(width, 1, 1)) for width in (fine, coarse))
        # Each setting, or its logarithm, is linear in 1, the conditions, and the product of the first two.
        self.laws = nn.Parameter(torch.zeros(LAWS, CONDITIONS + 2))
        with torch.no_grad():
            self.laws[:, :2] = torch.tensor([[-4.5, 1], [-6, 1.6], [-3.5, 0], [-2, 1], [-5, 1], [0.4, 0]])
            for weight in self.tail.parameters():
                weight.zero_()
            for layer in (self.up, self.coarse.second, self.fine.second):
                layer.weight.mul_(0.3)  # Or the features would swell over a long run.

    def settings(self, conditioning: Tensor) -> Settings:
        terms = torch.cat(
            [torch.ones_like(conditioning[:, :1]), conditioning, conditioning[:, :1] * conditioning[:, 1:2]],
            1,
        )
        values = (self.laws.to(conditioning) @ terms.T)[..., None, None, None]
        return Settings._make([*values[:-1].exp(), values[-1]])

    def forward(self, step: Tensor, maps: Tensor, memory: Memory) -> tuple[Tensor, Memory]:
        """The change that the network makes of a `step`. Both are folded, and `maps` are at that size."""
        dtype = memory.fine.dtype
        seen = torch.cat([each.to(dtype) for each in (step / 4, memory.details, maps)], 1)
        fine = self.head(compressed(seen)).addcmul_(memory.fine, self.keep_fine.to(dtype))
        coarse = self.coarse(self.down(fine).addcmul_(memory.coarse, self.keep_coarse.to(dtype)))
        fine = self.fine(add_enlarged(fine, coarse, self.up))
        added, gate = pointwise(fine, self.tail).float().chunk(2, 1)
        # The gate grows with the step, so without bounds their product could run away over the stages.
        change = torch.addcmul(added, gate.clamp(-1.5, 2.5) + 0.5, step.clamp(-12, 12))
        return change, Memory(memory.details.add(change, alpha=0.5), fine, coarse)


class Network(nn.Module):
    """All the stages' networks, and the layers that make their first memory."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture, self.channels = architecture, architecture.channels
        self.stages = nn.ModuleList(Stage(architecture, *inner) for inner in architecture.inner)
        self.coverage = nn.Conv2d(4 * architecture.channels, architecture.fine, 1, bias=False)
        widths = architecture.fine + architecture.coarse
        self.condition = nn.Sequential(nn.Linear(CONDITIONS, 32), nn.ReLU(), nn.Linear(32, widths))

    def first_memory(self, details: Tensor, unseen: Tensor, conditioning: Tensor) -> Memory:
        """`unseen` is the share of each pixel's light that no sample holds. It and `details` are folded."""
        told = self.condition(conditioning)[..., None, None]
        fine, coarse = told.split([self.architecture.fine, self.architecture.coarse], 1)
        return Memory(details, pointwise(unseen, self.coverage) + fine, coarse)
