"""What is measured once for a whole picture, so that all its tiles and every prior treat it alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.capture import Capture
from restore.imaging.camera.curves import Curve
from restore.imaging.camera.gamma import find_gamma
from restore.imaging.camera.misfit import fineness, misfits, roughness
from restore.imaging.camera.noise import Noise
from restore.imaging.camera.photons import PoissonGaussian, are_mixed, fit_poisson_gaussian
from restore.imaging.camera.tones import Tones
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_max
from restore.options import Sensing

LEAST_NOISE = 0.001
"""The noise assumed of a clean picture, as a share of its contrast. It covers what the model misses."""
NOISY = 0.02
"""From this level a picture counts as noisy."""
_MISFIT, _COMMON_MISFIT, _MUCH_CLIPPED = 6.0, 2.5, 0.1
"""The plain model is given up beyond the first, or with the last share clipped. The second casts doubt."""
_PRINT, _SURELY_PRINT = 1.0, 3.0
"""Of `fineness`. Few photographs pass the first, but a plainly wrong kernel takes them near the second."""
_LAMPS, _DARK = 0.002, 0.3
"""A night has this share clipped, and its usual tone lies under the second share of its range."""
_ROUGH, _ROUGH_LEVEL = 1.5, 0.008
"""Where the kernel is in doubt, a camera's picture counts as so much noisier, and any as this noisy."""
_DOUBTFUL, _WITH_OUTLIERS = 0.5, 0.35
_READ_NOISE = 0.01
"""Under a tone curve, read noise counts once it is as strong as the rest at this share of white."""
_NOISE_APART, _RELATED, _RANGE_APART = 1.8, 0.4, (1.5, 5.0)
"""Channels are solved apart if their noise differs by more than the first factor, or their ranges by more
than one of the last: the larger if their edges correlate by more than the second."""
_LEAST_COUNT_LEVEL = 0.005
"""With very many photons, the kernel's error counts for more than their noise."""
_FEW_BROKEN = 1e-4
"""In a processed photograph, stand-ins for this share pass for data. Holes would triple the work."""
_FEW_PHOTONS = 30
"""Counts that stay under this pile up at their greatest value without being clipped."""


@dataclass(frozen=True)
class Observation:
    """A picture as the solver should see it.

    values: (C, H, W), levelled by `curve`, with stand-ins where they are not `known`.
    tones: their range. ceiling: (C, 1, 1), from which they are clipped, if any are.
    noise: its deviation in `values`. reported_noise: the same in the picture's own units.
    doubt: from 0 to 1, how ill the model fits.
    is_plain: whether every pixel can be trusted alike, and the blur acted on `values`.
    has_outliers: whether the kernel fails to explain some part.
    """

    values: Tensor
    tones: Tones
    noise: float
    reported_noise: float
    doubt: float = 0.0
    known: Tensor | None = None
    ceiling: Tensor | None = None
    curve: Curve = Curve()
    is_plain: bool = True
    has_outliers: bool = False

    @property
    def sigma(self) -> float:
        """The noise that the weights follow, as a share of the contrast."""
        return min(max(self.noise / self.tones.contrast, LEAST_NOISE), 1.0)

    @property
    def mismatch(self) -> float:
        """As in `Likelihood`."""
        return max(self.doubt, _WITH_OUTLIERS * self.has_outliers)

    @property
    def is_noisy(self) -> bool:
        """Whether a prior should work harder."""
        return self.sigma >= NOISY

    @property
    def is_doubtful(self) -> bool:
        return self.doubt > _DOUBTFUL

    @property
    def kind(self) -> tuple[bool, ...]:
        """What the pictures of a batch must agree on."""
        return self.is_noisy, self.is_doubtful, self.is_plain, self.known is None

    def clipped(self) -> Tensor | None:
        if self.ceiling is None:
            return None
        clipped = self.values >= self.ceiling.to(self.values)
        return clipped if self.known is None else clipped & self.known

    def part(self, read: Callable[[Tensor], Tensor]) -> Self:
        """The observation of what `read` takes from a picture, such as a tile."""
        return replace(self, values=read(self.values), known=None if self.known is None else read(self.known))


