"""A simulated camera: from a sharp scene and a kernel to the picture that a user would bring."""

import io

import numpy as np
import torch
from PIL import Image
from scipy import ndimage

from restore.imaging.camera.resampled import demosaiced
from restore.training.shots import GAMMA

GRID = np.linspace(0, 1, 1024)


def between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _soft(image: np.ndarray, width: float) -> np.ndarray:
    return np.asarray(ndimage.gaussian_filter(image, (width, width, 0)))


def tone_curve(rng: np.random.Generator, exponent: float | None = None) -> np.ndarray:
    """The light of each stored value of `GRID`: a power, with a toe and more or less contrast."""
    toe, exponent = rng.choice([0, 0.055]), exponent or rng.choice([GAMMA, rng.uniform(1.4, 2.6)])
    flattened = GRID + rng.choice([0, rng.uniform(0, 0.09)]) * np.sin(2 * np.pi * GRID)
    light = (flattened + toe) ** exponent - toe**exponent
    return np.asarray(light / light[-1])


def _noisy(rng: np.random.Generator, light: np.ndarray, is_linear: bool) -> np.ndarray:
    """With photon and read noise, which demosaicing may have spread over neighbours."""
    photons = between(rng, 1000, 100000)
    read = between(rng, 0.001, 0.012) if is_linear else between(rng, 0.5, 5) / photons
    grain = rng.standard_normal(light.shape)
    if rng.random() < 0.35:
        grain = _soft(grain, rng.uniform(0.35, 0.8)) + rng.random() * _soft(grain[..., :1], 0.4)
        grain /= grain.std()
    return np.asarray(light + grain * np.sqrt(light / photons * (rng.random() < 0.85) + read**2))


def _processed(rng: np.random.Generator, values: np.ndarray) -> np.ndarray:
    """Denoised, far more in colour than in brightness, and then sharpened."""
    grey = values.mean(2, keepdims=True)
    colour, fine = _soft(values - grey, rng.uniform(0.5, 2)), grey - _soft(grey, rng.uniform(0.7, 1.4))
    faint = rng.uniform(0.5, 2.5) * 1.5 * np.median(np.abs(fine)) + 1e-6
    grey = grey - rng.uniform(0, 0.9) * fine * np.exp(-((fine / faint) ** 2) / 2)
    return np.asarray(grey + rng.uniform(0, 0.8) * (grey - _soft(grey, rng.uniform(0.7, 1.5))) + colour)


def stored(rng: np.random.Generator, values: np.ndarray, is_jpeg: bool, quality: int = 0) -> np.ndarray:
    """(H, W, C) from 0 to 1, as an 8-bit file holds it."""
    pixels = np.rint(255 * values.clip(0, 1)).astype(np.uint8)
    if is_jpeg:
        settings = {
            "quality": quality or int(rng.triangular(65, 93, 99)),
            "subsampling": int(rng.choice([0, 2, 2])),
        }
        Image.fromarray(pixels.squeeze()).save(stream := io.BytesIO(), "JPEG", **settings)
        pixels = np.atleast_3d(np.array(Image.open(stream)))
    return pixels / 255


def holes(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Scattered pixels, whole columns, or blots."""
    kind, field = rng.random(), rng.random(shape[:2])
    if kind < 0.6:
        return np.asarray(field < rng.uniform(0.03, 0.78) ** 2)
    if kind < 0.7:
        return np.broadcast_to(field[0] < 0.04, field.shape).copy()
    field = ndimage.gaussian_filter(field, rng.uniform(1.5, 8))
    return np.asarray(field < np.quantile(field, rng.uniform(0.02, 0.2)))


def developed(rng: np.random.Generator, light: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """The 8-bit values, from 0 to 1, that a camera stores for the (H, W, C) light on its sensor."""
    values = np.interp(_noisy(rng, light, curve is GRID), curve, GRID)
    values = _processed(rng, values) if rng.random() < 0.3 else values
    return stored(rng, values, rng.random() < (0.65 if light.shape[2] == 3 else 0.3))


def _in_dim_light(rng: np.random.Generator, light: np.ndarray) -> np.ndarray:
    """With a sensor's noise, spread by its mosaic and raised by its white balance and colour matrix."""
    photons, gains = between(rng, 40, 4000), rng.uniform([1.3, 1, 1.2], [2.4, 1, 2.2])[: light.shape[2]]
    noise = rng.standard_normal(light.shape)
    if light.shape[2] == 3 and rng.random() < 0.8:
        samples = torch.from_numpy(noise[None, None, ..., 0]).float()
        noise = demosaiced(samples, "RGGB")[0].permute(1, 2, 0).numpy()
    noise = _soft(noise, rng.choice([0, rng.uniform(0.3, 0.9)]))
    noise = (
        noise / noise.std() * np.sqrt(light * gains / photons + (between(rng, 0.3, 3) * gains / photons) ** 2)
    )
    return np.asarray(light + noise + rng.uniform(0, 0.9) * (noise - noise.mean(2, keepdims=True)))


def grainy(rng: np.random.Generator, values: np.ndarray) -> np.ndarray:
    """A sharp (H, W, C) with noise, from a high ISO or from a test."""
    if rng.random() < 0.65:
        curve = tone_curve(rng)
        values = np.interp(_in_dim_light(rng, np.interp(values, GRID, curve)), curve, GRID)
        return stored(rng, _processed(rng, values) if rng.random() < 0.35 else values, rng.random() < 0.65)
    noise = between(rng, 0.012, 0.2) * rng.standard_normal(values.shape)
    noise = noise[..., :1] if rng.random() < 0.1 else noise  # As film's grain is.
    return stored(rng, values + noise, rng.random() < 0.25)
