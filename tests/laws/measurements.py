"""Seeded measurements of every kind: flat or deep, bright or dark, dim or brilliant, under any camera."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

import restore
from restore.imaging.operators.shapes import moffat
from restore.imaging.operators.widefield import confocal, widefield
from scripts.random_volumes import middle

SPACING = (250, 80, 80)
NOISES = "photons", "even", "patterned", "correlated"
STRUCTURES = "bright", "dark", "both"
DTYPES = "uint8", "uint16", "int16", "int32", "float16", "float32", "float64"
COLUMNS = 0.6
"""The deviation of the columns' offsets, over the noise's."""


def blurred(scene, kernel):
    padding = [(n // 2,) * 2 for n in kernel.shape]
    return signal.fftconvolve(np.pad(scene, padding, "edge"), kernel, "valid").clip(0)


@dataclass(frozen=True, repr=False)
class Measurement:
    """`places` hold equal points, and `lane` marks dark structure. `photons` is the ground's level."""

    seed: int
    scene: np.ndarray
    kernel: np.ndarray
    photons: float
    noise: str
    structure: str
    places: np.ndarray
    lane: np.ndarray

    def __repr__(self):
        return f"{self.scene.shape}, {self.structure}, {self.photons:.3g} photons, {self.noise} noise"

    @property
    def psf(self):
        """As it is after the alignment, if there is one."""
        if self.noise != "correlated":
            return self.kernel
        return ndimage.convolve(
            self.kernel, np.outer(*[[1 / 4, 1 / 2, 1 / 4]] * 2)[(None,) * (self.kernel.ndim - 2)]
        )

    def exposure(self, number=0):
        """In photons. A camera keeps its pattern from one to the next."""
        rng, camera = np.random.default_rng([self.seed, number]), np.random.default_rng(self.seed)
        light = blurred(self.scene, self.kernel)
        sigma, plane = self.photons**0.5, light.shape[-2:]
        seen = rng.normal(light, sigma) if self.noise == "even" else 1.0 * rng.poisson(light)
        if self.noise == "patterned":
            seen += rng.normal(0, 0.4, light.shape)
            warm = 4 * (camera.random(plane) < 0.002)
            seen += sigma * (
                camera.normal(0, COLUMNS, plane[1]) + camera.normal(0, 0.3, (plane[0], 1)) + warm
            )
        if self.noise == "correlated":
            for axis in -2, -1:
                seen = ndimage.convolve1d(seen, [1 / 4, 1 / 2, 1 / 4], axis, mode="nearest")
        return seen

    def restored(self, seen, **options):
        axes = "ZYX"[-self.scene.ndim :]
        return restore.deblur(
            seen, self.psf, **{"prior": "roughness", "axes": axes, "spacing": SPACING} | options
        )

    def emptied(self):
        return replace(self, scene=np.full_like(self.scene, self.photons), structure="empty")

    def fluxes(self, image):
        """That of each point in an aperture, over the ground around it."""
        light = image if image.ndim == 2 else image[len(image) // 2 - 3 : len(image) // 2 + 4].sum(0)
        distances = (np.hypot(*(np.indices(light.shape).T - place).T) for place in self.places)
        return np.array([(light[far <= 6] - light[(far > 8) & (far < 12)].mean()).sum() for far in distances])


def measurement(seed, **fixed):
    """Successive seeds go through the kinds, which `fixed` may also name."""
    rng = np.random.default_rng([37, seed])
    chosen = {"is_deep": seed % 2, "noise": NOISES[seed // 2 % 4], "structure": STRUCTURES[seed % 3]}
    chosen |= {"photons": 0.05 * 2e6 ** rng.random(), "significance": 30 * 10 ** rng.random()} | fixed
    if chosen["is_deep"]:
        optics = (
            widefield(1.3, 520, None, SPACING) if rng.random() < 0.5 else confocal(1.2, 488, 520, SPACING)
        )
        shape, kernel = (14, 64, 80), middle(optics, (5, 12, 12))
    else:
        shape, kernel = (96, 112), moffat(rng.uniform(2.6, 4.5), 3)
    scene, lane = np.full(shape, photons := chosen["photons"]), np.zeros(shape, bool)
    places = np.array([(y, x) for y in range(16, shape[-2] - 15, 32) for x in (16, 42)])
    if chosen["structure"] != "bright":
        lane[..., 12:-12, -18 : -18 + rng.integers(3, 6)] = True
        scene[lane] *= 0.1
    if chosen["structure"] != "dark":
        # A point's own photons add to the noise in which it is measured.
        flux = (ratio := chosen["significance"]) * (photons / (kernel**2).sum()) ** 0.5 + ratio**2
        (scene[len(scene) // 2] if scene.ndim == 3 else scene)[tuple(places.T)] += flux
    return Measurement(seed, scene, kernel, photons, chosen["noise"], chosen["structure"], places, lane)
