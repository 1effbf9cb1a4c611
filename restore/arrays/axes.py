"""What the axes of an array mean, and the way between it and (B, C, H, W)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from restore.errors import InputError

MOST_COLOURS = 4
_NARROWEST = 16
"""A last axis shorter than this is hardly the width of a picture."""


@dataclass(frozen=True)
class Arrangement:
    """An array's `shape` and `axes`. C and S are channels, and all but those of the frame are a batch.

    The planes of a volume are laid below each other, so that H is their number times their height.
    """

    shape: tuple[int, ...]
    axes: str
    is_volume: bool = False

    def __post_init__(self) -> None:
        if len(self.axes) != len(self.shape):
            raise InputError(
                f"the axes {self.axes} do not fit the shape {self.shape}: give one letter for each axis"
            )

    def _places(self, letters: str) -> list[int]:
        return [self.axes.index(letter) for letter in letters if letter in self.axes]

    @property
    def _groups(self) -> tuple[list[int], list[int], list[int]]:
        channels, frame = self._places("CS"), self._places("ZYX" if self.is_volume else "YX")
        return [at for at in range(len(self.axes)) if at not in channels + frame], channels, frame

    @property
    def frame(self) -> tuple[int, ...]:
        return tuple(self.shape[at] for at in self._groups[2])

    @property
    def order(self) -> list[int]:
        """The axes in the order in which they are laid out."""
        return [at for group in self._groups for at in group]

    @property
    def sizes(self) -> list[int]:
        """B, C, H and W."""
        batch, channels, frame = self._groups
        return [
            math.prod(self.shape[at] for at in each) for each in (batch, channels, frame[:-1], frame[-1:])
        ]

    def lay(self, values: Tensor) -> Tensor:
        return values.permute(self.order).reshape(self.sizes).contiguous()

    def undo(self, pixels: Tensor) -> Tensor:
        return pixels.reshape([self.shape[at] for at in self.order]).permute(np.argsort(self.order).tolist())

    def samples(self, image: Any) -> list[Any]:
        """A view of each picture or volume of the batch."""
        batch = self._groups[0]
        picks = (
            dict(zip(batch, each, strict=True)) for each in np.ndindex(*(self.shape[at] for at in batch))
        )
        return [image[tuple(pick.get(at, slice(None)) for at in range(len(self.shape)))] for pick in picks]

    def series(self) -> list[list[int]]:
        """The places in the batch of each run of pictures that differ only in time."""
        batch = self._groups[0]
        places = np.arange(self.sizes[0]).reshape([self.shape[at] for at in batch])
        if "T" not in self.axes:
            return places.reshape(-1, 1).tolist()
        time = batch.index(self.axes.index("T"))
        return np.moveaxis(places, time, -1).reshape(-1, places.shape[time]).tolist()

    def spread(self, mask: Tensor, name: str) -> Tensor:
        """Lay out a mask, or the like, of the whole array, of a volume or of a plane."""
        for letters in (self.axes, "ZYX", "YX"):
            places = self._places(letters)
            if tuple(mask.shape) == tuple(self.shape[at] for at in places):
                sizes = [n if at in places else 1 for at, n in enumerate(self.shape)]
                return self.lay(mask.permute(*np.argsort(places).tolist()).reshape(sizes).expand(self.shape))
        raise InputError(
            f"the {name} has shape {tuple(mask.shape)}, but the image has {self.shape}: "
            f"give a {name} of that size, or of one plane"
        )


def doubt_about_bands(shape: tuple[int, ...]) -> str:
    """A note if an array that is taken for (H, W, C) may be a stack. If it looks like one, raise."""
    if len(shape) != 3 or shape[2] < _NARROWEST or shape[0] <= MOST_COLOURS:
        return ""
    first, second, last = shape
    if first != second and (second == last or 2 * first <= min(second, last) and last >= 2 * _NARROWEST):
        raise InputError(
            f"the array has shape {shape}, which looks like a stack of planes: "
            "give its axes, as ZYX, or as YXC if the last are bands"
        )
    is_clear = first == second != last or 2 * last <= min(first, second)
    return "" if is_clear else f"the last axis was taken for {last} bands: if it is none, give the axes"
