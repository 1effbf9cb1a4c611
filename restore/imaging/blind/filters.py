"""Two filters for kernels. SciPy has both, but importing it would add a quarter to a small picture's time."""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray


def soften(kernel: NDArray, sigma: float) -> NDArray:
    """A Gaussian blur that reaches four deviations, with the kernel mirrored across its edges."""
    radius = int(4 * sigma + 0.5)
    if radius == 0:
        return kernel
    bell = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    soft = np.pad(kernel, radius, "symmetric")
    for axis in (0, 1):
        soft = sliding_window_view(soft, len(bell), axis) @ (bell / bell.sum())
    return soft.astype(kernel.dtype)


def islands(land: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Number the groups of true pixels that touch, if only at a corner, from 1. The rest is 0."""
    numbers, width = np.zeros(land.size + len(land), np.intp), land.shape[1] + 1
    # A spare column keeps the end of a row from touching the start of the next.
    rows, columns = land.nonzero()
    unvisited = set((rows * width + columns).tolist())
    steps, count = [down + across for down, across in product((-width, 0, width), (-1, 0, 1))], 0
    while unvisited:
        members, count = [unvisited.pop()], count + 1
        for place in members:
            for step in steps:
                if place + step in unvisited:
                    unvisited.remove(place + step)
                    members.append(place + step)
        numbers[members] = count
    return numbers.reshape(-1, width)[:, :-1]
