"""Choose among a free-form kernel, a line, a disk, a Gaussian and no blur, and refuse what would do harm.

The work is many small steps on a few regions, with decisions between them, so it runs on the CPU.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from restore.imaging.blind import harm
from restore.imaging.blind.estimate import Estimate
from restore.imaging.blind.evidence import Evidence
from restore.imaging.blind.families import fit_families, likeness
from restore.imaging.blind.freeform import ROUTES, search
from restore.imaging.blind.regions import Regions
from restore.imaging.diagnosis import Tones
from restore.imaging.kernels import from_shape, normalise
from restore.imaging.noise import SIDE, estimate_noise
from restore.imaging.spectra import patches

_SMALLEST = 40
# Gains are in the units of `Evidence.misfit`, against no blur.
_SIMPLICITY = 0.012
"""What a free-form kernel must gain over a shape that looks like it."""
_SURE_GAIN, _LEAST_GAIN = 0.015, 0.002
_SLIGHT, _SLIGHT_GAIN = 0.125, 0.2
"""Every lens leaves some softness. A kernel whose squares sum to more than the first must gain the second."""
_SOME_SHARP, _MUCH_SHARP = 0.035, 0.06
_SOME_RINGING, _MUCH_RINGING = 8e-4, 2e-3
_GENTLENESS = 0.4
"""The share of no blur that is mixed into a doubtful kernel, which keeps it from amplifying much."""


@dataclass(frozen=True)
class _Candidate:
    kernel: Tensor
    gain: float
    shape: str = ""

    @property
    def is_negligible(self) -> bool:
        return self.gain < (_SLIGHT_GAIN if self.kernel.square().sum() > _SLIGHT else _LEAST_GAIN)


def _evidence(regions: Regions, kernel: Tensor, smoothed: bool) -> Evidence:
    """Patches large enough to resolve the kernel's zeros. JPEG wipes out the highest frequencies."""
    side = min(
        next(side for side in (64, 128, 256) if max(kernel.shape) <= 0.55 * side or side == 256),
        regions.shorter,
    )
    parts = regions.at(0, max(224, 2 * side))
    most = max(2, round(7 * (64 / side) ** 0.8 / len(parts) ** 0.5))
    return Evidence(
        patches(parts[:, 0], side // 2 * 2, most, overlap=2).flatten(0, 1), 0.28 if smoothed else 0.5
    )


def _best(regions: Regions, first: Tensor, noise: float, smoothed: bool) -> _Candidate:
    evidence = _evidence(regions, first, smoothed)
    unblurred = evidence.misfit(torch.ones(1, 1))
    free = _Candidate(first, unblurred - evidence.misfit(first))
    shaped = []
    for shape, misfit in fit_families(evidence, first).items():
        one = _Candidate(torch.from_numpy(from_shape(shape)), unblurred - misfit, str(shape))
        # The spectrum is blind to phase, and a large disk can mimic shake. Only a line's zeros speak for themselves.
        alike = one.gain > free.gain - _SIMPLICITY and likeness(first, one.kernel) > 0.88
        if alike or (shape.name == "motion" and one.gain > free.gain):
            shaped.append(one)
    if shaped:
        return max(shaped, key=lambda one: one.gain)
    if free.kernel.square().sum() > _SLIGHT:
        return free
    second = search(regions, noise, ROUTES[1])
    return max(free, _Candidate(second, unblurred - evidence.misfit(second)), key=lambda one: one.gain)


def _grey(pixels: Tensor, tones: Tones) -> Tensor:
    return pixels.mean(0).sub_(tones.middle).div_(tones.contrast).to("cpu", torch.float32)


def estimate_blur(pixels: Tensor, tones: Tones) -> Estimate:
    """The one blur of a (C, H, W) picture, or none with the reason."""
    if min(pixels.shape[1:]) < _SMALLEST:
        return Estimate.none(f"under {_SMALLEST} pixels a side is too small to estimate a blur; give one")
    grey = _grey(pixels, tones)
    ceiling = None if tones.ceiling is None else (tones.ceiling - tones.middle) / tones.contrast
    regions, tiles = Regions(grey, ceiling), patches(grey[None], SIDE, 24, overlap=2)
    sample = patches(grey[None], SIDE, 10)
    white = estimate_noise(sample).deviation
    if grey[::3, ::3].std() < 1.15 * white:
        return Estimate.none("the picture holds nothing but noise")
    first = search(regions, white, ROUTES[0])
    noise = estimate_noise(sample, first)
    best = _best(regions, first, white, noise.colour > 0.5)
    if best.is_negligible:
        return Estimate.none("the picture is already sharp, or no one blur explains it")

    kernel = best.kernel.float()
    sharp = harm.sharp_share(tiles[0], kernel, noise.deviation, ceiling)
    black = (min(tones.low, 0) - tones.middle) / tones.contrast
    ringing = harm.undershoot(regions.at(0, max(256, 4 * max(kernel.shape))), kernel, noise.deviation, black)
    if sharp > _MUCH_SHARP or ringing > _MUCH_RINGING:
        return Estimate.none("part of the picture is sharp, and one blur for the whole frame would spoil it")
    weights = normalise(best.kernel)
    name = "estimated " + (best.shape or "{}x{}".format(*weights.shape))
    if best.gain >= _SURE_GAIN and sharp <= _SOME_SHARP and ringing <= _SOME_RINGING:
        return Estimate(weights, name)
    weights *= 1 - _GENTLENESS
    weights[weights.shape[0] // 2, weights.shape[1] // 2] += _GENTLENESS
    return Estimate(weights, name, doubtful=True, note="the blur is uncertain, so only part of it was undone")
