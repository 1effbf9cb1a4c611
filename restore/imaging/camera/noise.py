"""The noise of a blurred picture: the floor of its spectrum, where the kernel has left little else.

Small patches find the calm parts of the scene. Where it has none, large ones resolve the kernel's zeros.
Without a blur see `resampled.noise_of_sharp`, and for noise that grows with the light `photons`.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from restore.imaging.camera.patches import bounds, patch_mtf2, periodograms, sound_patches
from restore.imaging.camera.processing import CLEAR, are_calm, blockiness, is_even, marks_in_noise, ramp
from restore.imaging.operators.fourier import laplacian

LEAST_NOISE = 0.001
"""The noise assumed of a clean picture, as a share of its contrast, for what models miss. Set by hand."""
SIDE = 32
"""Of a small patch, in pixels. Set by hand."""
_LARGE_SIDE = 256
"""Of a large patch, in pixels. Set by hand."""
_LEAK = 1.2
"""A patch shows the noise alone if a generous estimate of the scene's part is under this share of its power.
If that is over half as much even in calm patches, large ones are read too. Set by hand."""
_BANDS = (0.35, 2.0), (1.5, 4.0), (4.0, math.inf)
"""The middle, the upper and the highest frequencies, by the Laplacian's response there. Set by hand."""
_DIP = 2.2
"""The squared MTF dips where it is so many times under its surroundings. Set by hand."""
_DIPPING = 0.08
"""Noise can be told from scene if it dips in this share of the spectrum. Set by hand."""
_OVERRULING = 0.85
"""Large patches overrule small ones if they find white noise under this share of the power. Set by hand."""
_WHITE = 1.35
"""Noise is white if its powers in two bands agree within this factor. Set by hand."""
_MIDDLE_SLACK = 2.0
"""At middle frequencies, small patches may find so many times the power that large ones do. Set by hand."""
_COLOURED = 2.5, 4.0
"""The ramp over which noise counts as coloured: its deviation in the middle band over high. Set by hand."""
_JPEG_POWER = 4.0
"""A JPEG's noise has at least so many times the power that shows at high frequencies. Set by hand."""
_MODEL_ERROR = 0.0045
"""Noise added for a real camera, which no kernel fits exactly, as a share of the contrast. Set by hand."""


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


def _likeliest_floors(powers: Tensor, signal: Tensor, bands: Tensor, start: float) -> list[float]:
    """The floor n in each of the `bands`, if each row of `powers` is its own multiple of `signal`, plus n.

    Multiplicative steps from `start` raise Whittle's likelihood. `bands` are masks along a first axis.
    """
    powers, floors = powers / start, powers.new_ones(len(bands), 1, 1)
    scene = powers.mean(1, True) / signal.mean(-1, True)
    for _ in range(15):
        inverse = torch.addcmul(floors, scene, signal).reciprocal_()
        # Lines of print make peaks in the spectrum, which must not count in full.
        ratios = (powers * inverse).clamp_max_(4)
        weights = inverse * signal
        scene = scene * ((ratios * weights).sum(2, True) / weights.sum(2, True)) + 1e-9
        weights = inverse.square_() * bands
        floors = floors * ((ratios * weights).sum((1, 2), True) / weights.sum((1, 2), True)) + 1e-9
    return (floors.flatten() * start).tolist()


def _in_bands(response: Tensor) -> Tensor:
    return torch.stack([(response > low) & (response < high) for low, high in _BANDS])


