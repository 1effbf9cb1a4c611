"""What the formats that Pillow codes have in common."""

from io import BytesIO
from typing import Any

import numpy as np
from PIL import Image

from restore.errors import InputError
from restore.files.picture import Picture, split_alpha

EXIF_MARK = b"Exif\0\0"
PALETTE_LOSS = "the palette was expanded to full colour"


def animation_error() -> InputError:
    """The refusal of a file of which only one frame would be kept."""
    return InputError("it is an animation: save its frames as files, or as the pages of a TIFF")


def to_picture(image: Image.Image, native: dict[str, Any], losses: tuple[str, ...] = ()) -> Picture:
    """Decode an open image."""
    stated = metadata(image)
    if image.mode == "P":
        image, losses = image.convert("RGB"), (*losses, PALETTE_LOSS)
    # Pillow's booleans are bytes of 255, which NumPy's arithmetic does not expect.
    samples = np.array(image.convert("L")) > 0 if image.mode == "1" else np.array(image)
    pixels, alpha = split_alpha(samples) if image.mode in ("LA", "RGBA") else (samples, None)
    return Picture(pixels, alpha, cmyk=image.mode == "CMYK", native=native, losses=losses, **stated)


def metadata(image: Image.Image) -> dict[str, Any]:
    """The fields of a picture that need no decoding."""
    info = image.info
    across, down = (float(value) for value in info.get("dpi", (0, 0)))
    return {
        "icc": info.get("icc_profile") or None,
        "exif": info.get("exif", b"").removeprefix(EXIF_MARK) or None,
        "xmp": info.get("xmp") or None,
        "dpi": (across, down) if across > 0 and down > 0 else None,
    }


def to_image(picture: Picture) -> Image.Image:
    """Wrap 1-bit or 8-bit samples for Pillow."""
    samples = picture.samples()
    if picture.cmyk:
        return Image.frombytes("CMYK", samples.shape[1::-1], samples.tobytes())
    return Image.fromarray(samples)


def save(picture: Picture, name: str, **settings: Any) -> bytes:
    """Encode a picture and its metadata in the format that Pillow calls `name`."""
    blocks = {
        "icc_profile": picture.icc,
        "exif": picture.exif and EXIF_MARK + picture.exif,
        "xmp": picture.xmp,
        "dpi": picture.dpi,
    }
    stream = BytesIO()
    to_image(picture).save(stream, name, **{key: value for key, value in blocks.items() if value} | settings)
    return stream.getvalue()
