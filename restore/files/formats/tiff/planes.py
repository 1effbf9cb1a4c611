"""Find every plane that a TIFF declares. Microscopes often write one header for a whole stack."""

import math
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from tifffile import TiffFile, TiffPage

from restore.errors import InputError
from restore.files.formats.tiff import ome
from restore.files.limits import MAX_PAGES

_METAMORPH_PLANES = 33629
_SHAPE = re.compile(r'"shape": *\[([\d, ]+)\]|^shape=\(([\d, ]+)\)')
_LARGEST_OVERHANG = 1 << 26


@dataclass(frozen=True)
class Plane:
    """The plane that lies `index` planes after a header's own. The first of a stack knows its `count`."""

    page: TiffPage
    index: int = 0
    count: int = 1

    def samples(self) -> np.ndarray:
        """(H, W, C), as stored."""
        page = self.page
        if self.index:
            assert page.dtype is not None
            page.parent.filehandle.seek(page.dataoffsets[0] + self.index * page.nbytes)
            stored = page.parent.filehandle.read_array(page.parent.byteorder + page.dtype.char, page.size)
        else:
            stored = page.asarray()
        separate, _, height, width, interleaved = page.shaped
        return np.moveaxis(stored.reshape(separate, height, width, interleaved), 0, 2).reshape(
            height, width, -1
        )


def open_alone(path: Path | IO[bytes]) -> TiffFile:
    """Open a file, and keep tifffile from following its metadata into others."""
    return TiffFile(path, is_ome=False, is_mmstack=False, is_ndtiff=False)


def find_planes(file: TiffFile) -> list[Plane]:
    """The full-size planes, from the headers alone. Raise if the file holds fewer than it declares."""
    pages = _full_pages(file)
    planes: list[Plane] = []
    at = 0
    while at < len(pages):
        page, left = pages[at], len(pages) - at
        count, is_run = _declared(page, left, is_first=at == 0)
        _check_count(len(planes) + count)
        if is_run or count > left:
            if not _holds_run(page, count, pages):
                raise _missing(count, 1 if is_run else left)
            planes += [Plane(page, index, 1 if index else count) for index in range(count)]
            start = page.dataoffsets[0]
            at += sum(start <= other.dataoffsets[0] < start + count * page.nbytes for other in pages[at:])
        else:
            planes += [Plane(page, 0, count), *map(Plane, pages[at + 1 : at + count])]
            at += count
    if (declared := ome.declared_planes(pages[0].description, file.filename)) > len(planes):
        raise _missing(declared, len(planes))
    return planes


def maker_axes(file: TiffFile, planes: list[Plane]) -> dict[str, object] | None:
    """The shape and axes of a stack that states them in its maker's own tags, which cannot be written."""
    if not (file.is_stk or file.is_lsm or file.is_fluoview or file.is_sis):
        return None
    series, size = file.series[0], planes[0].page.size
    if series.size > len(planes) * size:
        raise _missing(series.size // size, len(planes))
    return {"shape": series.shape, "axes": series.axes} if series.size == len(planes) * size else None


def _full_pages(file: TiffFile) -> list[TiffPage]:
    _check_count(len(file.pages))
    pages = [page.aspage() for page in file.pages]
    if pages and (link := file.pages.next_page_offset):  # tifffile stops quietly at a page it cannot reach.
        file.filehandle.seek(link)
        if struct.unpack(file.tiff.offsetformat, file.filehandle.read(file.tiff.offsetsize))[0]:
            raise ValueError(f"the pages after page {len(pages)} are missing")
    full = [page for page in pages if not page.is_reduced]
    if not full:
        raise ValueError("it has no full-size page")
    for page in full:
        # tifffile would put zeros in the place of missing strips.
        if min(len(page.dataoffsets), len(page.databytecounts)) < math.prod(page.chunked):
            raise ValueError("a page lacks some of its strips or tiles")
        if math.prod(page.chunks) > 4 * page.size + _LARGEST_OVERHANG:
            raise ValueError("its tiles are far larger than its pages")
    return full


def _declared(page: TiffPage, left: int, *, is_first: bool) -> tuple[int, bool]:
    """How many planes start at this header, and whether it says that they have no headers of their own."""
    if ome.is_ome(page.description):
        return 1, False
    if page.is_stk:
        return max(page.tags[_METAMORPH_PLANES].count, 1), False
    if found := _SHAPE.search(page.shaped_description or ""):
        shape = [length for length in map(int, re.findall(r"\d+", found[0])) if length != 1]
        own = [length for length in page.shape if length != 1]
        # Editors crop and convert a picture, and leave its description as it was.
        if shape[len(shape) - len(own) :] == own:
            return max(math.prod(shape) // page.size, 1), '"truncated": true' in found.string
    if is_first and (imagej := page.parent.imagej_metadata):  # ImageJ repeats its description on every page.
        images, channels, slices, frames = (
            int(imagej.get(key, 1)) for key in ("images", "channels", "slices", "frames")
        )
        count = max(images, channels * slices * frames, 1)
        # Some programs count the samples of a colour page as channels.
        is_counted_twice = channels == page.samplesperpixel and count == left * channels
        return (left if is_counted_twice and not _holds_run(page, count, []) else count), False
    return 1, False


def _holds_run(page: TiffPage, count: int, pages: list[TiffPage]) -> bool:
    """Whether there is room for `count` uncompressed planes in a row, with no header among them."""
    start = page.dataoffsets[0]
    end = start + count * page.nbytes
    is_clear = not any(start <= other.offset < end for other in (page, *pages))
    return page.is_final and is_clear and end <= page.parent.filehandle.size


def _check_count(count: int) -> None:
    if count > MAX_PAGES:
        raise InputError(f"its {count} pages are over the limit of {MAX_PAGES}: split the stack")


def _missing(declared: int, found: int) -> InputError:
    return InputError(
        f"it declares {declared} planes, but only {found} can be read: copy it again, "
        "or save it as ordinary pages"
    )