class Spectra:
    """The periodograms of (C, H, W), where it is `known` and under its `ceiling`, at a contrast of 1.

    They are taken once, and serve every kernel.
    """

    def __init__(self, image: Tensor, contrast: float, ceiling: float | None, known: Tensor | None) -> None:
        self.image, self.ceiling, self.known = image, ceiling, known
        tiles, self.share = sound_patches(image, known, ceiling, SIDE, 10)
        # Inpainted values are smooth, and bring no noise of their own.
        tiles, self.unit = tiles.sum(0), contrast * (len(image) * self.share) ** 0.5
        tiles = tiles[tiles.mean((1, 2)).argsort(stable=True)]
        tiles = ((tiles - tiles[:, :1, :1]) / self.unit).float()
        self.size, powers = (tiles.shape[1], tiles.shape[2]), periodograms(tiles).flatten(1)[:, 1:]
        # Patches with no variation at all are clipped or painted, and say nothing of the sensor.
        self.powers = powers[powers.sum(1) > 1e-9]
        self.has_flat_parts, self._noises = len(self.powers) < len(powers), dict[object, Noise]()

    @cached_property
    def _jpeg(self) -> float:
        return blockiness(self.image if self.known is None else self.image[bounds(self.known)])

    @cached_property
    def _large(self) -> tuple[Tensor, tuple[int, int]] | None:
        """The mean periodogram of large patches and their size, unless they have holes."""
        tiles, share = sound_patches(self.image, self.known, self.ceiling, _LARGE_SIDE, 2)
        if share <= 0.98:
            return None
        return periodograms((tiles.sum(0) / self.unit).float()).mean(0), (tiles.shape[2], tiles.shape[3])

    def _floors_at_zeros(self, kernel: Tensor, variance: float) -> list[float] | None:
        """The noise's power in each band, by large patches. With no zeros in the kernel it is `variance`."""
        if self._large is None:
            return None
        (powers, size), side = self._large, max(self._large[1]) // 16
        powers, mtf2, response = (
            each.roll(size[0] // 2, 0).unfold(0, side, side).unfold(1, side, side).reshape(-1, side**2)
            for each in (powers, patch_mtf2(kernel.to(powers), size), laplacian(size, powers))
        )
        if (mtf2.mean(1) > _DIP * mtf2.amin(1)).float().mean() < _DIPPING:
            return [variance] * len(_BANDS)
        # The scene's power is a smooth law times a factor for each square of frequencies.
        return _likeliest_floors(powers, mtf2 / (response + 0.05) + 1e-9, _in_bands(response), variance / 2)

    def noise(self, kernel: Tensor | None) -> Noise:
        """As a share of the contrast. It is worked out once for each kernel."""
        key = None if kernel is None else (kernel.shape, kernel.numpy(force=True).tobytes())
        if key not in self._noises:
            self._noises[key] = self._under(kernel) if self.powers.numel() else Noise(0.0)
        return self._noises[key]

    def _under(self, kernel: Tensor | None) -> Noise:
        """White noise shows where `kernel` passes least. Smoothed noise shows only at middle frequencies."""
        powers, response = self.powers, laplacian(self.size, self.powers).flatten()[1:]
        signal = 1 / response
        if kernel is not None:
            signal *= patch_mtf2(kernel.to(powers), self.size).flatten()[1:] + 1e-6
        quietest = signal.topk(len(signal) // 4 + 1, largest=False, sorted=False).indices
        quiet = powers[:, quietest[response[quietest].argsort()]]
        plain = float(quiet[is_calm := are_calm(quiet)].mean())
        if kernel is None or min(self.size) < SIDE or plain == 0 or self.share < 0.9:
            return Noise(plain**0.5)

        band, jpeg = _in_bands(response)[0], self._jpeg
        leak = powers[:, band].sum(1) / signal[band].sum() * signal[quietest].mean()
        white, smoothed, growing = marks_in_noise(quiet[leak < _LEAK * quiet.mean(1)], plain)
        is_busy, middle = leak[is_calm].mean() > _LEAK / 2 * plain, math.inf
        if (smoothed or growing or jpeg or is_busy) and (floors := self._floors_at_zeros(kernel, plain)):
            # Fine detail that fills every small patch passes for more noise, and for a camera's.
            middle, upper, highest = floors
            is_white = middle < plain or highest / _WHITE < upper < highest * _WHITE
            if is_white and min(middle, highest) < _OVERRULING * plain:
                white, smoothed, growing = min(highest, plain), 0.0, 0.0
        if not (camera := max(smoothed, growing, jpeg)):
            return Noise(white**0.5, may_grow=self.has_flat_parts or not is_even(quiet))

        powers, signal = powers[:, band], signal[band]
        powers = powers[powers[:, signal <= signal.median()].mean(1).argsort()[: len(powers) // 3 + 1]]
        (floor,) = _likeliest_floors(powers, signal, signal.new_ones(1, 1, 1), float(powers.mean()) / 4)
        middle = max(min(floor, _MIDDLE_SLACK * middle), white)
        # Rounding JPEG's coefficients is noise too, though it comes only where there is detail.
        extra = max(jpeg, smoothed) * (max(middle, _JPEG_POWER * jpeg * white) - white)
        colour = max(jpeg, smoothed * ramp((middle / white) ** 0.5, *_COLOURED))
        # A black with no noise at all is that of counts, whose few photons nearby can look smoothed.
        is_smoothed = jpeg > CLEAR or (smoothed > CLEAR and not self.has_flat_parts)
        return Noise((white + extra + camera * _MODEL_ERROR**2) ** 0.5, colour, camera, is_smoothed)
