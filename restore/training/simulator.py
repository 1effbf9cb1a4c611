"""Batches of patches with their true scenes: every way in which the unrolled network's data are made.

A patch is blurred around its own edges, so a small one has the faults of a kernel nearly as long as itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy import fft, ndimage, signal

from restore.errors import UsageError
from restore.imaging.camera.tones import Tones
from restore.imaging.operators import kernels, shapes
from restore.imaging.operators.fourier import transfer
from restore.imaging.operators.kernels import enlarged_kernel, reduced_kernel
from restore.imaging.operators.sampling import Decimation, Mask, Mosaic
from restore.imaging.operators.shapes import Kernel
from restore.training import camera, inverse
from restore.training.batches import Raw
from restore.training.blurs import KINDS, misjudge, random_blur, shake
from restore.training.camera import between
from restore.training.scenes import Scenes
from restore.training.shots import GAMMA, at_night

LARGEST_SIDE = 120
_SHAPES = {(5, 72, 0): 0.4, (3, 96, 24): 0.42, (2, 120, 0): 0.08, (2, 120, 48): 0.1}
"""The chance of each batch size, side and margin."""
_SHARES = {
    3: {
        "exact": 0.21,
        "day": 0.24,
        "night": 0.16,
        "counts": 0.02,
        "holes": 0.04,
        "mosaic": 0.12,
        "raw": 0.08,
        "reduced": 0.13,
    },
    1: {"exact": 0.44, "day": 0.28, "night": 0.12, "counts": 0.07, "holes": 0.06, "reduced": 0.03},
}
_OTHERS = {"denoising": 0.05, "fourier": 0.05, "projections": 0.02}
_OF_ONE_KERNEL = {"exact": 0.88, "counts": 0.12}
_KERNELS = 3000
_BESIDE_KERNEL = 24
"""A patch is at least so many pixels larger than its kernel."""
_BLURS = 0.66, 0.1, 0.1, 0.14
"""The shares of the `KINDS`."""


@dataclass(frozen=True)
class Shot:
    """One patch as (C, H, W), before it is sampled. `kernel` and the numbers are what the solve is told.

    `saturation` is the share of the scene's colour that a sensor's filters leave.
    """

    truth: np.ndarray
    data: np.ndarray
    kernel: Kernel
    noise: float
    exponent: float = 1.0
    mismatch: float = 0.0
    ceiling: float = np.inf
    saturation: float = 1.0


def _blurred(light: np.ndarray, kernel: Kernel) -> np.ndarray:
    spectrum = transfer(torch.from_numpy(kernel).float(), light.shape[1:]).numpy()
    return np.asarray(fft.irfft2(fft.rfft2(light.astype(np.float32)) * spectrum))


def _rough(rng: np.random.Generator, kernel: Kernel) -> Kernel:
    """Misjudged, and at times turned a little, as a shake is from one part of the frame to another."""
    if rng.random() < 0.35:
        kernel = ndimage.rotate(np.pad(kernel, 2), rng.normal() * 2.5, reshape=False, order=3).clip(0)
    return misjudge(rng, kernel / kernel.sum())


def _random_kernel(rng: np.random.Generator) -> Kernel:
    luck = rng.random()
    if luck < 0.16:
        return shake(rng, rng.uniform(30, 72), rng.uniform(0.5, 1.5))
    if luck < 0.19:
        return np.ones((1, 1))
    return random_blur(rng, rng.choice(KINDS, p=_BLURS), rng.triangular(1, 17, 32))


def _stars(rng: np.random.Generator, side: int) -> np.ndarray:
    """Points of up to thousands of times the sky's light."""
    points, count = np.zeros((side, side)), rng.integers(2, 25)
    points[tuple(rng.integers(side, size=(2, count)))] = 3 * between(rng, 10, 2000) ** rng.random(count)
    return np.asarray(ndimage.gaussian_filter(points, rng.uniform(0, 0.9), mode="wrap"))


