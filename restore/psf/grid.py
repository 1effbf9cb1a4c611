"""A blur that changes over the frame, as a value. Files keep one, and the operators apply it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from restore.errors import InputError
from restore.psf.size import check_psf_size


def tents(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The weights (places, nodes) of linear interpolation. Beyond the outer nodes they stay as they are."""
    steps = np.arange(len(nodes))
    return (1 - abs(np.interp(places, nodes, steps)[:, None] - steps)).clip(0)


def trimmed(kernel: np.ndarray) -> np.ndarray:
    """Without its rim of zeros, with odd sides about the same centre."""
    kernel = np.pad(kernel, [(0, 1 - length % 2) for length in kernel.shape])
    for axis in (0, 1):
        middle = kernel.shape[axis] // 2
        reach = abs(np.flatnonzero(kernel.any(1 - axis)) - middle).max(initial=0)
        kernel = kernel.take(range(middle - reach, middle + reach + 1), axis)
    return kernel


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        values = values.detach().cpu().double().numpy() if hasattr(values, "detach") else values
        numbers = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"the grid's {name} must be one array of numbers, with even rows") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"the grid's {name} holds NaN or infinite values: replace them with numbers")
    return numbers


@dataclass(frozen=True, eq=False)
class KernelGrid:
    """Kernels at the nodes of a grid over the picture. Between the nodes they are blended linearly.

    kernels: (rows, columns, height, width), from the top left.
    y, x: the pixel row of each row of nodes, and the pixel column of each column. By default the picture is
        cut into equal cells, and a node lies in the middle of each.
    size: (height, width) of the only pictures that the grid fits, if that is known.
    index: (rows, columns), for many nodes that share a few `kernels` (count, height, width): which each has.
    is_measured: whether each kernel is to be cleaned and centred, as a single measured PSF is.

    >>> grid = KernelGrid([[[[0, 1, 0]], [[0.5, 0, 0.5]]]], y=[0], x=[0, 100])
    >>> grid.at(0, 50).tolist()
    [[0.25, 0.5, 0.25]]
    """

    kernels: Any
    y: Any = None
    x: Any = None
    size: Any = None
    index: Any = None
    is_measured: bool = True

    def __post_init__(self) -> None:
        check_psf_size(getattr(self.kernels, "shape", ()))
        for name in ("kernels", "y", "x", "size", "index"):
            if name == "kernels" or getattr(self, name) is not None:
                object.__setattr__(self, name, _numbers(name, getattr(self, name)))
        if self.kernels.ndim != (4 if self.index is None else 3) or not self.kernels.size:
            wanted = "rows, columns" if self.index is None else "count"
            raise InputError(
                f"the grid's kernels have shape {self.kernels.shape}: give ({wanted}, height, width)"
            )
        if (index := self.index) is not None:
            if index.ndim != 2 or not index.size or not np.isin(index, range(len(self.kernels))).all():
                raise InputError(f"the grid's index must be rows of whole numbers under {len(self.kernels)}")
            object.__setattr__(self, "index", index.astype(np.int32))
        for name, nodes, count in zip("yx", (self.y, self.x), self.choice.shape, strict=True):
            if nodes is not None and (nodes.shape != (count,) or (np.diff(nodes) <= 0).any()):
                raise InputError(f"the grid's {name} must be {count} rising numbers, one for each node")
        if self.size is not None:
            if self.size.shape != (2,):
                raise InputError("the grid's size must be the picture's height and width")
            object.__setattr__(self, "size", tuple(map(int, self.size)))

    def __str__(self) -> str:
        return "{} kernels of {}x{} over the frame".format(*self.palette.shape)

    @property
    def palette(self) -> np.ndarray:
        """The kernels as (count, height, width)."""
        return self.kernels.reshape(-1, *self.kernels.shape[-2:])

    @cached_property
    def choice(self) -> np.ndarray:
        """Which of the `palette` each node has."""
        if self.index is not None:
            return self.index
        return np.arange(len(self.palette)).reshape(self.kernels.shape[:2])

    def placed(self, size: tuple[int, ...]) -> "KernelGrid":
        """On a picture of this size, with every node in its place."""
        if self.size not in (None, tuple(size)):
            raise InputError(
                f"the blur varies over a frame of {self.size[1]}x{self.size[0]}, but this picture is "
                f"{size[1]}x{size[0]}: give a blur that was made for its size"
            )
        y, x = (
            (np.arange(count) + 0.5) * length / count - 0.5 if nodes is None else nodes
            for nodes, count, length in zip((self.y, self.x), self.choice.shape, size, strict=True)
        )
        return replace(self, y=y, x=x, size=size)

    def part(self, top: int, left: int, size: tuple[int, ...]) -> "KernelGrid":
        """A placed grid as a window of the picture has it."""
        return replace(self, y=self.y - top, x=self.x - left, size=size)

    def at(self, y: float, x: float) -> np.ndarray:
        """The kernel at a pixel of a placed grid."""
        weights = np.outer(tents(self.y, np.array([y])), tents(self.x, np.array([x])))
        return np.tensordot(weights[weights > 0], self.palette[self.choice[weights > 0]], 1)

    @property
    def spreads(self) -> np.ndarray:
        """For each kernel of the palette: 0 for a point, and nearly 1 for a wide one."""
        return np.asarray(1 - (self.palette**2).sum((1, 2)))

    def spread_in(self, counts: Sequence[int], cell: int) -> np.ndarray:
        """The same in a placed grid's picture, for so many rows and columns of `cell` pixels."""
        down, across = (
            tents(nodes, (np.arange(count) + 0.5) * cell)
            for nodes, count in zip((self.y, self.x), counts, strict=True)
        )
        return np.asarray(down @ self.spreads[self.choice] @ across.T)

    @property
    def centre(self) -> np.ndarray:
        """The kernel in the middle of a placed grid's picture."""
        return trimmed(self.at((self.size[0] - 1) / 2, (self.size[1] - 1) / 2))
