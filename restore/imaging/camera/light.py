"""Observe a picture or a volume as amounts of light, for those who measure it. No value is transformed.

The rest of the sensor model sees a volume as one tall picture, with each plane below the last.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.capture import Capture
from restore.imaging.camera.correlation import measure_correlation
from restore.imaging.camera.curves import Curve
from restore.imaging.camera.noise import Spectra
from restore.imaging.camera.observation import Observation
from restore.imaging.camera.photons import BLOCK, LEAST_CEILING, PoissonGaussian, fit_poisson_gaussian
from restore.imaging.camera.tones import Tones
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import squares
from restore.options import Sensing

LEAST_NOISE_OF_LIGHT = 3e-6
"""The noise assumed of a clean measurement, as a share of its contrast. Set by hand."""
_DEEPER = 6.0
"""An uneven ground may be darker than it looks by so many times its unevenness. Set by hand."""
_FEW_PHOTONS = 10
"""In the dark, so many photons in one voxel stand out as much as a defect, but are none. Set by hand."""


@dataclass(frozen=True)
class Light(Observation):
    """One channel, (1, H, W) or (1, Z, H, W). No part of the scene is darker than `ground`.

    The variance of a value is `dark` + `gain` × its light above the ground, or else as stated in `variance`.
    `spacing` is along each axis. `note` tells the user what was noticed.
    """

    ground: float = 0.0
    dark: float = 1.0
    gain: float = 0.0
    spacing: tuple[float, ...] = ()
    variance: Tensor | None = None
    note: str = ""

    def part(self, read: Callable[[Tensor], Tensor]) -> Self:
        return replace(super().part(read), variance=None if self.variance is None else read(self.variance))


def _in_focus(kernel: Kernel) -> Kernel:
    """The plane of a kernel that passes most detail."""
    plane = kernel if kernel.ndim == 2 else kernel[(kernel**2).sum((1, 2)).argmax()]
    return plane / plane.sum() if plane.sum() > 0 else abs(plane) / abs(plane).sum()


def _thinned(kernel: Kernel, step: int) -> Kernel:
    """Every so many rows and columns, through the peak."""
    row, column = divmod(int(kernel.argmax()), kernel.shape[1])
    thinned = kernel[row % step :: step, column % step :: step]
    return thinned / abs(thinned).sum()


def repaired_volume(capture: Capture, depth: int, kernel: Kernel) -> Capture:
    """Without the hot pixels and cosmic rays that stand out when the planes are laid on each other."""
    planes = capture.values.view(depth, -1, capture.values.shape[2])
    brightest = planes.amax(0)
    found = Capture(brightest[None]).without_defects(_in_focus(kernel)).broken
    if found is None:
        return capture
    rows, columns = (places := found[0].nonzero()).T
    excess = (planes[:, rows, columns] - squares(planes, places, 1).flatten(2).median(2).values).abs()
    broken = torch.zeros_like(planes, dtype=torch.bool)
    least = _FEW_PHOTONS * torch.equal(brightest, brightest.round())
    broken[:, rows, columns] = excess > (excess.amax(0) / 4).clamp_min(least)
    return capture.without(broken.view_as(capture.values)) if broken.any() else capture


def _in_blocks(values: Tensor, frame: tuple[int, ...]) -> Tensor:
    """Without the last rows of each plane, so that no block lies across two."""
    rows = frame[-2] // BLOCK * BLOCK if len(frame) == 3 and frame[-2] >= BLOCK else frame[-2]
    return values.view(-1, *frame[-2:])[:, :rows].reshape(1, -1, frame[-1])


def _darkest(values: Tensor, known: Tensor | None) -> tuple[float, float, int]:
    """Of the means of blocks: the least, the greatest of the darkest sixteenth, and their number."""
    means = functional.avg_pool2d(values, BLOCK, ceil_mode=True).flatten()
    if known is not None:
        shares = functional.avg_pool2d(known.to(values), BLOCK, ceil_mode=True).flatten()
        means = means[shares >= shares.max() / 2]
    return float(means.min()), float(means.cpu().kthvalue(len(means) // 16 + 1).values), len(means)


def _variance(
    whole: Tensor, usable: Tensor | None, tones: Tones, kernel: Tensor, choices: Sensing
) -> tuple[float, PoissonGaussian | None]:
    """The one variance of all values, or else how it grows with the light."""
    stated, are_counts = choices.noise, choices.noise_model == "poisson"
    laws = fit_poisson_gaussian(whole, usable, tones.ceiling, kernel) if stated is None or are_counts else []
    if not laws:
        sigma = (
            stated or Spectra(whole, tones.contrast, None, usable).noise(kernel).deviation * tones.contrast
        )
        return sigma**2, None
    if are_counts or (choices.is_measured and laws[0].is_clear):
        return 0.0, laws[0]
    if tones.is_sparse:
        # Bright points under a narrow kernel pass for noise, so they are left out.
        sample = whole.flatten()[:: whole.numel() // 2**16 | 1].cpu()
        laws += fit_poisson_gaussian(whole, usable, float(sample.quantile(0.95)), kernel)
    return min(law.variance for law in laws), None


def observe_light(
    capture: Capture,
    frame: tuple[int, ...],
    kernel: Kernel,
    choices: Sensing,
    spacing: tuple[float, ...],
    variances: Tensor | None = None,
) -> Light:
    """Measure one channel, whose values make up `frame`. `variances` are those of each value, if known."""
    curve = Curve(choices.gamma or 1.0, capture.tones.white)
    capture = capture if curve.gamma == 1 else replace(capture, values=curve.light(capture.values))
    values, known, tones, stated, notes = capture.values, capture.known, capture.tones, choices.noise, []
    if tones.contrast == 0:
        return Light(values.view(1, *frame), tones, stated or 0.0, stated or 0.0)
    if choices.saturation is not None and tones.high >= choices.saturation * (1 - 1e-6):
        tones = replace(tones, ceiling=tones.high)
    whole, usable = _in_blocks(values, frame), None if known is None else _in_blocks(known, frame)
    least, low, count = _darkest(whole, usable)
    if variances is not None:
        variance, law = float(variances.median()), None
    elif stated is None and (correlation := measure_correlation(values, known, frame, _in_focus(kernel))):
        # Pixels this far apart have noise that is nearly their own, and sums of pixels have more still.
        apart, factor = correlation.reach, correlation.in_sums(kernel)
        some = None if usable is None else usable[:, ::apart, ::apart]
        sparse = torch.from_numpy(_thinned(_in_focus(kernel), apart))
        variance, law = _variance(whole[:, ::apart, ::apart], some, tones, sparse, choices)
        variance, law = variance * factor, law and replace(law, gain=law.gain * factor)
        notes.append("its noise is correlated, as after alignment, which was allowed for")
    else:
        variance, law = _variance(whole, usable, tones, torch.from_numpy(_in_focus(kernel)), choices)
    gain, black, least_variance = 0.0, -math.inf, (LEAST_NOISE_OF_LIGHT * tones.contrast) ** 2
    if law:
        gain, black, curve = law.gain, min(law.black, least), replace(curve, photon_noise=(law,))
        variance = gain * max(low - black, gain)
    variance = max(variance, least_variance)
    # Noise alone takes the darkest of many blocks this far below that sixteenth.
    chance = variance**0.5 / BLOCK * math.sqrt(2 * math.log(count + 1))
    ground = max(least - _DEEPER * max(low - least - 0.7 * chance, 0), black)
    # Light is never negative, but a frame whose sky has been taken off is. Its ground is where it is.
    ground = max(ground, 0 if tones.low >= 0 else min(least - 3 * variance**0.5, 0))
    dark = max(gain * max(ground - black, gain) if gain else variance, least_variance)
    usual = math.sqrt(dark + gain * max(tones.middle - ground, 0))
    if stated and gain:
        gain, dark, usual = gain * (stated / usual) ** 2, dark * (stated / usual) ** 2, stated
    is_clipped = tones.ceiling is not None and tones.ceiling - ground > max(LEAST_CEILING * gain, 5 * usual)
    return Light(
        values.view(1, *frame),
        tones,
        variance**0.5,
        usual,
        known=None if known is None else known.view(1, *frame),
        ceiling=values.new_tensor(tones.ceiling) if is_clipped else None,
        curve=curve,
        ground=ground,
        dark=dark,
        gain=gain,
        spacing=spacing,
        variance=None if variances is None else variances.reshape(1, *frame),
        note="; ".join(notes),
    )
