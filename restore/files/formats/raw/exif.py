"""The EXIF of a raw file, wherever its maker keeps it."""

import struct
from contextlib import suppress
from fractions import Fraction
from io import BytesIO
from pathlib import Path
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import IFDRational

from restore.files.formats.tiff import exif
from restore.files.quiet import unwarned

_HEAD = 2**20
"""The metadata of every format but TIFF and CRW lies within so many bytes."""
_DAMAGED = (ValueError, TypeError, KeyError, OSError, SyntaxError, struct.error)
_STALE = (Base.MakerNote, Base.ExifImageWidth, Base.ExifImageHeight, 0xA302, IFD.Interop)
"""The maker's notes hold offsets, and the others describe a preview or the mosaic."""
_CR3_BOXES = {b"CMT2": IFD.Exif, b"CMT4": IFD.GPSInfo}
_CRW_CAMERA = 0x080A
"""The tag of the camera's make and model in Canon's CRW."""
_CRW_HEAPS = (0x28, 0x30)
"""The high bytes of its tags that hold further tags."""


def _of_tiff(content: bytes | Path) -> Image.Exif:
    with BytesIO(content) if isinstance(content, bytes) else content.open("rb") as stream:
        start, tags = stream.read(8), Image.Exif()
        tags.load(
            exif.read(stream, int.from_bytes(start[4:], "little" if start[:2] == b"II" else "big")) or b""
        )
    return tags


def _of_cr3(head: bytes) -> Image.Exif:
    """Each directory is a TIFF of its own, in a box."""
    tags = _of_tiff(head.partition(b"CMT1")[2])
    for name, pointer in _CR3_BOXES.items():
        (box := Image.Exif()).load(head.partition(name)[2])
        if len(box):
            tags[pointer] = dict(box)
    return tags


def _of_crw(heap: bytes) -> dict[int, str]:
    """The camera's name. A heap ends in the place of its table, whose entries are values or further heaps."""
    table, found = int.from_bytes(heap[-4:], "little"), dict[int, str]()
    for index in range(int.from_bytes(heap[table : table + 2], "little")):
        tag, size, at = struct.unpack_from("<HII", heap, table + 2 + 10 * index)
        if tag == _CRW_CAMERA:
            found = dict(
                zip((Base.Make, Base.Model), heap[at : at + size].decode("latin-1").split("\0"), strict=False)
            )
        elif tag >> 8 in _CRW_HEAPS and size < len(heap):
            found |= _of_crw(heap[at : at + size])
    return found


def stated_exif(path: Path) -> Image.Exif:
    """What the file holds as EXIF, or else its preview."""
    with path.open("rb") as stream:
        head, tags = stream.read(_HEAD), Image.Exif()
    with suppress(*_DAMAGED), unwarned("PIL"):
        if head[6:14] == b"HEAPCCDR":
            tags.update(_of_crw(path.read_bytes()[int.from_bytes(head[2:6], "little") :]))
        elif head[4:11] == b"ftypcrx":
            tags = _of_cr3(head)
        elif head.startswith(b"\0MRM"):
            tags = _of_tiff(head.partition(b"\0TTW")[2][4:])
        else:
            tags = _of_tiff(path if head[:2] in (b"II", b"MM") else head.partition(b"Exif\0\0")[2])
    return tags


def _fraction(value: float) -> IFDRational | None:
    return IFDRational(Fraction(value).limit_denominator(64_000)) if 0 < value < 1e4 else None


def exif_of(path: Path, raw: Any) -> bytes | None:
    """For the upright picture. LibRaw supplies what it knows of the exposure and the file does not state."""
    tags, shot = stated_exif(path), raw.other
    known = {
        Base.ISOSpeedRatings: min(round(shot.iso_speed), 65535),
        Base.ExposureTime: _fraction(shot.shutter_speed),
        Base.FNumber: _fraction(round(shot.aperture, 1)),
        Base.FocalLength: _fraction(round(shot.focal_length, 1)),
        Base.DateTimeOriginal: shot.timestamp.year > 1970 and f"{shot.timestamp:%Y:%m:%d %H:%M:%S}",
        Base.LensModel: raw.lens.model,
    }
    with suppress(*_DAMAGED), unwarned("PIL"):
        (result := Image.Exif()).update(
            {tag: value for tag, value in tags.items() if tag != Base.Orientation}
        )
        for pointer in IFD.Exif, IFD.GPSInfo:
            own = tags[pointer] if isinstance(tags.get(pointer), dict) else tags.get_ifd(pointer)
            own = {tag: value for tag, value in known.items() if value and pointer == IFD.Exif} | dict(own)
            result.pop(pointer, None)
            if own:
                result[pointer] = {int(tag): value for tag, value in own.items() if tag not in _STALE}
        if shot.artist:
            result.setdefault(Base.Artist, shot.artist)
        return result.tobytes()[6:] if len(result) else None
    return None
