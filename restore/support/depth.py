"""What a sample's type says of its range, for files and arrays alike."""

import math

import numpy as np


def full_scale(dtype: np.dtype) -> float:
    """White, or full opacity: the largest value of an integer type, and 1 for any other."""
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else 1.0


def highest_float(whole: int) -> float:
    """The greatest float that is not above it. The top of a 64-bit type would round up, and then wrap."""
    return float(whole) if float(whole) <= whole else math.nextafter(whole, 0)


def cast(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Round real values to the nearest that `dtype` holds."""
    if dtype.kind == "f":
        if values.dtype.kind == "f" and dtype.itemsize < values.dtype.itemsize:
            largest = float(np.finfo(dtype).max)
            values = np.where(np.isinf(values), values, values.clip(-largest, largest))
        return values.astype(dtype)
    if dtype.kind == "b":
        return values >= 0.5
    limits = np.iinfo(dtype)
    values = values.astype(np.float64, copy=False) if dtype.itemsize > 2 else values
    result = np.empty_like(values, dtype)
    # In pieces, which stay in the cache and need no fresh memory.
    with np.nditer(
        [values, result],
        ["external_loop", "buffered", "zerosize_ok"],
        [["readonly"], ["writeonly"]],
        buffersize=2**16,
    ) as pieces:
        for source, target in pieces:
            target[...] = np.rint(source).clip(limits.min, highest_float(limits.max))
    return result
