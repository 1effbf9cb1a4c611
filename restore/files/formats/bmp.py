"""Windows bitmaps."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from restore.files.formats import pillow
from restore.files.picture import Picture

_HEADER = 14
"""Where the bitmap's header starts, in bytes from the start of the file."""
_COLOUR_SPACE = 70
"""Where its field bV5CSType lies, likewise."""
_PROFILE = 126
"""Where its field bV5ProfileData lies, likewise."""
_V4_HEADER = struct.Struct("<IiiHHIIii8x4I4s48x")
"""The layout of BITMAPV4HEADER."""
_BIT_FIELDS = 3
"""The compression BI_BITFIELDS, under which masks say where each channel lies."""
_MASKS = (0xFF_0000, 0xFF00, 0xFF, 0xFF00_0000)  # red, green, blue, alpha
_INCHES_PER_METRE = 1 / 0.0254


def measure(path: Path) -> list[tuple[int, int]]:
    with BmpImageFile(path) as image:
        return [(image.height, image.width)]


def decode(path: Path) -> list[Picture]:
    with BmpImageFile(path) as image:
        return [replace(pillow.to_picture(image, {}), icc=_profile(path))]


def encode(pages: list[Picture]) -> bytes:
    picture = pages[0]
    if picture.alpha is None:
        return pillow.save(picture, "BMP", dpi=picture.dpi or (0, 0))
    # Pillow would write the old header, under which readers ignore the fourth channel.
    colours = [np.atleast_3d(picture.pixels)[..., ::-1]] * (3 // picture.channels)
    rows, (height, width) = np.dstack([*colours, picture.alpha])[::-1].tobytes(), picture.alpha.shape
    dots = [round(each * _INCHES_PER_METRE) for each in picture.dpi or (0, 0)]
    header = _V4_HEADER.pack(
        _V4_HEADER.size, width, height, 1, 32, _BIT_FIELDS, len(rows), *dots, *_MASKS, b"BGRs"
    )
    start = _HEADER + len(header)
    return struct.pack("<2sI4xI", b"BM", start + len(rows), start) + header + rows


def _profile(path: Path) -> bytes | None:
    with path.open("rb") as stream:
        header = stream.read(_PROFILE + 8)
        if header[_HEADER] != 124 or header[_COLOUR_SPACE : _COLOUR_SPACE + 4] != b"DEBM":
            return None
        offset, length = struct.unpack_from("<II", header, _PROFILE)
        stream.seek(_HEADER + offset)
        return stream.read(length) or None
