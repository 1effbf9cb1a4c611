"""Observe a picture or a volume as amounts of light, for those who measure it. No value is transformed.

The rest of the sensor model sees a volume as one tall picture, with each plane below the last.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.calibration import Calibration
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.curves import Curve
from restore.imaging.camera.light_noise import NoiseLaw, in_blocks, noise_law
from restore.imaging.camera.observation import Observation
from restore.imaging.camera.photons import BLOCK, LEAST_CEILING
from restore.imaging.operators.shapes import Kernel
from restore.options import Sensing

LEAST_NOISE_OF_LIGHT = 3e-6
"""The noise assumed of a clean measurement, as a share of its contrast. Set by hand."""
_DEEPER = 6.0
"""An uneven ground may be darker than it looks by so many times its unevenness. Set by hand."""
_DEEPEST = 10.0
"""Where black is not known, it is taken to lie within so many contrasts of the ground. Set by hand."""
_READ_NOISE = 6.0
"""Read noise takes few values further under black than so many photons, however large it is."""
_DIMMEST = 8.0
"""Under the ground, the law of the noise is followed down to this fraction of the variance. Set by hand."""
_FEWEST_PHOTONS = 0.3
"""A residual is weighed as if at least so many were expected, or one stray photon would be a misfit."""
_ALIGNED = "its noise is correlated, as after alignment, which was allowed for"
_CLIPPED = "some pixels are saturated, so the shape and the flux of what they show are not to be trusted"


@dataclass(frozen=True)
class Light(Observation):
    """One channel, (1, H, W) or (1, Z, H, W). Only narrow, dark structure lies under the `ground`.

    black: the value of no light at all, or minus infinity if that is not known.
    dark, gain: the variance at the ground, and what each unit of light above it adds.
    variance, response: those of single pixels, if known. They stand for `dark`, and multiply `gain`.
    unsure: if there is no `gain`, the likely and the greatest one for values over the `median`.
    excess: how many times that variance exceeds one pixel's, since neighbours share their noise.
    series: the mean of a series that this is a frame of, whose noise is that of so many `frames`.
    spacing: along each axis. note: what was noticed, for the user.
    """

    ground: float = 0.0
    black: float = -math.inf
    dark: float = 1.0
    gain: float = 0.0
    variance: Tensor | None = None
    response: Tensor | None = None
    unsure: tuple[float, float] = (0.0, 0.0)
    median: float = 0.0
    excess: float = 1.0
    series: Tensor | None = None
    frames: float = 1.0
    spacing: tuple[float, ...] = ()
    note: str = ""

    @property
    def darkest(self) -> float:
        """The least that the scene can be."""
        return min(max(self.black, self.ground - _DEEPEST * self.tones.contrast), self.ground)

    def part(self, read: Callable[[Tensor], Tensor]) -> Self:
        maps = {name: getattr(self, name) for name in ("variance", "response", "series")}
        parts: dict[str, Any] = {name: read(each) for name, each in maps.items() if each is not None}
        return replace(super().part(read), **parts)

    def _variance(self, prediction: Tensor, unsure: float) -> Tensor:
        """In sums of pixels, for each of them."""
        if self.gain:
            variance = (prediction - self.ground).mul_(self.gain)
        else:
            variance = (prediction - self.median - self.noise).clamp_min_(0).mul_(unsure)
        variance = variance if self.response is None else variance.mul_(self.response)
        if self.variance is not None:
            return variance.add_(self.variance).clamp_min_(self.variance / _DIMMEST)
        # The solve takes `dark` for at least one photon's, though there may be far fewer.
        is_raised = self.dark <= 1.001 * self.gain**2
        dark = (
            self.gain * (self.ground - self.curve.photon_noise[0].black)
            if is_raised and self.gain
            else self.dark
        )
        return variance.add_(dark).clamp_min_(max(dark / _DIMMEST, 1e-3 * self.gain**2, 1e-30))

    def deviation(self, prediction: Tensor) -> Tensor:
        variance = self._variance(prediction, self.unsure[1])
        least = min(_FEWEST_PHOTONS * self.gain**2, float(variance.nanmean()))
        return variance.clamp_min_(least).div_(self.excess).sqrt_()

    def drawn(self, prediction: Tensor, generator: torch.Generator) -> Tensor:
        variance = self._variance(prediction, self.unsure[0])
        if not self.gain:
            return torch.normal(prediction, variance.sqrt_(), generator=generator)
        counts = variance.double().div_(self.gain**2).nan_to_num_()
        return prediction + torch.poisson(counts, generator).sub_(counts).mul_(self.gain).to(prediction)


def _darkest(values: Tensor, known: Tensor | None) -> tuple[float, float, int, float]:
    """Of the means of blocks: the least, the greatest of the darkest sixteenth, and their number.

    Also the variance that would take the values of a usual dark block as far under that least.
    """
    means = functional.avg_pool2d(values, BLOCK, ceil_mode=True).flatten()
    usable = torch.ones_like(means, dtype=torch.bool)
    if known is not None:
        shares = functional.avg_pool2d(known.to(values), BLOCK, ceil_mode=True).flatten()
        usable = shares >= shares.max() / 2
    (ranked, places), count = means[usable].cpu().sort(), len(means[usable])
    under = functional.avg_pool2d((float(ranked[0]) - values).clamp_min_(0).square_(), BLOCK, ceil_mode=True)
    usual = under.flatten()[usable].cpu()[places[: count // 2 + 1]].median()
    return float(ranked[0]), float(ranked[count // 16]), count, 2 * float(usual)


def under_law(seen: Light, law: NoiseLaw, stated: float | None = None) -> Light:
    """With its noise and its ground. A deviation that the user has `stated` scales a law of photons."""
    frame, tones, photons = seen.values.shape[1:], seen.tones, law.photons
    known = None if seen.known is None else in_blocks(seen.known, frame)
    least, low, count, within = _darkest(in_blocks(seen.values, frame), known)
    gain, black, variance = 0.0, -math.inf, law.variance
    sample = seen.values.flatten()[:: seen.values.numel() // 2**16 | 1].cpu()
    if photons:
        gain, black = photons.gain, min(photons.black, least)
        if (under := float(sample.kthvalue(len(sample) // 500 + 1).values)) < black - _READ_NOISE * gain:
            # No value lies far under black, so bright sources have made the law too steep.
            lower = 2 * under - black
            gain, black = gain * (photons.usual - black) / (photons.usual - lower), lower
        if (steps := sample[sample > under] - under).numel() and sample.median() == under:
            gain = max(gain, float(steps.min()))  # Most pixels have no photon, and a step is at most one.
        variance = gain * max(low - black, gain)
    variance = max(variance, least_variance := (LEAST_NOISE_OF_LIGHT * tones.contrast) ** 2)
    # Noise alone takes the darkest of many blocks this far below that sixteenth.
    chance = variance**0.5 / BLOCK * math.sqrt(2 * math.log(count + 1))
    # The troughs of a texture that fills the dark blocks lie far under their means.
    texture = math.sqrt(max(within - variance / law.excess, 0))
    ground = max(least - _DEEPER * max(low - least - 0.7 * chance, texture), black)
    # Light is never negative, but a frame whose sky has been taken off is. Its ground is where it is.
    ground = max(ground, 0 if tones.low >= 0 else min(least - 3 * variance**0.5, 0))
    # The law finds black by extrapolation, which must not make a dark lane seem noiseless or bottomed out.
    slack = photons.slack if photons else 0.0
    dark = max(gain * max(ground - black, gain, slack / 4) if gain else variance, least_variance)
    usual = math.sqrt(dark + gain * max(tones.middle - ground, 0))
    if stated and gain:
        gain, dark, usual = gain * (stated / usual) ** 2, dark * (stated / usual) ** 2, stated
    # A few counts pile up at their greatest value by chance.
    step = max(gain, float(gaps.min())) if tones.ceiling and len(gaps := sample.unique().diff()) else gain
    is_clipped = tones.ceiling is not None and tones.ceiling - ground > max(LEAST_CEILING * step, 5 * usual)
    return replace(
        seen,
        noise=variance**0.5,
        reported_noise=usual,
        ceiling=seen.values.new_tensor(tones.ceiling) if is_clipped else None,
        curve=replace(
            seen.curve, photon_noise=(replace(photons, gain=gain, black=black),) if photons else ()
        ),
        ground=ground,
        black=max(black - slack, 0) if tones.low >= 0 else black - slack,
        dark=dark,
        gain=gain,
        unsure=law.unsure,
        median=float(sample.median()),
        excess=law.excess,
        note="; ".join(
            note for note, holds in ((_ALIGNED, law.is_resampled), (_CLIPPED, is_clipped)) if holds
        ),
    )


def observe_light(
    capture: Capture,
    frame: tuple[int, ...],
    kernel: Kernel,
    choices: Sensing,
    spacing: tuple[float, ...],
    calibration: Calibration | None = None,
) -> Light:
    """Measure one channel, whose values make up `frame`."""
    curve = Curve(choices.gamma or 1.0, capture.tones.white)
    capture = capture if curve.gamma == 1 else replace(capture, values=curve.light(capture.values))
    values, known, tones, stated = capture.values, capture.known, capture.tones, choices.noise
    if tones.contrast == 0:
        return Light(values.view(1, *frame), tones, stated or 0.0, stated or 0.0, dark=(stated or 0.0) ** 2)
    if choices.saturation is not None and tones.high >= choices.saturation * (1 - 1e-6):
        tones = replace(tones, ceiling=tones.high)
    laid = None if known is None else known.view(1, *frame)
    seen = Light(values.view(1, *frame), tones, 0.0, 0.0, known=laid, curve=curve, spacing=spacing)
    if calibration is None:
        return under_law(seen, noise_law(values, known, tones, frame, kernel, choices), stated)
    if calibration.variance is not None:
        seen = under_law(seen, NoiseLaw(float(calibration.variance.median())), stated)
        return replace(seen, variance=calibration.variance.reshape(1, *frame))
    law = calibration.law(values, known, frame, kernel, choices)
    seen = under_law(seen, law, stated)
    variance, response = (each.reshape(1, *frame) for each in calibration.maps(values, seen.ground, law))
    return replace(seen, variance=variance.clamp_min(seen.dark / 16), response=response)
