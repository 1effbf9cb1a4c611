"""Write a restored raw file as a linear DNG: all three of the camera's colours, with nothing developed."""

from io import BytesIO
from typing import Any

import numpy as np
import tifffile
from PIL import Image
from PIL.ExifTags import Base

from restore.files.formats.raw.developing import light_of
from restore.files.formats.raw.reading import XYZ_OF_SRGB
from restore.files.formats.tiff import exif
from restore.files.picture import CameraColours, Picture
from restore.support.depth import cast

_WHITE = 65535
"""Black is 0, since darktable ignores any other level in a linear DNG."""
_D65 = 21
"""EXIF's code for the illuminant D65."""
_DENOMINATOR = 100_000
"""That of every rational number that is written. Set by hand."""


def _fractions(values: np.ndarray) -> list[int]:
    return [part for value in values.flat for part in (round(_DENOMINATOR * value), _DENOMINATOR)]


def _colour_tags(colours: CameraColours) -> dict[str, tuple[str, int, Any]]:
    camera_of_xyz = np.linalg.inv(XYZ_OF_SRGB @ colours.to_srgb * colours.daylight / colours.daylight.min())
    return {
        "ColorMatrix1": ("2i", 9, _fractions(camera_of_xyz)),
        "CalibrationIlluminant1": ("H", 1, _D65),
        "AsShotNeutral": ("2I", 3, _fractions(1 / colours.gains)),
    }


def encode(pages: list[Picture]) -> bytes:
    """The page is a levelled one."""
    (page,), stated = pages, Image.Exif()
    colours, count = page.readout.colours, page.channels
    assert colours is not None
    stated.load(page.exif or b"")
    camera = " ".join(str(stated[tag]) for tag in (Base.Make, Base.Model) if tag in stated) or "Unknown"
    tags = {
        "Orientation": ("H", 1, 1),
        "DNGVersion": ("B", 4, bytes([1, 4, 0, 0])),
        "DNGBackwardVersion": ("B", 4, bytes([1, 1, 0, 0])),
        "UniqueCameraModel": ("s", 0, camera.encode("ascii", "replace")),
        "WhiteLevel": ("H", count, (_WHITE,) * count),
    } | (_colour_tags(colours) if count == 3 else {})
    numbers = cast(_WHITE * light_of(page.pixels, colours), np.dtype(np.uint16))
    tifffile.imwrite(
        stream := BytesIO(),
        numbers,
        photometric="rgb" if count == 3 else "minisblack",
        metadata=None,
        software=False,
        extratags=[*exif.page_tags(page.exif), *((name, *tag, True) for name, tag in tags.items())],
    )
    stream.seek(0)
    with tifffile.TiffFile(stream, mode="r+") as file:  # tifffile would write no linear raw of one colour.
        file.pages.first.tags["PhotometricInterpretation"].overwrite(tifffile.PHOTOMETRIC.LINEAR_RAW)
    return exif.attach_directories(stream.getvalue(), [page.exif])