def _with_intruder(
    rng: np.random.Generator, light: np.ndarray, blurred: np.ndarray, other: np.ndarray
) -> None:
    """Lay a part of `other` over both pictures, as a caption or a passer-by that escaped the blur."""
    field = ndimage.gaussian_filter(rng.random(light.shape[:2]), rng.uniform(5, 14), mode="wrap")
    is_covered = field < np.quantile(field, rng.uniform(0.04, 0.25))
    light[is_covered] = blurred[is_covered] = other[is_covered]


def _scaled(rng: np.random.Generator, shot: Shot) -> Shot:
    """At a contrast near 1. A whole picture has more contrast than its patch, and darker parts."""
    tones = Tones.of(torch.from_numpy(shot.data[:, ::3, ::3].copy()))
    white = max(tones.high, 1e-3) if shot.exponent == 2 else 1.0
    contrast = max(tones.contrast, rng.uniform(0.5 if shot.exponent == 1 else 0.3, 1.05) * white)
    origin = 0.0 if shot.exponent != 1 else tones.low * rng.choice([0, rng.random()]) - 2 * shot.noise
    return replace(
        shot,
        truth=(shot.truth - origin) / contrast,
        data=(shot.data - origin) / contrast,
        ceiling=(shot.ceiling - origin) / contrast,
        noise=shot.noise / contrast,
    )


