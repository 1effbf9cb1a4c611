"""An image with its options, checked against each other and laid out for solving."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from restore.arrays import blurs
from restore.arrays.axes import Arrangement, doubt_about_bands
from restore.arrays.calibrating import calibrated
from restore.arrays.capacity import check_capacity
from restore.arrays.containers import Unpacked, laid_like, unpack, with_mask
from restore.errors import InputError, UnsuitedError
from restore.imaging.blur.estimate import Estimate
from restore.imaging.camera.calibration import Calibration
from restore.imaging.examining import with_all_colours
from restore.imaging.priors.catalogue import is_in_light
from restore.imaging.recording import Recording
from restore.options import LINEAR_PRIORS, Options
from restore.psf.sampled import TAKEN_FOR_BANDS, could_be_bands


@dataclass(frozen=True)
class Given:
    """An image, its options, and no kernel if that is to be estimated, else one, or one for each channel.

    A mosaic's `source` has its gaps interpolated. `target` packs the result, and has its size and type.
    """

    source: Unpacked
    target: Unpacked
    options: Options
    known: list[Estimate]
    note: str
    calibration: Calibration | None = None
    repaired: tuple[int, ...] = ()
    """The number of broken sites in each picture of a mosaic."""

    @property
    def is_in_light(self) -> bool:
        return is_in_light(self.options.prior, len(self.source.frame) == 3)

    @property
    def is_measurement(self) -> bool:
        """Whether its values count, so that none may be clipped or rounded away."""
        return self.is_in_light or self.options.stated.is_measurement

    def recordings(self) -> list[Recording]:
        """One for each picture of its batch."""
        source, none = self.source, [None] * len(self.source.pixels)
        missing, maps = none if source.missing is None else source.missing, self.calibration
        calibrations = [maps and maps.each(partial(_of_picture, at)) for at in range(len(none))]
        shared = source.frame, source.white, source.precision, self.options, self.known
        rows = zip(source.pixels, missing, calibrations, self.repaired or [0] * len(none), strict=True)
        return [Recording(pixels, *shared, gaps, own, count) for pixels, gaps, own, count in rows]

    def series(self) -> list[list[int]]:
        """The places of the `recordings` that belong together in time. Most stand alone."""
        laid = self.source.arrangement
        return laid.series() if laid else [[at] for at in range(len(self.source.pixels))]


def _of_picture(index: int, maps: Tensor) -> Tensor:
    return maps[index % len(maps)]


def _pil_like_result(image: Any, options: Options) -> Any:
    if options.dtype or (options.mosaic and image.mode != "L"):
        raise UnsuitedError("a PIL image cannot hold that result: pass an array")
    from restore.arrays.pillow import oriented_like

    large = (image.convert("RGB") if options.mosaic else image).resize(
        [options.scale * n for n in image.size]
    )
    if "dpi" in image.info:
        large.info["dpi"] = tuple(options.scale * dots for dots in image.info["dpi"])
    return oriented_like(image, large)


def _target(image: Any, source: Unpacked, options: Options) -> Unpacked:
    """An image of the result's form, unpacked."""
    if not (options.solving.resamples or options.dtype):
        return source
    if not isinstance(image, np.ndarray | Tensor):
        return unpack(_pil_like_result(image, options))
    is_tensor, laid = isinstance(image, Tensor), source.arrangement
    axes = laid.axes if laid else "BCYX"[-image.ndim :] if is_tensor else "YXC"[: image.ndim]
    if options.mosaic and not {"C", "S"} & set(axes):
        is_first = is_tensor and not laid
        image, axes = (image[None], "C" + axes) if is_first else (image[..., None], axes + "S")
    factors = {"Y": options.scale, "X": options.scale} | dict.fromkeys("CS", 3 if options.mosaic else 1)
    for axis, letter in enumerate(axes):
        if (factor := factors.get(letter, 1)) > 1:
            image = image.repeat_interleave(factor, axis) if is_tensor else image.repeat(factor, axis)
    if options.dtype:
        with np.errstate(invalid="ignore", over="ignore"):
            image = image.to(getattr(torch, options.dtype)) if is_tensor else image.astype(options.dtype)
    if isinstance(image, np.ma.MaskedArray):
        image = np.ma.MaskedArray(np.nan_to_num(image.data), image.mask)
    laid = Arrangement(tuple(image.shape), axes, laid.is_volume) if laid else None
    return unpack(image, options.fill, laid)


