"""Find flat fill that touches the border: letterbox bars, or the wedges around a rotated picture.

Fill ends at a step, which no blur leaves. A black sky or a white page fades into what lies on it.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

_RUN = 8
"""Fill has at least this many equal pixels in a row along the border. Set by hand."""
_DEPTH = 10
"""So many pixels beyond the end of the fill show whether that is a step. Set by hand."""
_ABRUPT = 0.75
"""At least this share of the outline, weighted by its height squared, is a step. Set by hand."""
_RIPPLES = (0.04, 0.1)
"""Tried in turn: how far JPEG may have disturbed the fill, as a share of the range. Set by hand."""


def _from_each_side(image: Tensor) -> list[Tensor]:
    """Four views of (..., H, W), two of them to be read backwards, whose last axis runs across a border."""
    return [image, image, image.mT, image.mT]


def _colours(image: Tensor, hidden: Tensor | None) -> list[Tensor]:
    """The (C,) values that lie flat at a corner or in the middle of a side."""
    found: list[Tensor] = []
    for edge in (0, ...), (-1, ...), (..., 0), (..., -1):
        side = image[:, *edge] if hidden is None else image[:, *edge].masked_fill(hidden[edge], torch.nan)
        length = side.shape[1]
        runs = side.unfold(1, _RUN, 1)[:, [0, (length - _RUN) // 2, length - _RUN]]
        for run in runs[:, (runs == runs[..., :1]).all(2).all(0), 0].T:
            if not any(torch.equal(run, each) for each in found):
                found.append(run)
    return found


def _steps(apart: Tensor, depths: Tensor, backwards: bool) -> Tensor:
    """For lines of `apart` whose fill is `depths` deep, (count, _DEPTH) of the rise from its last pixel."""
    length = apart.shape[1]
    lines = ((depths > 0) & (depths <= length - _DEPTH)).nonzero()
    places = depths[lines] + torch.arange(-1, _DEPTH, device=apart.device)
    values = apart[lines, length - 1 - places if backwards else places]
    return values[:, 1:] - values[:, :1]


def _rim(steps: Tensor, tall: float, least: float) -> int | None:
    """How many pixels beyond the fill are mixed with it, or None if it does not end at a step.

    Of the steps, at least `least` must be `tall`.
    """
    steps = steps[steps.amax(1) > tall]
    if len(steps) < max(least, _RUN):
        return None
    height, plateau = steps.amax(1), steps[:, 2:4].mean(1)
    abrupt = (steps[:, 1] > 0.8 * plateau) & (plateau > (0.3 * height).clamp_min(0.6 * tall))
    weights = height.clamp_max(2 * height.median()).square()
    if (weights * abrupt).sum() < _ABRUPT * weights.sum():
        return None
    mixed = (steps[abrupt, :2] / plateau[abrupt, None] - 1).abs().quantile(0.8, dim=0) > 0.2
    return 2 if mixed[1] else int(mixed[0])


def _fill_of(apart: Tensor, tolerance: float, tall: float) -> Tensor:
    """The fill in (H, W) distances from its colour: of any outline if all of that is a step, else bars."""
    other, fill = (apart > tolerance).byte(), torch.zeros_like(apart, dtype=torch.bool)
    depths = []
    for side, lines in enumerate(_from_each_side(other)):
        is_met, first = (lines.flip(1) if side % 2 else lines).max(1)
        depths.append(first.where(is_met > 0, lines.shape[1]))

    def mark(side: int, depth: Tensor, rim: int) -> None:
        lines = _from_each_side(fill)[side]
        places = torch.arange(lines.shape[1], device=fill.device)
        lines |= (places.flip(0) if side % 2 else places) < (depth + rim * (depth > 0))[:, None]

    def steps(side: int, depth: Tensor) -> Tensor:
        return _steps(_from_each_side(apart)[side], depth, side % 2 == 1)

    rim = _rim(torch.cat([steps(*pair) for pair in enumerate(depths)]), tall, 0)
    if rim is not None:
        for side, depth in enumerate(depths):
            mark(side, depth, rim)
        # Print and stars lie scattered on their ground, where a picture inside its fill is one piece.
        spans = [
            (each.shape[1] - depths[a] - depths[a + 1]).clamp_min(0) for a, each in ((0, other), (2, other.T))
        ]
        if other.sum() > max(0.1 * other.numel(), *(0.8 * float(span.sum()) for span in spans)):
            return fill
        fill.zero_()
    for side, depth in enumerate(depths):
        bar = depth.min().expand_as(depth)
        if (rim := _rim(steps(side, bar), tall, len(bar) / 4)) is not None:
            mark(side, bar, rim)
    return fill


def _distances(image: Tensor, colour: Tensor) -> Iterator[tuple[Tensor, float]]:
    """How far each pixel is from `colour`, with the ripple to allow. JPEG smears all but the brightness."""
    apart = (image[0] - colour[0]).abs_()
    for plane, value in zip(image[1:], colour[1:], strict=True):
        torch.maximum(apart, (plane - value).abs_(), out=apart)
    yield apart, 0
    if len(image) == 3:
        luma = image.new_tensor([0.299, 0.587, 0.114])
        apart = torch.tensordot(luma, image, 1).sub_(luma @ colour).abs_()
    yield from ((apart, ripple) for ripple in _RIPPLES)


def flat_fill(image: Tensor, missing: Tensor | None) -> Tensor | None:
    """Where (C, H, W) holds fill, as (1, H, W). What is `missing` must be finite, and may lie around it."""
    if min(image.shape[1:]) < 2 * _DEPTH:
        return None
    found, hidden = None, None if missing is None else missing.any(0)
    for colour in _colours(image, hidden):
        for apart, ripple in _distances(image, colour):
            if hidden is not None:
                apart.masked_fill_(hidden, 0)
            sample = apart[:: max(1, len(apart) // 64), :: max(1, apart.shape[1] // 64)]
            if not len(sample := sample[sample > 0]):
                break
            span, usual = (float(sample.quantile(share)) for share in (0.99, 0.5))
            if (
                fill := _fill_of(apart, ripple * span, max(min(0.1 * span, usual / 2), 2 * ripple * span))
            ).any():
                found = fill if found is None else found | fill
                break
    return None if found is None else found[None]
