"""How a picture's values relate to light, which is what the blur acted on.

A tone curve and photon noise come to the same thing. There are variance-stabilised values, in which the noise
is about even and a prior does well, and light is a power of them. Under a tone curve they are near the stored
values. For counts they are twice the square root, as in Anscombe's transform.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from torch import Tensor

from restore.imaging.camera.photons import PoissonGaussian

_ANSCOMBE = 3 / 8
"""Photons added before the root is taken, from Anscombe (1948)."""
_PEDESTAL = 0.1
"""This share of the usual count is added first. Without it, the shadows would get all of the prior's care,
which is right only where a tone curve shows them. Set by hand."""


def signed_power(values: Tensor, exponent: float) -> Tensor:
    """A power that keeps the sign, since noise takes a dark pixel below 0."""
    return values if exponent == 1 else values.abs().pow_(exponent).copysign_(values)


def _each(values: Sequence[float], like: Tensor) -> Tensor:
    return like.new_tensor(values).view(-1, 1, 1)


@dataclass(frozen=True)
class Curve:
    """Light is `white` × (value / `white`) ^ `gamma`, and also `zeros` + `units` × stabilised ^ `exponent`.

    `zeros` and `units` have a number for each channel, or none if the stored values serve as they are. Light
    that was counted has `photon_noise`.
    """

    gamma: float = 1.0
    white: float = 1.0
    zeros: tuple[float, ...] = ()
    units: tuple[float, ...] = ()
    photon_noise: tuple[PoissonGaussian, ...] = ()

    @property
    def exponent(self) -> float:
        return 2.0 if self.photon_noise else self.gamma

    def counting(self, laws: Sequence[PoissonGaussian]) -> Self:
        """For counts. Their stabilised noise has a deviation of 1, and less in deep shadow."""
        pedestal = _PEDESTAL if self.gamma == 1 else 0
        zeros = (law.black - _ANSCOMBE * law.gain - pedestal * max(law.usual - law.black, 0) for law in laws)
        return replace(
            self, zeros=tuple(zeros), units=tuple(law.gain / 4 for law in laws), photon_noise=tuple(laws)
        )

    def light(self, values: Tensor) -> Tensor:
        return values if self.gamma == 1 else signed_power(values / self.white, self.gamma).mul_(self.white)

    def stored(self, light: Tensor) -> Tensor:
        return light if self.gamma == 1 else signed_power(light / self.white, 1 / self.gamma).mul_(self.white)

    def stabilise_light(self, light: Tensor) -> Tensor:
        shares = (light - _each(self.zeros, light)).div_(_each(self.units, light))
        return signed_power(shares, 1 / self.exponent)

    def stabilise(self, values: Tensor) -> Tensor:
        """Stabilised (C, H, W)."""
        return self.stabilise_light(self.light(values)) if self.zeros else values

    def unstabilise(self, stabilised: Tensor) -> Tensor:
        if not self.zeros:
            return stabilised
        shares = signed_power(stabilised, self.exponent)
        return self.stored(shares * _each(self.units, shares) + _each(self.zeros, shares))
