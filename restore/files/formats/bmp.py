"""Windows bitmaps."""

import struct
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from restore.files.formats import pillow
from restore.files.picture import Picture

_HEADER, _RESOLUTION, _COLOUR_SPACE, _PROFILE = 14, 38, 70, 126  # offsets in the file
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
    colours = [picture.pixels] * (3 // picture.channels)
    content = bytearray(imagecodecs.bmp_encode(np.dstack([*colours, picture.alpha])))
    struct.pack_into(
        "<ii", content, _RESOLUTION, *(round(d * _INCHES_PER_METRE) for d in picture.dpi or (0, 0))
    )
    return bytes(content)


def _profile(path: Path) -> bytes | None:
    with path.open("rb") as stream:
        header = stream.read(_PROFILE + 8)
        if header[_HEADER] != 124 or header[_COLOUR_SPACE : _COLOUR_SPACE + 4] != b"DEBM":
            return None
        offset, length = struct.unpack_from("<II", header, _PROFILE)
        stream.seek(_HEADER + offset)
        return stream.read(length) or None
