"""Pictures and measures that the imaging tests share."""

import io

import numpy as np
import skimage.data
from PIL import Image, ImageDraw, ImageFont
from scipy import signal

from restore.training.blurs import shake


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


def jpeg(image, quality):
    """The PIL image that a JPEG of it opens as."""
    Image.fromarray(to_bytes(image)).save(stream := io.BytesIO(), "JPEG", quality=quality)
    return Image.open(stream)


def printed(size, pitch, margin=0):
    """A white page of black print."""
    page, rng = Image.new("L", (300, 220), 255), np.random.default_rng(0)
    words = ["ledger", "harbour", "1974", "quietly", "moss", "index", "of", "Thursday"]
    for top in range(0, page.height, pitch):
        ImageDraw.Draw(page).text((0, top), " ".join(rng.choice(words, 20)), 0, ImageFont.load_default(size))
    return np.pad(np.asarray(page) / 255, margin, constant_values=1)


def stars():
    """Sixteen stars of a thousand to a hundred thousand photons, on a sky of 200."""
    scene = np.full((140, 140), 200.0)
    scene[25:130:30, 25:130:30] += (
        np.random.default_rng(0).permutation(np.geomspace(1e3, 1e5, 16)).reshape(4, 4)
    )
    return scene
