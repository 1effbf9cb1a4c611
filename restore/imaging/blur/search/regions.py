"""The parts of a photo that say most about its blur, at any scale."""

from itertools import islice, product

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.windows import boldest_windows, box_max, box_mean, window_strengths

LARGE_REGION = 256
"""The least side, in pixels, of the regions on which a winning kernel is refined and tried. Set by hand."""
FEWEST_REGIONS = 3
"""A large picture is read in at least so many regions. Set by hand."""
_SURVEY = 320
"""Regions are chosen on a copy with at most this many pixels a side. Set by hand."""


def clear_of(image: Tensor, ceiling: float | None, reach: int, holes: Tensor | None = None) -> Tensor:
    """1 where no pixel of (B, 1, H, W) within `reach` is clipped at `ceiling` or in a hole, and 0 elsewhere.

    An inpainted value with data close by on all sides is near enough to the truth, and makes no hole.
    """
    clear = torch.ones_like(image) if ceiling is None else 1 - box_max((image >= ceiling).to(image), reach)
    if holes is None:
        return clear
    return clear * (1 - box_max((box_mean(holes, 2, "replicate") > 0.85).to(image), reach + 2))


class Regions:
    """A grey (H, W) picture with a contrast near 1, whose values from `ceiling` up are lamps.

    `clipped` is the share of each pixel's channels that is clipped. Where the picture is not `known` its
    values are inpainted. Both maps shrink with it.
    """

    def __init__(
        self, grey: Tensor, ceiling: float | None, clipped: Tensor | None, known: Tensor | None
    ) -> None:
        self.ceiling, self.shorter, self.has_holes = ceiling, min(grey.shape), known is not None
        self.size, holes = (grey.shape[0], grey.shape[1]), None if known is None else ~known
        self.octaves = [[None if each is None else each[None, None] for each in (grey, clipped, holes)]]
        while max(size := self._size(-1)) > 64 and min(size) > 16:
            self.octaves.append(
                [
                    None if each is None else functional.avg_pool2d(each.to(grey), 2)
                    for each in self.octaves[-1]
                ]
            )
        octave = next((at for at in range(len(self.octaves)) if max(self._size(at)) <= _SURVEY), -1)
        survey, _, holes = self._cut(octave, slice(None), slice(None)).split(1, 1)
        down, across = torch.gradient(survey, dim=(2, 3))
        # Edges count by their strength, not its square, so that a few harsh ones do not decide.
        share = (down.square() + across.square() + 1e-3).rsqrt() * clear_of(survey, None, 3, holes)
        self.structure = torch.cat([down * down, across * across, down * across], 1)[0] * share[0]
        self.clear = clear_of(survey, ceiling, 3)[0]
        stride = max(1, round((grey.numel() / 2**15) ** 0.5))
        sample = (
            grey[::stride, ::stride] if known is None else grey[::stride, ::stride][known[::stride, ::stride]]
        )
        sample = sample if sample.numel() else grey[::stride, ::stride]
        self.low, high = sample.quantile(sample.new_tensor([0.002, 0.998])).tolist()
        self.span = max(high - self.low, 0.3)

    def _size(self, octave: int) -> tuple[int, ...]:
        grey = self.octaves[octave][0]
        assert grey is not None
        return grey.shape[2:]

    def _cut(self, octave: int, rows: slice, columns: slice) -> Tensor:
        """(1, 3, h, w) of an octave."""
        grey, *rest = (None if each is None else each[..., rows, columns] for each in self.octaves[octave])
        assert grey is not None
        return torch.cat(
            [grey, *(torch.zeros_like(grey) if each is None else each.to(grey) for each in rest)], 1
        )

    def _parts(self, halvings: float, side: int, count: int, with_lamps: bool) -> Tensor:
        """(count, 3, h, w) at 2^(−halvings) of the size: all if that is small, or the best squares."""
        octave = min(max(int(halvings) - 1, 0), len(self.octaves) - 1)
        (height, width), rest = self._size(octave), halvings - octave
        side, (rows, columns), places = round(side * 2**rest), (height, width), [(0, 0)]
        if height * width > 1.2 * count * side**2:
            rows, columns = min(side, height), min(side, width)
            edges, (down, across) = self.structure * (1 if with_lamps else self.clear), self.clear.shape[1:]
            windows = boldest_windows(edges, (int(rows / height * down), int(columns / width * across)))
            places = [
                (
                    min(int(a.start / down * height), height - rows),
                    min(int(b.start / across * width), width - columns),
                )
                for a, b in islice(windows, count)
            ]
        parts = torch.cat([self._cut(octave, slice(a, a + rows), slice(b, b + columns)) for a, b in places])
        if rest:
            parts = functional.interpolate(parts, scale_factor=2.0**-rest, mode="bicubic", antialias=True)
        return parts

    def spread(self, halvings: float, side: int, most: int) -> tuple[Tensor, Tensor]:
        """At `most` so many squares from all over the frame, each the richest in its zone.

        It gives their layers (count, 3, h, w) in the picture's own tones, and where their middles lie from
        the picture's, (count, 2) in pixels at full size.
        """
        octave = min(int(halvings), len(self.octaves) - 1)
        size, factor = self._size(octave), 2 ** (halvings - octave)
        sides = [min(round(side * factor), length) for length in size]
        counts = [max(round(length / n + 0.2), 2) for length, n in zip(size, sides, strict=True)]
        while counts[0] * counts[1] > most:
            counts[counts[1] > counts[0]] -= 1
        shrink = self.structure.shape[1] / size[0]
        window = [max(int(n * shrink), 1) for n in sides]
        richness = window_strengths(self.structure * self.clear, (window[0], window[1]))
        corners = []
        for zone in product(*map(range, counts)):
            spans = []
            for at, count, length, n in zip(zone, counts, size, sides, strict=True):
                slack = max(length / count - n, 0)
                first = at * (length - n - slack) / (count - 1)
                spans.append((first, first + slack))
            (top, bottom), (left, right) = (
                (min(int(a * shrink), n - 1), int(b * shrink) + 1)
                for (a, b), n in zip(spans, richness.shape, strict=True)
            )
            best = divmod(int((near := richness[top:bottom, left:right]).argmax()), near.shape[1])
            corners.append([int(min(a + move / shrink, b)) for (a, b), move in zip(spans, best, strict=True)])
        parts = torch.cat(
            [self._cut(octave, slice(a, a + sides[0]), slice(b, b + sides[1])) for a, b in corners]
        )
        if factor > 1:
            parts = functional.interpolate(parts, scale_factor=1 / factor, mode="bicubic", antialias=True)
        middles = parts.new_tensor(corners) + (parts.new_tensor(sides) - parts.new_tensor(size)) / 2
        return parts, middles * 2**octave

    def whole(self, halvings: int) -> tuple[Tensor, Tensor | None]:
        """The picture (1, h, w) at 2^(−halvings) of the size, and what is known of it."""
        grey, _, holes = self.octaves[halvings]
        assert grey is not None
        return grey[0], None if holes is None else holes[0] < 0.5

    def at(self, halvings: float, side: int) -> tuple[Tensor, Tensor | None]:
        """Regions (count, 1, h, w) of about `side` pixels that keep away from lamps, and their holes."""
        grey, _, holes = self._parts(halvings, side, FEWEST_REGIONS, False).split(1, 1)
        return grey, holes if self.has_holes else None

    def around(self, halvings: float, kernel: Tensor) -> tuple[Tensor, Tensor | None]:
        """The same, large enough to refine or try a kernel of that scale on."""
        return self.at(halvings, max(LARGE_REGION, 4 * max(kernel.shape)))

    def layers(self, halvings: float, side: int, count: int) -> Tensor:
        """(3, count, h, w), lamps and all: the values from 0 to 1, and the shares clipped and missing."""
        layers = self._parts(halvings, side, count, True).transpose(0, 1).contiguous()
        layers[0].sub_(self.low).div_(self.span)
        return layers
