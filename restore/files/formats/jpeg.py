"""JPEG, written finely enough that saving adds no visible loss."""

import struct
from pathlib import Path

from PIL.JpegImagePlugin import JpegImageFile

from restore.files.formats import pillow
from restore.files.picture import Picture

QUALITY = 97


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
        attached = ("attached pictures (a preview, depth map or gain map) were left out",)
        return [pillow.to_picture(image, native, attached if "mp" in image.info else ())]


def encode(pages: list[Picture]) -> bytes:
    return pillow.save(pages[0], "JPEG", quality=QUALITY, subsampling="4:4:4", **pages[0].native)
