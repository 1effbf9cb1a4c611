"""Raw camera files, which are only read, through the optional rawpy and so LibRaw.

A page is the upright mosaic, white-balanced and clipped at white, under a plain power in which its noise is
about even. `developed` takes such values, with all three colours, to sRGB.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageCms
from PIL.ExifTags import IFD, Base

from restore.errors import InputError
from restore.files.formats.tiff import exif
from restore.files.picture import Picture, Readout, cast, full_scale

GAMMA = 2.2
_XYZ_OF_SRGB = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
_PERIODS = (2, 6)
"""Those of Bayer's filter and of X-Trans."""
_LINEAR = {
    "use_camera_wb": True,
    "no_auto_bright": True,
    "adjust_maximum_thr": 0,
    "gamma": (1, 1),
    "output_bps": 16,
}
_BY_LIBRAW = "its sensor is neither Bayer nor X-Trans, so LibRaw demosaiced it"


def is_readable() -> bool:
    return find_spec("rawpy") is not None


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import rawpy
    except ImportError as error:
        raise InputError(
            "a raw camera file needs the optional extra restore-deblur[raw]: run `pip install rawpy`"
        ) from error
    try:
        with path.open("rb") as stream, rawpy.imread(stream) as raw:
            yield raw
    except (rawpy.LibRawFileUnsupportedError, rawpy.LibRawIOError):
        raise InputError(
            "LibRaw does not read it as a raw camera file: develop it to a 16-bit TIFF first"
        ) from None


def measure(path: Path) -> list[tuple[int, ...]]:
    with _opened(path) as raw:
        return [(raw.sizes.height, raw.sizes.width)]


def _exif(path: Path) -> bytes | None:
    """That of a file which is laid out as a TIFF, for the upright picture. The maker's notes hold offsets."""
    with suppress(ValueError, TypeError, KeyError, OSError, struct.error), path.open("rb") as stream:
        start = stream.read(8)
        if start[:2] in (b"II", b"MM") and (block := exif.read(stream, _first_directory(start))):
            (tags := Image.Exif()).load(block)
            tags.pop(Base.Orientation, None)
            tags.get_ifd(IFD.Exif).pop(Base.MakerNote, None)
            return tags.tobytes()[6:]
    return None


def _first_directory(start: bytes) -> int:
    return int.from_bytes(start[4:], "little" if start.startswith(b"II") else "big")


def _upright(values: np.ndarray, flip: int) -> np.ndarray:
    """LibRaw's three bits mirror the columns, mirror the rows, and exchange the two."""
    values = values[:: -1 if flip & 2 else 1, :: -1 if flip & 1 else 1]
    return np.ascontiguousarray(values.T if flip & 4 else values)


def _to_srgb(raw: Any) -> np.ndarray:
    """From white-balanced camera colours. Each row sums to 1, so white stays white."""
    if (stated := np.array(raw.color_matrix, float)[:, :3]).any() and not raw.rgb_xyz_matrix.any():
        return stated
    if (camera := raw.rgb_xyz_matrix[:3] @ _XYZ_OF_SRGB).sum(1).all():
        return np.linalg.inv(camera / camera.sum(1, keepdims=True))
    # LibRaw shows its matrix for some cameras only by what it does.
    from rawpy import ColorSpace

    own, srgb = (
        raw.postprocess(half_size=True, output_color=space, **_LINEAR).reshape(-1, 3) / 65535
        for space in (ColorSpace.raw, ColorSpace.sRGB)
    )
    are_unclipped = ((srgb > 0) & (srgb < 1)).all(1)
    return np.eye(3) + np.linalg.lstsq(own[are_unclipped], (srgb - own)[are_unclipped], rcond=1e-6)[0].T


def _pattern(raw: Any) -> str | None:
    if raw.raw_image_visible.ndim != 2 or raw.color_desc != b"RGBG" or raw.sizes.pixel_aspect != 1:
        return None
    if raw.raw_image_visible.shape != (raw.sizes.height, raw.sizes.width) or raw.raw_pattern is None:
        return None
    corner = _upright(raw.raw_colors_visible, raw.sizes.flip)[:48, :48] % 4
    letters = np.array(list("RGBG"))[corner]
    for period in _PERIODS:
        is_periodic = all(np.array_equal(each[period:], each[:-period]) for each in (letters, letters.T))
        if is_periodic and set(letters.flat) == set("RGB"):
            return "".join(letters[:period, :period].flat)
    return None


def _balance(raw: Any) -> np.ndarray:
    """A gain for each of LibRaw's four colours, of which the least is 1."""
    stated = (np.array(each, np.float32) for each in (raw.camera_whitebalance, raw.daylight_whitebalance))
    gains = next((each for each in stated if (each[:3] > 0).all()), np.ones(4, np.float32))
    gains[3] = gains[3] or gains[1]
    return gains / gains.min()


def _coded(light: np.ndarray) -> np.ndarray:
    return np.power(light.clip(0, 1, out=light), np.float32(1 / GAMMA), out=light)


def _demosaiced(raw: Any) -> Picture:
    colours = raw.postprocess(**_LINEAR)
    return Picture(_coded(colours.squeeze() / np.float32(65535)), readout=Readout(to_srgb=np.eye(3)))


def demosaiced(path: Path) -> Picture:
    """The page with all three colours, as LibRaw interpolates them."""
    with _opened(path) as raw:
        return replace(_demosaiced(raw), exif=_exif(path))


def decode(path: Path) -> list[Picture]:
    with _opened(path) as raw:
        if (pattern := _pattern(raw)) is None:
            return [replace(_demosaiced(raw), exif=_exif(path), losses=(_BY_LIBRAW,))]
        colours, black = raw.raw_colors_visible, np.array(raw.black_level_per_channel, np.float32)
        # A sensor may saturate below the greatest number of its converter.
        white = min([raw.white_level, *filter(None, raw.camera_white_level_per_channel or ())])
        light = (raw.raw_image_visible - black[colours]) * (_balance(raw) / (white - black))[colours]
        pixels, readout = (
            _upright(_coded(light), raw.sizes.flip),
            Readout(mosaic=pattern, to_srgb=_to_srgb(raw)),
        )
        return [Picture(pixels, exif=_exif(path), readout=readout)]


def developed(page: Picture, dtype: str | None = None) -> Picture:
    """A raw page whose pixels have all their colours, in sRGB with its profile. By default it has 16 bits."""
    assert page.readout.to_srgb is not None
    kind, matrix = np.dtype(dtype or np.uint16), page.readout.to_srgb.T.astype(np.float32)

    def encoded(values: np.ndarray) -> np.ndarray:
        light = values.clip(0, 1).astype(np.float32) ** GAMMA
        light = (light @ matrix).clip(0, 1) if light.ndim == 3 else light
        curved = np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
        return cast(curved * full_scale(kind), kind)

    # In bands, which stay in the cache.
    pixels = np.concatenate([encoded(page.pixels[top : top + 64]) for top in range(0, len(page.pixels), 64)])
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes() if pixels.ndim == 3 else None
    return Picture(pixels, icc=profile, exif=page.exif, losses=page.losses, history=page.history)
