"""Whether a file says that its values went through a tone curve."""

from contextlib import suppress
from io import BytesIO

from PIL import ExifTags, Image, ImageCms

from restore.files.picture import Picture

_LINEAR = 8
"""The code of ITU-T H.273 for values in proportion to the light."""
_NEARLY_LINEAR = 0.85
"""A PNG's gAMA is 1 for such values, and 0.45 under a camera's curve."""
_BRIGHT = 170
"""A linear profile's value of 128 is 188 in sRGB, and that of any usual curve under 150."""


def _of_profile(icc: bytes) -> bool | None:
    with suppress(OSError, ImageCms.PyCMSError):  # A profile that cannot be used says nothing.
        profile = ImageCms.ImageCmsProfile(BytesIO(icc))
        grey = Image.new("L" if profile.profile.xcolor_space == "GRAY" else "RGB", (1, 1), "#808080")
        shown = ImageCms.profileToProfile(grey, profile, ImageCms.createProfile("sRGB"), outputMode="RGB")
        return None if shown is None else shown.convert("L").tobytes()[0] < _BRIGHT
    return None


def _has_exposure(exif: bytes) -> bool:
    with suppress(Exception):  # Pillow raises errors of many kinds on a damaged block.
        (tags := Image.Exif()).load(exif)
        return ExifTags.Base.ExposureTime in tags.get_ifd(ExifTags.IFD.Exif)
    return False


def is_curved(page: Picture) -> bool | None:
    """By its colour codes, else its profile, its PNG chunks or a camera's EXIF. None if all are silent."""
    chunks = dict(page.native.get("chunks", ())) if page.format == "PNG" else {}
    if page.codes:
        return page.codes[1] != _LINEAR
    if page.icc and (stated := _of_profile(page.icc)) is not None:
        return stated
    if b"sRGB" in chunks or b"gAMA" in chunks:
        return b"sRGB" in chunks or int.from_bytes(chunks[b"gAMA"]) < _NEARLY_LINEAR * 100_000
    return (page.format != "TIFF" and _has_exposure(page.exif or b"")) or None
