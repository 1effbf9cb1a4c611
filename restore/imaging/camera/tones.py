"""The range of a picture's values, and where they are clipped."""

from dataclasses import dataclass

import torch
from torch import Tensor

_LAMPS = 0.002
"""A picture has lamps if this share of its values is clipped. Set by hand."""
_SPARSE = 0.4
"""A picture is points on a ground if its contrast is under this share of its range. Set by hand."""
_NEAR_TOP = 0.012
"""Values within this share of the range from the top count as clipped, as after JPEG. Set by hand."""


def span_of(image: Tensor) -> tuple[float, float]:
    """The value that a network is to see as black, and how far above it white lies.

    That is 0 and the greatest value, unless the picture goes below 0 or is faint on a high pedestal.
    """
    low, high = (float(value) for value in torch.aminmax(image))
    white = min(high - min(low, 0), 2 * (high - low))
    return high - white, white


@dataclass(frozen=True)
class Tones:
    """The range of a picture's values. `ceiling` is where its highlights are cut off, if they are.

    `clipped` is the share of the values that reach it.
    """

    low: float
    high: float
    middle: float
    contrast: float
    ceiling: float | None
    clipped: float = 0.0

    @property
    def white(self) -> float:
        """The size of the greatest value, about which a tone curve turns."""
        return max(self.high, -self.low)

    @property
    def has_lamps(self) -> bool:
        """Whether there are lights past clipping, which leave sharp streaks."""
        return self.clipped > _LAMPS

    @property
    def is_sparse(self) -> bool:
        """Whether the picture is a few points on a ground."""
        return self.contrast < _SPARSE * (self.high - self.low)

    @classmethod
    def of(cls, image: Tensor, known: Tensor | None = None) -> "Tones":
        """Measure (C, H, W) where it is `known`; the rest must lie within the same range.

        The contrast is the range, unless a few bright points alone make that wide.
        """
        low, high = (float(value) for value in torch.aminmax(image))
        if not low < high:
            return cls(low, high, low, 0.0, None)
        stride = max(1, int((image[0].numel() / 2**15) ** 0.5)) | 1
        sample = (image[:, ::stride, ::stride].cpu().double() - low) / (high - low)
        if known is not None and (whole := known[:, ::stride, ::stride].all(0).cpu()).sum() > 1:
            sample = sample[:, None, whole]
        spread = float(sample.var((1, 2), correction=0).mean().sqrt())
        contrast = (high - low) * min(1.0, max(6 * spread, 0.05))
        # Clipping piles pixels up at the top; without it they thin out.
        top, below = int((sample == 1).sum()), int(((sample < 1) & (sample > 0.985)).sum())
        middle = low + (high - low) * float(sample.mean())
        if top < 3 or 2 * top <= below:
            return cls(low, high, middle, contrast, None)
        clipped = float((sample >= 1 - _NEAR_TOP).double().mean())
        return cls(low, high, middle, contrast, high - _NEAR_TOP * (high - low), clipped)
