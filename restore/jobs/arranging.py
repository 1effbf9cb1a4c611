"""Which of a file's pages are solved together, under which options, and the way back to pages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from restore.arrays.capacity import check_capacity, sample_of
from restore.arrays.containers import without_hidden_colours
from restore.arrays.opacity import enlarged_opacity
from restore.arrays.result import UNCHANGED, Result
from restore.errors import InputError, UnsuitedError
from restore.files.enlarging import enlarged
from restore.files.formats import FORMATS, RAW
from restore.files.formats.fits_cards import without_mosaic
from restore.files.masks import masked_pixels, with_pixels
from restore.files.picture import Picture, Stack
from restore.files.stacks import Block, as_block, find_stacks, with_axes, with_guessed_axes
from restore.files.tone_curves import is_curved
from restore.jobs.optics import with_optics
from restore.options import Options, Stated
from restore.psf.sampled import TAKEN_FOR_BANDS, Sampled, could_be_bands
from restore.psf.specification import MICROSCOPES, is_for_each_channel, parse_blur
from restore.support.depth import cast, full_scale

_WHITE_IS_ZERO = 0
"""TIFF's photometric interpretation. Taking it from tifffile would load that for any file."""
_NO_DATA = 42113
"""The number of GDAL's tag for the value of missing pixels."""
_TENT = np.outer([1, 2, 1], [1, 2, 1]) / 16
_OF_GREY = ("photometric", "table")
"""What a TIFF says of a mosaic that does not hold for its colours."""


@dataclass(frozen=True, eq=False)
class Piece:
    """An array to solve for: one page, or a `block` of them."""

    image: np.ndarray
    options: Options
    block: Block | None = None


def _spans_pages(blur: object) -> bool:
    """Whether a blur needs to know how the pages belong together."""
    if isinstance(blur, str):
        return getattr(parse_blur(blur), "name", "") in MICROSCOPES
    return isinstance(blur, Sampled) or is_for_each_channel(blur) or np.ndim(blur) > 2  # type: ignore[arg-type]


def _may_be_bands(stack: Stack, options: Options) -> bool:
    return stack.axes == "Q" and not options.axes and could_be_bands(options.blur, stack.pages.size)


def _named(stack: Stack, pages: Sequence[Picture], options: Options) -> Stack:
    stack = replace(stack, spacing=options.spacing or stack.spacing)
    if options.axes:
        return with_axes(stack, options.axes, pages[stack.pages.flat[0]].pixels.ndim == 3)
    stack = with_guessed_axes(stack, "C" if _may_be_bands(stack, options) else "Z")
    if stack.axes.count("Q") > 1 and _spans_pages(options.blur):
        raise InputError("its metadata does not say which axis is which: give --axes, such as TZYX")
    spare = iter("QIB")
    return replace(stack, axes="".join(next(spare, "Q") if each == "Q" else each for each in stack.axes))


def pieces(pages: Sequence[Picture], options: Options) -> list[Piece]:
    """Under one flat kernel, or none, each page is a picture of its own, except in a measurement.

    A frame of nothing but NaN is no error among others, and is left as it is.
    """
    if options.dtype and pages[0].readout.colours is None:
        _check_dtype(pages, options)
        options = replace(options, is_dtype_checked=True)
    parts = _pieces(pages if options.scale == 1 else [_visible(page) for page in pages], options)
    if all(is_empty(part.image) for part in parts):
        return parts
    return [
        replace(part, image=np.ma.MaskedArray(part.image, True)) if is_empty(part.image) else part
        for part in parts
    ]


def is_empty(image: np.ndarray) -> bool:
    return image.dtype.kind == "f" and not np.isfinite(np.asarray(image)).any()


def _check_dtype(pages: Sequence[Picture], options: Options) -> None:
    """On the whole file, since one page may be dark. A large one is sampled, with its extremes."""
    samples, gaps = [], []
    for page in pages:
        values, own = sample_of(np.ma.compressed(masked_pixels(page)))
        is_marked = page.no_data is not None and not (page.format == "FITS" and "float" in str(options.dtype))
        samples.append(values)
        gaps += [] if options.fill else [*own, *[page.no_data] * is_marked]
    check_capacity(np.concatenate(samples), np.array(gaps, float), str(options.dtype))


def _visible(page: Picture) -> Picture:
    """To be enlarged, for which its alpha marks no gaps."""
    return (
        page
        if page.alpha is None
        else replace(page, pixels=without_hidden_colours(page.pixels, page.alpha), alpha=None)
    )


def _gathered(planes: list[np.ndarray | None], shape: tuple[int, ...]) -> np.ndarray | None:
    given = [plane for plane in planes if plane is not None]
    return np.reshape(given, shape) if len(given) == len(planes) else None


