"""Cut a large picture into overlapping tiles, and blend their results."""

import math
from dataclasses import astuple, dataclass
from itertools import pairwise, product

import torch
from torch import Tensor

STRIDE = 8
"""No network has a coarser grid."""
_BLEND = 8
"""Tiles fade into each other over this many pixels on either side of a cut."""
_LEAST_CLEARANCE = 128
_VOLUME_CLEARANCE = 24
"""A PSF's haze reaches further, but the tile's own unknown border accounts for that."""
_OBLONG = 1.155
"""The root of 4 to 3."""
DEEPEST = 128
"""A tile answers for no more planes."""


@dataclass(frozen=True)
class Span:
    """A tile along one axis: it reads `start:stop`, and answers for `first:last` of the `length`."""

    start: int
    stop: int
    first: int
    last: int
    length: int

    def weights(self, like: Tensor) -> tuple[slice, Tensor]:
        """Where the tile contributes, and how much. The weights of all tiles sum to 1."""
        kept = slice(max(self.first - _BLEND, 0), min(self.last + _BLEND, self.length))
        place = torch.arange(kept.start, kept.stop, dtype=like.dtype, device=like.device) + 0.5
        weights = torch.ones_like(place)
        if self.first > 0:
            weights *= ((place - self.first) / (2 * _BLEND) + 0.5).clamp(0, 1)
        if self.last < self.length:
            weights *= ((self.last - place) / (2 * _BLEND) + 0.5).clamp(0, 1)
        return kept, weights


@dataclass(frozen=True)
class Tile:
    """A part of (C, H, W) or (C, Z, H, W)."""

    spans: tuple[Span, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.stop - span.start for span in self.spans)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_whole(self) -> bool:
        return all((span.start, span.stop) == (0, span.length) for span in self.spans)

    def enlarged(self, factor: int) -> "Tile":
        """The same part of a picture that is `factor` times as large."""
        return Tile(tuple(Span(*(factor * each for each in astuple(span))) for span in self.spans))

    def read(self, image: Tensor) -> Tensor:
        """The tile's part of the image, which wraps around where the tile reaches past an edge."""
        for axis, span in enumerate(self.spans, 1):
            if span.start >= 0 and span.stop <= span.length:
                image = image.narrow(axis, span.start, span.stop - span.start)
            else:
                image = image.index_select(
                    axis, torch.arange(span.start, span.stop, device=image.device) % span.length
                )
        return image

    def added(self, part: Tensor, whole: Tensor | None) -> Tensor:
        """The `whole` so far, or a new one, with the tile's result blended in."""
        total = whole = (
            part.new_zeros(len(part), *(each.length for each in self.spans)) if whole is None else whole
        )
        shares = total.new_ones(())
        for axis, span in enumerate(self.spans, 1):
            kept, weights = span.weights(total)
            part = part.narrow(axis, kept.start - span.start, len(weights))
            total, shares = total.narrow(axis, kept.start, len(weights)), shares[..., None] * weights
        total.addcmul_(part.to(total), shares)
        return whole


def _spans(length: int, side: int, overlap: int, periodic: bool) -> list[Span]:
    count = -(-length // side)
    # Cuts fall on the network's grid, so a tile sees each pixel as the whole picture would.
    cuts = [index * length // count // STRIDE * STRIDE for index in range(count)] + [length]
    low, high = (-overlap, length + overlap) if periodic else (0, length)
    return [Span(max(a - overlap, low), min(b + overlap, high), a, b, length) for a, b in pairwise(cuts)]


def wrapped(size: tuple[int, ...], kernel: tuple[int, ...]) -> Tile:
    """A whole periodic picture, with some of its opposite sides around it."""
    overlap = -(-(max(kernel) + 2 * _BLEND) // STRIDE) * STRIDE
    return Tile(tuple(Span(-overlap, length + overlap, 0, length, length) for length in size))


def cut(size: tuple[int, ...], kernel: tuple[int, ...], side: int, periodic: bool) -> list[Tile]:
    """Tiles that each answer for at most about `side`² pixels; a single one if the picture has no more."""
    if math.prod(size[-2:]) <= side**2 and (len(size) == 2 or size[0] <= DEEPEST):
        return [Tile(tuple(Span(0, length, 0, length, length) for length in size))]
    if len(size) == 3:
        overlaps = [min(reach // 2, _VOLUME_CLEARANCE) + _BLEND for reach in kernel]
        along = (_spans(*each, periodic) for each in zip(size, (DEEPEST, side, side), overlaps, strict=True))
        return [Tile(spans) for spans in product(*along)]
    # The overlap of a huge kernel shrinks with the tile, or no tile would be small enough for the memory.
    wanted, least = max(kernel) + _BLEND, max(kernel) // 2 + _LEAST_CLEARANCE
    overlap = -(-min(wanted, max(side // 2, least)) // STRIDE) * STRIDE
    # Oblong tiles of that area may be fewer.
    shapes = [(side, side), *((round(side * ratio), round(side / ratio)) for ratio in (_OBLONG, 1 / _OBLONG))]
    sides = min(
        shapes, key=lambda shape: math.prod(-(-n // each) for n, each in zip(size, shape, strict=True))
    )
    along = (_spans(length, each, overlap, periodic) for length, each in zip(size, sides, strict=True))
    return [Tile(spans) for spans in product(*along)]
