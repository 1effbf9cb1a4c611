"""The pages of a TIFF into pictures."""

import json
import os
import re
import struct
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO
from urllib.parse import unquote_to_bytes

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT, TiffFile, TiffPage

from restore.errors import InputError
from restore.files.formats.pillow import PALETTE_LOSS
from restore.files.formats.tiff import exif, ome, pyramids
from restore.files.formats.tiff.planes import Plane, find_planes, maker_axes, open_alone
from restore.files.formats.tiff.pyramids import Size, size_of
from restore.files.formats.tiff.samples import (
    COLOUR_CHANNELS,
    DOCUMENT_NAME,
    ICC,
    UNITS_PER_INCH,
    XMP,
    invert,
)
from restore.files.picture import Picture, scale_by_alpha, split_alpha
from restore.files.quiet import unlogged
from restore.support.depth import cast, full_scale

_X_RESOLUTION = 282
"""TIFF's tag XResolution."""
_NO_DATA = 42113
"""The tag GDAL_NODATA."""
# Names and numbers of pages, IPTC, GeoTIFF, GDAL and ImageJ.
_KEPT_TAGS = {269, 285, 297, 33723, 33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113, 50838, 50839}
_SMOOTH = 0.04
_JPEG = {COMPRESSION.JPEG, COMPRESSION.OJPEG}
_ONE_HEADER = re.compile(r', "truncated": true|"truncated": true, ')


def measure(path: Path) -> list[tuple[int, int, int]]:
    with open_alone(path) as file:
        pages = [plane.page for plane in find_planes(file)]
    return [(page.imagelength, page.imagewidth, page.samplesperpixel * page.imagedepth) for page in pages]


def references(path: Path) -> tuple[str, ...]:
    """The files that the metadata names, which may include this one."""
    with open_alone(path) as file:
        return ome.references(file.pages.first.description, path.name)


def document_name(path: Path) -> str:
    """The name of the file that `named_after` has noted, or nothing."""
    with suppress(Exception), unlogged(), open_alone(path) as file:  # A damaged file says nothing.
        return os.fsdecode(unquote_to_bytes(file.pages.first.tags.valueof(DOCUMENT_NAME, "")))
    return ""


def decode(path: Path) -> list[Picture]:
    with path.open("rb") as stream:
        return decode_stream(stream, path.name)


def decode_stream(stream: IO[bytes], name: str) -> list[Picture]:
    stream.seek(0)
    with open_alone(stream) as file:
        planes = find_planes(file)
        levels, is_reduced = _levels(file)
        first, *others = pyramids.gathered(
            [
                _with_exif(_picture(each, levels[each.page.offset]), stream, each.page.offset)
                for each in planes
            ]
        )
        axes = maker_axes(file, planes)
    native, losses = first.native | {"name": name}, ["reduced copies were left out"] * is_reduced
    if axes and PALETTE_LOSS not in first.losses:
        texts = [text for text in native["descriptions"][:1] if not exif.is_layout(text)]
        native |= {"count": len(planes), "descriptions": [*texts, json.dumps(axes)]}
        losses.append("the microscope's own tags, with any calibration, were left out; the axes were kept")
    return [replace(first, native=native, losses=(*first.losses, *losses)), *others]


def _levels(file: TiffFile) -> tuple[dict[int, list[Size]], bool]:
    """The flagged levels of each page's pyramid, by its offset, and whether other reduced copies are left."""
    levels: dict[int, list[Size]] = defaultdict(list)
    whole, is_left = None, False
    for page in (each.aspage() for each in file.pages):
        whole = whole if page.is_reduced else page
        for copy in [page] if page.is_reduced else [each.aspage() for each in page.pages or ()]:
            if (
                whole
                and whole.is_tiled
                and copy.is_tiled
                and pyramids.fits_under(size_of(copy), size_of(whole))
            ):
                levels[whole.offset].append(size_of(copy))
            else:
                is_left = True
    return levels, is_left


def _lookup_table(page: TiffPage, samples: np.ndarray) -> bytes | None:
    """The colours in which a microscope's intensities are shown. An indexed photograph's jump about."""
    first = page.parent.pages.first
    if page.colormap is None or not (first.is_imagej or ome.is_ome(first.description)):
        return None
    table = np.asarray(page.colormap, "<u2")
    if page.photometric != PHOTOMETRIC.PALETTE:
        return table.tobytes()
    jumps = np.abs(np.diff(table[:, : int(samples.max()) + 2].astype(int))).max(0)
    is_smooth = page.bitspersample in (8, 16) and np.median(jumps) <= _SMOOTH * table.max()
    return table.tobytes() if is_smooth else None


