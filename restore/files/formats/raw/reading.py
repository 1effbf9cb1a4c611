"""What LibRaw knows of a raw file: its levels, its colours, and which part of the sensor is the picture."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from restore.errors import InputError
from restore.files.formats.raw.developing import levelled, of_sites
from restore.files.formats.raw.exif import exif_of
from restore.files.formats.raw.opcodes import ACTIVE_AREA, CROP_ORIGIN, CROP_SIZE, dng_tags, without_shading
from restore.files.picture import CameraColours, Picture, Readout

XYZ_OF_SRGB = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
_PERIODS = (2, 6)
"""Those of Bayer's filter and of X-Trans."""
_LINEAR = {"no_auto_bright": True, "adjust_maximum_thr": 0, "gamma": (1, 1), "output_bps": 16, "user_flip": 0}
_AS_SHOT: dict[str, Any] = {"use_camera_wb": True}
_UNBALANCED: dict[str, Any] = {"user_wb": [1.0] * 4}
_BY_LIBRAW = "its sensor is neither Bayer nor X-Trans, so LibRaw demosaiced it"
_EARLIEST = 0.7
"""A sensor saturates above this share of its stated white. Set by hand."""
_NEAR = 0.01
"""Saturated samples lie within this share of white from the greatest. Set by hand."""
_PILE = 12
"""The fewest samples that show saturation by piling up there. Set by hand."""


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


def _light(raw: Any, space: str = "raw", **choices: Any) -> np.ndarray:
    """(H, W, C) from black at 0 to white at 1, as the sensor lies."""
    from rawpy import ColorSpace

    return np.asarray(
        raw.postprocess(output_color=ColorSpace[space], **_LINEAR, **choices) / np.float32(65535)
    )


def _sizes(raw: Any, path: Path) -> Any:
    """LibRaw moves a crop to even rows and columns, so a DNG's is taken from its tags."""
    if not {CROP_ORIGIN, CROP_SIZE} <= (tags := dng_tags(path)).keys():
        return raw.sizes
    (left, top), (width, height) = (
        np.rint(np.divide(each[::2], each[1::2]) if len(each) == 4 else each).astype(int)
        for each in (tags[CROP_ORIGIN], tags[CROP_SIZE])
    )
    above, beside, *_ = tags.get(ACTIVE_AREA, (0, 0))
    return raw.sizes._replace(
        crop_top_margin=above + top, crop_left_margin=beside + left, crop_height=height, crop_width=width
    )


def _framed(values: np.ndarray, sizes: Any) -> np.ndarray:
    """The camera's own crop, upright. LibRaw's bits mirror the columns, the rows, and exchange the two."""
    top, left = sizes.crop_top_margin - sizes.top_margin, sizes.crop_left_margin - sizes.left_margin
    if values.shape[:2] == (sizes.height, sizes.width) and sizes.crop_height and sizes.crop_width:
        inside = values[max(top, 0) : top + sizes.crop_height, max(left, 0) : left + sizes.crop_width]
        values = inside if inside.size else values
    values = values[:: -1 if sizes.flip & 2 else 1, :: -1 if sizes.flip & 1 else 1]
    return np.ascontiguousarray(values.swapaxes(0, 1) if sizes.flip & 4 else values)


def _to_srgb(raw: Any, is_dng: bool) -> np.ndarray:
    """From white-balanced camera colours. Each row sums to 1, so white stays white."""
    stated = np.array(raw.color_matrix, float)[:, :3]
    if stated.any() and (is_dng or not raw.rgb_xyz_matrix.any()):
        return stated
    if (camera := raw.rgb_xyz_matrix[:3] @ XYZ_OF_SRGB).sum(1).all():
        return np.linalg.inv(camera / camera.sum(1, keepdims=True))
    # LibRaw shows its matrix for some cameras only by what it does.
    own, srgb = (_light(raw, space, half_size=True, **_AS_SHOT).reshape(-1, 3) for space in ("raw", "sRGB"))
    are_unclipped = ((srgb > 0) & (srgb < 1)).all(1)
    return np.eye(3) + np.linalg.lstsq(own[are_unclipped], (srgb - own)[are_unclipped], rcond=1e-6)[0].T


def _colours(raw: Any, path: Path) -> CameraColours:
    """LibRaw settles the white balance as it develops, also for a file that states none."""
    daylight, to_srgb = np.array(raw.daylight_whitebalance[:3]), _to_srgb(raw, path.suffix.lower() == ".dng")
    _light(raw, half_size=True, **_AS_SHOT)
    gains = np.array(raw.auto_whitebalance[:3])
    return CameraColours(gains / gains.min(), to_srgb, daylight if (daylight > 0).all() else np.ones(3))