def _of_block(pages: Sequence[Picture], stack: Stack, options: Options) -> Piece:
    """With all that the file says of it. What the user has said comes first."""
    doubt, stack = TAKEN_FOR_BANDS * _may_be_bands(stack, options), _named(stack, pages, options)
    block = as_block(pages, stack)
    readouts, shape = [pages[at].readout for at in stack.pages.flat], block.pixels.shape
    mask, flagged = options.mask, _gathered([each.flagged for each in readouts], shape)
    if flagged is not None and (mask is None or np.shape(mask) in (shape, shape[-2:])):
        mask = flagged if mask is None else flagged | (np.asarray(mask) != 0)
    variance = options.variance
    if variance is None and options.noise is None and options.noise_model == "auto":
        variance = _gathered([each.variance for each in readouts], shape)
    (blur, note), is_sky = with_optics(options, stack), pages[0].format == "FITS"
    is_measured = is_sky or stack.optics is not None
    stated = Stated(readouts[0].saturation, is_sky, is_measurement=is_measured, note=doubt or note)
    options = replace(
        options,
        blur=blur,
        axes=block.axes,
        spacing=stack.spacing,
        mask=mask,
        variance=variance,
        mosaic=options.mosaic or readouts[0].mosaic,
        stated=stated,
        is_blur_open=options.is_blur_open and is_measured,
    )
    return Piece(block.pixels, options, block)


def _of_raw(page: Picture, options: Options) -> Piece:
    """Its own tone curve and mosaic hold, whatever the options say of a folder's other files."""
    if options.is_calibrated:
        raise UnsuitedError("a raw file takes no dark or flat: convert it and them to FITS or TIFF first")
    stated, gamma = Stated(is_raw=True), RAW.codec.GAMMA
    options = replace(options, mosaic=page.readout.mosaic, gamma=gamma, dtype=None, stated=stated)
    return Piece(page.pixels, replace(options, noise_model="gaussian", is_blur_open=False))


@lru_cache(3)
def _with_curve(options: Options, stated: bool | None) -> Options:
    """Files that say the same get the same object, and so can share a batch."""
    return replace(options, stated=Stated(is_curved=stated), is_blur_open=False)


def _pieces(pages: Sequence[Picture], options: Options) -> list[Piece]:
    kind = pages[0].format
    has_deep_maps = len(pages) > 1 and max(np.ndim(options.mask), np.ndim(options.variance)) > 2
    if pages[0].readout.colours is not None:
        return [_of_raw(pages[0], options)]
    if kind == "NPY":
        return [Piece(masked_pixels(pages[0]), _with_curve(options, None))]
    stacks = find_stacks(pages)
    if not (
        kind == "FITS" or stacks[0].optics or _spans_pages(options.blur) or options.axes or has_deep_maps
    ):
        # A file says where its bands are, so they need no guess.
        options = _with_curve(options, is_curved(pages[0]))
        bands = replace(options, axes="YXS")
        return [Piece(masked_pixels(page), bands if page.channels > 4 else options) for page in pages]
    return [_of_block(pages, stack, options) for stack in stacks]


def paged(parts: Sequence[Piece], images: Sequence[np.ndarray]) -> list[tuple[int, np.ndarray]]:
    """For each page, the piece that it lies in, and its part of that piece's image."""
    found: dict[int, tuple[int, np.ndarray]] = {}
    for index, (piece, image) in enumerate(zip(parts, images, strict=True)):
        planes = {index: image} if piece.block is None else piece.block.planes(image)
        found |= {page: (index, plane) for page, plane in planes.items()}
    return [found[page] for page in range(len(found))]


def _by_page(parts: Sequence[Piece], results: Sequence[Result], name: str) -> list[Any]:
    """Each page's part of the results' residual or draws, or None."""
    maps = [getattr(result, name) for result in results]
    if any(each is None for each in maps):
        return [None] * len(paged(parts, [piece.image for piece in parts]))
    if name == "residual":
        return [plane for _, plane in paged(parts, maps)]
    each = ([plane for _, plane in paged(parts, draw)] for draw in zip(*maps, strict=True))
    return [np.stack(planes) for planes in zip(*each, strict=True)]


def results_by_page(parts: Sequence[Piece], results: Sequence[Result]) -> list[Result]:
    """Each page gets the figures of its stack. If one stack has outgrown its type, so do all the pages."""
    planes = paged(parts, [result.image for result in results])
    grown = {
        r.image.dtype for r, piece in zip(results, parts, strict=True) if r.image.dtype != piece.image.dtype
    }
    maps = {name: _by_page(parts, results, name) for name in ("residual", "draws")}
    firsts = {index: page for page, (index, _) in reversed(list(enumerate(planes)))}
    return [
        replace(
            results[index],
            image=plane.astype(np.result_type(*grown), copy=False) if grown else plane,
            repaired=results[index].repaired * (firsts[index] == page),
            residual=maps["residual"][page],
            draws=maps["draws"][page],
        )
        for page, (index, plane) in enumerate(planes)
    ]


