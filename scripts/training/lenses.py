"""Scenes of several depths through a simulated lens, with the radius of its blur at each pixel."""

import numpy as np
import torch
from scipy import fft, ndimage

from restore.imaging.blur.fields.focus_network import RADII
from restore.imaging.operators import shapes
from restore.imaging.operators.fourier import transfer
from restore.imaging.operators.shapes import Kernel
from restore.training import camera
from restore.training.camera import between
from restore.training.scenes import Scenes

SIDE = 160
"""Of an example, in pixels. Set by hand."""


class Lens:
    """Its bokeh may have a rim or a soft edge, be cut by the barrel or the blades, and be oval."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.is_ideal = rng.random() < 0.3
        self.rim, self.softness = rng.uniform(-1.5, 1), rng.uniform(0.2, 0.8)
        self.turn = np.exp(2j * np.pi * rng.random())
        self.oval, self.barrel = np.exp(0.05 * rng.normal()), rng.choice([0, rng.uniform(0, 0.45)])
        self.blades = rng.choice([6, 7, 9, 64, 64, 64])

    def kernel(self, radius: float) -> Kernel:
        """One whose light is as spread as that of a disk of this radius."""
        if radius < 0.5 or self.is_ideal:
            return shapes.disk(radius) if radius >= 0.5 else np.ones((1, 1))
        reach = int(1.5 * radius) + 3
        down, across = np.mgrid[-reach : reach + 1, -reach : reach + 1]
        turned, scale = (across + 1j * down) * self.turn, radius
        for _ in range(2):
            places = (turned.real * self.oval + 1j * turned.imag / self.oval) / scale
            sector = 2 * np.pi / self.blades
            stop = abs(places) * np.cos(np.angle(places) % sector - sector / 2)
            far = np.maximum(stop, np.maximum(abs(places - self.barrel / 2), abs(places + self.barrel / 2)))
            kernel = ((1 - far) * scale + 0.5).clip(0, 1) * (1 + self.rim * (far.clip(0, 1) ** 2 - 0.5))
            scale *= np.sqrt(
                (radius**2 / 2 + 1 / 6) * kernel.sum() / (kernel * abs(turned) ** 2 + 1e-4).sum()
            ).clip(0.8, 1.3)
        kernel = ndimage.gaussian_filter(kernel, self.softness)
        return np.asarray(kernel / kernel.sum())

    def blurred(self, planes: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Periodic planes under radii that change gently, as a blend of a few."""
        steps = np.linspace(
            radii.min(), radii.max(), min(int(np.ptp(radii) / 0.4) + 2, 6) if np.ptp(radii) else 1
        )
        spectrum, total = fft.rfft2(planes.astype(np.float32)), np.zeros_like(planes)
        for at, radius in enumerate(steps):
            otf = transfer(torch.from_numpy(self.kernel(radius)).float(), (SIDE, SIDE)).numpy()
            total += np.interp(radii, steps, np.arange(len(steps)) == at) * fft.irfft2(spectrum * otf)
        return total


def _field(rng: np.random.Generator) -> np.ndarray:
    return np.asarray(ndimage.zoom(rng.normal(size=(3, 3)), SIDE / 3, order=2))


def example(rng: np.random.Generator, scenes: Scenes) -> np.ndarray:
    """The picture, its truth and the radii, as (3, `SIDE`, `SIDE`). The blur wraps around."""
    lens, curve = Lens(rng), camera.GRID if rng.random() < 0.25 else camera.tone_curve(rng)
    seen, truth, radii = np.zeros((3, SIDE, SIDE))
    for depth in range(rng.choice([1, 1, 2, 2, 3])):
        grey = scenes.natural(rng, SIDE).mean(2).clip(0, 1) * rng.uniform(0.4, 1)
        light = np.interp(grey, camera.GRID, curve) * rng.choice([1, 1, 1.6])
        cover = (0.5 + 50 * _field(rng)).clip(0, 1) if depth else np.ones_like(light)
        own = np.full_like(light, 0 if rng.random() < 0.18 else between(rng, 0.9, RADII[-1]))
        if rng.random() < 0.3:  # A tilted surface.
            own = (
                own
                + np.rot90(np.broadcast_to(np.linspace(-1, 1, SIDE), own.shape), int(rng.integers(4)))
                * rng.uniform(0, 1.5)
            ).clip(0, RADII[-1])
        front, spread = lens.blurred(np.stack([light * cover, cover]), own)
        seen, truth = front + (1 - spread) * seen, light * cover + (1 - cover) * truth
        radii = np.where(cover > 0.5, own, radii)
    picture = camera.developed(rng, seen.clip(0)[..., None], curve)[..., 0]
    return np.stack([picture, np.interp(truth, curve, camera.GRID), radii]).astype(np.float32)
