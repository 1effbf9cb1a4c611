"""What is measured once for a whole picture, so that all its tiles and every prior treat it alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from statistics import fmean
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.capture import Capture
from restore.imaging.camera.curves import Curve
from restore.imaging.camera.gamma import curve_logits, likeliest_gamma
from restore.imaging.camera.mismatch import NOISE_OF_MISMATCH, Mismatch, estimate_mismatch
from restore.imaging.camera.noise import LEAST_NOISE, Noise
from restore.imaging.camera.photons import LEAST_CEILING, PoissonGaussian, fit_poisson_gaussian
from restore.imaging.camera.processing import CLEAR, are_mixed
from restore.imaging.camera.tones import Tones
from restore.imaging.operators.shapes import Kernel
from restore.options import Sensing
from restore.psf.grid import KernelGrid

NOISY = 0.02
"""A picture counts as noisy from this deviation, as a share of its contrast. Set by hand."""
_READ_NOISE = 0.01
"""Under a tone curve, read noise counts once it equals the rest at this share of white. Set by hand."""
_LEAST_NOISE_OF_COUNTS = 0.005
"""As a share of the contrast. With very many photons, the kernel's error counts for more. Set by hand."""
_NOISE_APART = 1.8
"""Channels are solved apart if the deviations of their noise differ by more than this factor. Set by hand."""
_RANGE_APART = 1.5
"""They are also solved apart if their ranges differ by more than this factor. Set by hand."""
_RELATED_RANGE_APART = 5.0
"""The same for channels that share their edges. Set by hand."""
_RELATED = 0.4
"""Channels share their edges if those correlate by more than this. Set by hand."""


@dataclass(frozen=True)
class Observation:
    """A picture as the solver should see it.

    values: (C, H, W), stabilised by `curve`, and inpainted where they are not `known`.
    tones: their range. ceiling: (C, 1, 1), from which they are clipped, if any are.
    noise: its deviation in `values`. reported_noise: the same in the picture's own units.
    mismatch: from 0 to 1, how ill the model fits.
    has_outliers: whether the kernel fails to explain some part.
    """

    values: Tensor
    tones: Tones
    noise: float
    reported_noise: float
    mismatch: float = 0.0
    known: Tensor | None = None
    ceiling: Tensor | None = None
    curve: Curve = Curve()
    has_outliers: bool = False

    @property
    def sigma(self) -> float:
        """The noise that the weights follow, as a share of the contrast."""
        return min(max(self.noise / self.tones.contrast, LEAST_NOISE), 1.0)

    @property
    def is_noisy(self) -> bool:
        """Whether a prior should work harder."""
        return self.sigma >= NOISY

    def clipped(self) -> Tensor | None:
        if self.ceiling is None:
            return None
        clipped = self.values >= self.ceiling.to(self.values)
        return clipped if self.known is None else clipped & self.known

    def deviation(self, prediction: Tensor) -> Tensor:
        """That of the noise in each of the `values`, if they are to be this."""
        return prediction.new_tensor(self.sigma * self.tones.contrast)

    def drawn(self, prediction: Tensor, generator: torch.Generator) -> Tensor:
        """Values that the camera might as well have recorded."""
        noise = self.noise if self.curve.zeros else self.reported_noise
        return torch.normal(
            prediction, prediction.new_tensor(noise).expand_as(prediction), generator=generator
        )

    def residual(self, prediction: Tensor) -> Tensor:
        """The values less their `prediction`, in deviations. It is NaN where they say nothing against it."""
        residual = (self.values - prediction).div_(self.deviation(prediction))
        if (clipped := self.clipped()) is not None:
            residual.masked_fill_(clipped & (residual < 0), torch.nan)
        return residual if self.known is None else residual.masked_fill_(~self.known, torch.nan)

    def part(self, read: Callable[[Tensor], Tensor]) -> Self:
        """The observation of what `read` takes from a picture, such as a tile."""
        return replace(self, values=read(self.values), known=None if self.known is None else read(self.known))


def _photon_noise(capture: Capture, curve: Curve, kernel: Tensor) -> list[PoissonGaussian]:
    """How the noise of each channel grows with its light."""
    ceiling = capture.tones.ceiling
    ceiling = None if ceiling is None else float(curve.light(torch.tensor(ceiling, dtype=torch.float64)))
    return fit_poisson_gaussian(curve.light(capture.values), capture.known, ceiling, kernel)


def _ceiling(capture: Capture, curve: Curve) -> Tensor | None:
    values, ceiling = capture.values, capture.tones.ceiling
    return None if ceiling is None else curve.stabilise(values.new_full((len(values), 1, 1), ceiling))


def _of_counts(capture: Capture, curve: Curve, stated: float | None) -> Observation:
    pairs = zip(curve.photon_noise, curve.light(capture.values).mean((1, 2)).tolist(), strict=True)
    usual = fmean(law.gain * max(mean - law.black, law.gain / 100) for law, mean in pairs) ** 0.5
    values, ceiling, known = curve.stabilise(capture.values), _ceiling(capture, curve), capture.known
    ceiling = ceiling if ceiling is not None and ceiling.min() > 2 * LEAST_CEILING**0.5 else None
    tones, noise = Tones.of(values, known), 1.0 if stated is None else stated / usual
    told = max(noise, _LEAST_NOISE_OF_COUNTS * tones.contrast)
    return Observation(values, tones, told, noise * usual, 0.0, known, ceiling, curve)


