"""Small searches for a kernel, from coarse to fine, on which the guiding network is trained."""

import io
from collections.abc import Sequence

import numpy as np
import torch
from PIL import Image
from scipy import ndimage, signal
from torch import Tensor
from torch.nn import functional

from restore.imaging.blur.search.stacks import dots, magnify
from restore.imaging.operators.fourier import transfer
from restore.imaging.operators.shapes import Kernel, motion
from restore.training.blurs import KINDS, random_blur, shake
from restore.training.shots import GAMMA, at_night, page

WINDOW = 37
"""The side of a kernel's window, in pixels. Set by hand."""
PATCH = 128
"""The side of the patch that the network sees, in pixels. Set by hand."""
_CANVAS = 432
"""The side of a scene, in pixels. Set by hand."""
_SIDE = 376
"""The side of its middle, in pixels, which the blur's wrapping does not reach."""
_MOST_STEPS = 3
"""The coarsest scale at which a search starts, in factors of √2. Set by hand."""


class Scenes:
    """Grey scenes of three kinds: photographs and pages as stored values, and nights as light."""

    def __init__(self, rng: np.random.Generator, photos: Sequence[np.ndarray]) -> None:
        self.photos = [photo.mean(2) for photo in photos]
        self.nights = [at_night(rng, photo).mean(2).astype(np.float32) for photo in photos]
        heights = np.exp(rng.uniform(np.log(10), np.log(50), len(photos))).astype(int)
        self.pages = [page(rng, (512, 512), int(h), rng.random() < 0.3).astype(np.float32) for h in heights]

    @staticmethod
    def _view(rng: np.random.Generator, scenes: Sequence[np.ndarray]) -> Tensor:
        scene = torch.from_numpy(scenes[int(rng.integers(len(scenes)))])[None, None]
        if rng.random() < 0.5:
            zoom = float(np.exp(rng.uniform(-0.5, 0.4)))
            scene = functional.interpolate(scene, scale_factor=zoom, mode="bicubic", antialias=True)
        short = [max(_CANVAS - length, 0) for length in scene.shape[2:]]
        scene = functional.pad(scene, (0, short[1], 0, short[0]), "reflect")[0, 0].clamp_min(0)
        top, left = (rng.integers(length - _CANVAS + 1) for length in scene.shape)
        scene = scene[top : top + _CANVAS, left : left + _CANVAS]
        return scene.flip(1) if rng.random() < 0.5 else scene

    def draw(self, rng: np.random.Generator) -> tuple[Tensor, float]:
        """A scene's light, and the exponent of the camera's tone curve."""
        kind, gamma = (
            rng.choice(4, p=[0.36, 0.28, 0.32, 0.04]),
            1 if rng.random() < 0.4 else rng.uniform(1.4, 2.4),
        )
        photo = self._view(rng, self.photos)
        if kind == 0:
            light = photo**gamma * max(1.0, rng.uniform(0, 1.5))
        elif kind == 1:
            gamma = rng.uniform(1, 2.4)
            light = self._view(rng, self.nights) ** min(1.0, (gamma + 0.5) / GAMMA)
        elif kind == 2:
            light = (self._view(rng, self.pages) * (1 - photo * max(0.0, rng.uniform(-0.3, 0.2)))) ** gamma
        else:
            light = (
                torch.lerp(photo, 1 - photo.T, self._view(rng, self.pages).clamp(0, 1)).clamp_min(0) ** gamma
            )
        return light.T if rng.random() < 0.25 else light, float(gamma)


