"""Raw files of generated shots, as plain DNGs."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

BLACK = 512
WHITE = 16383
X_TRANS = "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"
_SRGB_OF_XYZ = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.204, 1.057]])
_NEUTRAL = np.array([0.5, 1, 0.7])
_CAMERA = _NEUTRAL[:, None] * [[0.75, 0.2, 0.05], [0.1, 0.8, 0.1], [0.03, 0.22, 0.75]]
"""What the sensor's filters pass of sRGB's primaries."""


def sampled(colours: np.ndarray, pattern: str = "RGGB") -> np.ndarray:
    """(H, W) of (H, W, 3)."""
    side = math.isqrt(len(pattern))
    rows, columns = np.indices(colours.shape[:2])
    tile = np.reshape(["RGB".index(letter) for letter in pattern], (side, side))
    return np.asarray(colours[rows, columns, tile[rows % side, columns % side]])


def linear(srgb: np.ndarray) -> np.ndarray:
    return np.where(srgb < 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)


def _fractions(values: np.ndarray) -> list[int]:
    return [part for value in values.flat for part in (round(10000 * value), 10000)]


def write_dng(
    path: Path,
    light: np.ndarray,
    photons: float,
    rng: np.random.Generator,
    pattern: str = "RGGB",
    orientation: int = 1,
    read_noise: float = 2.0,
    altered: Callable[[np.ndarray], np.ndarray] = np.asarray,
    more: Sequence[tuple[Any, ...]] = (),
) -> None:
    """`light` is (H, W, 3) in linear sRGB, and green counts so many `photons` at white.

    The sensor's numbers are `altered` before they are stored. Of `more` tags, one with no value is left out.
    """
    counts = rng.poisson(photons * sampled(light.clip(0) @ _CAMERA.T, pattern)) + rng.normal(
        0, read_noise, light.shape[:2]
    )
    numbers = np.rint(BLACK + counts * (WHITE - BLACK) / photons).clip(0, WHITE).astype(np.uint16)
    side = math.isqrt(len(pattern))
    tags = [
        (271, "s", 0, "Generated"),
        (272, "s", 0, "Sensor"),
        (274, "H", 1, orientation),
        (33421, "H", 2, (side, side)),
        (33422, "B", len(pattern), bytes("RGB".index(letter) for letter in pattern)),
        (50706, "B", 4, bytes([1, 4, 0, 0])),
        (50714, "H", 1, BLACK),
        (50717, "H", 1, WHITE),
        (50721, "2i", 9, _fractions(_CAMERA @ _SRGB_OF_XYZ)),
        (50728, "2I", 3, _fractions(_NEUTRAL)),
        (50778, "H", 1, 21),
    ]
    stated: Any = [(*tag, True) for tag in {tag[0]: tag for tag in (*tags, *more)}.values() if tag[1:]]
    tifffile.imwrite(path, altered(numbers), photometric="cfa", metadata=None, extratags=stated)
