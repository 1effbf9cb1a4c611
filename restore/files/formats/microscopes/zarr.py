"""OME-Zarr 0.4 and 0.5, through the optional zarr. A store is a folder, and may hold many images."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from restore.errors import InputError
from restore.files.formats.microscopes.recordings import Recording, reader
from restore.files.picture import Channel, Optics
from restore.files.quiet import unwarned

_NANOMETRES = {"angstrom": 0.1, "nanometer": 1.0, "micrometer": 1e3, "millimeter": 1e6, "meter": 1e9}
_SECONDS = {"microsecond": 1e-6, "millisecond": 1e-3, "second": 1.0, "minute": 60.0, "hour": 3600.0}
_METADATA = (".zgroup", ".zarray", ".zattrs", ".zmetadata", "zarr.json", ".DS_Store")
AXIS_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}


def library() -> ModuleType:
    return reader("zarr", "OME-Zarr")


@dataclass(frozen=True)
class Pyramid:
    """One image: the paths of its `levels` within the store, largest first, and the size of that one.

    `places` holds each level's scale and translation along each axis. `interval` is in seconds, and `names`
    are the channels'.
    """

    levels: tuple[str, ...]
    sizes: dict[str, int]
    spacing: dict[str, float]
    places: tuple[list[tuple[float, float]], ...]
    interval: float | None = None
    names: tuple[str, ...] = ()


def level(store: Path, name: str, mode: str = "r") -> Any:
    return library().open_array(store / name, mode=mode)


def _pyramid(store: Path, group: str, entry: dict[str, Any]) -> Pyramid:
    levels = tuple(f"{group}/{each['path']}".lstrip("/") for each in entry["datasets"])
    if any(".." in Path(name).parts for name in levels):
        raise InputError("its metadata names an array outside the store: export it again")
    axes = [each if isinstance(each, dict) else {"name": each} for each in entry.get("axes", "tczyx")]
    scale = np.array([(_NANOMETRES | _SECONDS).get(each.get("unit", ""), 0) for each in axes], float)
    for owner in entry, entry["datasets"][0]:
        for change in owner.get("coordinateTransformations", ()):
            scale *= change.get("scale", 1)
    letters = [each["name"][0].upper() for each in axes]
    sizes = dict(zip(letters, level(store, levels[0]).shape, strict=True))
    if len(sizes) < len(letters) or not set("YX") <= set(sizes) <= set(AXIS_TYPES):
        raise InputError(f"its axes are {''.join(letters)}: export it with Y, X and any of T, C and Z")
    steps = {axis: size for axis, size in zip(letters, scale.tolist(), strict=True) if size > 0}
    spacing, places = {axis: steps[axis] for axis in "ZYX" if axis in steps}, entry["datasets"]
    return Pyramid(levels, sizes, spacing, tuple(_place(each, len(axes)) for each in places), steps.get("T"))


def _place(dataset: dict[str, Any], axes: int) -> list[tuple[float, float]]:
    stated = {
        key: value for each in dataset.get("coordinateTransformations", ()) for key, value in each.items()
    }
    return list(zip(*(stated.get(key, [0] * axes) for key in ("scale", "translation")), strict=True))


def _stated(group: Any, key: str) -> list[Any]:
    attributes = dict(group.attrs)
    return list(attributes.get("ome", attributes).get(key) or ())


def _images(group: Any) -> list[dict[str, Any]]:
    return _stated(group, "multiscales")


def _members(group: Any) -> list[Any]:
    """The groups in a group: in the order of its list of series, or else of the numbers in their names."""
    with unwarned("zarr"):  # It remarks on each file that is not its own, such as the OME-XML.
        members = {name: child for name, child in group.groups() if name != "labels"}
    listed = _stated(members["OME"], "series") if "OME" in members else []

    def rank(name: str) -> tuple[int, str]:
        padded = re.sub(r"\d+", lambda number: number[0].zfill(20), name)
        return listed.index(name) if name in listed else len(listed), padded

    return [members[name] for name in sorted(members, key=rank)]


def pyramids(store: Path) -> list[Pyramid]:
    """Those of an image, a series or a plate. Labels are no pictures."""
    found, waiting = [], [library().open_group(store, mode="r", use_consolidated=False)]
    while waiting:
        if entries := _images(group := waiting.pop()):
            attributes = dict(group.attrs)
            shown = (attributes.get("ome", attributes).get("omero") or {}).get("channels") or ()
            names = tuple(str(each.get("label") or "") for each in shown)
            found.append(replace(_pyramid(store, group.path, entries[0]), names=names))
        else:
            waiting += _members(group)[::-1]
    if not found:
        raise InputError("it is a Zarr with no OME image in it: convert it to OME-Zarr or TIFF")
    return found


@contextmanager
def opened(path: Path) -> Iterator[list[Recording]]:
    def read(pyramid: Pyramid) -> np.ndarray:
        return np.asarray(level(path, pyramid.levels[0])[...])

    def recording(pyramid: Pyramid) -> Recording:
        optics = Optics(channels=tuple(map(Channel, pyramid.names)))
        return Recording(
            path.name, pyramid.sizes, partial(read, pyramid), pyramid.spacing, optics, pyramid.interval
        )

    yield [recording(each) for each in pyramids(path)]


def foreign_entry(store: Path, model: Path | None, inside: Path = Path()) -> Path | None:
    """Something in a `store` that a new one in its place would not have, if there is anything.

    The new one is a copy of the `model`, or else holds an image or a numbered series of them.
    """
    folder = store / inside
    try:
        node = library().open(folder, mode="r")
    except (ValueError, OSError, KeyError, TypeError):
        node = None
    is_array = hasattr(node, "shape")
    own = [
        each["path"] for image in (_images(node) if node is not None else ()) for each in image["datasets"]
    ]
    for path in sorted(folder.iterdir()):
        if path.name in _METADATA or (is_array and re.fullmatch(r"c|(c\.)?[\d.]+", path.name)):
            continue
        is_copied = os.path.lexists(model / inside / path.name) if model else path.name.isdigit()
        if not (is_copied or any(Path(each).parts[0] == path.name for each in own)):
            return inside / path.name
        if path.is_dir() and (entry := foreign_entry(store, model, inside / path.name)):
            return entry
    return None
