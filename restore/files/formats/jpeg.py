"""JPEG, written finely enough that saving adds no visible loss."""

import re
import struct
from pathlib import Path

from PIL.JpegImagePlugin import JpegImageFile

from restore.files.formats import pillow
from restore.files.formats.attachments import detached
from restore.files.picture import Picture
from restore.files.xmp import EXTENSION, GAIN_MAP, OTHER_PICTURES, VIDEO

QUALITY = 97
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
"""A marker that opens a segment or ends the image."""
_END = b"\xff\xd9"
"""The marker EOI, which ends the image."""
_VIDEO = re.compile(rb"\0\0\0.ftyp(mp4|iso|qt  |avc1)", re.DOTALL)
_GAIN_MAP = re.compile(rb"hdr-gain-map|hdrgainmap|iso:ts:21496", re.IGNORECASE)


def measure(path: Path) -> list[tuple[int, int]]:
    with JpegImageFile(path) as image:
        return [(image.height, image.width)]


def decode(path: Path) -> list[Picture]:
    with JpegImageFile(path) as image:
        iptc = [data for marker, data in image.applist if marker == "APP13"]
        native = {
            "comment": image.info.get("comment", b""),
            "extra": b"".join(b"\xff\xed" + struct.pack(">H", len(data) + 2) + data for data in iptc),
        }
        picture, trailer = pillow.to_picture(image, native), _trailer(path.read_bytes())
        has_gain_map = _GAIN_MAP.search(trailer)
        found = {
            VIDEO: _VIDEO.search(trailer),
            GAIN_MAP: has_gain_map,
            OTHER_PICTURES: "mp" in image.info and trailer and not has_gain_map,
            EXTENSION: any(
                data.startswith(b"http://ns.adobe.com/xmp/extension/") for _, data in image.applist
            ),
        }
    unnamed = "the data after the picture" if trailer.strip(b"\0\xff\r\n ") else None
    return [detached(picture, filter(found.get, found), unnamed)]


def encode(pages: list[Picture]) -> bytes:
    return pillow.save(pages[0], "JPEG", quality=QUALITY, subsampling="4:4:4", **pages[0].native)


def _trailer(content: bytes) -> bytes:
    """What follows the main picture. Segments are skipped whole, since a thumbnail has an end of its own."""
    at = 0
    while marker := _MARKER.search(content, at):
        at = marker.end()
        if marker[0] == _END:
            return content[at:]
        at += int.from_bytes(content[at : at + 2])
    return b""
