"""How near a picture is to the clean one, in decibels or as SSIM.

Pictures are NumPy arrays, (H, W) or (H, W, C). Integers are divided by their type's full range, so the two
may differ in depth; floats are taken as they are.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from restore.errors import InputError
from restore.support.depth import full_scale


def _pair(image: ArrayLike, clean: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    first, second = (
        array.astype(np.float64) / full_scale(array.dtype) for array in map(np.asarray, (image, clean))
    )
    if first.shape != second.shape:
        raise InputError(f"the reference has shape {second.shape}, the image {first.shape}: they must match")
    return first, second


def _decibels(signal: float, error: float) -> float:
    if error == 0:
        return math.inf
    return 10 * math.log10(signal / error) if signal else -math.inf


def snr(image: ArrayLike, clean: ArrayLike) -> float:
    """20·log10(‖clean‖ / ‖clean − image‖).

    >>> round(snr([[1.1, 0.9]], [[1.0, 1.0]]), 6)
    20.0
    """
    image, clean = _pair(image, clean)
    return _decibels(float(np.mean(clean**2)), float(np.mean((clean - image) ** 2)))


def psnr(image: ArrayLike, clean: ArrayLike, peak: float = 1.0) -> float:
    """20·log10(peak / root-mean-square error).

    >>> round(psnr([[0.51]], [[0.5]]), 6)
    40.0
    """
    image, clean = _pair(image, clean)
    return _decibels(peak**2, float(np.mean((clean - image) ** 2)))


def ssim(image: ArrayLike, clean: ArrayLike, peak: float = 1.0) -> float:
    """scikit-image's structural similarity in 7×7 windows; NaN for a picture under 3 pixels a side.

    >>> ssim(np.eye(8), np.eye(8))
    1.0
    """
    from skimage.metrics import structural_similarity

    image, clean = _pair(image, clean)
    side = min(7, *clean.shape[:2])
    if side < 3:
        return math.nan
    window, channels = side - 1 + side % 2, 2 if clean.ndim == 3 else None
    return float(structural_similarity(image, clean, win_size=window, data_range=peak, channel_axis=channels))
