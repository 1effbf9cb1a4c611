"""What is known of single pixels: from dark frames and a flat field, or as a variance that was stated."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from restore.imaging.camera.light_noise import NoiseLaw, noise_law
from restore.imaging.camera.photons import PoissonGaussian
from restore.imaging.camera.tones import Tones
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_mean
from restore.options import Sensing

_NOISY = 4.0
"""A pixel with so many times the usual variance in the dark is a noisy one. Set by hand."""
_LIT = 1.2
"""Noise of so many times the variance of the dark frames is taken for the photons'. Set by hand."""


def read_variance(darks: Tensor) -> Tensor:
    """Each pixel's, from dark frames along the first axis.

    Few frames measure it poorly, so it moves toward the usual one as far as chance explains the difference.
    """
    own, chance = darks.var(0), 2 / (len(darks) - 1)
    usual = own.clamp_max(10 * own.mean()).mean().clamp_min(torch.finfo(own.dtype).tiny)
    spread = ((own / usual - 1).square().clamp_max(4).mean() - chance).clamp_min(0)
    # A pixel far above the rest is believed.
    trust = (spread / (spread + chance)).maximum(1 - (1 + 6 * chance**0.5) * usual / own)
    return usual.lerp(own, trust)


def _usual(read: Tensor) -> Tensor:
    return read[read <= _NOISY * read.median()].mean()


@dataclass(frozen=True)
class Calibration:
    """Maps in the shape of the pixels, which have lost their dark and been divided by `flat`.

    variance: that of each value, all told. read: that of the sensor in the dark, before the division.
    """

    variance: Tensor | None = None
    read: Tensor | None = None
    flat: Tensor | None = None

    def each(self, change: Callable[[Tensor], Tensor]) -> "Calibration":
        return Calibration(*(None if one is None else change(one) for one in vars(self).values()))

    def in_unit(self, unit: float) -> "Calibration":
        return replace(self.each(lambda one: one / unit / unit), flat=self.flat)

    def law(
        self, values: Tensor, known: Tensor | None, frame: tuple[int, ...], kernel: Kernel, choices: Sensing
    ) -> NoiseLaw:
        """That of the sensor's own values. With dark frames, one level of light tells the gain."""
        raw = values if self.flat is None else values * self.flat
        if self.read is not None:  # The law is that of the usual pixels.
            raw = raw.where(self.read <= _NOISY * self.read.median(), box_mean(raw, 1, "replicate"))
        law = noise_law(raw, known, tones := Tones.of(raw, known), frame, kernel, choices)
        if law.photons or self.read is None or not choices.is_measured:
            return law
        read, level = float(_usual(self.read)) * law.excess, tones.middle
        if law.variance < _LIT * read or level < law.variance**0.5:
            return law
        gain = (law.variance - read) / level
        return replace(law, photons=PoissonGaussian(law.variance, gain, -read / gain, True, level))

    def maps(self, values: Tensor, ground: float, law: NoiseLaw) -> tuple[Tensor, Tensor]:
        """Each pixel's variance at the `ground`, and the factor on the gain above that."""
        flat, photons = torch.ones_like(values) if self.flat is None else self.flat, law.photons
        usual = (ground * flat - photons.black).mul_(photons.gain) if photons else law.variance
        own = 0 if self.read is None else (self.read - _usual(self.read)) * law.excess
        return (usual + own) / flat.square(), 1 / flat