class Simulator:
    """Draws batches of so many `channels` from `scenes`, under generated kernels or under one that is given.

    If it `is_judge`, it draws only the pictures as they are.
    """

    def __init__(self, scenes: Scenes, channels: int, kernel: Kernel | None, is_judge: bool = False) -> None:
        self.scenes, self.channels, self.kernel = scenes, channels, kernel
        self.is_plain, self._bank = is_judge or not scenes.drawings, dict[int, tuple[Kernel, Kernel]]()
        if kernel is not None and max(kernel.shape) >= LARGEST_SIDE - _BESIDE_KERNEL:
            raise UsageError(
                f"a kernel to train for must be under {LARGEST_SIDE - _BESIDE_KERNEL} pixels a side"
            )

    def _kernels(self, rng: np.random.Generator, side: int) -> tuple[Kernel, Kernel]:
        """A true kernel that fits a patch, and an estimate of it. Each is made when it is first drawn."""
        while self.kernel is None:
            if (number := int(rng.integers(_KERNELS))) not in self._bank:
                exact = _random_kernel(own := np.random.default_rng([3, number]))
                self._bank[number] = exact, exact if exact.size == 1 else _rough(own, exact)
            if max(self._bank[number][0].shape) < side - _BESIDE_KERNEL:
                return self._bank[number]
        return self.kernel, self.kernel

    def _scene(self, rng: np.random.Generator, side: int) -> np.ndarray:
        luck, scenes = 0.5 if self.is_plain else rng.random(), self.scenes
        if luck < 0.02:  # A bare gradient, such as a sky's.
            return np.asarray(
                ndimage.zoom(rng.random((self.channels, 2, 2), np.float32), (1, side / 2, side / 2), order=1)
            )
        draw = scenes.photo_patch if luck < 0.56 else scenes.patch if luck < 0.85 else scenes.bold_patch
        return draw(rng, side, self.channels).numpy()

    def _exact(self, rng: np.random.Generator, side: int, kernel: Kernel | None = None) -> Shot:
        """White noise under a kernel that is right."""
        noise = between(rng, *((0.004, 0.035) if rng.random() < 0.72 else (0.0006, 0.15)))
        if kernel is None:
            kernel = self._kernels(rng, side)[0]
        else:
            noise = between(rng, 0.0005, 0.002) if rng.random() < 0.65 else noise / 2
        truth, ceiling = self._scene(rng, side), np.inf
        if rng.random() < 0.12:  # Overexposed, before the blur or after it.
            truth, ceiling = (truth * rng.uniform(1, 1.6)).clip(max=rng.choice([1, 2])), 0.988
        data = _blurred(truth, kernel) + noise * rng.standard_normal(truth.shape, np.float32)
        data = data.clip(max=ceiling + 0.012)
        return Shot(truth, data, kernel, noise * np.exp(0.05 * rng.normal()), ceiling=ceiling)

    def _sharp(self, rng: np.random.Generator, side: int, least: float, most: float) -> Shot:
        truth, noise = self._scene(rng, side), between(rng, least, most)
        return Shot(
            truth, truth + noise * rng.standard_normal(truth.shape, np.float32), np.ones((1, 1)), noise
        )

    def _counts(self, rng: np.random.Generator, side: int) -> Shot:
        """Photons, after Anscombe's transform."""
        light, kernel = self._scene(rng, side).clip(0), self._kernels(rng, side)[0]
        light = light * (between(rng, 3, 2000) / max(light.mean(), 0.02))
        if rng.random() < 0.25:
            light = light.mean() * (1 + _stars(rng, side)) + light * rng.choice([0, 0.3])
        pedestal = 3 / 8 + 0.1 * light.mean()
        counts = rng.poisson(_blurred(light, kernel).clip(0))
        return Shot(2 * np.sqrt(light + pedestal), 2 * np.sqrt(counts + pedestal), kernel, 1.0, 2.0)

    def _photograph(self, rng: np.random.Generator, side: int, is_night: bool) -> Shot:
        """Through a camera, whose tone curve and noise are known only roughly, as the kernel mostly is."""
        scene, (kernel, inexact) = (
            self._scene(rng, side).transpose(1, 2, 0).clip(0, 1),
            self._kernels(rng, side),
        )
        is_linear = rng.random() < (0.2 if is_night else 0.4)
        curve = camera.GRID if is_linear else camera.tone_curve(rng)
        if is_night:
            light = at_night(rng, np.broadcast_to(scene, (side, side, 3)), (side / 300) ** 2)[
                ..., : self.channels
            ]
        else:
            light = np.interp(scene, camera.GRID, curve)
            light *= rng.uniform(1, 1.4) ** (1 if is_linear else GAMMA) if rng.random() < 0.25 else 1
        blurred = _blurred(light.transpose(2, 0, 1), kernel).transpose(1, 2, 0).clip(0)
        if has_intruder := not is_night and rng.random() < 0.15:
            other = np.interp(self._scene(rng, side).transpose(1, 2, 0), camera.GRID, curve)
            _with_intruder(rng, light, blurred, other)
        pixels = camera.developed(rng, blurred, curve)
        truth, steady = (np.interp(each, curve, camera.GRID) for each in (light, blurred))
        noise = max(float((pixels - steady).std()), 0.001) * np.exp(0.2 * rng.normal())
        is_inexact = rng.random() < 0.8
        mismatch = rng.choice([1, 1, rng.uniform(0.3, 1)]) if is_inexact else rng.choice([1, rng.random()])
        mismatch = max(mismatch, 0.5 * has_intruder)
        # What is measured on a camera's picture holds an allowance for the kernel's error.
        noise = np.hypot(noise, 0.0045 * mismatch) * between(
            rng, 1, 1 + mismatch * (1.6 if is_inexact else 0.6)
        )
        exponent = 1.0 if is_linear or rng.random() < (0.4 if is_night else 0.15) else GAMMA
        data, truth = pixels.transpose(2, 0, 1), truth.transpose(2, 0, 1)
        return Shot(truth, data, inexact if is_inexact else kernel, noise, exponent, mismatch, 0.988)

    def _raw(self, rng: np.random.Generator, side: int) -> Shot:
        """A sensor's pale colours with their photon and read noise, white-balanced, under a plain power."""
        light, (kernel, inexact) = self._scene(rng, side).clip(0) ** GAMMA, self._kernels(rng, side)
        if rng.random() < 0.2:
            kernel = inexact = shapes.gaussian(rng.uniform(0.3, 1))
        saturation, photons = rng.uniform(0.55, 0.8), between(rng, 600, 30000)
        light = saturation * light + (1 - saturation) * np.tensordot([0.2, 0.65, 0.15], light, 1)
        steady, gains = _blurred(light, kernel).clip(0), rng.uniform([1.4, 1, 1.2], [2.4, 1, 2])
        unit = gains[:, None, None] / photons
        noisy = rng.normal(steady, np.sqrt(steady * unit + (between(rng, 0.5, 4) * unit) ** 2))
        data, mismatch = noisy.clip(0, 1) ** (1 / GAMMA), float(rng.random() < 0.4)
        # The noise is read where it is least.
        noise = (data - steady ** (1 / GAMMA))[1].std() * np.exp(0.15 * rng.normal())
        noise, kernel = np.hypot(noise, 0.006 * mismatch), inexact if mismatch else kernel
        return Shot(light ** (1 / GAMMA), data, kernel, noise, GAMMA, mismatch, 0.988, saturation)

    def _reduced(self, rng: np.random.Generator, side: int, factor: int) -> Shot:
        kernel = shapes.bicubic(factor)
        if rng.random() < 0.6:
            return self._exact(rng, side, kernel)
        blur = random_blur(rng, rng.choice(KINDS), rng.uniform(2, 20))
        shot = self._exact(rng, side, signal.convolve(kernel, blur))
        if rng.random() < 0.35:
            return shot
        # A search sees the blur only on the coarse lattice.
        found = enlarged_kernel(reduced_kernel(_rough(rng, blur), factor), factor)
        if max(found.shape) + len(kernel) > side:
            return shot
        noise = np.hypot(shot.noise, 0.006) * between(rng, 1, 2)
        return replace(shot, kernel=signal.convolve(kernel, found), noise=noise, mismatch=1.0)

    def _recipe(
        self, rng: np.random.Generator, kind: str, size: int, frame: tuple[int, int], side: int
    ) -> tuple[Callable[[], Shot], Any]:
        """How to make the shots of a kind, and how they are sampled."""
        if kind in ("day", "night"):
            return lambda: self._photograph(rng, side, kind == "night"), None
        if kind == "denoising" or kind in inverse.KINDS:
            sampling = None if kind == "denoising" else inverse.pattern(rng, kind, frame[0])
            return lambda: self._sharp(
                rng, side, *((0.01, 0.2) if sampling is None else (0.001, 0.04))
            ), sampling
        if kind == "counts":
            return lambda: self._counts(rng, side), None
        if kind == "holes":
            known = np.stack([~camera.holes(rng, frame)[None] for _ in range(size)])
            if rng.random() < 0.2:
                return lambda: self._photograph(rng, side, False), Mask(known)
            return lambda: self._exact(rng, side), Mask(known)
        if kind in ("mosaic", "raw"):
            mosaic = Mosaic(frame, rng.choice(["RGGB", "BGGR", "GRBG", "GBRG"]))
            if kind == "raw":
                return lambda: self._raw(rng, side), mosaic
            return lambda: self._exact(rng, side, np.ones((1, 1)) if rng.random() < 0.85 else None), mosaic
        if kind == "reduced":
            factor = int(rng.choice([2, 2, 3, 4]))
            return lambda: self._reduced(rng, side, factor), Decimation(frame, factor)
        return lambda: self._exact(rng, side), None

    def raw(self, rng: np.random.Generator, factor: int = 1) -> Raw:
        """A batch of one kind, with `factor` times the usual number of patches."""
        shares = _SHARES[self.channels] | _OTHERS if self.kernel is None else _OF_ONE_KERNEL
        kind = str(rng.choice(list(shares), p=np.divide(list(shares.values()), sum(shares.values()))))
        reach = _BESIDE_KERNEL + (0 if self.kernel is None else max(self.kernel.shape))
        fitting = {shape: share for shape, share in _SHAPES.items() if shape[1] > reach}
        size, side, margin = list(fitting)[
            rng.choice(len(fitting), p=np.divide([*fitting.values()], sum(fitting.values())))
        ]
        shoot, sampling = self._recipe(rng, kind, size * factor, frame := (side - margin,) * 2, side)
        shots = [_scaled(rng, shoot()) for _ in range(size * factor)]
        stacked = {"kernel": kernels.stack([shot.kernel for shot in shots]).astype(np.float32)}
        for name in vars(shots[0]).keys() - stacked.keys():
            values = np.array([getattr(shot, name) for shot in shots], np.float32)
            stacked[name] = values if values.ndim == 4 else values.reshape(-1, 1, 1, 1)
        return Raw(kind, stacked, frame, sampling)
