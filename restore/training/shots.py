"""Seeded pictures of the kinds that people bring, with the scene and the kernel that made them."""

import io
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal

from restore.imaging.operators.shapes import Kernel

GAMMA = 2.2
_FONTS = (
    "DejaVuSans",
    "DejaVuSans-Bold",
    "DejaVuSerif",
    "DejaVuSansMono",
    "DejaVuSerif-Italic",
    "STIXGeneral",
    "STIXGeneralBol",
)
_LETTERS = "eeeeetttaaaooiiinnnssshhrrrddllcumwfgypbvk"


@dataclass(frozen=True)
class Shot:
    """An 8-bit picture, and the sharp one that a steady camera would have taken, with white at 1."""

    pixels: np.ndarray
    clean: np.ndarray
    kernel: Kernel


def _word(rng: np.random.Generator) -> str:
    if rng.random() < 0.08:
        return str(rng.integers(10, 10**5))
    word = "".join(rng.choice(list(_LETTERS), rng.integers(2, 10)))
    return word.capitalize() if rng.random() < 0.15 else word


def page(rng: np.random.Generator, shape: tuple[int, int], height: int, is_inverted: bool) -> np.ndarray:
    """Lines of made-up words, `height` pixels high, dark on light unless it `is_inverted`."""
    name = rng.choice([*_FONTS, "", ""])
    file = Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf")
    font = ImageFont.truetype(file, height) if name else ImageFont.load_default(height)
    sheet, margin, pitch = Image.new("L", shape[::-1]), rng.integers(0, 60), height * rng.uniform(1.15, 1.7)
    for top in np.arange(margin, shape[0] - margin - height, pitch):
        words, width = [_word(rng)], (shape[1] - margin) * min(1.0, rng.uniform(0.5, 2.5))
        while font.getlength(" ".join(words)) + margin < width:
            words.append(_word(rng))
        ImageDraw.Draw(sheet).text((float(margin), top), " ".join(words[:-1]), 255, font)
    ink = np.asarray(sheet) / 255
    dark, light = rng.uniform(0, 0.25), min(rng.uniform(0.65, 1.1), 1)
    return dark + (light - dark) * (ink if is_inverted else 1 - ink)


def at_night(rng: np.random.Generator, photo: np.ndarray, crowding: float = 1.0) -> np.ndarray:
    """The light of a dimmed colour photograph, with glaring highlights and lamps far past white."""
    light = rng.uniform(0.1, 0.7) * photo ** (GAMMA * rng.uniform(1, 2))
    grey = ndimage.gaussian_filter(photo.mean(2), 0.7)
    light[grey > np.quantile(grey, 1 - rng.uniform(0, 0.2) ** 2)] *= rng.uniform(2, 15)
    lamps = np.zeros_like(light)
    for _ in range(max(int(crowding * np.exp(rng.uniform(1, 5))), 1)):
        (top, left), radius = rng.integers(0, np.subtract(grey.shape, 13)), np.exp(rng.uniform(-0.3, 1.6))
        lamp = np.hypot(*(np.indices((13, 13)) - 6)) <= radius
        lamps[top : top + 13, left : left + 13][lamp] += np.exp(rng.uniform(0, 4.4)) * rng.uniform(0.4, 1, 3)
    return light + lamps + 0.05 * ndimage.gaussian_filter(lamps, (6, 6, 0))


def shoot(
    rng: np.random.Generator,
    light: np.ndarray,
    kernel: Kernel,
    gamma: float,
    noise: float,
    quality: int | None,
) -> Shot:
    """Blur the `light`, store it under a tone curve with `noise`, and compress it if a `quality` is given."""
    blurred = signal.fftconvolve(
        light, kernel if light.ndim == 2 else kernel[..., None], "valid", axes=(0, 1)
    )
    top, left = ((length - 1) // 2 for length in kernel.shape)
    clean = light[top:, left:][: len(blurred), : blurred.shape[1]].clip(0, 1) ** (1 / gamma)
    stored = rng.normal(blurred.clip(0) ** (1 / gamma), noise).clip(0, 1)
    pixels = np.rint(255 * stored).astype(np.uint8)
    if quality is not None:
        Image.fromarray(pixels).save(stream := io.BytesIO(), "JPEG", quality=quality)
        pixels = np.array(Image.open(stream))
    return Shot(pixels, clean.astype(np.float32), kernel)
