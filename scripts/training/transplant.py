"""Start an unrolled network from a released cascade, whose stages have the same layers."""

from typing import Any

import torch
from torch import Tensor

from restore.imaging.priors.unrolled.network import Architecture, Network


def _laws(old: Tensor, progress: float) -> Tensor:
    """From a cascade's weights on pixels and gradients, whose colour had a factor on each."""
    new = torch.zeros(6, 7)
    for row in (0, 1):
        constant, noise, mismatch, product, passed = old[row, :5]
        new[row] = new[row + 2] = torch.tensor([constant, noise, mismatch, 2 * passed, 0, 0, product / 2])
        new[row + 2, :2] += old[row, 5:7]
        new[row + 2, 5] = 1
    new[4, :2], new[5, 0] = torch.tensor([-2.5 - 3.5 * progress**0.5, 1]), 0.1 + 0.6 * progress
    return new


@torch.no_grad()
def transplanted(parent: Any, stages: int) -> Network:
    """With a network for each of `stages`, which repeat the parent's middle ones if it has fewer."""
    design, channels = parent.design, parent.channels
    sources = torch.linspace(0, len(design.inner) - 1, stages).round().long().tolist()
    network: Any = Network(
        Architecture(channels, design.fine, 64, tuple(design.inner[at] for at in sources), stages)
    )
    folded, fine = 4 * channels, design.fine
    for place, (new, at) in enumerate(zip(network.stages, sources, strict=True)):
        old = parent.stages[at]
        for name in ("coarse", "up", "fine"):
            getattr(new, name).load_state_dict(getattr(old, name).state_dict())
        step, details = (half[:, :folded] for half in old.head.weight.chunk(2, 1))
        new.head.weight.copy_(torch.cat([4 * step, details, torch.zeros_like(step[:, :4])], 1))
        new.down.weight.copy_(old.down.weight)
        for ours, theirs in zip(new.tail.parameters(), old.tail.parameters(), strict=True):
            ours.copy_(torch.cat([half[:folded] for half in theirs.chunk(2)]))
        new.head.bias.copy_(parent.bias[at, :fine])
        new.down.bias.copy_(parent.bias[at, fine:])
        new.keep_fine.copy_(parent.keep[at, :fine, None, None])
        new.keep_coarse.copy_(parent.keep[at, fine:, None, None])
        new.laws.copy_(_laws(parent.laws[at], place / max(stages - 1, 1)))
    # The cascade's first two maps both showed the margin.
    unseen = parent.maps.weight[:, :4] + parent.maps.weight[:, 4:8]
    network.coverage.weight.copy_(unseen.repeat(1, channels, 1, 1) / channels)
    first, told = network.condition[0], parent.condition[0]
    first.weight.zero_()[:, :3] = told.weight[:, :3] * torch.tensor([1, 2, 1])
    first.bias.copy_(told.bias + told.weight[:, 3] * (channels == 3))
    network.condition[2].load_state_dict(parent.condition[2].state_dict())
    return network
