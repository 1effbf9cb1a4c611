"""The corrections that a DNG asks of its reader, which LibRaw leaves out. Of those, gain maps are applied."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile

_ON_SAMPLES = 51009
"""DNG's tag OpcodeList2, which is applied before demosaicing."""
_ON_COLOURS = 51022
"""DNG's tag OpcodeList3, which is applied after it."""
CROP_ORIGIN = 50719
"""DNG's tag DefaultCropOrigin."""
CROP_SIZE = 50720
"""DNG's tag DefaultCropSize."""
ACTIVE_AREA = 50829
"""DNG's tag ActiveArea."""
_GAIN_MAP = 9
"""The number of the opcode GainMap."""
_OPTIONAL = 1
"""The flag of an opcode that a reader may skip."""
_NAMES = {1: "distortion", 2: "distortion", 14: "distortion", 3: "vignetting"}
_MAP = struct.Struct(">10I4dI")


def dng_tags(path: Path) -> dict[int, Any]:
    """Those of a DNG's raw image that LibRaw does not follow, or not exactly."""
    if path.suffix.lower() != ".dng":
        return {}
    with TiffFile(path) as file:
        pages = (each.aspage() for each in (file.pages.first, *(file.pages.first.pages or ())))
        tags = next((page.tags for page in pages if page.subfiletype == 0), ())
        wanted = _ON_SAMPLES, _ON_COLOURS, CROP_ORIGIN, CROP_SIZE, ACTIVE_AREA
        return {tag.code: tag.value for tag in tags if tag.code in wanted}


def _opcodes(path: Path) -> Iterator[tuple[int, int, int, bytes]]:
    """The list, the number, the flags and the parameters of each."""
    tags = dng_tags(path)
    for code in _ON_SAMPLES, _ON_COLOURS:
        content = bytes(tags.get(code, b""))
        at = 4
        for _ in range(int.from_bytes(content[:4])):
            number, _version, flags, size = struct.unpack_from(">4I", content, at)
            yield code, number, flags, content[at + 16 : (at := at + 16 + size)]


def _tents(places: np.ndarray, count: int, spacing: float, origin: float) -> np.ndarray:
    """Each place's share of each point of a map, for linear interpolation."""
    at = ((places - origin) / (spacing or 1)).clip(0, count - 1)
    return np.asarray((1 - abs(at[:, None] - np.arange(count))).clip(0), np.float32)


def _apply_gains(light: np.ndarray, planes: np.ndarray, parameters: bytes) -> None:
    """In place. `planes` says to which plane each value of `light` (H, W, C) belongs."""
    top, left, bottom, right, first, count, down, across, *form = _MAP.unpack_from(parameters)
    rows, columns, *geometry, maps = form
    gains = np.frombuffer(parameters, ">f4", rows * columns * maps, _MAP.size).reshape(rows, columns, maps)
    area = np.s_[top : bottom or None : down], np.s_[left : right or None : across]
    y, x = (
        _tents((np.arange(length)[span] + 0.5) / length, points, *geometry[axis::2])
        for axis, (length, span, points) in enumerate(zip(light.shape, area, (rows, columns), strict=False))
    )
    for plane in range(count):
        gain = (y @ gains[..., min(plane, maps - 1)].astype(np.float32) @ x.T)[..., None]
        light[area] *= np.where(planes[area] == first + plane, gain, np.float32(1))


def without_shading(
    light: np.ndarray, sites: np.ndarray | None, path: Path
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The `light` of the active area, which is changed, and a phrase for each correction that is left out.

    `sites` holds the colours of a mosaic.
    """
    values, losses = np.atleast_3d(light), []
    for code, number, flags, parameters in _opcodes(path):
        if number == _GAIN_MAP:
            planes = np.arange(values.shape[2]) if sites is None or code == _ON_SAMPLES else sites[..., None]
            _apply_gains(values, np.broadcast_to(planes, values.shape), parameters)
        elif not flags & _OPTIONAL:
            what = f"correction of the lens's {_NAMES[number]}" if number in _NAMES else f"opcode {number}"
            losses.append(f"the DNG's {what} was left out")
    return light, tuple(dict.fromkeys(losses))
