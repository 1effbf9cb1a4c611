"""Make an OME-Zarr like another: the same metadata and layout, around new pixels."""

import math
import os
import shutil
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from restore.errors import InputError
from restore.files.formats.microscopes.zarr import Pyramid, level, library, pyramids
from restore.files.formats.tiff.ome import retyped
from restore.files.quiet import unwarned
from restore.support.depth import cast

_OME_XML = Path("OME", "METADATA.ome.xml")


def _copy_files(source: Path, target: Path, left_out: set[Path]) -> None:
    """Their content alone, so that the copy holds no links and may be written to."""

    def fail(error: OSError) -> None:
        raise error

    try:
        for folder, folders, files in os.walk(source, onerror=fail, followlinks=True):
            folders[:] = [name for name in folders if Path(folder, name) not in left_out]
            (there := target / Path(folder).relative_to(source)).mkdir(exist_ok=True)
            for name in set(files) - {".zmetadata"}:
                shutil.copyfile(Path(folder, name), there / name)
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"cannot read {error.filename} ({error.strerror}): fetch it, or check its permissions"
        ) from None


def _empty_like(old: Any, path: Path, dtype: np.dtype) -> None:
    is_same, version = dtype == old.dtype, old.metadata.zarr_format
    if version == 2:
        layout = {
            "chunk_key_encoding": {"name": "v2", "separator": old.metadata.dimension_separator},
            "order": old.order,
        }
    else:
        layout = {"chunk_key_encoding": old.metadata.chunk_key_encoding, "shards": old.shards}
        layout |= {"dimension_names": old.metadata.dimension_names}
        layout |= {"serializer": old.serializer} if is_same else {}
    layout |= {"filters": old.filters or None} if is_same else {}  # They are made for one type.
    library().create_array(
        path,
        shape=old.shape,
        dtype=dtype,
        chunks=old.chunks,
        compressors=old.compressors or None,
        fill_value=old.fill_value if is_same else 0,
        attributes=dict(old.attrs),
        zarr_format=version,
        **layout,
    )


def copy_without_pixels(source: Path, target: Path, dtype: np.dtype | None) -> None:
    """Copy the metadata and the labels. Each level is made anew, empty, of `dtype` or else of its own."""
    names = [name for pyramid in pyramids(source) for name in pyramid.levels]
    _copy_files(source, target, {source / name for name in names})
    for name in names:
        _empty_like(old := level(source, name), target / name, dtype or old.dtype)
    if dtype is not None and (xml := target / _OME_XML).is_file():
        xml.write_bytes(retyped(xml.read_bytes().decode("latin-1"), dtype).encode("latin-1"))
    if library().open_group(source, mode="r").metadata.consolidated_metadata:
        with unwarned("zarr"):
            library().consolidate_metadata(target)


def record_history(store: Path, history: str) -> None:
    """Add a line to the attribute that says what was done to the pixels."""
    with unwarned("zarr"):
        attributes = library().open_group(store, mode="r+").attrs
        attributes["history"] = "\n".join(filter(None, [str(attributes.get("history", "")), history]))


def _means(values: np.ndarray, edges: np.ndarray, axis: int) -> np.ndarray:
    """Between each two `edges` along an axis. A pixel counts as far as it lies between them."""
    values, starts, stops = np.moveaxis(values, axis, -1), edges[0], edges[1]
    total = np.zeros((*values.shape[:-1], len(starts)))
    for step in range(math.ceil((stops - starts).max()) + 1):
        at = np.floor(starts).astype(int) + step
        share = (np.minimum(at + 1, stops) - np.maximum(at, starts)) / (stops - starts)
        total += np.where(share > 1e-6, values.take(at, -1, mode="clip"), 0) * share
    return np.moveaxis(total, -1, axis)


def _edges(pyramid: Pyramid, index: int, axis: int, large: int, small: int) -> np.ndarray:
    """(2, small): where each pixel of a level starts and stops, in pixels of the level above."""
    (step, start), (own_step, own_start) = (pyramid.places[at][axis] for at in (index - 1, index))
    factor = own_step / step if step and own_step else math.nan
    if not abs(large / factor - small) < 1.5:  # The metadata does not describe this level.
        step, whole = 0, round(large / small)
        factor = whole if whole and abs(large / whole - small) < 1 else large / small
    # Levels that state one translation are taken to share their corner.
    corner = (own_start - start) / step + (1 - factor) / 2 if step and own_start != start else 0
    starts = (corner + factor * np.arange(small)).clip(0, large - min(factor, 1))
    return np.stack([starts, (starts + factor).clip(max=large)])


def fill_levels(store: Path, pyramid: Pyramid) -> None:
    """Make each smaller level from the one above it, by means over areas, a file at a time."""
    for index in range(1, len(pyramid.levels)):
        large, small = level(store, pyramid.levels[index - 1]), level(store, pyramid.levels[index], "r+")
        edges = [
            _edges(pyramid, index, axis, *pair)
            for axis, pair in enumerate(zip(large.shape, small.shape, strict=True))
        ]
        spans = (
            [slice(at, at + step) for at in range(0, length, step)]
            for length, step in zip(small.shape, small.shards or small.chunks, strict=True)
        )
        for box in product(*spans):
            own = [each[:, span] for each, span in zip(edges, box, strict=True)]
            values = large[tuple(slice(int(each.min()), math.ceil(each.max())) for each in own)]
            for axis in reversed(range(len(own))):
                values = _means(values, own[axis] - int(own[axis].min()), axis)
            small[box] = cast(values, small.dtype)
