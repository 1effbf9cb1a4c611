"""A camera's motion as one free-form kernel, whose parts were each drawn at an angle of their own.

It keeps all that the kernel holds of a jerky hand and of a real lens, which no smooth curve does. It suits a
roll that is too slight to have misled the search for that kernel.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from restore.imaging.blur.fields.roll.motion import Motion, Poses
from restore.imaging.blur.fields.roll.path import cubic

_PIXELS_A_PART, _FEWEST_PARTS, _MOST_PARTS = 4.0, 4, 10
_EFFORTS = (60.0, 2e4, 2e4)
"""A part may move a little too, since the kernel was found off centre. Freer, it takes in the scene."""


def lit_pixels(kernel: Tensor) -> tuple[Tensor, Tensor]:
    """The places (M, 2) of a kernel's pixels from its centre of mass, and their shares."""
    is_lit = kernel > 0.004 * kernel.max()
    pixels, shares = is_lit.nonzero().to(kernel), kernel[is_lit] / kernel[is_lit].sum()
    return pixels - shares @ pixels, shares


@dataclass(frozen=True)
class Rolled(Motion):
    """The kernel's `pixels` (M, 2) from its centre of mass at full size, their `shares`, and their parts."""

    pixels: Tensor
    shares: Tensor
    basis: Tensor

    @classmethod
    def of(cls, kernel: Tensor, radius: float) -> Self:
        """A kernel at full size, with no roll yet. Its parts are soft blobs, spread evenly along it."""
        pixels, shares = lit_pixels(kernel)
        strong = pixels[shares > 0.1 * shares.max()]
        centres = strong[strong.norm(dim=1).argmax(), None]
        for count in range(1, _MOST_PARTS + 1):
            gap, farthest = torch.cdist(strong, centres).amin(1).max(0)
            if count == _MOST_PARTS or (count >= _FEWEST_PARTS and gap < _PIXELS_A_PART):
                break
            centres = torch.cat([centres, strong[farthest, None]])
        basis = (torch.cdist(pixels, centres).square() / (-2 * max(float(gap), 1.5) ** 2)).softmax(1)
        return cls(
            kernel.new_zeros(len(centres), 3), 1.0, radius, 0.2, pixels, shares, basis - shares @ basis
        )

    def poses(self) -> Poses:
        values = self.basis @ self.weights
        values[:, 1:] += self.pixels / self.factor
        return Poses(values, self.basis, self.shares)

    def efforts(self) -> Tensor:
        return self.weights.new_tensor(_EFFORTS).expand_as(self.weights) * self.factor

    def _spread(self, apart: Tensor) -> Tensor:
        return cubic(apart)
