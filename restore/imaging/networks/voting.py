"""A small network that reads a few figures of a whole picture from some of its patches."""

import torch
from torch import Tensor, nn

from restore.imaging.networks.layers import rectified


class Voting(nn.Module):
    """Each place votes on so many `figures`, and says how much its vote should count."""

    def __init__(self, figures: int) -> None:
        super().__init__()
        shapes = (4, 16, 2), (16, 32, 2), (32, 32, 1), (32, 48, 2), (48, 48, 1)
        self.layers = nn.Sequential(*(rectified(*each) for each in shapes))
        self.votes = nn.Conv2d(48, 1 + figures, 1)

    def forward(self, views: Tensor) -> Tensor:
        """(B, figures), from four views of each patch, (B, patches, 4, H, W)."""
        votes = self.votes(self.layers(views.flatten(0, 1).contiguous(memory_format=torch.channels_last)))
        votes = votes.float().unflatten(0, views.shape[:2]).transpose(1, 2).flatten(2)
        return 3 * (votes[:, 1:] * votes[:, :1].softmax(2)).sum(2)