def _kernel(rng: np.random.Generator) -> Kernel:
    if rng.random() < 0.08:
        return np.pad(np.ones((1, 1)), WINDOW // 2)
    kind = rng.choice(KINDS, p=[0.8, 0.1, 0.06, 0.04])
    extent = rng.uniform(3, 14) if rng.random() < 0.2 else rng.uniform(12, 31)
    is_even = kind == "shake" and rng.random() < 0.55
    kernel = shake(rng, extent, rng.uniform(0.25, 1), 0.4) if is_even else random_blur(rng, kind, extent)
    if rng.random() < 0.35:
        kernel = ndimage.gaussian_filter(np.pad(kernel, 3), rng.uniform(0.4, 1.7))
    square = np.pad(kernel, [((max(kernel.shape) - length) // 2,) for length in kernel.shape])
    return magnify(torch.from_numpy(square)[None], 1, WINDOW)[0].numpy()


def _layers(rng: np.random.Generator, light: Tensor, gamma: float, kernel: Tensor) -> Tensor:
    """What a camera stores: three channels that clip apart, noise, smoothing or sharpening, JPEG.

    The sharp picture follows as a fourth layer.
    """
    size = (_CANVAS, _CANVAS)
    blurred = torch.fft.irfft2(torch.fft.rfft2(light) * transfer(kernel, size), s=size)
    blurred = blurred[28 : 28 + _SIDE, 28 : 28 + _SIDE].clamp_min(0) ** (1 / gamma)
    gains = torch.tensor(np.exp(rng.normal(0, rng.uniform(0, 0.25), (3, 1, 1)))).float()
    channels = (blurred * gains).clamp_max_(1)
    grey, clipped = channels.mean(0).numpy(), (channels > 0.98).float().mean(0)
    grey = grey + np.exp(rng.uniform(np.log(0.001), np.log(0.02))) * rng.standard_normal(
        grey.shape, np.float32
    )
    if rng.random() < 0.4:
        grey += rng.uniform(-1, 1) * (grey - ndimage.uniform_filter(grey, 3))
    picture = Image.fromarray(np.rint(255 * grey.clip(0, 1)).astype(np.uint8))
    if rng.random() < 0.4:
        picture.save(stream := io.BytesIO(), "JPEG", quality=int(rng.integers(70, 98)))
        picture = Image.open(stream)
    stored = torch.from_numpy(np.array(picture)).float()
    low, high = np.quantile(stored[::4, ::4], [0.002, 0.998])
    sharp = 255 * (light[28 : 28 + _SIDE, 28 : 28 + _SIDE] ** (1 / gamma) * gains.mean()).clamp_max(1.5)
    stored, sharp = ((each - low) / max(high - low, 10) for each in (stored, sharp))
    return torch.stack([stored, clipped, torch.zeros_like(clipped), sharp])


class Episode:
    """A picture, and the state of a search on it. The network's own kernels carry the search on."""

    def __init__(self, rng: np.random.Generator, scenes: Scenes) -> None:
        self.rng, self.exact = rng, _kernel(rng)
        self.whole = _layers(rng, *scenes.draw(rng), torch.from_numpy(self.exact).float())
        self.step = int(rng.choice(_MOST_STEPS + 1, p=[0.06, 0.12, 0.22, 0.6]))
        self.kernel = dots(1, WINDOW, self.whole)[0]
        self._enter()
        if (start := rng.random()) < 0.12:
            line = np.pad(motion(rng.uniform(3, 8), rng.uniform(0, 180)), WINDOW)
            top, left = (length // 2 - WINDOW // 2 for length in line.shape)
            self.kernel = torch.from_numpy(line[top : top + WINDOW, left : left + WINDOW]).float()
        elif start < 0.22:
            inexact = ndimage.gaussian_filter(
                self.truth.numpy() ** rng.uniform(0.5, 1.5), rng.uniform(0.3, 1.2)
            )
            self.kernel = torch.from_numpy(inexact / inexact.sum()).float()

    def _enter(self) -> None:
        factor, self.rounds = 2 ** (self.step / 2), int(self.rng.integers(2, 6))
        self.layers, exact = self.whole, self.exact
        if self.step:
            self.layers = functional.interpolate(
                self.whole[None], scale_factor=1 / factor, mode="bicubic", antialias=True
            )[0]
            exact = ndimage.gaussian_filter(exact, 0.4 * (factor**2 - 1) ** 0.5)
        exact = ndimage.affine_transform(exact, [factor] * 2, WINDOW // 2 * (1 - factor)).clip(0)
        self.truth = torch.from_numpy(exact / exact.sum()).float()

    def _offset(self) -> np.ndarray:
        """How far a scene that is restored with the present kernel lies from the true one."""
        match = ndimage.gaussian_filter(signal.correlate(self.truth, self.kernel, method="fft"), 2.5)
        return np.subtract(ndimage.center_of_mass((match - 0.7 * match.max()).clip(0)), WINDOW - 1)

    def patch(self) -> Tensor:
        """The busier of two random patches at the present scale, with its sharp layer in register."""
        corners = self.rng.integers(self.layers.shape[1] - PATCH + 1, size=(2, 2))
        patches = (self.layers[:, top : top + PATCH, left : left + PATCH] for top, left in corners)
        patch = max(patches, key=lambda one: float(one[0, ::3, ::3].diff().abs().mean())).clone()
        patch[3] = torch.from_numpy(ndimage.shift(patch[3], self._offset(), order=2, mode="nearest"))
        return patch

    def advance(self, kernel: Tensor) -> bool:
        """Take the kernel that a round found, and say whether the search goes on."""
        self.kernel, self.rounds = kernel, self.rounds - 1
        if self.rounds == 0 and self.step > 0:
            self.kernel, self.step = magnify(kernel[None], 2**0.5, WINDOW)[0], self.step - 1
            self._enter()
        return self.rounds > 0
