"""The law of a measurement's noise: even or growing with the light, and white or shared among neighbours."""

from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from restore.imaging.camera.correlation import Correlation, measure_correlation, share_in_all_planes
from restore.imaging.camera.noise import Spectra
from restore.imaging.camera.photons import BLOCK, PoissonGaussian, fit_poisson_gaussian
from restore.imaging.camera.tones import Tones
from restore.imaging.operators.kernels import reduced_kernel
from restore.imaging.operators.measured import in_focus
from restore.imaging.operators.shapes import Kernel
from restore.options import Sensing


@dataclass(frozen=True)
class NoiseLaw:
    """One `variance`, or how it grows with the `photons`.

    Both hold for sums under the kernel, and so are `excess` times those of one pixel. Noise that looks even
    may yet grow on a few bright sources. `unsure` is then the likely gain, and the greatest.
    """

    variance: float
    photons: PoissonGaussian | None = None
    excess: float = 1.0
    is_resampled: bool = False
    unsure: tuple[float, float] = (0.0, 0.0)

    def in_sums(self, excess: float) -> "NoiseLaw":
        photons = self.photons and replace(
            self.photons, gain=self.photons.gain * excess, error=self.photons.error * excess
        )
        unsure = self.unsure[0] * excess, self.unsure[1] * excess
        return NoiseLaw(self.variance * excess, photons, self.excess * excess, self.is_resampled, unsure)


def in_blocks(values: Tensor, frame: tuple[int, ...]) -> Tensor:
    """As one tall picture, without the last rows of each plane, so that no block lies across two."""
    rows = frame[-2] // BLOCK * BLOCK if len(frame) == 3 and frame[-2] >= BLOCK else frame[-2]
    return values.view(-1, *frame[-2:])[:, :rows].reshape(1, -1, frame[-1])


def _unsure_gain(law: PoissonGaussian, variance: float) -> tuple[float, float]:
    """The fit's, drawn toward that of counts with no offset as far as it is unsure."""
    of_counts = variance / max(law.usual, variance**0.5, 1e-30)
    trust = of_counts**2 / (of_counts**2 + law.error**2 + 1e-60)
    likely = law.gain if law.gain > 3 * law.error else of_counts + trust * (law.gain - of_counts)
    return likely, max(law.gain + 2 * law.error, likely)


def _of_pixels(
    whole: Tensor,
    usable: Tensor | None,
    tones: Tones,
    flat: Kernel,
    choices: Sensing,
    covariance: list[Tensor] | None = None,
) -> NoiseLaw:
    stated, are_counts, kernel = choices.noise, choices.noise_model == "poisson", torch.from_numpy(flat)
    fitted = partial(fit_poisson_gaussian, whole, usable, kernel=kernel, covariance=covariance)
    laws = fitted(tones.ceiling) if stated is None or are_counts else []
    if not laws:
        sigma = (
            stated or Spectra(whole, tones.contrast, None, usable).noise(kernel).deviation * tones.contrast
        )
        return NoiseLaw(sigma**2)
    if are_counts or (choices.is_measured and laws[0].is_clear):
        return NoiseLaw(0.0, laws[0])
    if tones.is_sparse:
        # Bright points under a narrow kernel pass for noise, so they are left out.
        sample = whole.flatten()[:: whole.numel() // 2**16 | 1].cpu()
        laws += fitted(float(sample.quantile(0.95)))
    variance = min(law.variance for law in laws)
    return NoiseLaw(variance, unsure=_unsure_gain(laws[0], variance) if choices.is_measured else (0, 0))


def _sparser(image: Tensor) -> Tensor:
    """The four lattices of every second pixel of (1, H, W), side by side in whole blocks."""
    rows, columns = (length // (2 * BLOCK) * 2 * BLOCK for length in image.shape[1:])
    return torch.cat([image[:, y:rows:2, x:columns:2] for y in (0, 1) for x in (0, 1)], 2)


def _resampled(
    whole: Tensor, usable: Tensor | None, tones: Tones, kernel: Kernel, choices: Sensing, found: Correlation
) -> NoiseLaw:
    """Coarsely rounded noise is read in every second pixel, where it is nearly white as a whole."""
    flat, read = in_focus(kernel), found
    if found.is_coarse and any(found.along[-2:]):
        whole, usable = _sparser(whole), None if usable is None else _sparser(usable)
        flat, read = reduced_kernel(flat, 2), Correlation(tuple(each[1::2] for each in found.along))
    law = _of_pixels(
        whole, usable, tones, flat, choices, read.in_block(BLOCK) if any(read.along[-2:]) else None
    )
    usual = law.photons.gain * (law.photons.usual - law.photons.black) if law.photons else law.variance
    shared = max(1 - found.rounding / max(usual, 1e-30), 0)
    return replace(law.in_sums(1 + shared * (found.in_sums(kernel) - 1)), is_resampled=True)


def noise_law(
    values: Tensor,
    known: Tensor | None,
    tones: Tones,
    frame: tuple[int, ...],
    kernel: Kernel,
    choices: Sensing,
) -> NoiseLaw:
    """That of one channel, whose values make up `frame`."""
    whole, usable = in_blocks(values, frame), None if known is None else in_blocks(known, frame)
    flat = in_focus(kernel)
    if choices.noise is not None:
        return _of_pixels(whole, usable, tones, flat, choices)
    if correlation := measure_correlation(values, known, frame, flat):
        return _resampled(whole, usable, tones, kernel, choices, correlation)
    law = _of_pixels(whole, usable, tones, flat, choices)
    if kernel.ndim == 2:
        return law
    # A camera's fixed pattern adds up along the depth of the PSF, where noise averages out.
    pattern = share_in_all_planes(values, known, frame)
    return law.in_sums(1 + pattern * float((kernel.sum(0) ** 2).sum() / (kernel**2).sum() - 1))
