"""From a sensor's light to values in which its noise is about even, and from those to sRGB."""

from dataclasses import replace

import numpy as np
from PIL import ImageCms

from restore.files.picture import CameraColours, Picture
from restore.support.depth import cast, full_scale

GAMMA = 2.2
_PEDESTAL = 4
"""A pedestal is so many times as high as noise reaches below black. The power is nearly straight there."""
_FEW = 1e-4
"""The share of the samples that may be cut off. Set by hand."""
_HEADROOM = 1.1
"""The factor of room that sharpened highlights get above the rest. Set by hand."""
_PROFILE_DATE = bytes([7, 208, 0, 1, 0, 1, 0, 0, 0, 0, 0, 0])
"""1 January 2000 in place of the present moment, so that a file gives the same bytes twice."""


def of_sites(values: np.ndarray, pattern: str, shape: tuple[int, ...]) -> np.ndarray:
    """For each site of a mosaic, that of three `values` which belongs to its colour."""
    side = round(len(pattern) ** 0.5)
    tile = values[["RGB".index(letter) for letter in pattern]].reshape(side, side)
    return np.tile(tile, [-(-length // side) for length in shape[:2]])[: shape[0], : shape[1]]


def _chosen(page: Picture, keeps_highlights: bool) -> CameraColours:
    """With the gains and the pedestal that suit a page."""
    colours, mosaic = page.readout.colours, page.readout.mosaic
    assert colours is not None
    applied, light = colours.gains, page.pixels
    if keeps_highlights and np.mean(light >= 1) > _FEW:
        applied = np.ones(3)  # Only so do all colours saturate at one level, which the solve must know.
    elif keeps_highlights:
        applied = applied / max(float(np.quantile(_times(light, applied, mosaic), 1 - _FEW)) * _HEADROOM, 1)
    lowest = float(np.quantile(_times(light, applied, mosaic)[::5, ::5], 0.01))
    return replace(colours, applied=applied, pedestal=_PEDESTAL * max(-lowest, 0))


def _times(light: np.ndarray, gains: np.ndarray, mosaic: str | None) -> np.ndarray:
    gains = gains.astype(np.float32)
    return light * (
        of_sites(gains, mosaic, light.shape) if mosaic else gains if light.ndim == 3 else gains[0]
    )


def levelled(page: Picture, keeps_highlights: bool = False, like: Picture | None = None) -> Picture:
    """The white-balanced light over a pedestal, clipped at white, under a plain power.

    If it `keeps_highlights`, white is high enough for all that the sensor recorded. The frames of a burst are
    levelled `like` the first.
    """
    colours = _chosen(page, keeps_highlights) if like is None else like.readout.colours
    assert colours is not None
    light = _times(page.pixels, colours.applied, page.readout.mosaic)
    values = ((light + colours.pedestal) / (1 + colours.pedestal)).clip(0, 1) ** (1 / GAMMA)
    return replace(page, pixels=values, readout=replace(page.readout, colours=colours))


def light_of(values: np.ndarray, colours: CameraColours) -> np.ndarray:
    """The sensor's own light, from `levelled` values with all their colours."""
    light = values.clip(0, 1).astype(np.float32) ** GAMMA * (1 + colours.pedestal) - colours.pedestal
    return _times(light, 1 / colours.applied, None)


def developed(page: Picture, dtype: str | None = None) -> Picture:
    """A levelled page with all its colours, in sRGB with its profile. By default it has 16 bits."""
    colours = page.readout.colours
    assert colours is not None
    kind = np.dtype(dtype or np.uint16)
    gains, matrix = colours.gains.astype(np.float32), colours.to_srgb.T.astype(np.float32)

    def encoded(values: np.ndarray) -> np.ndarray:
        light = light_of(values, colours)
        light = (np.minimum(light * gains, 1) @ matrix if light.ndim == 3 else light).clip(0, 1)
        curved = np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
        return cast(curved * full_scale(kind), kind)

    # In bands, which stay in the cache.
    pixels = np.concatenate([encoded(page.pixels[top : top + 64]) for top in range(0, len(page.pixels), 64)])
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    icc = profile[:24] + _PROFILE_DATE + profile[36:] if pixels.ndim == 3 else None
    return Picture(pixels, icc=icc, exif=page.exif, losses=page.losses, history=page.history)
