"""How much noise a blurred picture holds, read where the blur has left little else."""

from dataclasses import dataclass

import torch
from torch import Tensor

from restore.imaging.kernels import laplacian
from restore.imaging.spectra import passed_power, patches, periodograms, unclipped

SIDE = 32


@dataclass(frozen=True)
class Noise:
    """`deviation` is that of the white noise which would do the same harm.

    `colour` runs from 0, for white noise, to 1, for noise that JPEG or a camera's processing has smoothed.
    """

    deviation: float
    colour: float = 0.0


def _floor_under(powers: Tensor, signal: Tensor) -> float:
    """The most likely n when each patch's power is its own multiple of `signal`, plus a common n."""
    strength, floor = (powers / signal).mean(1, keepdim=True) / 2, powers.mean() / 4
    for _ in range(20):
        inverse = torch.addcmul(floor, strength, signal).reciprocal_()
        surprise = powers * inverse.square()
        strength = strength * (surprise @ signal / (inverse @ signal))[:, None]
        floor = (floor * surprise.sum() / inverse.sum()).clamp_min(1e-12)
    return float(floor)


def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)


def _blockiness(image: Tensor) -> float:
    """How clearly, from 0 to 1, the middle of (C, H, W) bears JPEG's 8×8 grid, wherever that starts."""
    top, left = (max(0, length // 2 - 128) for length in image.shape[1:])
    grey, peaks = image[:, top : top + 256, left : left + 256].sum(0), []
    if min(grey.shape) < 2 * SIDE:
        return 0.0
    for lines in (grey, grey.T):
        jumps = torch.diff(lines, n=3, dim=0).abs_()
        by_phase = jumps.clamp_max_(3 * jumps.mean()).mean(1)[: len(jumps) // 8 * 8].view(-1, 8).mean(0)
        peaks.append(float((by_phase.max() / by_phase.median()).nan_to_num(1.0, 1.0)))
    return _ramp(min(peaks), 1.08, 1.25)


def estimate_noise(
    image: Tensor, contrast: float, kernel: Tensor | None = None, ceiling: float | None = None
) -> Noise:
    """Measure the noise of (C, H, W) from a grid of small patches, as a share of its `contrast`.

    White noise shows at the frequencies that `kernel` passes least. Smoothed noise is missing there, so
    middle frequencies are read as well, and they decide for a JPEG or if they hold far more than the scene
    explains.
    """
    tiles = unclipped(patches(image, SIDE, 10), ceiling).sum(0)
    tiles = ((tiles - tiles[:, :1, :1]) / (contrast * len(image) ** 0.5)).float()
    size = (tiles.shape[-2], tiles.shape[-1])
    powers, roughness = periodograms(tiles).flatten(1)[:, 1:], laplacian(size, tiles).flatten()[1:]
    # Patches with no variation at all are clipped or painted, and say nothing of the sensor.
    powers = powers[powers.sum(1) > 1e-9]
    if powers.numel() == 0:
        return Noise(0.0)
    signal = 1 / roughness
    if kernel is not None:
        signal *= passed_power(kernel.to(tiles), size).flatten()[1:] + 1e-6
    quietest = signal.topk(len(signal) // 4 + 1, largest=False, sorted=False).indices
    quiet = powers[:, quietest[roughness[quietest].argsort()]]
    by_patch = quiet.mean(1)
    by_frequency = quiet[by_patch <= 1.7 * by_patch.kthvalue(len(quiet) // 4 + 1).values].mean(0)
    white = float(by_frequency.mean())
    if kernel is None or min(size) < SIDE or white == 0:
        return Noise(white**0.5)

    is_flat = by_frequency[: len(by_frequency) // 2].mean() < 1.15 * white
    jpeg = _blockiness(image)
    if is_flat and not jpeg:
        return Noise(white**0.5)
    band = (roughness > 0.35) & (roughness < 2)
    powers, signal = powers[:, band], signal[band]
    calmest = powers[:, signal <= signal.median()].mean(1).topk(len(powers) // 3 + 1, largest=False)
    middle = _floor_under(powers[calmest.indices], signal)
    colour = max(jpeg, _ramp((middle / white) ** 0.5, 2.2, 3.2))
    # Rounding JPEG's coefficients is noise too, though it comes only where there is detail.
    return Noise((white + colour * (max(middle, 4 * jpeg * white, white) - white)) ** 0.5, colour)
