"""AVIF. libavif codes the pixels, since Pillow cuts them to 8 bits; Pillow reads the metadata."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
from PIL.AvifImagePlugin import AvifImageFile

from restore.files import colour_codes
from restore.files.formats import boxes, pillow
from restore.files.formats.attachments import detached
from restore.files.picture import Picture, split_alpha
from restore.support.depth import cast

QUALITY = 95
"""The encoder's quality, from 0 to 100. Set by hand."""
SPEED = 8
"""The encoder's speed, from 0, the slowest, to 10. Set by hand."""
_KEPT_PROPERTIES = {b"clli", b"mdcv", b"amve"}  # how bright an HDR picture is
_CODES = b"nclx"  # Its primaries and transfer are the picture's, its matrix and range the encoder's.
_DEEP = 0x40
"""The flag high_bitdepth of the av1C box."""
_TWELVE_BITS = 0x20
"""Its flag twelve_bit."""


def measure(path: Path) -> list[tuple[int, int]]:
    with AvifImageFile(path) as image:
        if image.n_frames > 1:
            raise pillow.animation_error()
        return [(image.height, image.width)]


def decode(path: Path) -> list[Picture]:
    content = path.read_bytes()
    with AvifImageFile(path) as image:
        metadata = pillow.metadata(image)
    properties = boxes.primary_properties(content)
    flags = dict(properties)[b"av1C"][2]
    depth = (12 if flags & _TWELVE_BITS else 10) if flags & _DEEP else 8
    samples = imagecodecs.avif_decode(content, 0)
    if depth > 8:
        samples = cast(samples * np.float32(65535 / (2**depth - 1)), samples.dtype)
    pixels, alpha = split_alpha(samples) if samples.shape[2:] in ((2,), (4,)) else (samples, None)
    colours = next((body[4:8] for _, body in properties if body.startswith(_CODES)), None)
    native = {
        "bit_depth": depth,
        "colours": colours,
        "properties": list({kind: body for kind, body in properties if kind in _KEPT_PROPERTIES}.items()),
    }
    native["has_light_levels"] = bool(native["properties"])
    metadata["codes"] = colours and colour_codes.stated(*struct.unpack(">HH", colours))
    found = boxes.attachments(content) + ["the crop"] * (b"clap" in dict(properties))
    return [detached(Picture(pixels, alpha, native=native, **metadata), found)]


def encode(pages: list[Picture]) -> bytes:
    picture = pages[0]
    samples, native, depth = picture.samples(), picture.native, 8
    if samples.dtype == np.uint16:
        depth = max(native.get("bit_depth", 10), 10)
        samples = cast(samples * np.float32((2**depth - 1) / 65535), samples.dtype)
    # Grey and alpha are coded without loss, whatever the quality.
    layout = "yuv444" if picture.channels == 3 else None
    bare = bytes(
        imagecodecs.avif_encode(samples, QUALITY, speed=SPEED, bitspersample=depth, pixelformat=layout)
    )
    properties = list(native.get("properties", ()))
    codes = picture.codes or (None if picture.icc else colour_codes.SRGB)
    colours = native.get("colours") or (codes and struct.pack(">HH", *codes))
    for kind, body in boxes.primary_properties(bare):
        if body.startswith(_CODES) and colours:
            properties.append((kind, _CODES + colours + body[8:]))
    if picture.icc:
        properties.append((b"colr", b"prof" + picture.icc))
    return boxes.with_metadata(bare, properties, picture.exif, picture.xmp)
