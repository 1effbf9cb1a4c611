"""Missing pixels in files: a mask of its own, transparency, and a GeoTIFF's no-data value."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from restore.errors import InputError
from restore.files.images import read_pages
from restore.files.picture import Picture


def _joined(planes: list[Any], path: str | PathLike[str], name: str) -> np.ndarray:
    if len({plane.shape for plane in planes}) > 1:
        raise InputError(f"{path}: its pages differ in size: save the {name} alone")
    return np.stack(planes) if len(planes) > 1 else np.asarray(planes[0])


def read_variance(path: str | PathLike[str]) -> np.ndarray:
    """The values of a file's pages, as they are."""
    return _joined([page.pixels for page in read_pages(path)], path, "variance")


def read_mask(path: str | PathLike[str]) -> np.ndarray:
    """(H, W) or (Z, H, W), true where the pictures in the file are neither black nor transparent."""
    pages = read_pages(path)
    planes = [np.atleast_3d(page.pixels).any(2) & (page.alpha is None or page.alpha > 0) for page in pages]
    mask = _joined(planes, path, "mask")
    if mask.all():
        raise InputError(f"{path}: the mask covers every pixel: leave the valid ones black")
    return mask


def _is_no_data(pixels: np.ndarray, value: float) -> np.ndarray:
    if pixels.dtype.kind != "f":
        return pixels == value
    # The value is stored as text, which may have been rounded, or rounded past the type's range.
    largest = float(np.finfo(pixels.dtype).max)
    value = min(max(value, -largest), largest)
    return (pixels == pixels.dtype.type(value)) | (abs(value) > 1e30) & (
        abs(pixels / 2 - value / 2) < 1e-5 * abs(value)
    )


def masked_pixels(picture: Picture) -> np.ndarray:
    """The pixels, as a masked array if any are fully transparent or hold the no-data value."""
    pixels = picture.pixels
    if picture.alpha is None and picture.no_data is None:
        return pixels
    mask = np.zeros(pixels.shape, bool) if picture.no_data is None else _is_no_data(pixels, picture.no_data)
    if picture.alpha is not None:
        mask[picture.alpha == 0] = True
    return np.ma.MaskedArray(pixels, mask) if mask.any() else pixels


def with_pixels(picture: Picture, result: np.ndarray) -> Picture:
    """The picture with a result of `masked_pixels`. Data that hit the no-data value is moved off it."""
    pixels, value = np.asarray(np.ma.getdata(result)), picture.no_data
    if value is not None and picture.format == "FITS" and pixels.dtype.kind == "f":  # BLANK is for integers.
        return replace(picture, pixels=np.ma.filled(result, np.nan), no_data=None)
    if value is not None and pixels.dtype.kind != "b":
        met = (pixels == value) & ~np.ma.getmaskarray(result)
        if met.any():
            pixels, same = pixels.copy(), pixels[met]
            if pixels.dtype.kind == "f":
                pixels[met] = np.nextafter(same, np.inf)
            else:
                pixels[met] = same - 1 if value == np.iinfo(pixels.dtype).max else same + 1
    return replace(picture, pixels=pixels)
