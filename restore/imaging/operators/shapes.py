"""The blur kernels that a few numbers describe: motion, a Gaussian, seeing, a disk, a bicubic reduction."""

import math

import numpy as np
from numpy.typing import NDArray

Kernel = NDArray[np.float64]


def motion(length: float, angle: float = 0.0) -> Kernel:
    """Straight motion over `length` pixels, `angle` degrees counter-clockwise, as MATLAB's `fspecial`.

    >>> motion(40, 70).shape
    (39, 15)
    """
    half = max(length - 1, 0) / 2
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    # The slack keeps cos(90°) = 6e-17 from adding an empty column.
    columns, rows = (math.ceil(half * abs(share) + 1 - 1e-9) - 1 for share in (cos, sin))
    y, x = np.mgrid[rows : -rows - 1 : -1, -columns : columns + 1]
    across = np.abs(y * cos - x * sin)
    beyond = np.where(x**2 + y**2 >= half**2, half - np.abs(x * cos + y * sin), 0)
    weights = np.maximum(0, 1 - np.hypot(across, beyond))
    return weights / weights.sum()


def gaussian(sigma: float, size: int | None = None) -> Kernel:
    """Point samples of a Gaussian about the true centre; the default size reaches three deviations.

    >>> round(float(gaussian(4, 8)[0, 0]), 7)
    0.0098887
    """
    size = size or 2 * math.ceil(3 * sigma) + 1
    squares = (np.arange(size) - (size - 1) / 2) ** 2
    profile = np.exp(-(squares - squares.min()) / (2 * sigma**2))
    return np.outer(profile, profile) / profile.sum() ** 2


def moffat(width: float, beta: float = 2.5) -> Kernel:
    """Seeing: (1 + r²/α²)^−β at a FWHM of `width`, as far as holds 99.5% of the light, or eight widths.

    >>> moffat(3, 4).shape
    (17, 17)
    """
    alpha = width / 2 / math.sqrt(2 ** (1 / beta) - 1)
    reach = math.ceil(min(alpha * math.sqrt(math.expm1(min(math.log(200) / (beta - 1), 50))), 8 * width))
    squares = np.arange(-reach, reach + 1) ** 2 / alpha**2
    weights = (1 + squares[:, None] + squares) ** -beta
    return weights / weights.sum()


def disk(radius: float) -> Kernel:
    """Defocus: each pixel weighs the share of its area that the circle covers.

    >>> disk(3).shape
    (7, 7)
    """
    reach, slices = max(math.ceil(radius - 0.5), 0), 64
    if reach == 0:
        return np.ones((1, 1))
    size = 2 * reach + 1
    # Each thin vertical slice of the circle is cut exactly by the rows.
    x = (np.arange(size * slices) + 0.5) / slices - size / 2
    height = np.sqrt(np.maximum(radius**2 - x**2, 0))
    tops = np.arange(size) - size / 2
    rows = (np.clip(top + 1, -height, height) - np.clip(top, -height, height) for top in tops)
    weights = np.array([row.reshape(size, slices).sum(-1) for row in rows])
    weights += weights.T
    return weights / weights.sum()


def bicubic(factor: int) -> Kernel:
    """What MATLAB's `imresize` does before it keeps the first pixel of each `factor` × `factor` block.

    >>> bicubic(1)[2].tolist()
    [0.0, 0.0, 1.0, 0.0, 0.0]
    """
    reach = 2 * factor + factor // 2
    apart = np.abs(np.arange(-reach, reach + 1) + (factor - 1) / 2) / factor
    near, far = np.polyval([1.5, -2.5, 0, 1], apart), np.polyval([-0.5, 2.5, -4, 2], apart)
    profile = np.select([apart < 1, apart < 2], [near, far])
    return np.outer(profile, profile) / profile.sum() ** 2
