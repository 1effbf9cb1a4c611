"""Missing pixels in files: transparency, and a GeoTIFF's no-data value."""

from dataclasses import replace

import numpy as np

from restore.files.picture import Picture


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
