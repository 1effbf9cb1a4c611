"""Which of a file's pages are solved together, under which options, and the way back to pages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from restore.arrays.result import UNCHANGED, Result
from restore.errors import InputError
from restore.files.formats import FORMATS
from restore.files.masks import masked_pixels, with_pixels
from restore.files.picture import Picture, Stack
from restore.files.stacks import Block, as_block, find_stacks, with_axes, with_guessed_axes
from restore.options import WIDEFIELD, Options, is_for_each_channel, parse_blur
from restore.psf.sampled import Sampled


@dataclass(frozen=True, eq=False)
class Piece:
    """An array to solve for: one page, or a `block` of them."""

    image: np.ndarray
    options: Options
    block: Block | None = None


def _spans_pages(blur: object) -> bool:
    """Whether a blur needs to know how the pages belong together."""
    if isinstance(blur, str):
        return getattr(parse_blur(blur), "name", "") == WIDEFIELD
    return isinstance(blur, Sampled) or is_for_each_channel(blur) or np.ndim(blur) > 2  # type: ignore[arg-type]


def _named(stack: Stack, pages: Sequence[Picture], options: Options) -> Stack:
    stack = replace(stack, spacing=options.spacing or stack.spacing)
    if options.axes:
        return with_axes(stack, options.axes, pages[stack.pages.flat[0]].pixels.ndim == 3)
    stack = with_guessed_axes(stack, "C" if is_for_each_channel(options.blur) and stack.axes == "C" else "Z")
    if stack.axes.count("Q") > 1 and _spans_pages(options.blur):
        raise InputError("its metadata does not say which axis is which: give --axes, such as TZYX")
    spare = iter("QIB")
    return replace(stack, axes="".join(next(spare, "Q") if each == "Q" else each for each in stack.axes))


def pieces(pages: Sequence[Picture], options: Options) -> list[Piece]:
    """Under one flat kernel, or none, each page is a picture of its own, except in FITS.

    A frame of nothing but NaN is no error among others, and is left as it is.
    """
    parts = _pieces(pages, options)
    are_empty = [
        part.image.dtype.kind == "f" and not np.isfinite(np.asarray(part.image)).any() for part in parts
    ]
    if all(are_empty):
        return parts
    return [
        replace(part, image=np.ma.MaskedArray(part.image, True)) if is_empty else part
        for part, is_empty in zip(parts, are_empty, strict=True)
    ]


def _pieces(pages: Sequence[Picture], options: Options) -> list[Piece]:
    kind, has_deep_mask = pages[0].format, len(pages) > 1 and np.ndim(options.mask) > 2
    if kind == "NPY":
        return [Piece(masked_pixels(pages[0]), options)]
    if kind == "FITS":
        options = options.for_measuring()
    elif not (_spans_pages(options.blur) or options.axes or has_deep_mask):
        # A file says where its bands are, so they need no guess.
        bands = replace(options, axes="YXS")
        return [Piece(masked_pixels(page), bands if page.channels > 4 else options) for page in pages]
    blocks = [as_block(pages, _named(stack, pages, options)) for stack in find_stacks(pages)]
    return [
        Piece(each.pixels, replace(options, axes=each.axes, spacing=each.stack.spacing), each)
        for each in blocks
    ]


def paged(parts: Sequence[Piece], images: Sequence[np.ndarray]) -> list[tuple[int, np.ndarray]]:
    """For each page, the piece that it lies in, and its part of that piece's image."""
    found: dict[int, tuple[int, np.ndarray]] = {}
    for index, (piece, image) in enumerate(zip(parts, images, strict=True)):
        planes = {index: image} if piece.block is None else piece.block.planes(image)
        found |= {page: (index, plane) for page, plane in planes.items()}
    return [found[page] for page in range(len(found))]


def results_by_page(parts: Sequence[Piece], results: Sequence[Result]) -> list[Result]:
    """Each page gets the figures of its stack. If one stack has outgrown its type, so do all the pages."""
    planes = paged(parts, [result.image for result in results])
    grown = {
        r.image.dtype for r, piece in zip(results, parts, strict=True) if r.image.dtype != piece.image.dtype
    }
    firsts = {index: page for page, (index, _) in reversed(list(enumerate(planes)))}
    return [
        replace(
            results[index],
            image=plane.astype(np.result_type(*grown), copy=False) if grown else plane,
            repaired=results[index].repaired * (firsts[index] == page),
        )
        for page, (index, plane) in enumerate(planes)
    ]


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
        if result.status == UNCHANGED and result.image.dtype == page.pixels.dtype
        else replace(with_pixels(page, result.image), history=history)
        for page, result in zip(pages, results, strict=True)
    ]
    if pages[0].format == "TIFF" and (options.axes or options.spacing) and (block := parts[0].block):
        return FORMATS["TIFF"].codec.calibrated(restored, block.stack)
    return restored
