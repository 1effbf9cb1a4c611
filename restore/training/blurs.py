"""Seeded random kernels, for training and tuning without the measured ones that figures are reported on."""

import numpy as np
from scipy import ndimage

from restore.imaging.operators import shapes
from restore.imaging.operators.shapes import Kernel

KINDS = ("shake", "line", "disk", "gaussian")


def shake(rng: np.random.Generator, extent: float, calm: float = 1.0, unevenness: float = 1.2) -> Kernel:
    """The trace of a hand that wanders at an uneven speed over `extent` pixels, through a soft lens.

    With less `calm` it turns more often.
    """
    steps = 600
    velocity = ndimage.gaussian_filter1d(rng.normal(size=(2, 3 * steps)), calm * rng.uniform(25, 110), axis=1)
    velocity = velocity[:, steps:-steps] + rng.normal(size=(2, 1)) * velocity.std() * 0.4
    path = velocity.cumsum(1)
    path *= extent / np.ptp(path, axis=1).max()
    dwell = np.exp(
        np.interp(np.linspace(0, 7, steps), range(8), rng.normal(size=8) * rng.uniform(0, unevenness))
    )
    path -= np.average(path, axis=1, weights=dwell, keepdims=True)
    softness = rng.uniform(0.28, 0.7)
    reach = int(np.ceil(np.abs(path).max() + 2 * softness))
    grid = np.arange(-reach, reach + 1)
    rows, columns = np.exp(-((grid[:, None] - path[:, None]) ** 2) / (2 * softness**2))
    kernel = (rows * dwell / rows.sum(0)) @ (columns / columns.sum(0)).T
    return kernel / kernel.sum()


def random_blur(rng: np.random.Generator, kind: str, extent: float) -> Kernel:
    """A kernel of one of `KINDS`, about as harmful as `extent` pixels of shake."""
    if kind == "shake":
        return shake(rng, extent)
    if kind == "line":
        return shapes.motion(extent, rng.uniform(0, 180))
    if kind == "disk":
        return shapes.disk(0.5 + extent / 4.5)
    return shapes.gaussian(0.3 + extent / 9)


def misjudge(rng: np.random.Generator, kernel: Kernel) -> Kernel:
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
