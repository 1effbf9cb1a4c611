"""The classical priors: an ℓ1 norm, rounded off near 0, of gradients or of wavelet coefficients."""

import torch
from torch import Tensor

from restore.imaging.kernels import frequencies, laplacian

_SLOPE = 0.75
"""The share of the steepest slope, 1/ε, that the change of variables assumes."""


def _difference(x: Tensor, axis: int, out: Tensor) -> Tensor:
    """x[i] − x[i + 1], wrapping around."""
    last = x.shape[axis] - 1
    torch.sub(x.narrow(axis, 0, last), x.narrow(axis, 1, last), out=out.narrow(axis, 0, last))
    torch.sub(x.narrow(axis, last, 1), x.narrow(axis, 0, 1), out=out.narrow(axis, last, 1))
    return out


def _subtract_previous(total: Tensor, x: Tensor, axis: int) -> None:
    """total[i] −= x[i − 1], wrapping around."""
    last = x.shape[axis] - 1
    total.narrow(axis, 1, last).sub_(x.narrow(axis, 0, last))
    total.narrow(axis, 0, 1).sub_(x.narrow(axis, last, 1))


class TotalVariation:
    """The gradient of Σ√(|∇x|² + ε²), with |∇x|² averaged over the channels so that they share their edges."""

    def __init__(self, weight: Tensor, smoothing: float) -> None:
        self.weight, self.smoothing = weight, smoothing
        self._floor = weight.new_full((1,), smoothing**2)
        self._work: list[Tensor] = []

    def curvature(self, size: tuple[int, int]) -> Tensor:
        return (_SLOPE * self.weight / self.smoothing) * laplacian(size, self.weight)

    def __call__(self, x: Tensor) -> Tensor:
        if not self._work:
            self._work = [torch.empty_like(x) for _ in range(3)]
        down, across, term = self._work
        _difference(x, -2, down)
        _difference(x, -1, across)
        length, share = term[:, :1], 1 / x.shape[1]
        for index, part in enumerate([*down.split(1, 1), *across.split(1, 1)]):
            torch.addcmul(length if index else self._floor, part, part, value=share, out=length)
        length.rsqrt_()
        down.mul_(length)
        across.mul_(length)
        torch.add(down, across, out=term)
        _subtract_previous(term, down, -2)
        _subtract_previous(term, across, -1)
        return term


class Wavelet:
    """The gradient of Σ√(|Wx|² + ε²), for W the details of an undecimated Haar transform.

    Without decimation the prior favours no position, so it leaves no blocks. Each level weighs `_DECAY` times
    the finer one, and channels are coupled as in `TotalVariation`.
    """

    _LEVELS, _DECAY = 2, 0.25

    def __init__(self, weight: Tensor, smoothing: float) -> None:
        self.weight, self.smoothing = weight, smoothing

    def curvature(self, size: tuple[int, int]) -> Tensor:
        down, across = frequencies(size, self.weight)
        passed, total = torch.ones_like(down), torch.zeros_like(down)
        for level in range(self._LEVELS):
            low = (torch.cos(torch.pi * 2**level * down) * torch.cos(torch.pi * 2**level * across)).square()
            total = total + self._DECAY**level * passed * (1 - low)
            passed = passed * low
        return (_SLOPE * self.weight / self.smoothing) * total

    def _sign(self, band: Tensor) -> Tensor:
        return band * (band.square().mean(1, keepdim=True) + self.smoothing**2).rsqrt_()

    def __call__(self, x: Tensor, level: int = 0) -> Tensor:
        shift = 2**level

        def split(x: Tensor, axis: int) -> tuple[Tensor, Tensor]:
            low = torch.lerp(x, x.roll(shift, axis), 0.5)
            return low, x - low

        def merge(low: Tensor, high: Tensor, axis: int) -> Tensor:
            return torch.lerp(low + high, (low - high).roll(-shift, axis), 0.5)

        (coarse, across), (down, diagonal) = (split(half, -1) for half in split(x, -2))
        deeper = self._DECAY * self(coarse, level + 1) if level + 1 < self._LEVELS else torch.zeros_like(x)
        return merge(
            merge(deeper, self._sign(across), -1), merge(self._sign(down), self._sign(diagonal), -1), -2
        )
