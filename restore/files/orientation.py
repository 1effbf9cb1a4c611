"""Turn a picture upright, and make its metadata agree."""

import re
import struct
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from restore.files.picture import Picture

_ORIENTATION = 0x0112
"""EXIF's tag Orientation."""
_EXIF_DIRECTORY = 0x8769
"""The tag that points at the directory of the exposure."""
_AXIS_PAIRS = [(0x011A, 0x011B), (0xA002, 0xA003)]  # resolution and pixel count, across and down
_XMP_ORIENTATION = re.compile(rb"(tiff:Orientation(?:=[\"']|>))[2-8]")

_TURNS: dict[int, Callable[[np.ndarray], np.ndarray]] = {
    2: lambda a: a[:, ::-1],
    3: lambda a: a[::-1, ::-1],
    4: lambda a: a[::-1],
    5: lambda a: a.swapaxes(0, 1),
    6: lambda a: a.swapaxes(0, 1)[:, ::-1],
    7: lambda a: a.swapaxes(0, 1)[::-1, ::-1],
    8: lambda a: a.swapaxes(0, 1)[::-1],
}


def turn_upright(picture: Picture) -> Picture:
    """Apply the EXIF orientation to the pixels, and reset it."""
    orientation, exif = reset_orientation(picture.exif)
    if orientation not in _TURNS:
        return picture
    turn = _TURNS[orientation]
    return replace(
        picture,
        pixels=np.ascontiguousarray(turn(picture.pixels)),
        alpha=None if picture.alpha is None else np.ascontiguousarray(turn(picture.alpha)),
        exif=exif,
        xmp=reset_xmp_orientation(picture.xmp),
        dpi=picture.dpi[::-1] if picture.dpi and orientation >= 5 else picture.dpi,
    )


def reset_xmp_orientation(xmp: bytes | None) -> bytes | None:
    """The XMP block of the upright picture."""
    return xmp and _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)


def _directory(exif: bytes | bytearray, pointer: int) -> dict[int, int]:
    """Where each tag's entry lies, in the directory whose offset is stored at `pointer`."""
    order = "<" if exif.startswith(b"II") else ">"
    start = struct.unpack_from(order + "I", exif, pointer)[0]
    places = range(start + 2, start + 2 + 12 * struct.unpack_from(order + "H", exif, start)[0], 12)
    return {struct.unpack_from(order + "H", exif, at)[0]: at for at in places}


def exif_entries(exif: bytes | bytearray) -> dict[int, int]:
    """Where each tag's entry lies, for the first directory and the one of the exposure."""
    entries = _directory(exif, 4)
    return entries | (_directory(exif, entries[_EXIF_DIRECTORY] + 8) if _EXIF_DIRECTORY in entries else {})


def reset_orientation(exif: bytes | None) -> tuple[int, bytes | None]:
    """Return the orientation that an EXIF block states, and the block of the upright picture.

    The bytes are patched where they lie, since writing the block anew would move the camera maker's
    notes, which hold absolute offsets.
    """
    if not exif:
        return 1, exif
    block, order = bytearray(exif), "<" if exif.startswith(b"II") else ">"

    def number(code: str, at: int) -> int:
        return struct.unpack_from(order + code, block, at)[0]

    orientation = 1
    try:
        first = number("I", 4)
        entry = _directory(block, 4)[_ORIENTATION]
        code = "I" if number("H", entry + 2) == 4 else "H"
        orientation = number(code, entry + 8)
        if orientation not in _TURNS:
            return 1, exif
        struct.pack_into(order + code, block, entry + 8, 1)
        # The next directory is the thumbnail, which would now be shown sideways.
        struct.pack_into("I", block, first + 2 + 12 * number("H", first), 0)
        if orientation >= 5:
            entries = exif_entries(block)
            for across, down in _AXIS_PAIRS:
                if across in entries and down in entries:
                    x, y = (slice(entries[tag] + 2, entries[tag] + 12) for tag in (across, down))
                    block[x], block[y] = block[y], block[x]
    except (KeyError, struct.error):
        pass  # No orientation, or a block cut short: viewers, too, use what they can read.
    return orientation, bytes(block)
