"""Pictures into the pages of a TIFF."""

import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from typing import Any, Literal
from urllib.parse import quote

import numpy as np
import tifffile
from tifffile import COMPRESSION, DATATYPE, EXTRASAMPLE, FILETYPE, PHOTOMETRIC, PLANARCONFIG, RESUNIT

from restore.files.formats.tiff import exif, ome, pyramids
from restore.files.formats.tiff.samples import (
    COLOUR_CHANNELS,
    DESCRIPTION,
    DOCUMENT_NAME,
    ICC,
    UNITS_PER_INCH,
    XMP,
    invert,
)
from restore.files.picture import Picture, scale_by_alpha

_KEPT_COMPRESSIONS = {COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD}
_COLOUR_MAP = 320
_IMAGE_HISTORY = 37395
_LARGEST_CLASSIC = 2**32 - 2**25
_BARE: dict[str, Any] = {"metadata": None, "software": False}

Tag = tuple[int, int, int, Any]


def encode(pages: list[Picture]) -> bytes:
    """As BigTIFF if an offset may pass 4 GB, which only writing shows for sure: LZW can swell noise."""
    if sum(page.pixels.nbytes for page in pages) < _LARGEST_CLASSIC:
        with suppress(struct.error, ValueError):
            if len(content := _encoded(pages, is_big=False)) < _LARGEST_CLASSIC:
                return content
    return _encoded(pages, is_big=True)


def _encoded(pages: list[Picture], is_big: bool) -> bytes:
    # Pillow writes the EXIF of a BigTIFF in one byte order only.
    order: Literal["<", ">"] = "<" if is_big else pages[0].native.get("byteorder", "<")
    stream = BytesIO()
    with tifffile.TiffWriter(stream, bigtiff=is_big, byteorder=order) as writer:
        for stack in _stacks(pages):
            _write_stack(writer, stack)
    content = stream.getvalue()
    with tifffile.TiffFile(BytesIO(content)) as file:
        if len(file.pages) != len(pages):
            raise ValueError(f"{len(file.pages)} of {len(pages)} pages were written")
    return exif.attach_directories(content, [picture.exif for picture in pages])


def relinked(pages: list[Picture], name: str, renamed: dict[str, str]) -> tuple[list[Picture], list[str]]:
    """The pages for a file called `name`, with metadata that points at no original, and what that loses."""
    native = pages[0].native
    if not ome.is_ome(text := next(iter(native.get("descriptions", ())), "")):
        return pages, []
    if pages[0].pixels.dtype == np.float16:  # OME has no such type.
        pages = [replace(page, pixels=page.pixels.astype(np.float32)) for page in pages]
    text = ome.retyped(text, pages[0].pixels.dtype)
    text = ome.with_history(text, pages[0].history) if pages[0].history else text
    text, losses = ome.relinked(text, native["name"], renamed | {native["name"]: name}, len(pages))
    return [replace(pages[0], native=native | {"descriptions": [text]}), *pages[1:]], list(losses)


def with_history(pages: list[Picture]) -> list[Picture]:
    """With what was done in the tag that TIFF/EP has for it, unless their OME metadata will say so."""
    native, history = pages[0].native, next((page.history for page in pages if page.history), "")
    if not history or any(map(ome.is_ome, native.get("descriptions", ()))):
        return [replace(pages[0], history=history), *pages[1:]]
    tag = _IMAGE_HISTORY, DATATYPE.ASCII, 0, history.encode("ascii", "replace").decode()
    return [replace(pages[0], native=native | {"tags": [*native.get("tags", ()), tag]}), *pages[1:]]


def named_after(page: Picture, name: str) -> Picture:
    """A page whose TIFF will say which file it was made from."""
    tags = [*page.native.get("tags", ()), (DOCUMENT_NAME, DATATYPE.ASCII, 0, quote(os.fsencode(name)))]
    return replace(
        page, format="TIFF", native=(page.native if page.format == "TIFF" else {}) | {"tags": tags}
    )


def _stacks(pages: list[Picture]) -> Iterator[list[Picture]]:
    """The pages that one description covers. If a caller has picked some, it describes them no longer."""
    at = 0
    while at < len(pages):
        native = pages[at].native
        if native.get("pages", len(pages)) != len(pages):
            kept = [text for text in native["descriptions"] if not exif.is_layout(text)]
            stack = [replace(pages[at], native=native | {"descriptions": kept})]
        else:
            stack = pages[at : at + native.get("count", 1)]
        yield stack
        at += len(stack)


