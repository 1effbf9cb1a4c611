"""How the pages of a file make up stacks: their axes and spacing, from ImageJ, OME, tifffile or FITS."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from restore.errors import InputError
from restore.files.formats import FORMATS
from restore.files.masks import masked_pixels
from restore.files.picture import Picture, Stack


@dataclass(frozen=True, eq=False)
class Block:
    """A stack's pixels in one array. `axes` ends in YX, or in YXS if a page has several samples."""

    pixels: np.ndarray
    axes: str
    stack: Stack

    def planes(self, pixels: np.ndarray) -> dict[int, np.ndarray]:
        """Each page's part of an array that is shaped like this one."""
        return {int(page): pixels[place] for place, page in np.ndenumerate(self.stack.pages)}


def find_stacks(pages: Sequence[Picture]) -> list[Stack]:
    """Every page lies in one of these. Axes of length 1 are left out, and one of unknown meaning is Q."""
    found = FORMATS.get(pages[0].format)
    stacks = found.codec.stacks(pages) if found and "pages" in found.holds else []
    if sorted(int(page) for stack in stacks for page in stack.pages.flat) != list(range(len(pages))):
        stacks = [
            replace(stacks[0] if stacks else Stack(np.zeros(0), ""), pages=np.arange(len(pages)), axes="Q")
        ]
    return [
        replace(
            stack,
            pages=stack.pages.squeeze(),
            axes="".join(letter for letter, n in zip(stack.axes, stack.pages.shape, strict=True) if n > 1),
        )
        for stack in stacks
    ]


def with_axes(stack: Stack, axes: str, has_samples: bool) -> Stack:
    """The stack under the `axes` that a user gave for the whole file."""
    letters, _, last = axes.partition("YX")
    if "YX" in axes and len(last) == has_samples:
        if len(letters) == stack.pages.ndim:
            return replace(stack, axes=letters)
        if len(letters) == 1:
            return replace(stack, pages=stack.pages.ravel(), axes=letters)
        if [letter for letter in letters if letter in stack.axes] == list(stack.axes):
            return stack
    shape = "x".join(map(str, stack.pages.shape)) or "1"
    ending = "YXS" if has_samples else "YX"
    raise InputError(
        f"the axes {axes} do not fit its {shape} page(s): give a letter for each count, then {ending}"
    )


def with_guessed_axes(stack: Stack, unknown: str) -> Stack:
    """Name a lone axis of no stated meaning `unknown`."""
    return replace(stack, axes=unknown) if stack.axes == "Q" else stack


def as_block(pages: Sequence[Picture], stack: Stack, *, masked: bool = True) -> Block:
    """Gather a stack's pages, as a masked array if some of their pixels are missing."""
    planes = [masked_pixels(pages[at]) if masked else pages[at].pixels for at in stack.pages.flat]
    if len({(plane.shape, plane.dtype) for plane in planes}) > 1:
        raise InputError("its pages differ in size or type, so they make no stack: save the stack alone")
    join = np.ma.stack if any(map(np.ma.isMaskedArray, planes)) else np.stack
    pixels = join(planes).reshape(*stack.pages.shape, *planes[0].shape)
    return Block(pixels, stack.axes + "YXS"[: planes[0].ndim], stack)
