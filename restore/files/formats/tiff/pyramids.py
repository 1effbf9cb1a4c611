"""The reduced levels of a tiled picture, which are made again from the restored one."""

from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import TiffPage

from restore.files.picture import Picture
from restore.support.depth import cast

Size = tuple[int, int]
_SIDE = 32
"""The side, in pixels, to which a page and its picture are reduced to be compared. Set by hand."""
_ALIKE = 0.9
"""The correlation above which an unflagged page is a level of that picture. Set by hand."""


def reduced(samples: np.ndarray, size: Size) -> np.ndarray:
    """The means of the blocks of (H, W, ...) that make a picture of `size`."""
    means = samples
    for axis, length in enumerate(size):
        starts = np.arange(length) * samples.shape[axis] // length
        counts = np.diff(starts, append=samples.shape[axis]).reshape(-1, *[1] * (samples.ndim - 1 - axis))
        means = np.add.reduceat(means, starts, axis, np.float64) / counts
    return cast(means, samples.dtype)


def size_of(page: TiffPage) -> Size:
    return page.imagelength, page.imagewidth


def fits_under(size: Size, whole: Size) -> bool:
    """Whether it is smaller, and of the same proportions but for rounding."""
    is_smaller = all(0 < ours < theirs for ours, theirs in zip(size, whole, strict=True))
    return is_smaller and abs(size[0] * whole[1] - size[1] * whole[0]) <= sum(whole)


def _shows(level: Picture, whole: Picture) -> bool:
    size = level.pixels.shape[:2]
    if not (level.native["tile"] and whole.native["tile"] and fits_under(size, whole.pixels.shape[:2])):
        return False
    if (level.pixels.dtype, level.channels) != (whole.pixels.dtype, whole.channels):
        return False
    small: Any = tuple(min(length, _SIDE) for length in size)
    with np.errstate(all="ignore"):
        first, second = (np.nan_to_num(reduced(each.pixels, small).astype(float)) for each in (level, whole))
        return bool(np.corrcoef(first.ravel(), second.ravel())[0, 1] > _ALIKE)


def gathered(pages: list[Picture]) -> list[Picture]:
    """Without the pages that are levels of the one before, though the file does not flag them so."""
    kept = pages[:1]
    for page in pages[1:]:
        if _shows(page, whole := kept[-1]):
            more = {key: [*whole.native[key], page.pixels.shape[:2]] for key in ("levels", "unflagged")}
            kept[-1] = replace(whole, native=whole.native | more)
        else:
            kept.append(page)
    return [replace(page, native=page.native | {"pages": len(kept)}) for page in kept]
