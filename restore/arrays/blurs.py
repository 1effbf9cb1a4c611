"""From a blur as the user gave it to the kernels of an image: flat or deep, for all channels or for each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor

from restore.arrays.axes import MOST_COLOURS, Arrangement
from restore.errors import InputError, UsageError
from restore.imaging.blur.estimate import Estimate
from restore.imaging.blur.given import Source, Spacing, cleaned, estimate_of
from restore.imaging.operators import kernels
from restore.imaging.operators.shapes import Kernel
from restore.psf.grid import KernelGrid
from restore.psf.sampled import Sampled
from restore.psf.size import check_psf_size
from restore.psf.specification import MICROSCOPES, Shape, is_for_each_channel, parse_blur

_ROW = "RYX"
"""The axes of an array (1, n, height, width), which is a grid's one row if it can be nothing else."""


def _source(blur: Any) -> Source | None:
    source: Any = parse_blur(blur) if isinstance(blur, str) else blur
    if source is None or isinstance(source, Source):
        return source
    check_psf_size(getattr(source, "shape", ()))
    values = kernels.as_weights(source)
    is_row = values.ndim == 4 and len(values) == 1 < values.shape[1]
    while values.ndim > 2 and len(values) == 1:
        values = values[0]
    if values.ndim == 0 or values.ndim > 4 or not values.size:
        raise InputError(f"the kernel has shape {values.shape}: give a 2-D kernel or a 3-D PSF")
    return Sampled(np.atleast_2d(values), _ROW if is_row else "")


def check_blur(blur: Any) -> None:
    """Refuse what can be no image's blur."""
    for each in blur if is_for_each_channel(blur) else [blur]:
        source = _source(each)
        if isinstance(source, Sampled) and (source.values.ndim == 2 or not np.isfinite(source.values).all()):
            estimate_of(source, None, None)
        elif isinstance(source, KernelGrid):
            cleaned(source, None)


def _channels(shape: tuple[int, ...], axes: str | None, is_tensor: bool) -> int:
    if axes is not None:
        return int(np.prod([n for n, letter in zip(shape, axes, strict=False) if letter in "CS"]))
    return 1 if len(shape) < 3 else shape[-3 if is_tensor else -1]


def _split(source: Sampled, channels: int, may_be_deep: bool) -> list[Source]:
    """One PSF for each channel, if that is what its axes mean."""
    values, axes = source.values, source.axes
    if "S" in axes:
        colours = np.moveaxis(values, axes.index("S"), 0)
        # A kernel that was saved or drawn in colour is still one kernel.
        if len(colours) != channels or (colours == colours[0]).all() or not all(map(np.any, colours)):
            return _split(
                replace(source, values=colours.mean(0), axes=axes.replace("S", "")), channels, may_be_deep
            )
    if named := [at for at, letter in enumerate(axes) if letter in "CS"]:
        axis = named[0]
    elif values.ndim == 2 or (values.ndim == 3 and may_be_deep):
        return [source]
    elif not may_be_deep and (values.ndim == 4 or (axes == _ROW and channels not in values.shape[::2])):
        return [KernelGrid(values if values.ndim == 4 else values[None])]
    else:
        is_last = values.shape[-1] == channels and (len(values) != channels or channels <= MOST_COLOURS)
        axis = -1 if is_last else 0
    if values.shape[axis] != channels:
        raise InputError(
            f"the kernel has shape {values.shape}, but the image has {channels} channel(s) and "
            + (
                "planes: give one 3-D PSF"
                if may_be_deep
                else "no Z among its axes: give the axes, or one 2-D kernel"
            )
            + ", or one for each channel"
        )
    return [replace(source, values=each, axes="") for each in np.moveaxis(values, axis, 0)]


def _is_deep(source: Source) -> bool:
    return isinstance(source, Sampled) and source.values.ndim == 3


def fitted(image: Any, blur: Any, axes: str | None) -> tuple[list[Source], Arrangement | None]:
    """No source for `auto`, else one, or one for each channel; and the arrangement, unless it is the usual.

    Without `axes`, an array of three axes that are no colours is a volume if the blur has depth.
    """
    is_tensor, is_array = isinstance(image, Tensor), isinstance(image, Tensor | np.ndarray)
    if axes is not None and not is_array:
        raise UsageError("axes describe an array or a tensor: leave them out for a PIL image")
    colours = len(image.getbands()) if hasattr(image, "getbands") else 1
    shape = tuple(image.shape) if is_array else (1, 1, 3 if colours > 2 else 1)
    channels = _channels(shape, axes, is_tensor)
    may_be_deep = "Z" in axes if axes else len(shape) == 3 and channels > MOST_COLOURS
    sources: list[Source] = []
    if is_for_each_channel(blur):
        sources = [source for source in map(_source, blur) if source is not None]
        if len(sources) != channels or len(blur) != channels:
            raise InputError(f"there are {len(blur)} blurs for {channels} channel(s): name one for each")
        if any(isinstance(each, KernelGrid) for each in sources):
            raise InputError("a grid of kernels serves all channels: give one, or restore each channel alone")
    elif (source := _source(blur)) is not None:
        sources = _split(source, channels, may_be_deep) if isinstance(source, Sampled) else [source]
    deep = [_is_deep(each) or may_be_deep and getattr(each, "name", "") in MICROSCOPES for each in sources]
    are_deep = all(is_deep or each == Shape("none", ()) for is_deep, each in zip(deep, sources, strict=True))
    if any(deep) and not (are_deep and may_be_deep and (axes or len(sources) == 1)):
        raise InputError("a 3-D PSF needs a Z among the image's axes, and a 3-D PSF for every channel")
    if any(deep):
        return sources, Arrangement(shape, axes or "ZYX", is_volume=True)
    return sources, None if axes is None else Arrangement(shape, axes)


def estimates(sources: Sequence[Source], frame: tuple[int, ...], spacing: Spacing) -> list[Estimate]:
    """The kernels for pictures or volumes of the size `frame`."""
    return [estimate_of(source, frame, spacing) for source in sources]


def known_blur(blur: Any) -> Kernel | KernelGrid | None:
    """The one flat kernel, or the grid, that a specification or an array stands for; None for `auto`."""
    sources, _ = fitted(np.empty((1, 1)), blur, None)
    if sources and isinstance(sources[0], KernelGrid) and len(sources[0].palette) > 1:
        return cleaned(sources[0], None)[0]
    return estimate_of(sources[0], None, None).kernel if sources else None
