"""How much noise a blurred picture holds, read where the blur has left little else."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from restore.imaging.camera.patches import bounds, passed_power, periodograms, sound_patches
from restore.imaging.operators.fourier import laplacian

SIDE = 32
_LEAK = 1.2
"""A patch shows the noise alone if a generous estimate of the scene's part is under this share of it."""
_BUSY, _LARGE_SIDE = 0.6, 256
"""If that share is over the first even in calm patches, large ones are read too."""
_DIP, _DIPPING = 2.2, 0.08
"""Noise can be told from scene if the kernel's power dips so far under its surroundings, so often."""
_MISLED, _WHITE, _FLAT, _MIDDLE_SLACK = 0.63, 1.15, 4.0, 2.0
"""As ratios of variances. Large patches overrule small ones if they find less than the first. Middle
frequencies show white noise up to the second and smoothed noise from the third, and small patches may find
the last there."""
_TRACED, _LEVEL = 0.85, 1.35
"""What looked like a camera was a trace of the scene if large patches find less than the first, and noise at
the upper and the highest frequencies that is level within the second."""
_MODEL_ERROR = 0.0045
"""No kernel fits a real camera exactly. Where the noise shows a camera, this is added for the misfit."""


@dataclass(frozen=True)
class Noise:
    """`deviation` is that of the white noise which would do the same harm.

    `colour` runs from 0, for white noise, to 1, for noise that JPEG or a camera's processing has smoothed.
    `camera`, from 0 to 1, is how clearly the picture bears the marks of a real camera. Noise that only
    grows with the light bears them too, but is not `is_smoothed`. It is clearly even unless it `may_grow`.
    """

    deviation: float
    colour: float = 0.0
    camera: float = 0.0
    is_smoothed: bool = False
    may_grow: bool = True


def _floor_under(powers: Tensor, signal: Tensor) -> float:
    """The most likely n when each patch's power is its own multiple of `signal`, plus a common n."""
    strength, floor = (powers / signal).mean(1, keepdim=True) / 2, powers.mean() / 4
    for _ in range(20):
        inverse = torch.addcmul(floor, strength, signal).reciprocal_()
        surprise = powers * inverse.square()
        strength = strength * (surprise @ signal / (inverse @ signal))[:, None]
        floor = (floor * surprise.sum() / inverse.sum()).clamp_min(1e-12)
    return float(floor)


def _floors_at_zeros(tiles: Tensor, kernel: Tensor, unit: float) -> list[float]:
    """The likeliest noise power at all frequencies, and at the middle, the upper and the highest ones.

    The scene's spectrum is taken to be smooth. The patches must be large enough to resolve the kernel's
    zeros. `unit` is a first estimate, which stands if there are none.
    """
    size = (tiles.shape[-2], tiles.shape[-1])
    spectra = periodograms(tiles).mean(0) / unit, passed_power(kernel.to(tiles), size), laplacian(size, tiles)
    side = max(size) // 16
    powers, passed, roughness = (
        each.roll(size[0] // 2, 0).unfold(0, side, side).unfold(1, side, side).reshape(-1, side**2)
        for each in spectra
    )
    if (passed.mean(1) > _DIP * passed.amin(1)).float().mean() < _DIPPING:
        return [unit] * 4
    # The scene's power is a smooth law times a factor for each square of frequencies.
    passed = passed / (roughness + 0.05) + 1e-9
    is_upper = (roughness > 1.5) & (roughness < 4)
    bands = torch.stack([roughness > 0, _is_middle(roughness), is_upper, roughness > 4]).to(tiles)
    scene, floors = powers.mean(1, True) / passed.mean(1, True), powers.new_full((4, 1, 1), 0.5)
    for _ in range(15):
        inverse = torch.addcmul(floors, scene, passed).reciprocal_()
        # Lines of print make peaks in the spectrum, which must not count in full.
        surprise = (powers * inverse).clamp_max_(4).mul_(inverse)
        scene = scene * ((surprise * passed).sum(2, True) / (inverse * passed).sum(2, True)) + 1e-9
        say = inverse * bands
        floors = floors * ((surprise * say).sum((1, 2), True) / (inverse * say).sum((1, 2), True)) + 1e-9
    return (floors.flatten() * unit).tolist()


def _is_middle(roughness: Tensor) -> Tensor:
    return (roughness > 0.35) & (roughness < 2)


def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)


