"""Fit pictures to what a format can hold, and say what that costs."""

from dataclasses import replace
from io import BytesIO
from typing import Any

import numpy as np

from restore.errors import InputError
from restore.files.colour_codes import described, is_hdr
from restore.files.formats import DNG, ZARR, Format
from restore.files.formats.microscopes.recordings import reader
from restore.files.picture import Picture
from restore.support.depth import cast, full_scale

_METADATA = {"icc": "the colour profile", "exif": "EXIF", "xmp": "XMP", "dpi": "the resolution"}
_NATIVE = {
    "has_light_levels": "the HDR light levels were",
    "table": "the lookup table was",
    "levels": "the pyramid's reduced levels were",
}
_LARGEST_JPEG_BLOCK = 65_500
_LONGEST_SIDE = {"JPEG": 65_500, "WebP": 16_383, "AVIF": 32_768}


def check_fit(pages: list[Picture], target: Format) -> None:
    """Refuse what cannot be written without dropping pages or channels."""
    if len(pages) > 1 and "pages" not in target.holds:
        raise InputError(f"{target.name} cannot hold {len(pages)} pages: name the output .tif")
    first = pages[0]
    if target is DNG and first.readout.colours is None:
        raise InputError("only a restored raw file can become a DNG: name the output .tif")
    if first.colour == "bands" and "bands" not in target.holds:
        raise InputError(
            f"{target.name} cannot hold {first.channels} colour channels: name the output .tif or .npy"
        )
    if max(first.pixels.shape[:2]) > _LONGEST_SIDE.get(target.name, np.inf):
        raise InputError(
            f"{target.name} cannot hold a side over {_LONGEST_SIDE[target.name]} pixels: use .png"
        )
    if target.name in ("HEIC", "FITS"):
        target.codec.library()
    if target is ZARR:
        reader("zarr", ZARR.name)


def fit(picture: Picture, target: Format) -> tuple[Picture, list[str]]:
    """Return the nearest picture that `target` holds, and a phrase for each thing given up."""
    losses = list(picture.losses)

    def lose(what: str, outcome: str = "it was left out") -> None:
        losses.append(f"{target.name} cannot hold {what}, so {outcome}")

    if picture.format != target.name:
        if picture.format == "FITS":
            lose("a FITS header")
        losses += [f"{what} left out" for key, what in _NATIVE.items() if picture.native.get(key)]
        picture = replace(picture, native={})
    if picture.codes and "codes" not in target.holds:
        # A profile says the same of an ordinary picture, but not how bright an HDR one is.
        if is_hdr(picture.codes) or not picture.icc:
            lose(described(picture.codes), "viewers will show other colours: name the output .png or .avif")
        picture = replace(picture, codes=None)
    if picture.cmyk and "cmyk" not in target.holds and target.depths:
        picture = _to_rgb(_to_depth(picture, np.dtype(np.uint8))[0])
        lose("CMYK", "it was converted to 8-bit RGB")
    if (dtype := _nearest_dtype(picture, target)) != picture.pixels.dtype:
        before, is_negative = picture.pixels.dtype, bool((picture.pixels < 0).any())
        picture, white = _to_depth(picture, dtype)
        what = {"b": "1-bit", "u": f"{8 * before.itemsize}-bit"}.get(before.kind, before.name)
        outcome = f"0 to {white:g} was mapped to {8 * dtype.itemsize} bits"
        lose(f"{what} samples", outcome + ", and negative values were clipped" * is_negative)
    if target.name in ("HEIC", "AVIF") and dtype == np.uint16 and not picture.native:
        lose("16-bit samples", "they were cut to 10 bits")
    if picture.alpha is not None and "alpha" not in target.holds:
        picture = _flatten(picture, picture.alpha)
        lose("alpha", "the picture was laid on white")
    for field, what in _METADATA.items():
        value = getattr(picture, field)
        too_large = (
            target.name == "JPEG" and field in ("exif", "xmp") and len(value or "") > _LARGEST_JPEG_BLOCK
        )
        if value and (field not in target.holds or too_large):
            cleared: dict[str, Any] = {field: None}
            picture = replace(picture, **cleared)
            lose(f"this much {what}" if too_large else what)
    return picture, losses


def _nearest_dtype(picture: Picture, target: Format) -> np.dtype:
    dtype = picture.pixels.dtype
    if dtype.kind == "b" and target.name != "NPY":
        one_bit = (
            (1 in target.depths or not target.depths) and picture.channels == 1 and picture.alpha is None
        )
        return dtype if one_bit else np.dtype(np.uint8)
    if not target.depths or dtype == np.uint8:
        return dtype
    return np.dtype(np.uint16 if 16 in target.depths else np.uint8)


def _to_depth(picture: Picture, dtype: np.dtype) -> tuple[Picture, float]:
    """Rescale to an unsigned type. Also return the value that was taken for white."""
    pixels, alpha = picture.pixels, picture.alpha
    white = full_scale(pixels.dtype)
    if pixels.dtype not in (bool, np.uint8, np.uint16):
        # These types have no agreed white. Take the usual one that fits, allowing for overshoot at edges.
        peak = float(np.nanmax(pixels))
        white = next((usual for usual in (1.0, 255.0, 65535.0) if peak <= 1.5 * usual), peak)
    top = full_scale(dtype)
    if alpha is not None:
        alpha = cast(alpha * (top / full_scale(alpha.dtype)), dtype)
    return replace(picture, pixels=cast(pixels.astype(np.float32) * (top / white), dtype), alpha=alpha), white


def _to_rgb(picture: Picture) -> Picture:
    from PIL import ImageCms

    from restore.files.formats.pillow import to_image

    inks = to_image(replace(picture, alpha=None))
    try:
        profile = ImageCms.getOpenProfile(BytesIO(picture.icc or b""))
        colours = ImageCms.profileToProfile(inks, profile, ImageCms.createProfile("sRGB"), outputMode="RGB")
    except ImageCms.PyCMSError:  # No usable profile: fall back on ideal inks.
        colours = inks.convert("RGB")
    return replace(picture, pixels=np.array(colours), cmyk=False, icc=None)


def _flatten(picture: Picture, alpha: np.ndarray) -> Picture:
    pixels = picture.pixels
    opacity = (alpha / np.float32(full_scale(alpha.dtype))).reshape(alpha.shape + (1,) * (pixels.ndim - 2))
    white = 0.0 if picture.cmyk else full_scale(pixels.dtype)
    return replace(picture, pixels=cast(pixels * opacity + white * (1 - opacity), pixels.dtype), alpha=None)
