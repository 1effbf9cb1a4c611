"""Bring values from the ends of a float's range to where their squares and sums are safe, and back."""

import math

import torch
from torch import Tensor

_SAFE = 2.0**-20, 2.0**33
"""Between these magnitudes, the sums of a picture's squares neither underflow nor overflow a float32."""


def unit_of(pixels: Tensor, missing: Tensor | None) -> float:
    """1 for ordinary values, and for others the power of two, exact to divide by, that brings them near 1."""
    low, high = torch.stack(
        torch.aminmax(pixels if missing is None else pixels.masked_fill(missing, 0))
    ).tolist()
    if (peak := max(high, -low)) == 0 or _SAFE[0] <= peak <= _SAFE[1]:
        return 1.0
    return max(math.ldexp(0.5, math.frexp(peak)[1]), torch.finfo(pixels.dtype).tiny)


def scaled_back(values: Tensor, unit: float) -> Tensor:
    """A peak that outgrows the type stops at its greatest value."""
    largest = torch.finfo(values.dtype).max
    return values if unit == 1 else (values * unit).clamp_(-largest, largest)
