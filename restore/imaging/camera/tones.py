"""The range of a picture's values, and where they are clipped."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Tones:
    """The range of a picture's values. `ceiling` is where its highlights are cut off, if they are."""

    low: float
    high: float
    middle: float
    contrast: float
    ceiling: float | None

    @property
    def is_sparse(self) -> bool:
        """Whether the picture is a few points on a ground."""
        return self.contrast < 0.4 * (self.high - self.low)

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
        ceiling = high - 0.012 * (high - low) if top >= 3 and 2 * top > below else None
        return cls(low, high, low + (high - low) * float(sample.mean()), contrast, ceiling)