def _calmest(powers: Tensor) -> Tensor:
    """Which patches hold little more than the calmest quarter."""
    by_patch = powers.mean(1)
    return by_patch <= 1.7 * by_patch.kthvalue(len(powers) // 4 + 1).values


def _calm(powers: Tensor) -> Tensor:
    return powers[_calmest(powers)].mean(0)


def _signature(quiet: Tensor, white: float) -> tuple[float, float, float]:
    """White noise is as strong at every frequency and in every tone. A camera's is neither.

    `quiet` is powers that hold no scene, from dark patches to bright and from low frequencies to high.
    Returns the variance to go by and, from 0 to 1, how clearly the noise is smoothed and is a camera's.
    """
    # No camera is cleaner than its rounding to 8 bits.
    if len(quiet) < 12 or white < 0.0008**2:
        return white, 0.0, 0.0
    by_frequency = _calm(quiet)
    slope, growth = float(by_frequency[: len(by_frequency) // 2].mean() / by_frequency.mean()), 1.0
    if len(quiet) >= 24:
        tones = [float(_calm(third).mean()) for third in quiet.chunk(3)]
        growth = tones[2] / max(tones[0], 1e-12) if tones == sorted(tones) else 1.0
        # The noisiest tones are the ones that would speckle.
        white += _ramp(max(tones) / white, 1.3, 1.8) * (max(tones) - white)
    return white, _ramp(slope, 1.1, 1.2), max(_ramp(slope, 1.07, 1.14), _ramp(growth, 1.2, 1.35))


def _is_even(quiet: Tensor) -> bool:
    """Whether the last of many patches, which run from dark to bright, are no noisier than the first."""
    by_patch, count = quiet.mean(1), len(quiet) // 5
    return count >= 5 and bool(by_patch[-count:].mean() < 1.25 * by_patch[:count].median())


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
    image: Tensor,
    contrast: float,
    kernel: Tensor | None = None,
    ceiling: float | None = None,
    known: Tensor | None = None,
) -> Noise:
    """Measure the noise of (C, H, W) from a grid of small patches, as a share of its `contrast`.

    White noise shows at the frequencies that `kernel` passes least. Smoothed noise is missing there, so
    middle frequencies are read as well, and they decide for a JPEG or if they hold far more than the scene
    explains.
    """
    tiles, share = sound_patches(image, known, ceiling, SIDE, 10)
    # Stand-ins are smooth, and bring no noise of their own.
    tiles, unit = tiles.sum(0), contrast * (len(image) * share) ** 0.5
    tiles = tiles[tiles.mean((1, 2)).argsort(stable=True)]
    tiles = ((tiles - tiles[:, :1, :1]) / unit).float()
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
    white = float(_calm(quiet).mean())
    if kernel is None or min(size) < SIDE or white == 0 or share < 0.9:
        return Noise(white**0.5)

    band = _is_middle(roughness)
    leak = powers[:, band].sum(1) / signal[band].sum() * signal[quietest].mean()
    plain, leaking = white, float(leak[_calmest(quiet)].mean()) / white
    white, smoothed, camera = _signature(quiet[leak < _LEAK * quiet.mean(1)], white)
    jpeg, most_in_middle = _blockiness(image if known is None else image[bounds(known)]), math.inf
    if camera or jpeg or leaking > _BUSY:
        # Fine print fills every small patch, and passes for a camera's noise. Large ones tell them apart.
        large, share = sound_patches(image, known, ceiling, _LARGE_SIDE, 2)
        if share > 0.98:
            large = (large.sum(0) / unit).float()
            at_zeros, in_middle, in_upper, in_highest = _floors_at_zeros(large, kernel, plain)
            if at_zeros < _MISLED**2 * plain:  # From so far above, the fit may not have arrived.
                at_zeros = _floors_at_zeros(large, kernel, at_zeros / 4)[0]
            most_in_middle = _MIDDLE_SLACK * in_middle
            # Smoothed noise is faint at the highest zeros too, but shows at the middle ones.
            is_misled = at_zeros < _MISLED * plain and in_middle < max(_MISLED * plain, _FLAT * at_zeros)
            is_level = in_highest / _LEVEL < in_upper < _LEVEL * in_highest
            is_traced = is_level and at_zeros < (_TRACED if camera else _MISLED) * plain
            if is_misled or is_traced or (smoothed and in_middle < _WHITE * at_zeros):
                white, smoothed, camera = min(at_zeros, plain), 0.0, 0.0
    if not (camera or jpeg):
        return Noise(white**0.5, may_grow=len(powers) < len(tiles) or not _is_even(quiet))
    powers, signal = powers[:, band], signal[band]
    calmest = powers[:, signal <= signal.median()].mean(1).topk(len(powers) // 3 + 1, largest=False)
    middle = max(min(_floor_under(powers[calmest.indices], signal), most_in_middle), white)
    excess = (middle / white) ** 0.5
    # Rounding JPEG's coefficients is noise too, though it comes only where there is detail.
    extra = max(jpeg, smoothed * _ramp(excess, 1.2, 1.8)) * (max(middle, 4 * jpeg * white) - white)
    variance = white + extra + max(camera, jpeg) * _MODEL_ERROR**2
    return Noise(
        variance**0.5,
        max(jpeg, smoothed * _ramp(excess, 2.5, 4)),
        max(camera, jpeg),
        max(jpeg, smoothed) > 0.5,
    )
