"""What a microscope's own file holds, and the same as the pages of an OME-TIFF, which is what we write."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from importlib import import_module
from io import BytesIO
from types import ModuleType

import numpy as np

from restore.errors import InputError
from restore.files.picture import Optics, Picture

KNOWN_AXES = "TCZYXS"
_LOSS = "of its metadata, only the axes, their steps, the channels' names and the optics were kept"


@dataclass(frozen=True)
class Recording:
    """One image of a file. `sizes` names its axes in the order in which `read` gives them.

    `spacing` holds the nanometres along any of Z, Y and X, and `interval` the seconds between frames.
    """

    name: str
    sizes: dict[str, int]
    read: Callable[[], np.ndarray]
    spacing: dict[str, float]
    optics: Optics = Optics()
    interval: float | None = None

    @property
    def page_shape(self) -> tuple[int, int, int]:
        return self.sizes.get("Y", 1), self.sizes.get("X", 1), self.sizes.get("S", 1)

    @property
    def pages(self) -> int:
        return math.prod(length for axis, length in self.sizes.items() if axis not in ("Y", "X", "S"))


def number(text: str | None) -> float | None:
    """A positive one from a file's metadata, or None."""
    try:
        return value if 0 < (value := float(text or "")) < math.inf else None
    except ValueError:
        return None


def reader(module: str, what: str) -> ModuleType:
    """An optional library, or the line that says how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f"{what} needs the optional extra restore-deblur[microscope]: run `pip install {package}`"
        ) from error


def _images(recording: Recording) -> np.ndarray:
    """With `KNOWN_AXES` after a first one, which counts through all others, such as a stage's positions."""
    names = [*recording.sizes, *(letter for letter in KNOWN_AXES if letter not in recording.sizes)]
    values = recording.read().reshape([recording.sizes.get(name, 1) for name in names])
    last = len(KNOWN_AXES)
    values = np.moveaxis(values, [names.index(letter) for letter in KNOWN_AXES], range(-last, 0))
    return values.reshape(-1, *values.shape[-last:])


def _described(recording: Recording, shape: tuple[int, ...]) -> dict[str, object]:
    """In the words of tifffile's OME writer."""
    metadata: dict[str, object] = {"axes": KNOWN_AXES[: len(shape)], "Name": recording.name}
    # A scan in X and Z states no step in Y, where its one row is as wide as a pixel.
    spacing = ({"Y": recording.spacing.get("X", 0)} if shape[3] == 1 else {}) | recording.spacing
    metadata |= {f"PhysicalSize{axis}": size / 1000 for axis, size in spacing.items() if size > 0}
    return metadata | ({"TimeIncrement": recording.interval} if recording.interval else {})


def as_pages(recordings: Iterable[Recording]) -> list[Picture]:
    from tifffile import TiffWriter

    from restore.files.formats.tiff import ome, reading

    optics = []
    with TiffWriter(stream := BytesIO(), bigtiff=True, ome=True) as writer:
        for recording in recordings:
            for image in _images(recording):
                is_rgb = image.shape[-1] > 1
                image = image if is_rgb else image[..., 0]
                metadata = _described(recording, image.shape)
                writer.write(image, photometric="rgb" if is_rgb else "minisblack", metadata=metadata)
                stated = recording.optics.channels if len(recording.optics.channels) == image.shape[1] else ()
                optics.append(replace(recording.optics, channels=stated))
    first, *others = reading.decode_stream(stream, "")
    native = {"descriptions": [ome.with_optics(first.native["descriptions"][0], optics)], "optics": optics}
    return [replace(first, native=first.native | native, losses=(_LOSS,)), *others]