def _grains(capture: Capture, curve: Curve, kernel: Tensor) -> list[PoissonGaussian]:
    """How the noise of each channel grows with its light."""
    ceiling = capture.tones.ceiling
    ceiling = None if ceiling is None else float(curve.light(torch.tensor(ceiling, dtype=torch.float64)))
    return fit_poisson_gaussian(curve.light(capture.values), capture.known, ceiling, kernel)


def _ceiling(capture: Capture, curve: Curve) -> Tensor | None:
    values, ceiling = capture.values, capture.tones.ceiling
    return None if ceiling is None else curve.stabilise(values.new_full((len(values), 1, 1), ceiling))


def _of_counts(capture: Capture, curve: Curve, stated: float | None) -> Observation:
    pairs = zip(curve.photon_noise, curve.light(capture.values).mean((1, 2)).tolist(), strict=True)
    usual = fmean(grain.gain * max(mean - grain.black, grain.gain / 100) for grain, mean in pairs) ** 0.5
    values, ceiling, known = curve.stabilise(capture.values), _ceiling(capture, curve), capture.known
    ceiling = ceiling if ceiling is not None and ceiling.min() > 2 * _FEW_PHOTONS**0.5 else None
    tones, noise = Tones.of(values, known), 1.0 if stated is None else stated / usual
    told = max(noise, _LEAST_COUNT_LEVEL * tones.contrast) if stated is None else noise
    return Observation(values, tones, told, noise * usual, 0.0, known, ceiling, curve, False)


def _gamma(
    seen: Observation,
    kernel: Tensor,
) -> float:
    if seen.tones.low < -6 * seen.noise:
        return 1.0
    usable = None if seen.known is None else seen.known.all(0)
    if (clipped := seen.clipped()) is not None:
        clear = box_max(clipped.any(0)[None, None].half(), 3)[0, 0] == 0
        usable = clear if usable is None else usable & clear
    has_lamps = clipped is not None and int(clipped.count_nonzero()) > _LAMPS * clipped.numel()
    return find_gamma(
        seen.values, usable, seen.tones.contrast, seen.sigma, kernel, not seen.is_plain, has_lamps
    )


def _wary(seen: Observation, camera: float, kernel: Tensor, is_stated: bool) -> Observation:
    """No longer plain if the kernel does not explain it, or it is points on a ground, or much is clipped.

    A rough kernel does the harm of more noise, and none fits a real camera's picture exactly.
    """
    tones, clipped = seen.tones, seen.clipped()
    grey = seen.values.mean(0).sub_(tones.middle).div_(tones.contrast).float()
    level = seen.sigma / len(seen.values) ** 0.5
    worst, common = misfits(grey, level, kernel, seen.known)
    rough = 0.0 if is_stated or seen.known is not None or tones.is_sparse else roughness(grey, level, kernel)
    share = 0.0 if clipped is None else int(clipped.count_nonzero()) / clipped.numel()
    is_night = share > _LAMPS and tones.middle - tones.low < _DARK * (tones.high - tones.low)
    if (rough or worst > _MISFIT) and not is_night and camera <= _DOUBTFUL:
        own = fineness(grey, level, kernel, seen.known)
        if own > _SURELY_PRINT:
            worst, common = worst / own, common / own
        if own > _PRINT and worst <= _MISFIT:
            rough = 0.0  # Lines of print have peaks of their own, which hide the kernel's dips.
    noise, doubt = seen.noise * _ROUGH**rough, max(seen.doubt, camera, rough)
    # A kernel that was fitted to the picture hides its misfit from the test, but lamps ring all the same.
    if is_unfit := worst > _MISFIT or (is_night and doubt > _DOUBTFUL):
        # A kernel that fails in many places is rough in all.
        spread = (
            0.0 if is_stated else max(camera, is_night * doubt, min(max(common / _COMMON_MISFIT - 1, 0), 1))
        )
        noise = max(noise, seen.noise * _ROUGH**camera, spread * _ROUGH_LEVEL * tones.contrast)
        doubt = max(doubt, spread * (noise > 1.2 * seen.noise))
    is_plain = seen.is_plain and not (is_unfit or tones.is_sparse or share > _MUCH_CLIPPED)
    return replace(seen, noise=noise, doubt=doubt, is_plain=is_plain, has_outliers=is_unfit)


