"""OME-Zarr 0.4 and 0.5, through the optional zarr. A store is a folder, and may hold many images."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from restore.errors import InputError
from restore.files.formats.microscopes.recordings import Recording, reader
from restore.files.picture import cast

_NANOMETRES = {"angstrom": 0.1, "nanometer": 1.0, "micrometer": 1e3, "millimeter": 1e6, "meter": 1e9}
AXIS_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}


def library() -> ModuleType:
    return reader("zarr", "OME-Zarr")


@dataclass(frozen=True)
class Pyramid:
    """One image: the paths of its `levels` within the store, largest first, and the size of that one."""

    levels: tuple[str, ...]
    sizes: dict[str, int]
    spacing: dict[str, float]


def level(store: Path, name: str, mode: str = "r") -> Any:
    return library().open_array(store / name, mode=mode)


def _pyramid(store: Path, group: str, entry: dict[str, Any]) -> Pyramid:
    levels = tuple(f"{group}/{each['path']}".lstrip("/") for each in entry["datasets"])
    if any(".." in Path(name).parts for name in levels):
        raise InputError("its metadata names an array outside the store: export it again")
    axes = [each if isinstance(each, dict) else {"name": each} for each in entry.get("axes", "tczyx")]
    scale = np.array([_NANOMETRES.get(each.get("unit", ""), 0) for each in axes], float)
    for owner in entry, entry["datasets"][0]:
        for change in owner.get("coordinateTransformations", ()):
            scale *= change.get("scale", 1)
    letters = [each["name"][0].upper() for each in axes]
    sizes = dict(zip(letters, level(store, levels[0]).shape, strict=True))
    if len(sizes) < len(letters) or not set("YX") <= set(sizes) <= set(AXIS_TYPES):
        raise InputError(f"its axes are {''.join(letters)}: export it with Y, X and any of T, C and Z")
    steps = zip(letters, scale.tolist(), strict=True)
    return Pyramid(levels, sizes, {axis: size for axis, size in steps if axis in "ZYX" and size > 0})


def pyramids(store: Path) -> list[Pyramid]:
    """Those of an image, a series or a plate. Labels are no pictures."""
    found, waiting = [], [library().open_group(store, mode="r", use_consolidated=False)]
    while waiting:
        attributes = dict((group := waiting.pop()).attrs)
        if entries := attributes.get("ome", attributes).get("multiscales"):
            found.append(_pyramid(store, group.path, entries[0]))
        else:
            waiting += [child for name, child in sorted(group.groups(), reverse=True) if name != "labels"]
    if not found:
        raise InputError("it is a Zarr with no OME image in it: convert it to OME-Zarr or TIFF")
    return found


@contextmanager
def opened(path: Path) -> Iterator[list[Recording]]:
    def read(pyramid: Pyramid) -> np.ndarray:
        return np.asarray(level(path, pyramid.levels[0])[...])

    yield [Recording(path.name, each.sizes, partial(read, each), each.spacing) for each in pyramids(path)]


def copy_without_pixels(source: Path, target: Path, dtype: np.dtype | None) -> None:
    """Copy the metadata and the labels. Each level is made anew, empty, of `dtype` or else of its own."""
    zarr, names = library(), [name for pyramid in pyramids(source) for name in pyramid.levels]
    levels = {source / name for name in names}

    def left_out(folder: str, entries: list[str]) -> list[str]:
        return [each for each in entries if Path(folder, each) in levels or each == ".zmetadata"]

    shutil.copytree(source, target, ignore=left_out, copy_function=shutil.copyfile, symlinks=True)
    for name in names:
        old = level(source, name)
        version = old.metadata.zarr_format
        zarr.create_array(
            target / name,
            shape=old.shape,
            dtype=dtype or old.dtype,
            chunks=old.chunks,
            attributes=dict(old.attrs),
            zarr_format=version,
            dimension_names=getattr(old.metadata, "dimension_names", None),
            chunk_key_encoding={"name": "v2" if version == 2 else "default", "separator": "/"},
        )
    if zarr.open_group(source, mode="r").metadata.consolidated_metadata:
        zarr.consolidate_metadata(target)


def fill_levels(store: Path, pyramid: Pyramid) -> None:
    """Make each smaller level from the one above it, by means over blocks, a chunk at a time."""
    for above, below in zip(pyramid.levels, pyramid.levels[1:], strict=False):
        large, small = level(store, above), level(store, below, "r+")
        factors = [max(round(n / m), 1) for n, m in zip(large.shape, small.shape, strict=True)]
        spans = (
            [np.arange(at, min(at + step, length)) for at in range(0, length, step)]
            for length, step in zip(small.shape, small.chunks, strict=True)
        )
        for places in product(*spans):
            # A level whose size was rounded up repeats the last pixel of the one above.
            sources = [
                np.minimum(np.arange(each[0] * factor, (each[-1] + 1) * factor), length - 1)
                for each, factor, length in zip(places, factors, large.shape, strict=True)
            ]
            values = large[tuple(slice(each[0], each[-1] + 1) for each in sources)]
            values = values[np.ix_(*(each - each[0] for each in sources))]
            values = values.reshape([n for pair in zip(map(len, places), factors, strict=True) for n in pair])
            means = values.mean(tuple(range(1, values.ndim, 2)), np.float64)
            small[tuple(slice(each[0], each[-1] + 1) for each in places)] = cast(means, small.dtype)
