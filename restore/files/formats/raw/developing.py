"""From a sensor's light to values in which its noise is about even, and from those to sRGB."""

from dataclasses import replace

import numpy as np
from PIL import ImageCms

from restore.files.picture import Picture, cast, full_scale

GAMMA = 2.2
_PEDESTAL = 4
"""A pedestal is so many times as high as noise reaches below black. The power is nearly straight there."""
_PROFILE_DATE = bytes([7, 208, 0, 1, 0, 1, 0, 0, 0, 0, 0, 0])
"""1 January 2000 in place of the present moment, so that a file gives the same bytes twice."""


def of_sites(values: np.ndarray, pattern: str, shape: tuple[int, ...]) -> np.ndarray:
    """For each site of a mosaic, that of three `values` which belongs to its colour."""
    side = round(len(pattern) ** 0.5)
    tile = values[["RGB".index(letter) for letter in pattern]].reshape(side, side)
    return np.tile(tile, [-(-length // side) for length in shape[:2]])[: shape[0], : shape[1]]


def levelled(page: Picture, is_balanced: bool = True, pedestal: float | None = None) -> Picture:
    """The light over a pedestal, clipped at white, under a plain power.

    Unless it `is_balanced`, it keeps the highlights that the white balance would push past white.
    """
    colours = page.readout.colours
    assert colours is not None
    light = page.pixels
    if is_balanced:
        gains, mosaic = colours.gains.astype(np.float32), page.readout.mosaic
        light = light * (of_sites(gains, mosaic, light.shape) if mosaic else gains if light.ndim == 3 else 1)
        colours = replace(colours, gains=np.ones(3))
    if pedestal is None:
        pedestal = _PEDESTAL * max(-float(np.quantile(light[::5, ::5], 0.01)), 0)
    values = ((light + pedestal) / (1 + pedestal)).clip(0, 1) ** (1 / GAMMA)
    readout = replace(page.readout, colours=replace(colours, pedestal=pedestal))
    return replace(page, pixels=values.astype(np.float32, copy=False), readout=readout)


def light_of(values: np.ndarray, pedestal: float) -> np.ndarray:
    """That of `levelled` values."""
    return np.asarray(values.clip(0, 1).astype(np.float32) ** GAMMA * (1 + pedestal) - pedestal)


def developed(page: Picture, dtype: str | None = None) -> Picture:
    """A levelled page with all its colours, in sRGB with its profile. By default it has 16 bits."""
    colours = page.readout.colours
    assert colours is not None
    kind = np.dtype(dtype or np.uint16)
    gains, matrix = colours.gains.astype(np.float32), colours.to_srgb.T.astype(np.float32)

    def encoded(values: np.ndarray) -> np.ndarray:
        light = light_of(values, colours.pedestal)
        light = (np.minimum(light * gains, 1) @ matrix if light.ndim == 3 else light).clip(0, 1)
        curved = np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
        return cast(curved * full_scale(kind), kind)

    # In bands, which stay in the cache.
    pixels = np.concatenate([encoded(page.pixels[top : top + 64]) for top in range(0, len(page.pixels), 64)])
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    icc = profile[:24] + _PROFILE_DATE + profile[36:] if pixels.ndim == 3 else None
    return Picture(pixels, icc=icc, exif=page.exif, losses=page.losses, history=page.history)
