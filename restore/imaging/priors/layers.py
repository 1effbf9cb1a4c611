"""Parts that the networks share."""

import torch
from torch import Tensor, nn

CELL = 4
"""A network takes pictures whose sides are multiples of this."""
LOUDEST = 0.25
"""The most noise that a network has been trained on."""


def fold(image: Tensor) -> Tensor:
    """Each 2×2 block as channels, stored last. Moving pairs as one number far outruns `pixel_unshuffle`."""
    pairs = torch.view_as_complex(image.contiguous().unflatten(3, (-1, 2)))
    blocks = torch.stack([plane[:, row::2] for plane in pairs.unbind(1) for row in (0, 1)], 3)
    return torch.view_as_real(blocks).flatten(3).permute(0, 3, 1, 2)


def unfold(features: Tensor) -> Tensor:
    batch, _, rows, columns = features.shape
    pairs = torch.view_as_complex(features.permute(0, 2, 3, 1).contiguous().unflatten(3, (-1, 2, 2)))
    return torch.view_as_real(pairs.permute(0, 3, 1, 4, 2).contiguous()).view(
        batch, -1, 2 * rows, 2 * columns
    )


class Block(nn.Module):
    def __init__(self, width: int, inner: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, inner, 3, padding=1)
        self.second = nn.Conv2d(inner, width, 3, padding=1, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        return self.second(self.first(features).relu_()).add_(features)