def gamma_of(capture: Capture, blur: Kernel | KernelGrid, noise: Noise, choices: Sensing) -> float:
    """The exponent of the tone curve that came after the blur."""
    tones, sigma = capture.tones, noise.deviation * capture.tones.contrast
    if tones.low < -6 * sigma:  # No tone curve gives values under black.
        return 1.0
    logits = curve_logits(capture.values, capture.known, tones.white, sigma, blur)
    # Light that was clipped after it was blurred has been through a real lens.
    is_night = tones.has_lamps and noise.camera > CLEAR
    return likeliest_gamma(logits, noise.camera, choices.is_photograph or is_night)


def with_mismatch(seen: Observation) -> Observation:
    """As under a kernel that is known to be inexact."""
    return replace(seen, noise=max(seen.noise, NOISE_OF_MISMATCH * seen.tones.contrast), mismatch=1.0)


def _of_even_noise(capture: Capture, kernel: Tensor, noise: Noise, choices: Sensing) -> Observation:
    tones, sigma = capture.tones, noise.deviation * capture.tones.contrast
    seen = Observation(
        capture.values, tones, sigma, sigma, known=capture.known, ceiling=_ceiling(capture, Curve())
    )
    mismatch = Mismatch(noise.colour, noise.deviation)
    if choices.is_robust:
        mismatch = estimate_mismatch(capture, kernel, noise, choices.noise is not None)
    gamma = choices.gamma or gamma_of(capture, kernel.double().numpy(), noise, choices)
    curve = Curve() if gamma == 1 else Curve(gamma, tones.white)
    if gamma > 1 and choices.is_measured and not (noise.is_smoothed or choices.is_photograph):
        # In light, read noise and rounding add up to the law of counts.
        laws = _photon_noise(capture, curve, kernel)
        if laws and min(-law.black for law in laws) > _READ_NOISE * curve.white:
            return replace(_of_counts(capture, curve.counting(laws), None), reported_noise=sigma)
    return replace(
        seen,
        noise=mismatch.sigma * tones.contrast,
        mismatch=mismatch.degree,
        curve=curve,
        has_outliers=mismatch.has_outliers,
    )


def _belong_together(values: Tensor, variances: list[float]) -> bool:
    """Whether channels can lend each other their edges, without a bright one drowning a dim one."""
    coarse = functional.avg_pool2d(values[:, None], 4)[:, 0].cpu().double()
    ranges, noises = 6 * coarse.std((1, 2)), torch.tensor(variances, dtype=torch.float64).sqrt()
    if noises.max() > _NOISE_APART * max(noises.min(), 2 * LEAST_NOISE * ranges.max()):
        return False
    steps = torch.cat([coarse.diff(dim=axis).flatten(1) for axis in (1, 2)], 1)
    is_related = bool(torch.corrcoef(steps / ranges.max()).nan_to_num(0).min() > _RELATED)
    return bool(ranges.max() <= (_RELATED_RANGE_APART if is_related else _RANGE_APART) * ranges.min())


@torch.inference_mode()
def observe(capture: Capture, kernel: Kernel, choices: Sensing) -> list[Observation]:
    """Measure a picture, given its kernel: all its channels at once, or each alone if they differ much."""
    values, tones, weights, stated = capture.values, capture.tones, torch.from_numpy(kernel), choices.noise
    if tones.contrast == 0:
        return [Observation(values, tones, stated or 0.0, stated or 0.0)]
    # A noise that is stated is taken to be white.
    noise = capture.noise(kernel) if stated is None else Noise(stated / tones.contrast)
    is_processed = noise.is_smoothed or (stated is not None and not tones.is_sparse)
    if is_processed and capture.missing is None and capture.has_few_broken:
        capture = Capture(values)  # The inpainted values pass for data, which spares the solve a mask.
    curve, are_counts = Curve(choices.gamma or 1.0, tones.white), choices.noise_model == "poisson"
    even = cache(partial(_of_even_noise, capture, weights, noise, choices))
    # What a kernel leaves unexplained grows with the light too, and would pass for the noise of counts.
    if choices.is_photograph and not are_counts and even().curve.gamma > 1:
        return [even()]
    # A camera's processing bends and smooths its photon noise past recognition, and mixes the channels.
    is_raw = curve.gamma == 1 and not noise.is_smoothed and not are_mixed(values)
    # No one deviation describes the noise of stars, so a stated one does not rule out counts there.
    may_be_counts = (
        is_raw and choices.noise_model == "auto" and (tones.is_sparse or (stated is None and noise.may_grow))
    )
    may_part = (is_raw or are_counts) and choices.is_robust and not choices.is_joint and len(values) > 1
    laws = _photon_noise(capture, curve, weights) if are_counts or may_be_counts or may_part else []
    if laws and (are_counts or (may_be_counts and fmean(law.is_clear for law in laws) >= 0.5)):
        seen = _of_counts(capture, curve.counting(laws), stated)
    else:
        seen = even()
    variances = [0.0 if seen.curve.exponent != 1 else law.variance for law in laws]
    if may_part and laws and not _belong_together(seen.values, variances):
        choices = replace(choices, gamma=seen.curve.gamma)
        return [observe(capture.channel(index), kernel, choices)[0] for index in range(len(values))]
    return [seen]
