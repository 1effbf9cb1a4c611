"""The axes and the spacing that a TIFF's description states."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from tifffile import RESUNIT

from restore.files.formats.tiff import ome
from restore.files.picture import Optics, Picture, Stack

_NANOMETRES = {"nm": 1.0, "nanometer": 1.0, "mm": 1e6, "cm": 1e7, "m": 1e9, "å": 0.1, "pm": 1e-3}
_NANOMETRES |= dict.fromkeys(("um", "µm", "μm", "\\u00b5m", "micron", "microns", "micrometer"), 1e3)
_IMAGEJ = {"T": "frames", "Z": "slices", "C": "channels"}


def _spacing(sizes: Sequence[tuple[object, str]]) -> tuple[float, ...] | None:
    """From a size and a unit along Z, Y and X. Without the first, it is that of a plane."""
    found = []
    for size, unit in sizes:
        try:
            found.append(abs(float(str(size))) * _NANOMETRES[unit.strip().lower()])
        except (ValueError, KeyError):
            found.append(0.0)
    is_known = [0 < each < math.inf for each in found]
    return tuple(found if is_known[0] else found[1:]) if all(is_known[1:]) else None


def _of_imagej(text: str, first: Picture, count: int) -> Stack:
    fields = dict(re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE))
    across, down = (1 / dots for dots in first.native.get("resolution") or (math.inf, math.inf))
    unit = fields.get("unit", "cm" if first.native.get("unit") == RESUNIT.CENTIMETER else "")
    # ImageJ leaves out a spacing of 1. In any unit but the micrometre, that would be no microscope's step.
    step = (
        1
        if "slices" in fields and _NANOMETRES.get(fields.get("zunit", unit).strip().lower()) == 1e3
        else None
    )
    sizes = [
        (fields.get("spacing", step), fields.get("zunit", unit)),
        (down, fields.get("yunit", unit)),
        (across, unit),
    ]
    shape = [int(n) if (n := fields.get(key, "1").strip()).isdigit() else 1 for key in _IMAGEJ.values()]
    # ImageJ saves photographs too.
    is_measured = first.channels == 1 and (count > 1 or _spacing(sizes) or first.pixels.itemsize > 1)
    interval = float(fields["finterval"]) if re.fullmatch(r"\d+\.?\d*", fields.get("finterval", "")) else 0
    seconds = interval * ome.SECONDS.get(fields.get("tunit", ""), 1) or None
    stack = Stack(np.arange(count), "Q", _spacing(sizes), Optics() if is_measured else None, seconds)
    if math.prod(shape) != count:
        return stack
    return replace(stack, pages=stack.pages.reshape(shape), axes="".join(_IMAGEJ))


def _of_tifffile(text: str, pages: range) -> Stack:
    try:
        fields = json.loads(text)
        shape = list(fields["shape"])
        axes = str(fields.get("axes") or "Q" * len(shape))[: len(shape)]
        lead = next(at for at in range(len(shape)) if math.prod(shape[:at]) == len(pages))
        axes = re.sub("[^TZC]", "Q", axes[:lead].replace("S", "C"))
        return Stack(np.array(pages).reshape(shape[: len(axes)]), axes)
    except (ValueError, TypeError, KeyError, StopIteration):
        return Stack(np.array(pages), "Q")


def stacks(pages: Sequence[Picture]) -> list[Stack]:
    """Those that the metadata describes, which may leave pages out."""
    texts = pages[0].native.get("descriptions", ())
    if texts and ome.is_ome(texts[0]):
        images = ome.images(texts[0], pages[0].native.get("name", ""), len(pages))
        found = [Stack(places, axes, _spacing(sizes), *rest) for places, axes, sizes, *rest in images]  # type: ignore[arg-type]
        # A microscope's own file has said more than OME can hold.
        stated = pages[0].native.get("optics", ())
        return [replace(each, optics=own) for each, own in zip(found, stated, strict=False)] or found
    if text := next((text for text in texts if text.startswith("ImageJ=")), None):
        return [_of_imagej(text, pages[0], len(pages))]
    found, at = list[Stack](), 0
    while at < len(pages) and (texts := pages[at].native.get("descriptions")) and '"shape"' in texts[-1]:
        count = pages[at].native.get("count", 1)
        found.append(_of_tifffile(texts[-1], range(at, at + count)))
        at += count
    # Pages that were appended one by one have a description each.
    return [] if len(found) == len(pages) else found


def calibrated(pages: list[Picture], stack: Stack) -> list[Picture]:
    """Pages that say, as ImageJ does, what a user has said of them. Other metadata is never replaced."""
    first, texts = pages[0], [text for page in pages for text in page.native.get("descriptions", ())]
    is_plain = first.channels == 1 and first.alpha is None and first.pixels.dtype in ("u1", "u2", "f4")
    in_order = re.fullmatch("T?Z?C?", stack.axes) and stack.pages.size == len(pages)
    if not (is_plain and in_order and all(text.startswith('{"shape"') for text in texts)):
        return pages
    counts = (f"{_IMAGEJ[letter]}={n}" for letter, n in zip(stack.axes, stack.pages.shape, strict=True))
    lines = ["ImageJ=1.11a", f"images={len(pages)}", *counts, "hyperstack=true"]
    shared: dict[str, object] = {"descriptions": []}
    if stack.spacing:
        *depth, down, across = (size / 1000 for size in stack.spacing)
        lines += ["unit=micron", *(f"spacing={size!r}" for size in depth)]
        pages = [replace(page, dpi=None) for page in pages]
        shared |= {"resolution": (1 / across, 1 / down), "unit": RESUNIT.NONE}
    own = {"descriptions": ["\n".join(lines) + "\n"], "count": len(pages)}
    return [
        replace(page, native=page.native | shared | (own if at == 0 else {})) for at, page in enumerate(pages)
    ]


def in_colour(description: str) -> str:
    """A description of a mosaic's pages, for the same pages in three colours."""
    if ome.is_ome(description):
        return ome.in_colour(description)
    description = re.sub(r'^({"shape": \[[\d, ]*)\]', r"\1, 3]", description)
    return re.sub(r'^({"shape".*"axes": "\w*YX)"', r'\1S"', description)
