"""Find values such as −9999 or 1e20 that stand for missing data, though the file does not say so.

Blur leaves no gap in a picture's histogram. A fill value lies beyond one that is wider than all the data.
"""

import math
from itertools import pairwise

import torch
from torch import Tensor

from restore.imaging.operators.windows import box_max

_MOST = 3
"""The most distinct fill values at each end of the range. Set by hand."""
_SAMPLES = 2**14
"""About so many values are searched for a gap. Set by hand."""
_BINS = 8
"""Of their histogram. A gap that is wider than the data leaves one of so many empty. Set by hand."""
_RARE = 0.1
"""The least value marks blank rows if it fills at most this share of the other rows. Set by hand."""
_MOST_DEAD = 0.03
"""No sensor has a greater share of dead pixels. Set by hand."""
_VAST = 1e5
"""No defect of a sensor lies so many times the data's range beyond them. Set by hand."""


def _has_gap(image: Tensor, low: float, high: float) -> bool:
    sample = image.flatten()[:: image.numel() // _SAMPLES | 1].cpu().double()
    return not torch.histc((sample / 2 - low / 2) / (high / 2 - low / 2), _BINS, 0, 1).all()


def _ends(image: Tensor, low: float, high: float) -> tuple[list[float], list[float]]:
    """The least and the greatest distinct values, each from the outside in."""
    lows, highs = [low], [high]
    while len(lows) <= _MOST and lows[-1] < high:
        lows.append(float(image.where(image > lows[-1], math.inf).min()))
        highs.append(float(image.where(image < highs[-1], -math.inf).max()))
    return lows, highs


def _is_solid(marks: Tensor) -> bool:
    """Whether they fill a square of five pixels, which no defect does."""
    return bool(box_max((~marks)[None].to(torch.float16), 2).min() == 0)


def _are_sentinels(values: list[float]) -> bool:
    """Whether they are no computed plateau, beside which the rest of the picture is only rounding error."""
    are_distinct = not any(math.isclose(*pair, rel_tol=1e-5) for pair in pairwise(values))
    return are_distinct and all(value == -1 or abs(value) >= 99 for value in values)


def fill_values(image: Tensor, missing: Tensor | None) -> list[float]:
    """Those of (C, H, W). One that lies above the data, or in a few pixels, may be a defect, and is left."""
    if missing is not None:
        if missing.all():
            return []
        image = image.where(~missing, image.masked_fill(missing, -math.inf).max())
    low, high = torch.stack(torch.aminmax(image)).tolist()
    if not low / 2 < high / 2 or not _has_gap(image, low, high):
        return []
    lows, highs = _ends(image, low, high)

    def is_fill(values: list[float], gap: float, span: float) -> bool:
        if not values:
            return True
        if gap > _VAST * span:
            return _are_sentinels(values)
        marks = torch.isin(image, image.new_tensor(values))
        if marks.flatten(1).all(1).any():  # The channels of a flat colour lie apart too.
            return False
        marks = marks if missing is None else marks & ~missing
        is_negative = max(values) < -gap / 2 and int(marks.sum()) > 1
        is_common = max(values) < lows[-1] and int(marks.sum()) > _MOST_DEAD * marks.numel()
        return gap > span and (is_negative or is_common or _is_solid(marks))

    # The most values that can go, while what is left is still a picture.
    for below, above in sorted(((a, b) for a in range(len(lows)) for b in range(len(highs))), key=sum)[::-1]:
        span = highs[above] / 2 - lows[below] / 2
        gaps = lows[below] / 2 - lows[max(below - 1, 0)] / 2, highs[max(above - 1, 0)] / 2 - highs[above] / 2
        are_apart = span > 0 and all(
            gap > span for gap, count in zip(gaps, (below, above), strict=True) if count
        )
        if are_apart and is_fill(lows[:below], gaps[0], span) and is_fill(highs[:above], gaps[1], span):
            return lows[:below] + highs[:above]
    return []


def blank_rows(planes: Tensor) -> Tensor | None:
    """Where a volume, as one tall picture (1, H, W), was never filled.

    Those are whole rows of the least value, if that is rare in the other rows.
    """
    least = planes.min()
    is_blank = (planes == least).all(2)[0]
    if is_blank.all() or not is_blank.any() or (planes[0, ~is_blank] == least).float().mean() > _RARE:
        return None
    return is_blank[None, :, None].expand_as(planes) if int(is_blank.sum()) * planes.shape[2] > 64 else None
