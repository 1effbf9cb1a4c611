"""PNG. libpng codes the pixels, since Pillow cuts 16-bit colour to 8 bits; the metadata is in chunks."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs

from restore.files import colour_codes
from restore.files.formats import pillow
from restore.files.picture import Picture, split_alpha

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33
_PIXEL_CHUNKS = {b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND"}
_KEPT_CHUNKS = {b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"pHYs", b"tEXt", b"zTXt", b"iTXt"}
_XMP_KEY = b"XML:com.adobe.xmp\0"
_GREY = 0
"""PNG's colour type for grey without alpha."""
_PALETTE = 3
"""PNG's colour type for indices into a palette."""
_METRES_PER_INCH = 0.0254
_LARGEST_METADATA = 64 << 20


def measure(path: Path) -> list[tuple[int, int]]:
    with path.open("rb") as stream:
        width, height = struct.unpack(">12x4xII", stream.read(24))
    return [(height, width)]


def decode(path: Path) -> list[Picture]:
    chunks = list(_chunks(path.read_bytes()))
    if any(kind == b"acTL" and int.from_bytes(data[:4]) > 1 for kind, data in chunks):
        raise pillow.animation_error()
    depth, colour = chunks[0][1][8:10]
    samples = imagecodecs.png_decode(
        _SIGNATURE + b"".join(_chunk(kind, data) for kind, data in chunks if kind in _PIXEL_CHUNKS)
    )
    pixels, alpha = split_alpha(samples) if samples.shape[2:] in ((2,), (4,)) else (samples, None)
    losses: tuple[str, ...] = ()
    if colour == _PALETTE:
        losses = (pillow.PALETTE_LOSS,)
    elif (colour, depth) == (_GREY, 1) and alpha is None:
        pixels = pixels > 0
    elif depth < 8:
        losses = (f"{depth}-bit samples were widened to 8 bits",)
    return [Picture(pixels, alpha, losses=losses, **_metadata(chunks))]


def encode(pages: list[Picture]) -> bytes:
    picture = pages[0]
    if picture.pixels.dtype == bool:
        bare = pillow.save(replace(picture, icc=None, exif=None, dpi=None), "PNG")
    else:
        # A photograph has no repeats worth a search: runs alone pack it as well, in under half the time.
        strategy, predictor = imagecodecs.PNG.STRATEGY.RLE, imagecodecs.PNG.FILTER.PAETH
        bare = bytes(imagecodecs.png_encode(picture.samples(), level=4, strategy=strategy, filter=predictor))
    chunks = list(picture.native.get("chunks", ()))
    if picture.codes:
        chunks.append((b"cICP", bytes([*picture.codes, 0, picture.native.get("range", 1)])))
    if picture.icc:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc)))
    if picture.exif:
        chunks.append((b"eXIf", picture.exif))
    if picture.xmp:
        chunks.append((b"iTXt", _XMP_KEY + b"\0\0\0\0" + picture.xmp))
    if picture.dpi:
        chunks.append((b"pHYs", struct.pack(">IIB", *(round(d / _METRES_PER_INCH) for d in picture.dpi), 1)))
    return b"".join([bare[:_HEADER_END], *(_chunk(*chunk) for chunk in chunks), bare[_HEADER_END:]])


def _metadata(chunks: list[tuple[bytes, bytes]]) -> dict[str, Any]:
    found: dict[str, Any] = {"native": {"chunks": [], "has_light_levels": False}}
    for kind, data in chunks:
        if kind == b"iCCP":
            found["icc"] = _inflate(data.partition(b"\0")[2][1:])
        elif kind == b"eXIf":
            found["exif"] = data.removeprefix(pillow.EXIF_MARK)
        elif kind == b"iTXt" and data.startswith(_XMP_KEY):
            text = data[len(_XMP_KEY) + 2 :].split(b"\0", 2)[2]
            found["xmp"] = _inflate(text) if data[len(_XMP_KEY)] else text
        elif kind == b"pHYs" and data[8:] == b"\1":
            found["dpi"] = tuple(dots * _METRES_PER_INCH for dots in struct.unpack(">II", data[:8]))
        elif kind == b"cICP" and len(data) == 4 and (codes := colour_codes.stated(*data[:2])):
            found["codes"], found["native"]["range"] = codes, data[3]
        elif kind in _KEPT_CHUNKS:
            found["native"]["chunks"].append((kind, data))
            found["native"]["has_light_levels"] |= kind in (b"mDCV", b"cLLI")
    return found


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    start, kind = len(_SIGNATURE), b""
    while kind != b"IEND":
        end = start + 8 + int.from_bytes(content[start : start + 4])
        if end + 4 > len(content):
            raise ValueError("the file is cut short")
        kind, data = content[start + 4 : start + 8], content[start + 8 : end]
        if zlib.crc32(kind + data) == int.from_bytes(content[end : end + 4]):
            yield kind, data
        elif kind in _PIXEL_CHUNKS:
            raise ValueError("a checksum is wrong")
        start = end + 4


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def _inflate(data: bytes) -> bytes:
    return zlib.decompressobj().decompress(data, _LARGEST_METADATA)
