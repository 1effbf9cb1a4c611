"""WebP, written losslessly unless it came from a lossy WebP."""

import struct
from pathlib import Path

from PIL.WebPImagePlugin import WebPImageFile

from restore.files.formats import pillow
from restore.files.picture import Picture

QUALITY = 97


def measure(path: Path) -> list[tuple[int, int]]:
    with WebPImageFile(path) as image:
        return [(image.height, image.width)]


def decode(path: Path) -> list[Picture]:
    with WebPImageFile(path) as image:
        if image.is_animated:
            raise pillow.animation_error()
        return [pillow.to_picture(image, {"lossy": _is_lossy(path)})]


def encode(pages: list[Picture]) -> bytes:
    if pages[0].native.get("lossy"):
        return pillow.save(pages[0], "WEBP", quality=QUALITY, alpha_quality=100, exact=True)
    return pillow.save(pages[0], "WEBP", lossless=True, exact=True)


def _is_lossy(path: Path) -> bool:
    with path.open("rb") as stream:
        stream.seek(12)
        while len(header := stream.read(8)) == 8:
            kind, length = struct.unpack("<4sI", header)
            if kind == b"VP8 ":
                return True
            stream.seek(length + length % 2, 1)
    return False