def _check_dtype(source: Unpacked, options: Options, is_masked: bool) -> None:
    """Missing pixels come back as they went in, unless they are filled or a mask goes with them."""
    values = source.pixels.numpy()
    missing = np.broadcast_to(False if source.missing is None else source.missing.numpy(), values.shape)
    gaps = np.empty(0) if options.fill or is_masked else np.unique(values[missing & ~np.isfinite(values)])
    check_capacity(values[~missing], gaps, str(options.dtype))


def _interpolated(source: Unpacked, options: Options) -> tuple[Unpacked, tuple[int, ...]]:
    """With all colours, and the number of broken sites in each picture."""
    pattern = str(options.mosaic)
    if (channels := source.pixels.shape[1]) != 1:
        raise InputError(f"a mosaic has one channel, not {channels}: leave the mosaic out")
    if min(source.frame) < math.isqrt(len(pattern)):
        raise InputError(
            f"the picture is smaller than one tile of the mosaic {pattern}: leave the mosaic out"
        )
    colours, counts = with_all_colours(source.inpainted(), options)
    pixels = colours if source.missing is None else source.pixels.where(source.missing, colours)
    return replace(source, pixels=pixels), counts


def _with_variance(source: Unpacked, variance: Any) -> tuple[Unpacked, Tensor]:
    """A pixel whose variance is no positive number is missing."""
    laid = laid_like(source, variance, "variance").to(source.pixels).expand_as(source.pixels)
    is_void = ~((laid > 0) & laid.isfinite())
    if is_void.all():
        raise InputError(
            "the variance is nowhere a positive number: give that of each pixel, in its units squared"
        )
    source = source.without(is_void) if is_void.any() else source
    return source, laid.masked_fill(is_void, laid[~is_void].median())


def check(image: Any, options: Options) -> Given:
    """Refuse what does not go together, and lay out the rest."""
    note = ""
    if options.axes is None and getattr(image, "ndim", 0) == 3 and could_be_bands(options.blur, len(image)):
        options, note = replace(options, axes="CYX"), TAKEN_FOR_BANDS
    sources, arrangement = blurs.fitted(image, options.blur, options.axes)
    note = doubt_about_bands(image.shape) if isinstance(image, np.ndarray) and not arrangement else note
    source = unpack(image, options.fill, arrangement)
    if (is_volume := len(source.frame) == 3) or options.asks_for_measuring:
        options = options.for_measuring()
    if is_volume and options.prior not in LINEAR_PRIORS:
        raise UnsuitedError(
            f"that prior knows only flat pictures: for a volume choose from {', '.join(LINEAR_PRIORS)}"
        )
    if is_volume and (options.solving.resamples or options.grain):
        raise UnsuitedError("scale, mosaic and grain are for flat pictures: leave them out for a volume")
    if options.mosaic and len(sources) > 1:
        raise UnsuitedError("a mosaic takes one blur for all its colours: give one")
    source, calibration = source if options.mask is None else with_mask(source, options.mask), None
    if options.is_calibrated:
        source, calibration, options = calibrated(source, options)
    if options.variance is not None:
        source, variance = _with_variance(source, options.variance)
        flat = calibration.flat if calibration else None
        calibration = Calibration(variance if flat is None else variance / flat.square())
    if options.dtype and not options.is_dtype_checked:
        _check_dtype(source, options, isinstance(image, np.ma.MaskedArray))
    repaired: tuple[int, ...] = ()
    if options.mosaic:
        source, repaired = _interpolated(source, options)
    target = _target(image, source, options)
    known = blurs.estimates(sources, target.frame, options.spacing and _finer(options.spacing, options.scale))
    note = "; ".join(filter(None, [options.stated.note, note]))
    return Given(source, target, options, known, note, calibration, repaired=repaired)


def _finer(spacing: tuple[float, ...], scale: int) -> tuple[float, ...]:
    return tuple(size / scale for size in spacing)
