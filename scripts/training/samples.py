"""Batches of degraded patches: exact ones, and doubtful ones with the flaws of real photos."""

import io
from dataclasses import dataclass

import numpy as np
import torch
from PIL import Image
from scipy import ndimage
from torch import Tensor

from restore.imaging.shapes import Kernel
from scripts.random_blurs import KINDS, random_blur
from scripts.training.scenes import Scenes


@dataclass(frozen=True)
class Batch:
    """Patches blurred with wrap-around. `transfer` is the spectrum of the kernel that the solver is told."""

    clean: Tensor
    blurred: Tensor
    transfer: Tensor
    noise: Tensor
    doubt: Tensor


def _transfer(kernel: Kernel, side: int) -> Tensor:
    canvas = np.zeros((side, side), np.float32)
    rows, columns = ((np.arange(size) - size // 2) % side for size in kernel.shape)
    np.add.at(canvas, np.ix_(rows, columns), kernel)
    return torch.fft.rfft2(torch.from_numpy(canvas))[None]


def _misjudge(rng: np.random.Generator, kernel: Kernel) -> Kernel:
    """What an estimator might return: uneven, a little too wide or narrow, its faint parts lost."""
    padded = np.pad(kernel, 1)
    wrong = padded + rng.uniform(-0.5, 0.7) * (ndimage.gaussian_filter(padded, 0.7) - padded)
    wrong *= np.exp(ndimage.gaussian_filter(rng.normal(size=wrong.shape), 1) * rng.uniform(0, 0.7))
    wrong += ndimage.gaussian_filter(padded, 1.5) * rng.normal(size=wrong.shape) * rng.uniform(0, 0.3)
    wrong[wrong < rng.uniform(0, 0.06) * wrong.max()] = 0
    wrong /= wrong.sum()
    drift = np.subtract(ndimage.center_of_mass(padded), ndimage.center_of_mass(wrong))
    wrong = ndimage.shift(wrong, drift, order=1)
    return wrong / wrong.sum()


def _jpeg(image: Tensor, quality: int) -> Tensor:
    pixels = (image.clamp(0, 1) * 255).round().byte().permute(1, 2, 0).squeeze(2).numpy()
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "JPEG", quality=quality)
    return torch.from_numpy(np.atleast_3d(np.array(Image.open(stream)))).permute(2, 0, 1) / 255


class Samples:
    """Draws batches from a folder of images and a bank of generated kernels."""

    def __init__(self, scenes: Scenes, rng: np.random.Generator, kernels: int = 3000) -> None:
        self.scenes = scenes
        kinds = rng.choice(KINDS, kernels, p=[0.64, 0.14, 0.11, 0.11])
        self.kernels = [random_blur(rng, kind, rng.uniform(2, 26)) for kind in kinds]

    def _sample(self, rng: np.random.Generator, side: int, channels: int) -> tuple[Tensor, ...]:
        clean = self.scenes.patch(rng, side, channels)
        kernel = self.kernels[rng.integers(len(self.kernels))]
        doubt = rng.random() < 0.25
        low, high = (0.002, 0.03) if doubt else (0.006, 0.04) if rng.random() < 0.6 else (0.0008, 0.16)
        noise = float(np.exp(rng.uniform(np.log(low), np.log(high))))
        transfer = _transfer(kernel, side)
        grain = rng.standard_normal(clean.shape, np.float32)
        if doubt and rng.random() < 0.3:
            grain = ndimage.gaussian_filter(grain, (0, *[rng.uniform(0.3, 0.8)] * 2), mode="wrap")
            grain /= grain.std()
        blurred = torch.fft.irfft2(torch.fft.rfft2(clean) * transfer) + noise * torch.from_numpy(grain)
        if doubt:
            if rng.random() < 0.85:
                transfer = _transfer(_misjudge(rng, kernel), side)
            if rng.random() < 0.35:
                blurred = _jpeg(blurred, int(rng.integers(70, 97)))
        gain = rng.uniform(0.9, 1.5)
        told = torch.tensor(gain * noise * float(np.exp(rng.normal() * (0.2 if doubt else 0.04))))
        return gain * clean, gain * blurred, transfer, told, torch.tensor(float(doubt))

    def batch(self, rng: np.random.Generator, size: int, side: int) -> Batch:
        channels = 1 if rng.random() < 0.58 else 3
        samples = [self._sample(rng, side, channels) for _ in range(size)]
        return Batch(*(torch.stack(column) for column in zip(*samples, strict=True)))
