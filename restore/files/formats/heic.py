"""HEIC from phones, through the optional pillow-heif."""

from io import BytesIO
from pathlib import Path
from types import ModuleType

import numpy as np

from restore.errors import InputError
from restore.files import colour_codes
from restore.files.formats import boxes
from restore.files.formats.attachments import detached
from restore.files.formats.pillow import EXIF_MARK
from restore.files.orientation import reset_orientation, reset_xmp_orientation
from restore.files.picture import Picture, scale_by_alpha, split_alpha

QUALITY = 90
_LIGHT_LEVELS = ("content_light_level", "mastering_display_colour_volume")
_KEPT = ("bit_depth", "nclx_profile", *_LIGHT_LEVELS)
_CODES = ("color_primaries", "transfer_characteristics")


def library() -> ModuleType:
    """Import pillow-heif, or say how to get it."""
    try:
        import pillow_heif
    except ImportError as error:
        raise InputError(
            "HEIC needs the optional extra restore-deblur[heic]: run `pip install pillow-heif`"
        ) from error
    return pillow_heif


def measure(path: Path) -> list[tuple[int, int]]:
    return [library().open_heif(path).size[::-1]]


def decode(path: Path) -> list[Picture]:
    file = library().open_heif(path, convert_hdr_to_8bit=False)
    samples, info = np.array(file), file.info
    pixels, alpha = split_alpha(samples) if file.has_alpha else (samples, None)
    if alpha is not None and file.premultiplied_alpha:
        pixels = scale_by_alpha(pixels, alpha, power=-1)
    # The decoder has turned the pixels already: in this format the EXIF orientation only repeats that turn.
    _, exif = reset_orientation((info.get("exif") or b"").removeprefix(EXIF_MARK) or None)
    nclx = info.get("nclx_profile")
    picture = Picture(
        pixels,
        alpha,
        icc=info.get("icc_profile") or None,
        exif=exif,
        xmp=reset_xmp_orientation(info.get("xmp")),
        native={key: info[key] for key in _KEPT if key in info}
        | {"has_light_levels": any(key in info for key in _LIGHT_LEVELS)},
        codes=colour_codes.stated(*(int(nclx[key]) for key in _CODES)) if nclx else None,
    )
    return [detached(picture, boxes.attachments(path.read_bytes()))]


def encode(pages: list[Picture]) -> bytes:
    picture = pages[0]
    samples = picture.samples()
    mode = ("L" if picture.channels == 1 else "RGB") + ("" if picture.alpha is None else "A")
    metadata = {
        "icc_profile": picture.icc,
        "exif": picture.exif and EXIF_MARK + picture.exif,
        "xmp": picture.xmp,
    }
    kept = {key: picture.native[key] for key in _KEPT if key in picture.native}
    if picture.codes and "nclx_profile" not in kept:
        kept |= dict(zip(_CODES, picture.codes, strict=True)) | {"save_nclx_profile": True}
    stream = BytesIO()
    library().encode(
        mode + (";16" if samples.dtype == np.uint16 else ""),
        samples.shape[1::-1],
        samples.tobytes(),
        stream,
        quality=QUALITY if picture.alpha is None else -1,  # Only the lossless mode leaves alpha as it is.
        **{key: value for key, value in metadata.items() if value},
        **kept,
    )
    return stream.getvalue()