def _remosaiced(sharp: np.ndarray, pattern: str) -> np.ndarray:
    """Each site gathers its colour as far as the next such site, or a star between them would be lost."""
    from scipy import ndimage

    known = np.isfinite(values := np.asarray(sharp, np.float64))
    total, weight = (
        ndimage.convolve(each, _TENT[..., None], mode="mirror")
        for each in (np.where(known, values, 0), 1.0 * known)
    )
    colours = cast(np.where(known, total / weight.clip(1e-9), values), sharp.dtype)
    colours = np.ma.MaskedArray(colours, sharp.mask) if np.ma.isMA(sharp) else colours  # type: ignore[attr-defined]
    samples, side = colours[..., 0].copy(), math.isqrt(len(pattern))
    for at, letter in enumerate(pattern):
        sites = np.s_[at // side :: side, at % side :: side]
        samples[sites] = colours[..., "RGB".index(letter)][sites]
    return samples


def _retyped(page: Picture, options: Options) -> Picture:
    """Without what a TIFF says of its old type: that white is zero, and the mark of gaps that are filled."""
    if page.format == "TIFF" and page.native.get("photometric") == _WHITE_IS_ZERO:
        page = replace(
            page, native={key: value for key, value in page.native.items() if key != "photometric"}
        )
    if options.fill and options.dtype and page.no_data is not None:
        tags = [tag for tag in page.native.get("tags", ()) if tag[0] != _NO_DATA]
        page = replace(page, no_data=None, native=page.native | {"tags": tags})
    return page


def with_result(page: Picture, image: np.ndarray, options: Options) -> Picture:
    """A frame that says it is a mosaic stays one, for the program that stacks it, unless the user asks."""
    if (pattern := page.readout.mosaic) and page.format == "FITS":
        if options.solving.resamples:
            page = replace(page, native=page.native | {"header": without_mosaic(page.native["header"])})
        else:
            image = _remosaiced(image, pattern)
    elif options.mosaic:
        native = {key: value for key, value in page.native.items() if key not in _OF_GREY}
        if "descriptions" in native:
            native["descriptions"] = [
                FORMATS["TIFF"].codec.in_colour(text) for text in native["descriptions"]
            ]
        page = replace(page, icc=None, native=native)
    if options.scale > 1:
        alpha = None if page.alpha is None else enlarged_opacity(page.alpha, options)
        page = replace(enlarged(page, options.scale), alpha=alpha)
    if image.dtype != page.pixels.dtype:
        page = _retyped(page, options)
    if page.alpha is not None and options.dtype:
        opacity = page.alpha * (full_scale(image.dtype) / full_scale(page.alpha.dtype))
        page = replace(page, alpha=cast(opacity, image.dtype))
    return with_pixels(page, image)


def as_shown(page: Picture, options: Options) -> Picture:
    """A raw file's restored page is developed."""
    return page if page.readout.colours is None else RAW.codec.developed(page, options.dtype)


def is_as_it_was(result: Result, page: Picture, options: Options) -> bool:
    return (
        result.status == UNCHANGED and result.image.dtype == page.pixels.dtype and not options.is_calibrated
    )


def deviations(page: Picture, draws: np.ndarray, options: Options) -> np.ndarray:
    """Those of a page's pixels as its file will hold them."""
    if page.readout.mosaic:
        draws = np.stack([as_shown(with_result(page, each, options), options).pixels for each in draws])
    return np.asarray(np.asarray(draws).std(0, ddof=1, dtype=np.float64), np.float32)


def restored_pages(
    pages: Sequence[Picture],
    parts: Sequence[Piece],
    results: Sequence[Result],
    options: Options,
    history: str,
) -> list[Picture]:
    """The pages with their `results`, and with the axes and spacing of the `options` if they had none."""
    restored = [
        page
        if is_as_it_was(result, page, options) and page.format != RAW.name
        else replace(with_result(page, result.image, options), history=history)
        for page, result in zip(pages, results, strict=True)
    ]
    if pages[0].format == "TIFF" and (options.axes or options.spacing) and (block := parts[0].block):
        spacing = block.stack.spacing and tuple(size / options.scale for size in block.stack.spacing)
        restored = FORMATS["TIFF"].codec.calibrated(restored, replace(block.stack, spacing=spacing))
    if pages[0].format == "TIFF" and results[0].residual is not None:
        return FORMATS["TIFF"].codec.with_history(restored)
    return restored
