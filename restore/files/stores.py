"""Write pages as an OME-Zarr."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from restore.errors import InputError
from restore.files.atomic import publishing
from restore.files.conversion import fit
from restore.files.formats import ZARR
from restore.files.formats.microscopes.zarr import AXIS_TYPES, library
from restore.files.picture import Optics, Picture, Stack
from restore.files.stacks import as_block, find_stacks, with_guessed_axes

_CHUNK = {"T": 1, "C": 1, "Z": 32, "Y": 256, "X": 256}


def _write_image(group: Any, pixels: np.ndarray, axes: str, stack: Stack) -> None:
    order = [letter for letter in AXIS_TYPES if letter in axes]
    pixels, sizes = pixels.transpose([axes.index(letter) for letter in order]), (stack.spacing or ())[::-1]
    steps = {axis: (size / 1000, "micrometer") for axis, size in zip("XYZ", sizes, strict=False)}
    steps |= {"T": (stack.interval, "second")} if stack.interval else {}
    encoding = {"name": "v2", "separator": "/"}
    chunks = [min(_CHUNK[letter], length) for letter, length in zip(order, pixels.shape, strict=True)]
    codec = {"id": "blosc", "cname": "zstd", "clevel": 5, "shuffle": 1}  # Readers in Java know no bare zstd.
    group.create_array("0", data=pixels, chunks=chunks, chunk_key_encoding=encoding, compressors=codec)
    named = [
        {"name": each.lower(), "type": AXIS_TYPES[each]} | ({"unit": steps[each][1]} if each in steps else {})
        for each in order
    ]
    scale = {"type": "scale", "scale": [steps[each][0] if each in steps else 1.0 for each in order]}
    datasets = [{"path": "0", "coordinateTransformations": [scale]}]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": named, "datasets": datasets}]
    if any(names := [each.name for each in (stack.optics or Optics()).channels]):
        low, high = float(np.nanmin(pixels)), float(np.nanmax(pixels))
        look = {"color": "FFFFFF", "window": {"min": low, "max": high, "start": low, "end": high}}
        group.attrs["omero"] = {"channels": [{"label": name} | look for name in names]}


def _write(store: Path, pages: Sequence[Picture]) -> None:
    """As version 0.4, which most viewers open. Several stacks are laid out as bioformats2raw does."""
    root, stacks = library().open_group(store, mode="a", zarr_format=2), find_stacks(pages)
    if pages[0].history:
        root.attrs["history"] = pages[0].history
    if len(stacks) > 1:
        root.attrs["bioformats2raw.layout"] = 3
    for number, stack in enumerate(stacks):
        block = as_block(pages, with_guessed_axes(stack, "Z"), masked=False)
        axes = block.axes.replace("S", "C")
        if len(set(axes) & set(AXIS_TYPES)) < len(axes):
            raise InputError(f"OME-Zarr cannot hold the axes {block.axes}: name the output .tif")
        group = root.create_group(str(number)) if len(stacks) > 1 else root
        is_angular = pages[0].format == "FITS"  # OME-Zarr has no unit for that.
        _write_image(group, block.pixels, axes, replace(stack, spacing=None) if is_angular else stack)


def history_of(store: Path) -> str:
    """What was last done to the pixels of a store that `write_store` wrote."""
    with suppress(OSError, ValueError):
        return str(library().open_group(store, mode="r").attrs.get("history", ""))
    return ""


def write_store(path: Path, pages: Sequence[Picture], overwrite: bool, sources: Sequence[Path]) -> list[str]:
    """Whole or not at all. Return a phrase for each thing lost."""
    fitted = [fit(page, ZARR) for page in pages]
    # The axes and the spacing are read from what is native to the pages' own format.
    kept = [replace(page, native=own.native) for (page, _), own in zip(fitted, pages, strict=True)]
    with publishing(path, overwrite=overwrite, sources=sources) as draft:
        _write(draft, kept)
    return list(dict.fromkeys(loss for _, lost in fitted for loss in lost))
