"""WebP, written losslessly unless it came from a lossy WebP. Pillow's reader has a size limit of its own."""

import struct
from pathlib import Path

import imagecodecs

from restore.files.formats import pillow
from restore.files.picture import Picture, split_alpha

QUALITY = 97
_SIDE = 0x3FFF


def measure(path: Path) -> list[tuple[int, int]]:
    with path.open("rb") as stream:
        start = stream.read(30)
    if start[12:16] == b"VP8X":
        return [(int.from_bytes(start[27:30], "little") + 1, int.from_bytes(start[24:27], "little") + 1)]
    if start[12:16] == b"VP8L":
        bits = int.from_bytes(start[21:25], "little")
        return [((bits >> 14 & _SIDE) + 1, (bits & _SIDE) + 1)]
    width, height = struct.unpack_from("<HH", start, 26)
    return [(height & _SIDE, width & _SIDE)]


def decode(path: Path) -> list[Picture]:
    content = path.read_bytes()
    chunks = _chunks(content)
    if b"ANMF" in chunks:
        raise pillow.animation_error()
    samples = imagecodecs.webp_decode(content)
    pixels, alpha = split_alpha(samples) if samples.shape[2] == 4 else (samples, None)
    exif = chunks.get(b"EXIF", b"").removeprefix(pillow.EXIF_MARK) or None
    native = {"lossy": b"VP8 " in chunks}
    return [
        Picture(pixels, alpha, icc=chunks.get(b"ICCP"), exif=exif, xmp=chunks.get(b"XMP "), native=native)
    ]


def encode(pages: list[Picture]) -> bytes:
    if pages[0].native.get("lossy"):
        return pillow.save(pages[0], "WEBP", quality=QUALITY, alpha_quality=100, exact=True)
    return pillow.save(pages[0], "WEBP", lossless=True, exact=True)


def _chunks(content: bytes) -> dict[bytes, bytes]:
    chunks, start = {}, 12
    while start + 8 <= len(content):
        kind, length = struct.unpack_from("<4sI", content, start)
        chunks[kind] = content[start + 8 : start + 8 + length]
        start += 8 + length + length % 2
    return chunks