def with_mismatch(seen: Observation) -> Observation:
    """As under a kernel that is known to be rough."""
    return replace(seen, noise=max(seen.noise, _ROUGH_LEVEL * seen.tones.contrast), doubt=1.0)


def _of_even_noise(capture: Capture, kernel: Tensor, noise: Noise, choices: Sensing) -> Observation:
    tones, known, deviation = capture.tones, capture.known, noise.deviation * capture.tones.contrast
    ceiling = _ceiling(capture, Curve())
    seen = Observation(
        capture.values, tones, deviation, deviation, noise.colour, known, ceiling, Curve(), known is None
    )
    wary = _wary(seen, noise.camera, kernel, choices.noise is not None) if choices.is_robust else seen
    if (gamma := choices.gamma or _gamma(replace(seen, is_plain=wary.is_plain), kernel)) != 1:
        wary = replace(wary, curve=Curve(gamma, max(tones.high, -tones.low)), is_plain=False)
        if gamma > 1 and choices.is_measured and not noise.is_smoothed:
            # In light, read noise and rounding add up to the law of counts.
            grains = _grains(capture, wary.curve, kernel)
            if grains and min(-grain.black for grain in grains) > _READ_NOISE * wary.curve.white:
                counts = _of_counts(capture, wary.curve.counting(grains), None)
                return replace(counts, reported_noise=deviation)
    return wary


def _belong_together(values: Tensor, variances: list[float]) -> bool:
    """Whether channels can lend each other their edges, without a bright one drowning a dim one."""
    coarse = functional.avg_pool2d(values[:, None], 4)[:, 0].cpu().double()
    ranges, noises = 6 * coarse.std((1, 2)), torch.tensor(variances, dtype=torch.float64).sqrt()
    if noises.max() > _NOISE_APART * max(noises.min(), 2 * LEAST_NOISE * ranges.max()):
        return False
    steps = torch.cat([coarse.diff(dim=axis).flatten(1) for axis in (1, 2)], 1)
    is_related = bool(torch.corrcoef(steps / ranges.max()).nan_to_num(0).min() > _RELATED)
    return bool(ranges.max() <= _RANGE_APART[is_related] * ranges.min())


def _are_few(broken: Tensor | None) -> bool:
    return broken is not None and int(broken.count_nonzero()) < _FEW_BROKEN * broken.numel()


@torch.inference_mode()
def observe(capture: Capture, kernel: Kernel, choices: Sensing) -> list[Observation]:
    """Measure a picture, given its kernel: all its channels at once, or each alone if they differ much."""
    values, tones, weights, stated = capture.values, capture.tones, torch.from_numpy(kernel), choices.noise
    if tones.contrast == 0:
        return [Observation(values, tones, stated or 0.0, stated or 0.0)]
    # A noise that is stated is taken to be white.
    noise = capture.noise(kernel) if stated is None else Noise(stated / tones.contrast)
    is_processed = noise.is_smoothed or (stated is not None and not tones.is_sparse)
    if is_processed and capture.missing is None and _are_few(capture.broken):
        capture = Capture(values)
    curve, are_counts = (
        Curve(choices.gamma or 1.0, max(tones.high, -tones.low)),
        choices.noise_model == "poisson",
    )
    # A camera's processing bends and smooths its photon noise past recognition, and mixes the channels.
    is_raw = curve.gamma == 1 and not noise.is_smoothed and not are_mixed(values)
    may_be_counts = is_raw and choices.is_measured and (noise.may_grow or tones.is_sparse)
    may_part = (is_raw or are_counts) and choices.is_robust and not choices.is_joint and len(values) > 1
    grains = _grains(capture, curve, weights) if are_counts or may_be_counts or may_part else []
    if grains and (are_counts or (may_be_counts and fmean(grain.is_clear for grain in grains) >= 0.5)):
        seen = _of_counts(capture, curve.counting(grains), stated)
    else:
        seen = _of_even_noise(capture, weights, noise, choices)
    variances = [0.0 if seen.curve.exponent != 1 else grain.variance for grain in grains]
    if may_part and grains and not _belong_together(seen.values, variances):
        choices = replace(choices, gamma=seen.curve.gamma)
        return [observe(capture.channel(index), kernel, choices)[0] for index in range(len(values))]
    return [seen]
