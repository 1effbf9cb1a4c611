"""The empirical Wiener filter in sliding blocks, as in the second step of BM3D (Dabov et al. 2007)."""

import math
from itertools import product

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.colour import opponent

_SIDE = 6
"""Of a block, in pixels. Set by hand."""
_STRIDE = 2
"""Blocks start so many pixels apart. Set by hand."""


def empirical_wiener(data: Tensor, pilot: Tensor, sigma: float) -> Tensor:
    """(C, H, W) in which each cosine of each block is kept by its power in a `pilot` against the noise's."""
    places, size = torch.arange(_SIDE).to(data), data.shape[1:]
    cosines = functional.normalize((math.pi / _SIDE * places[:, None] * (places + 0.5)).cos())
    both = functional.pad(opponent(torch.stack([data, pilot])), (_SIDE,) * 4, "replicate") / sigma
    total, basis = torch.zeros_like(both[0]), torch.kron(cosines, cosines)
    for top, left in product(range(0, _SIDE, _STRIDE), repeat=2):
        rows, columns = (
            (length + _SIDE * 2 - at) // _SIDE * _SIDE for length, at in zip(size, (top, left), strict=True)
        )
        part = both[..., top : top + rows, left : left + columns]
        noisy, clean = functional.pixel_unshuffle(part[:, :, None], _SIDE).movedim(2, -1) @ basis.T
        gains = 1 - 1 / (1 + clean.square_())
        gains[..., 0] = 1  # A block keeps its mean, whatever the picture's offset.
        kept = (noisy * gains @ basis).movedim(-1, 1)
        total[:, top : top + rows, left : left + columns] += functional.pixel_shuffle(kept, _SIDE)[:, 0]
    total = total[None, :, _SIDE:-_SIDE, _SIDE:-_SIDE] * (sigma * (_STRIDE / _SIDE) ** 2)
    return opponent(total, inverse=True)[0]