def _pattern(letters: np.ndarray) -> str | None:
    for period in _PERIODS:
        is_periodic = all(np.array_equal(each[period:], each[:-period]) for each in (letters, letters.T))
        if is_periodic and set(letters.flat) == set("RGB"):
            return "".join(letters[:period, :period].flat)
    return None


def _filter(raw: Any) -> str | None:
    """From the first visible pixel on. rawpy's own map begins in the margin, where X-Trans fails."""
    sizes = raw.sizes
    if raw.raw_image_visible.shape != (sizes.height, sizes.width) or sizes.pixel_aspect != 1:
        return None
    places = np.ndindex(48, 48)
    colours = [raw.raw_color(sizes.top_margin + row, sizes.left_margin + column) for row, column in places]
    return _pattern(np.array([*raw.color_desc.decode(), "?"]).take(colours, mode="clip").reshape(48, 48))


def _samples(raw: Any, pattern: str, colours: np.ndarray) -> np.ndarray:
    """LibRaw's light for each site, which bilinear interpolation leaves as it is, continued below black."""
    from rawpy import DemosaicAlgorithm

    numbers, side = raw.raw_image_visible.copy(), round(len(pattern) ** 0.5)
    light = _light(raw, demosaic_algorithm=DemosaicAlgorithm.LINEAR, **_UNBALANCED)
    light = np.take_along_axis(light, colours[..., None], 2)[..., 0]
    for row, column in np.ndindex(side, side):
        own, stored = light[row::side, column::side], numbers[row::side, column::side]
        are_within, step = (own > 0) & (own < 1), 1 + own.size // 2**16
        if len(np.unique(known := stored[are_within][::step])) > 1:
            line = np.polynomial.Polynomial.fit(known, own[are_within][::step], 1)
            own[own == 0] = line(stored[own == 0]).clip(max=0)
    return light


def _saturation(light: np.ndarray, colours: np.ndarray) -> float:
    """The level at which samples pile up, which may be short of the white that the file states.

    A bright, even wall is no such pile: it has noise, and another level in each colour.
    """
    if len(bright := light[light > _EARLIEST]) < 2 * _PILE:
        return 1.0
    top = float(np.partition(bright, -_PILE)[-_PILE])  # Hot sites may lie higher.
    is_piled = (light > top - _NEAR) & (light <= top)
    under = np.count_nonzero((bright > top - 2 * _NEAR) & (bright <= top - _NEAR))
    is_shared = np.count_nonzero(np.bincount(colours[is_piled]) > _PILE) > 1 and is_piled.sum() > 4 * under
    is_tied = np.count_nonzero(bright == top) > max(_PILE, is_piled.sum() / 2, under)
    return float(np.quantile(light[is_piled], 0.1)) if is_shared and not is_tied else top if is_tied else 1.0


def _interpolated(raw: Any, path: Path, is_balanced: bool) -> Picture:
    """With LibRaw's own three colours, as the sensor lies."""
    if raw.num_colors != 3:
        colours, light = CameraColours(np.ones(3), np.eye(3), np.ones(3)), _light(raw, "sRGB", **_AS_SHOT)
        return Picture(light[..., 0] if light.shape[2] == 1 else light, readout=Readout(colours=colours))
    colours = _colours(raw, path)
    colours = replace(colours, gains=np.ones(3)) if is_balanced else colours
    return Picture(_light(raw, **_AS_SHOT if is_balanced else _UNBALANCED), readout=Readout(colours=colours))


def demosaiced(path: Path) -> Picture:
    """The levelled page with all three colours, as LibRaw interpolates them."""
    with _opened(path) as raw:
        sizes, page = _sizes(raw, path), _interpolated(raw, path, is_balanced=True)
        return levelled(replace(page, pixels=_framed(page.pixels, sizes), exif=exif_of(path, raw)))


def decode(path: Path) -> list[Picture]:
    with _opened(path) as raw:
        sizes, exif = _sizes(raw, path), exif_of(path, raw)
        if (pattern := _filter(raw)) is None:
            is_mosaic = raw.raw_image_visible.ndim == 2 and raw.num_colors > 1
            page = _interpolated(raw, path, is_balanced=False)
            light, losses = without_shading(page.pixels, None, path)
            losses = (_BY_LIBRAW,) * is_mosaic + losses
            return [replace(page, pixels=_framed(light, sizes), exif=exif, losses=losses)]
        sites = of_sites(np.arange(3, dtype=np.uint8), pattern, (sizes.height, sizes.width))
        light, upright = _samples(raw, pattern, sites), _framed(sites, sizes)
        light, losses = without_shading(light / _saturation(_framed(light, sizes), upright), sites, path)
        readout = Readout(
            mosaic=_pattern(np.array(list("RGB"))[upright[:48, :48]]), colours=_colours(raw, path)
        )
        return [Picture(_framed(light, sizes), exif=exif, losses=losses, readout=readout)]