def _write_stack(writer: tifffile.TiffWriter, stack: list[Picture]) -> None:
    """ImageJ reads only the first header of an uncompressed stack, and expects no gaps between the planes.

    tifffile writes such a run if the samples fill bytes and the later pages have the same tags, none of which
    the first lacks. Any other stack is compressed, and then ImageJ follows every header.
    """
    arrays, layouts = zip(*map(_layout, stack), strict=True)
    settings = [layout | _resolution(picture) for layout, picture in zip(layouts, stack, strict=True)]
    tags = [_tags(picture) for picture in stack]
    forms = [
        (a.shape, a.dtype, s, p.native.get("table")) for a, s, p in zip(arrays, settings, stack, strict=True)
    ]
    is_plain = len(stack) > 1 and settings[0]["compression"] == COMPRESSION.NONE
    is_alike = all(form == forms[0] for form in forms) and all(each == tags[-1] for each in tags[1:])
    is_plain = is_plain and not settings[0]["tile"]
    is_run = is_plain and is_alike and arrays[0].dtype != bool and all(tag in tags[0] for tag in tags[-1])
    for picture, array, chosen, own in zip(stack, arrays, settings, tags, strict=True):
        if is_plain and not is_run:
            chosen["compression"] = COMPRESSION.ADOBE_DEFLATE
        once = [(*tag, tag not in tags[-1]) for tag in own]
        joins = is_run and own is not tags[0]
        levels = _levels(picture)
        writer.write(
            array,
            contiguous=joins,
            extratags=once,
            subifds=len(levels) or None,
            **_BARE,
            **chosen,
            **_colour_map(picture),
        )
        for level in levels:
            array, layout = _layout(level)
            writer.write(array, subfiletype=FILETYPE.REDUCEDIMAGE, **_BARE, **layout, **_colour_map(level))


def _levels(picture: Picture) -> list[Picture]:
    """The pyramid under a page, each level made from the one above."""
    levels = [picture]
    for size in sorted(picture.native.get("levels", ()), reverse=True):
        if pyramids.fits_under(size, (above := levels[-1]).pixels.shape[:2]):
            alpha = None if above.alpha is None else pyramids.reduced(above.alpha, size)
            levels.append(replace(above, pixels=pyramids.reduced(above.pixels, size), alpha=alpha))
    return levels[1:]


def _layout(picture: Picture) -> tuple[np.ndarray, dict[str, Any]]:
    """The samples of a page, and the arguments that tell tifffile what they mean."""
    native, pixels = picture.native, picture.pixels
    by_colour = {"rgb": PHOTOMETRIC.RGB, "cmyk": PHOTOMETRIC.SEPARATED}
    photometric = native.get("photometric", by_colour.get(picture.colour, PHOTOMETRIC.MINISBLACK))
    extras = [EXTRASAMPLE.UNSPECIFIED] * (picture.channels - COLOUR_CHANNELS[photometric])
    if picture.alpha is not None:
        extras.append(native.get("opacity") or EXTRASAMPLE.UNASSALPHA)
        if native.get("premultiplied"):
            pixels = scale_by_alpha(pixels, picture.alpha, power=1)
    if photometric == PHOTOMETRIC.MINISWHITE:
        pixels = invert(pixels)
    samples, planar = replace(picture, pixels=pixels).samples(), None
    if samples.ndim == 3:
        planar = PLANARCONFIG.SEPARATE if native.get("planar") else PLANARCONFIG.CONTIG
    compression = native.get("compression")
    return np.moveaxis(samples, 2, 0) if planar == PLANARCONFIG.SEPARATE else samples, {
        "photometric": PHOTOMETRIC.PALETTE if _is_palette(picture) else photometric,
        "tile": native["tile"] if native.get("levels") else None,
        "planarconfig": planar,
        "extrasamples": extras or None,
        "compression": compression if compression in _KEPT_COMPRESSIONS else COMPRESSION.ADOBE_DEFLATE,
    }


def _is_palette(picture: Picture) -> bool:
    """Whether its lookup table has an entry for each value. ImageJ gives deeper samples one of 256 too."""
    dtype, table = picture.pixels.dtype, picture.native.get("table") or b""
    return dtype.kind == "u" and picture.alpha is None and len(table) == 6 * 256**dtype.itemsize


def _colour_map(picture: Picture) -> dict[str, Any]:
    return (
        {"colormap": np.frombuffer(picture.native["table"], "<u2").reshape(3, -1)}
        if _is_palette(picture)
        else {}
    )


def _tags(picture: Picture) -> list[Tag]:
    native = picture.native
    tags = {tag[0]: tag[:4] for tag in [*exif.page_tags(picture.exif), *native.get("tags", ())]}
    for code, kind, block in ((XMP, DATATYPE.BYTE, picture.xmp), (ICC, DATATYPE.UNDEFINED, picture.icc)):
        if block:
            tags[code] = (code, kind, len(block), block)
    if native.get("table") and not _is_palette(picture):
        entries = tuple(np.frombuffer(native["table"], "<u2").tolist())
        tags[_COLOUR_MAP] = (_COLOUR_MAP, DATATYPE.SHORT, len(entries), entries)
    if "descriptions" in native:
        tags.pop(DESCRIPTION, None)
    texts = [
        (DESCRIPTION, DATATYPE.ASCII, 0, text.encode()) for text in native.get("descriptions", ()) if text
    ]
    return [*texts, *tags.values()]


def _resolution(picture: Picture) -> dict[str, Any]:
    resolution, unit = picture.native.get("resolution"), picture.native.get("unit", RESUNIT.INCH)
    if picture.dpi:
        unit = unit if unit in UNITS_PER_INCH else RESUNIT.INCH
        resolution = tuple(dots / UNITS_PER_INCH[unit] for dots in picture.dpi)
    return {"resolution": resolution, "resolutionunit": unit if resolution else None}
