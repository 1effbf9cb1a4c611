"""What a picture's regions ask of their kernels, as least squares that any model of a camera can answer."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.fft import rfft2

from restore.imaging.operators.fourier import fast_size, frequencies, transfer

_TEMPER = 0.5


def turned(angles: Tensor) -> Tensor:
    """exp(i·angles), which torch is slow to take of complex numbers."""
    return torch.complex(angles.cos(), angles.sin())


def _near(lags: Tensor, reach: int, length: int) -> Tensor:
    """The lags within `reach` of none, on a periodic grid of `length`."""
    part = lags.roll((reach, reach), (1, 2))[:, : 2 * reach + 1, : 2 * reach + 1]
    return transfer(part, (length, length))


@dataclass(frozen=True)
class Demand:
    """The kernel k of each region should make Σ hessian·|k̂|² − 2·Re(target*·k̂) least.

    `places` (P, 2) are the regions' middles, from the picture's, in pixels at full size. The rest are
    half-spectra (P, n, n/2 + 1), and `say` (P, 1, 1) sums to 1.
    """

    places: Tensor
    hessian: Tensor
    target: Tensor
    say: Tensor

    @classmethod
    def of(cls, places: Tensor, kernels: Tensor, pull: Tensor | None, lags: Tensor) -> Self:
        """From the `pull` on the present `kernels` and the Toeplitz Hessian's `lags`, both (P, H, W).

        With no pull the kernels themselves are asked for. A harsh region counts for less than its energy.
        """
        side, energy = kernels.shape[-1], lags[:, :1, :1] + 1e-9
        length = min(fast_size(side + 8), *(n // 2 * 2 for n in lags.shape[1:]))
        taper = 1 - 2 * frequencies((length, length), kernels)[0].abs()
        near = lags.roll((length // 2,) * 2, (1, 2))[:, :length, :length].roll((length // 2,) * 2, (1, 2))
        hessian = rfft2(near * taper * taper.T).real.clamp_min(0) / energy
        target = hessian * transfer(kernels, (length, length))
        if pull is not None:
            target += _near(pull, side // 2, length) / energy
        return cls(places.to(kernels), hessian, target, energy**_TEMPER / (energy**_TEMPER).sum())

    @property
    def grid(self) -> tuple[int, int]:
        return self.hessian.shape[1], self.hessian.shape[1]
