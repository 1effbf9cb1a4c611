"""Make a page's metadata follow its pixels to a larger size."""

import re
import struct
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from restore.files.formats import fits
from restore.files.orientation import exif_entries
from restore.files.picture import Picture

_DENSITIES = (0x011A, 0x011B, 0xA20E, 0xA20F)
"""EXIF's tags of resolution, of the print and of the focal plane."""
_COUNTS = (0x0100, 0x0101, 0xA002, 0xA003)
"""EXIF's tags of the width and the height in pixels."""
_PLACES = (0x9214, 0xA214)
"""EXIF's area and location of the subject."""
_XMP_COUNTS = (
    rb"(?:CroppedArea|FullPano|LargestValidInteriorRect)\w+|Pixel[XY]Dimension|Image(?:Width|Length)"
)
_XMP_COUNTS += rb"|(?:FocalPlane)?[XY]Resolution"
"""Those of a panorama, and XMP's copies of EXIF's."""
_PIXEL_SCALE = 33550
"""GeoTIFF's ModelPixelScaleTag."""
_TIE_POINTS = 33922
"""GeoTIFF's ModelTiepointTag."""
_TRANSFORMATION = 34264
"""GeoTIFF's ModelTransformationTag."""
_GEO_KEYS = 34735
"""GeoTIFF's GeoKeyDirectoryTag."""
_PIXEL_IS_POINT = (1025, 0, 1, 2)


def _exif(exif: bytes | None, scale: int) -> bytes | None:
    """Patched in place, as an orientation is."""
    if not exif:
        return exif
    block, order = bytearray(exif), "<" if exif.startswith(b"II") else ">"
    with suppress(struct.error):
        for tag, at in exif_entries(exif).items():
            kind, count, offset = struct.unpack_from(order + "HII", block, at + 2)
            if tag in _PLACES and kind == 3:
                code, place = f"{order}{count}H", offset if count > 2 else at + 8
                struct.pack_into(
                    code, block, place, *(scale * n for n in struct.unpack_from(code, exif, place))
                )
            if tag in _COUNTS or (tag in _DENSITIES and kind == 5):
                code, place = ("I", offset) if kind == 5 else ("H" if kind == 3 else "I", at + 8)
                # Two tags may point at one value, so it is read from the original.
                struct.pack_into(
                    order + code, block, place, scale * struct.unpack_from(order + code, exif, place)[0]
                )
    return bytes(block)


def _xmp(xmp: bytes, scale: int) -> bytes:
    """Each value is an attribute or an element. Of a fraction, the numerator grows."""
    return re.sub(
        rb"(:(?:%b)\s*(?:=\s*[\"']|>)\s*)(-?\d+)(?![.\d])" % _XMP_COUNTS,
        lambda found: b"%b%d" % (found[1], scale * int(found[2])),
        xmp,
    )


def _numbers(value: Any, kind: str) -> np.ndarray:
    """A tag's value, which tifffile may hand on as its bytes."""
    return np.frombuffer(value, kind) if isinstance(value, bytes) else np.array(value)


def _geography(tags: list[tuple[Any, ...]], order: str, scale: int) -> list[tuple[Any, ...]]:
    """A GeoTIFF counts from the corner of its first pixel, or from that pixel's middle."""
    keys = next((_numbers(tag[3], f"{order}u2").tolist() for tag in tags if tag[0] == _GEO_KEYS), ())
    offset = (
        (scale - 1) / 2 * any(tuple(keys[at : at + 4]) == _PIXEL_IS_POINT for at in range(0, len(keys), 4))
    )
    to_old = np.array([[1, 0, 0, -offset], [0, 1, 0, -offset], [0, 0, scale, 0], [0, 0, 0, scale]]) / scale
    changes = {
        _PIXEL_SCALE: lambda values: values / [scale, scale, 1],
        _TIE_POINTS: lambda values: (
            values.reshape(-1, 6) * [scale, scale, 1, 1, 1, 1] + [offset, offset, 0, 0, 0, 0]
        ),
        _TRANSFORMATION: lambda values: values.reshape(4, 4) @ to_old,
    }

    def changed(code: int, kind: int, count: int, value: Any, *rest: Any) -> tuple[Any, ...]:
        return code, kind, count, tuple(changes[code](_numbers(value, f"{order}f8")).ravel().tolist()), *rest

    return [changed(*tag) if tag[0] in changes else tag for tag in tags]


def _description(text: str, size: tuple[int, ...], scale: int) -> str:
    """OME's and tifffile's statements of the size."""
    text = re.sub(r"""(\sSize[XY]=["'])(\d+)""", lambda found: f"{found[1]}{int(found[2]) * scale}", text)
    text = re.sub(
        r"""(\sPhysicalSize[XY]=["'])([\d.eE+-]+)""",
        lambda found: f"{found[1]}{float(found[2]) / scale}",
        text,
    )
    old, new = (f"{factor * size[0]}, {factor * size[1]}" for factor in (1, scale))
    return re.sub(rf'^({{"shape": \[(?:[\d, ]*, )?){old}\b', rf"\g<1>{new}", text)


def enlarged(page: Picture, scale: int) -> Picture:
    """The page with all but its pixels and its alpha made ready for `scale` times as many each way."""
    native, losses = dict(page.native), page.losses
    if page.format == "FITS":
        native = fits.enlarged(native, scale)
        losses += ("its other extensions were copied at their old size",) * any(native["parts"][1:])
    elif page.format == "TIFF":
        native["resolution"] = native["resolution"] and tuple(scale * dots for dots in native["resolution"])
        native["tags"] = _geography(native["tags"], native["byteorder"], scale)
        native["descriptions"] = [
            _description(text, page.pixels.shape, scale) for text in native["descriptions"]
        ]
        native["levels"] = [tuple(scale * length for length in size) for size in native["levels"]]
    dpi = page.dpi and (scale * page.dpi[0], scale * page.dpi[1])
    exif, xmp = _exif(page.exif, scale), page.xmp and _xmp(page.xmp, scale)
    return replace(page, dpi=dpi, exif=exif, xmp=xmp, native=native, losses=losses)
