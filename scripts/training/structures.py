"""Railings, fences, tiles and façades in perspective. They repeat themselves as a long kernel would."""

import numpy as np
from scipy import ndimage

from restore.training.camera import between


def _plane(rng: np.random.Generator, size: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Where each pixel lies on a wall that is seen at an angle, in units of the wall's pattern."""
    down, across = (np.indices(size, np.float32) - np.reshape(size, (2, 1, 1)) / 2) / max(size)
    turn, (lean, swing) = rng.normal() * rng.choice([0.02, 0.1, 0.8]), rng.uniform(-1, 1, 2) ** 3 * [0.4, 1]
    depth = 1 + lean * down + swing * across
    places = (across + 1j * down) * np.exp(1j * turn) / depth * max(size) / between(rng, 9, 110)
    return (places.imag / between(rng, 0.4, 2.5)).astype(np.float32), places.real.astype(np.float32)


def _bars(places: np.ndarray, width: float) -> np.ndarray:
    """1 on bars of this share of the period, with edges a pixel wide."""
    pitch = np.hypot(*np.gradient(places)) + 1e-4
    return np.asarray((0.5 + (width / 2 - abs(places - places.round())) / pitch).clip(0, 1))


def fence(rng: np.random.Generator, size: tuple[int, int]) -> np.ndarray:
    """The share (H, W) of each pixel that a railing, a grid or a chain-link fence hides."""
    (down, across), width = _plane(rng, size), rng.uniform(0.06, 0.35)
    if rng.random() < 0.25:
        down, across = down + across, down - across
    rails = rng.choice([1, 1, 4, 9])
    return np.maximum(_bars(across, width), _bars(down / rails, width / rails))


def wall(rng: np.random.Generator, photo: np.ndarray) -> np.ndarray:
    """(H, W, 3): bricks, tiles, slats or windows, which take their texture and lighting from a photograph."""
    down, across = _plane(rng, photo.shape[:2])
    if rng.random() < 0.3:  # Every other course of bricks is moved by half a brick.
        across = across + np.floor(down) % 2 / 2
    tones = rng.normal(1, rng.uniform(0, 0.25), (61, 59, 1)).astype(np.float32)
    cells = tones[np.floor(down).astype(int) % 61, np.floor(across).astype(int) % 59]
    colour = rng.uniform(0.1, 0.8) + rng.normal(size=3) * rng.choice([0.02, 0.12])
    picture = cells * (colour + rng.uniform(0.05, 0.8) * (photo - photo.mean()))
    for parts in 1, *rng.integers(1, 4, rng.integers(3)):
        widths, offset = rng.uniform(0.04, 0.4, 2) * (rng.random(2) < 0.8), rng.random() * (parts > 1)
        lines = (
            _bars(parts * each + offset, n) * (n > 0) for each, n in zip((down, across), widths, strict=True)
        )
        picture += np.maximum(*lines)[..., None] * (rng.random() + 0.1 * photo - 0.05 - picture)
    lighting = ndimage.gaussian_filter(photo[::16, ::16].mean(2), 2).repeat(16, 0).repeat(16, 1)
    lighting = ndimage.uniform_filter(lighting[: len(photo), : photo.shape[1]], 16)
    return np.asarray((picture * (0.5 + lighting[..., None])).clip(0, 1), np.float32)