def _picture(plane: Plane, levels: list[Size]) -> Picture:
    page = plane.page
    photometric = page.photometric
    if photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG:
        photometric = PHOTOMETRIC.RGB  # The JPEG decoder converts it.
    if (
        photometric not in COLOUR_CHANNELS
        or page.imagedepth > 1
        or page.dtype is None
        or page.dtype.kind == "c"
    ):
        raise InputError(
            "this kind of TIFF is not supported: save it as grey, RGB or CMYK pages of real numbers"
        )
    samples = plane.samples()
    if (table := _lookup_table(page, samples)) and photometric == PHOTOMETRIC.PALETTE:
        photometric = PHOTOMETRIC.MINISBLACK

    losses: tuple[str, ...] = ()
    bits = 8 * samples.itemsize
    if (
        photometric != PHOTOMETRIC.PALETTE
        and samples.dtype.kind == "u"
        and page.bitspersample in range(2, bits)
    ):
        samples = cast(samples * (full_scale(samples.dtype) / (2**page.bitspersample - 1)), samples.dtype)
        losses = (f"{page.bitspersample}-bit samples were widened to {bits} bits",)

    extras = list(page.extrasamples)
    opacity = next((kind for kind in extras if kind != EXTRASAMPLE.UNSPECIFIED), None)
    if opacity is None:
        pixels, alpha = samples[..., 0] if samples.shape[2] == 1 else samples, None
    else:
        pixels, alpha = split_alpha(samples, extras.index(opacity) - len(extras))
    if photometric == PHOTOMETRIC.PALETTE:
        pixels, photometric, losses = _expand_palette(pixels, page), PHOTOMETRIC.RGB, (PALETTE_LOSS,)
    if photometric == PHOTOMETRIC.MINISWHITE:
        pixels = invert(pixels)
    # Integer colours above their alpha cannot have been multiplied by it, whatever the file says.
    premultiplied = opacity == EXTRASAMPLE.ASSOCALPHA and (pixels.dtype.kind == "f" or _within(pixels, alpha))
    if alpha is not None and premultiplied:
        pixels = scale_by_alpha(pixels, alpha, power=-1)

    stated = _X_RESOLUTION in page.tags and min(page.resolution) > 0
    per_inch = UNITS_PER_INCH.get(RESUNIT(page.resolutionunit)) if stated else None
    xmp = page.tags.valueof(XMP)
    return Picture(
        np.ascontiguousarray(pixels),
        alpha,
        cmyk=photometric == PHOTOMETRIC.SEPARATED,
        icc=page.tags.valueof(ICC),
        xmp=xmp.encode() if isinstance(xmp, str) else xmp,
        dpi=(page.resolution[0] * per_inch, page.resolution[1] * per_inch) if per_inch else None,
        native={
            "byteorder": page.parent.byteorder,
            "photometric": photometric,
            "opacity": opacity,
            "premultiplied": premultiplied,
            "planar": page.shaped[0] > 1,
            "compression": page.compression,
            "resolution": page.resolution if stated else None,
            "unit": page.resolutionunit,
            "table": table,
            "tile": page.tile,
            "levels": levels,
            "unflagged": [],
            "count": plane.count,
            "descriptions": [] if plane.index else _descriptions(page, PALETTE_LOSS in losses),
            "tags": [tag.astuple() for tag in page.tags if tag.code in _KEPT_TAGS],
        },
        losses=losses,
        no_data=None if losses or page.photometric == PHOTOMETRIC.MINISWHITE else _no_data(page),
    )


def _no_data(page: TiffPage) -> float | None:
    try:
        return float(str(page.tags.valueof(_NO_DATA)).replace(",", "."))
    except ValueError:
        return None


def _descriptions(page: TiffPage, is_expanded: bool) -> list[str]:
    """As far as they will hold for the output, which has a header for every plane and no palette."""
    # Beside OME's, an ImageJ description counts the planes of a whole set of files.
    texts = [page.description] if ome.is_ome(page.description) else [page.description, page.description1]
    if is_expanded:
        texts = [text for text in texts if text == page.imagej_description or not exif.is_layout(text)]
    return [_ONE_HEADER.sub("", text) if text == page.shaped_description else text for text in texts if text]


def _with_exif(picture: Picture, stream: IO[bytes], offset: int) -> Picture:
    try:
        return replace(picture, exif=exif.read(stream, offset))
    except (ValueError, TypeError, KeyError, struct.error):
        return replace(picture, losses=(*picture.losses, "the EXIF data is damaged, so it was left out"))


def _expand_palette(indices: np.ndarray, page: TiffPage) -> np.ndarray:
    table = np.asarray(page.colormap).T
    if table.max() > 255:  # The standard asks for 16-bit entries; some programs write 8-bit ones.
        table = table >> 8
    return table.astype(np.uint8)[indices.astype(np.uint16)]


def _within(pixels: np.ndarray, alpha: np.ndarray | None) -> bool:
    return bool((np.atleast_3d(pixels).max(axis=2) <= alpha).all())
