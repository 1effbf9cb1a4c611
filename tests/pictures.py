"""Pictures and measures that the imaging tests share."""

import numpy as np
import skimage.data
from scipy import signal

from scripts.random_blurs import shake


def camera(side=96):
    return skimage.data.camera()[80 : 80 + side, 180 : 180 + side] / 255


def astronaut(side=96):
    return skimage.data.astronaut()[50 : 50 + side, 160 : 160 + side] / 255


def shaky(extent=9, seed=3):
    return shake(np.random.default_rng(seed), extent)


def degrade(scene, kernel, noise=0.01, seed=0):
    """The sharp middle and its blurred, noisy view, by SciPy's convolution with nothing wrapped around."""
    blurred = signal.fftconvolve(
        scene, kernel if scene.ndim == 2 else kernel[..., None], "valid", axes=(0, 1)
    )
    top, left = ((length - 1) // 2 for length in kernel.shape)
    clean = scene[top : top + blurred.shape[0], left : left + blurred.shape[1]]
    return clean, blurred + np.random.default_rng(seed).normal(0, noise, blurred.shape)


def to_bytes(image):
    return (image.clip(0, 1) * 255).round().astype(np.uint8)
