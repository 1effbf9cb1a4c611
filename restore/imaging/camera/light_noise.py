"""The law of a measurement's noise: even or growing with the light, and white or shared among neighbours."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from restore.imaging.camera.correlation import measure_correlation, share_in_all_planes
from restore.imaging.camera.noise import Spectra
from restore.imaging.camera.photons import BLOCK, PoissonGaussian, fit_poisson_gaussian
from restore.imaging.camera.tones import Tones
from restore.imaging.operators.measured import in_focus
from restore.imaging.operators.shapes import Kernel
from restore.options import Sensing


@dataclass(frozen=True)
class NoiseLaw:
    """One `variance`, or how it grows with the `photons`.

    Both hold for sums under the kernel, and so are `excess` times those of one pixel.
    """

    variance: float
    photons: PoissonGaussian | None = None
    excess: float = 1.0
    is_resampled: bool = False

    def in_sums(self, excess: float) -> "NoiseLaw":
        photons = self.photons and replace(self.photons, gain=self.photons.gain * excess)
        return replace(self, variance=self.variance * excess, photons=photons, excess=self.excess * excess)


def in_blocks(values: Tensor, frame: tuple[int, ...]) -> Tensor:
    """As one tall picture, without the last rows of each plane, so that no block lies across two."""
    rows = frame[-2] // BLOCK * BLOCK if len(frame) == 3 and frame[-2] >= BLOCK else frame[-2]
    return values.view(-1, *frame[-2:])[:, :rows].reshape(1, -1, frame[-1])


def _thinned(kernel: Kernel, step: int) -> Kernel:
    """Every so many rows and columns, through the peak."""
    row, column = divmod(int(kernel.argmax()), kernel.shape[1])
    thinned = kernel[row % step :: step, column % step :: step]
    return thinned / abs(thinned).sum()


def _of_white(whole: Tensor, usable: Tensor | None, tones: Tones, flat: Kernel, choices: Sensing) -> NoiseLaw:
    stated, are_counts, kernel = choices.noise, choices.noise_model == "poisson", torch.from_numpy(flat)
    laws = fit_poisson_gaussian(whole, usable, tones.ceiling, kernel) if stated is None or are_counts else []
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
        laws += fit_poisson_gaussian(whole, usable, float(sample.quantile(0.95)), kernel)
    return NoiseLaw(min(law.variance for law in laws))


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
        return _of_white(whole, usable, tones, flat, choices)
    if correlation := measure_correlation(values, known, frame, flat):
        # Pixels this far apart have noise that is nearly their own.
        apart = correlation.reach
        some = None if usable is None else usable[:, ::apart, ::apart]
        law = _of_white(whole[:, ::apart, ::apart], some, tones, _thinned(flat, apart), choices)
        return replace(law.in_sums(correlation.in_sums(kernel)), is_resampled=True)
    law = _of_white(whole, usable, tones, flat, choices)
    if kernel.ndim == 2:
        return law
    # A camera's fixed pattern adds up along the depth of the PSF, where noise averages out.
    pattern = share_in_all_planes(values, known, frame)
    return law.in_sums(1 + pattern * float((kernel.sum(0) ** 2).sum() / (kernel**2).sum() - 1))
