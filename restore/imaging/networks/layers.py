"""Parts that the networks share."""

import torch
from torch import Tensor, nn
from torch.nn import functional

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


def compressed(features: Tensor) -> Tensor:
    """Strong edges would drown the rest, so they grow only as their root."""
    squares = torch.addcmul(features.new_ones(()), features, features)
    if features.requires_grad:
        return features / squares.rsqrt().rsqrt()
    return torch.div(features, squares.rsqrt_().rsqrt_(), out=squares)


def pointwise(features: Tensor, layer: nn.Conv2d) -> Tensor:
    """A 1×1 convolution. On one thread torch's own takes twice as long."""
    return functional.linear(features.movedim(1, 3), layer.weight.flatten(1), layer.bias).movedim(3, 1)


def add_enlarged(fine: Tensor, coarse: Tensor, layer: nn.ConvTranspose2d) -> Tensor:
    """`fine` plus a transposed 2×2 convolution of stride 2, as one product, which is four times as fast."""
    blocks = (coarse.movedim(1, 3) @ layer.weight.movedim(1, 3).flatten(1)).unflatten(3, (2, 2, -1))
    total = fine.movedim(1, 3).unflatten(2, (-1, 2)).unflatten(1, (-1, 2)) + blocks.transpose(2, 3)
    return total.flatten(3, 4).flatten(1, 2).movedim(3, 1)


def rectified(inputs: int, outputs: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    """A 3×3 convolution and a ReLU."""
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, stride, dilation, dilation), nn.ReLU(inplace=True))


class Block(nn.Module):
    def __init__(self, width: int, inner: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, inner, 3, padding=1)
        self.second = nn.Conv2d(inner, width, 3, padding=1, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        return self.second(self.first(features).relu_()).add_(features)
