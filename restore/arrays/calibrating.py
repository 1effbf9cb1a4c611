"""Take a camera's dark off an image, and divide it by the flat field."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from restore.arrays.containers import Unpacked
from restore.errors import InputError
from restore.imaging.camera.calibration import Calibration, read_variance
from restore.imaging.camera.tones import Tones
from restore.options import Options

_DEAD = 0.02
"""A pixel that responds by under this share of the usual is missing. Set by hand."""
_NORMALISED = 1.1
"""A flat whose mean is within this factor of 1 has lost its dark already."""


def _frames(given: Any, name: str, source: Unpacked) -> Tensor:
    """(count, C or 1, H, W). As many planes as the image has channels are one for each."""
    try:
        frames = (
            given.detach().cpu() if isinstance(given, Tensor) else torch.from_numpy(np.array(given, float))
        )
    except (TypeError, ValueError):
        raise InputError(f"the {name} is not an array of numbers: pass an array or an image file") from None
    shape, plane, channels = tuple(frames.shape), source.frame[-2:], source.pixels.shape[1]
    if shape[-3:] == (*plane, channels) and frames.ndim in (3, 4):
        frames = frames.movedim(-1, -3)
    elif shape[-2:] != plane or frames.ndim > 4 or (frames.ndim == 4 and shape[1] not in (1, channels)):
        raise InputError(
            f"the {name} has shape {shape}, but the image has {plane[0]} rows and {plane[1]} columns: "
            "give one frame of that size, or a stack of them"
        )
    elif frames.ndim == 2 or (frames.ndim == 3 and shape[0] != channels):
        frames = frames.unsqueeze(-3)
    if not frames.isfinite().any():
        raise InputError(f"the {name} holds no numbers: check it")
    return frames.to(source.pixels.dtype).reshape(-1, *frames.shape[-3:])


def _mean(frames: Tensor) -> tuple[Tensor, Tensor]:
    """The mean of frames, and the frames, both without the cosmic rays that fell on any one of them."""
    if len(frames) < 5:
        return frames.mean(0), frames
    ranked = frames.topk(2, 0).values
    others = (frames.sum(0) - ranked[0]) / (len(frames) - 1)
    spread = (ranked[1] - frames.amin(0)).maximum((ranked[1] - frames.amin(0)).nanmean())
    frames = frames.where((frames < ranked[0]) | (ranked[0] - ranked[1] <= 2 * spread), others)
    return frames.mean(0), frames


def _flat(frames: Tensor, dark: Tensor | float) -> Tensor:
    flat = _mean(frames)[0]
    if not 1 / _NORMALISED < flat.nanmean() < _NORMALISED and (flat - dark).nanmedian() > -flat.nanmedian():
        flat = flat - dark
    is_alive = flat.isfinite() & (flat > _DEAD * flat.flatten(1).nanmedian(1).values.abs()[:, None, None])
    usual = flat.where(is_alive, torch.nan).nanmean((1, 2), keepdim=True)
    if not ((usual > 0).all() and is_alive.float().mean() > 0.6):
        raise InputError("the flat is dark: give a picture of even light")
    return flat / usual


def calibrated(source: Unpacked, options: Options) -> tuple[Unpacked, Calibration, Options]:
    """With maps for each pixel of the batch, and with where the new values saturate."""

    def laid(plane: Tensor) -> Tensor:
        return plane.repeat(1, source.pixels.shape[2] // plane.shape[1], 1)[None]

    pixels, dark, read, flat = source.pixels, source.pixels.new_zeros(1, *source.frame[-2:]), None, None
    if options.dark is not None:
        dark, darks = _mean(_frames(options.dark, "dark", source))
        if len(darks) > 2:  # The mean's own error adds to every frame.
            read = laid(read_variance(darks.nan_to_num(0, 0, 0)) * (1 + 1 / len(darks)))
    values, is_void = pixels - laid(dark), laid(~dark.isfinite())
    if options.flat is not None:
        flat = laid(_flat(_frames(options.flat, "flat", source), dark))
        is_void = is_void | ~(flat.isfinite() & (flat > _DEAD))
        values = values / (flat := flat.masked_fill(is_void, 1))
    ceiling = options.stated.saturation or Tones.of(pixels.flatten(0, 1).nan_to_num(0, 0, 0)).ceiling
    saturated = values[(pixels >= ceiling) & ~is_void & values.isfinite()] if ceiling else values[:0]
    # Few photons pile up at their greatest count too.
    is_clipped = saturated.numel() and (options.stated.saturation or ceiling > 200)  # type: ignore[operator]
    stated = replace(options.stated, saturation=float(saturated.min()) if is_clipped else None)
    source = replace(source, pixels=values.where(~is_void, torch.nan))
    source = source.without(is_void) if is_void.any() else source
    return source, Calibration(None, read, flat), replace(options, stated=stated)
