"""How much noise a blurred picture holds, read where the blur has left little else."""

from dataclasses import dataclass

import torch
from torch import Tensor

from restore.imaging.kernels import laplacian
from restore.imaging.spectra import passed_power, periodograms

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
        floor = floor * surprise.sum() / inverse.sum()
    return float(floor)


def estimate_noise(tiles: Tensor, kernel: Tensor | None = None) -> Noise:
    """Measure the noise in patches (C, count, SIDE, SIDE) of a picture with a contrast near 1.

    White noise shows at the frequencies that `kernel` passes least. Smoothed noise is missing there, so middle
    frequencies are read as well, and they decide if they hold far more than the scene explains.
    """
    tiles = tiles.sum(0) / len(tiles) ** 0.5
    size = (tiles.shape[-2], tiles.shape[-1])
    powers, roughness = periodograms(tiles).flatten(1)[:, 1:], laplacian(size, tiles).flatten()[1:]
    # Patches with no variation at all are clipped or painted, and say nothing of the sensor.
    powers = powers[powers.sum(1) > 1e-9]
    if powers.numel() == 0:
        return Noise(0.0)
    signal = 1 / roughness
    if kernel is not None:
        signal *= passed_power(kernel, size).flatten()[1:] + 1e-6
    quiet = powers[:, signal.topk(len(signal) // 4 + 1, largest=False, sorted=False).indices].mean(1)
    white = float(quiet[quiet <= 1.7 * quiet.kthvalue(len(quiet) // 4 + 1).values].mean())

    band = (roughness > 0.35) & (roughness < 2)
    if kernel is None or min(size) < SIDE or white == 0:
        return Noise(white**0.5)
    powers, signal = powers[:, band], signal[band]
    calmest = powers[:, signal <= signal.median()].mean(1).topk(len(powers) // 3 + 1, largest=False)
    if calmest.values[len(powers) // 10] < 3 * white:
        return Noise(white**0.5)
    middle = _floor_under(powers[calmest.indices], signal)
    colour = min(max(((middle / white) ** 0.5 - 1.4) / 0.8, 0.0), 1.0)
    return Noise((white + colour * (middle - white)) ** 0.5, colour)
