"""The penalty of the prior `wavelet`."""

from functools import reduce

import torch
from torch import Tensor

from restore.imaging.operators.fourier import frequencies
from restore.imaging.operators.total_variation import SLOPE

_LEVELS = 2
"""Of the transform."""
_DECAY = 0.25
"""The weight of a level, over that of the next finer one. Chosen on validation photographs."""


class Wavelet:
    """The gradient of Σ√(|Wx|² + ε²), for W the details of an undecimated Haar transform.

    Without decimation the prior favours no position, so it leaves no blocks. Each level weighs `_DECAY` times
    the finer one, and channels are coupled as in `TotalVariation`.
    """

    def __init__(self, weight: Tensor, smoothing: float) -> None:
        self.weight, self.smoothing = weight, smoothing

    def curvature(self, size: tuple[int, ...]) -> Tensor:
        axes = frequencies(size, self.weight)
        mtf2, total = torch.ones_like(axes[0]), torch.zeros_like(axes[0])
        for level in range(_LEVELS):
            low = reduce(torch.mul, (torch.cos(torch.pi * 2**level * axis) for axis in axes)).square()
            total = total + _DECAY**level * mtf2 * (1 - low)
            mtf2 = mtf2 * low
        return (SLOPE * self.weight / self.smoothing) * total

    def _sign(self, band: Tensor) -> Tensor:
        return band * (band.square().mean(1, keepdim=True) + self.smoothing**2).rsqrt_()

    def __call__(self, x: Tensor, level: int = 0) -> Tensor:
        shift = 2**level

        def split(x: Tensor, axis: int) -> tuple[Tensor, Tensor]:
            low = torch.lerp(x, x.roll(shift, axis), 0.5)
            return low, x - low

        def merge(low: Tensor, high: Tensor, axis: int) -> Tensor:
            return torch.lerp(low + high, (low - high).roll(-shift, axis), 0.5)

        def shrunk(band: Tensor, axis: int, is_coarse: bool) -> Tensor:
            """The band, split along this axis and the later ones, with each part's gradient merged again."""
            if axis < x.ndim:
                low, high = split(band, axis)
                return merge(shrunk(low, axis + 1, is_coarse), shrunk(high, axis + 1, False), axis)
            if not is_coarse:
                return self._sign(band)
            return _DECAY * self(band, level + 1) if level + 1 < _LEVELS else torch.zeros_like(x)

        return shrunk(x, 2, True)
