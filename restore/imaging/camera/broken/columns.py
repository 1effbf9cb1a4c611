"""Find columns that are dead, stuck or off by a little, from their median steps to their neighbours."""

from itertools import product

import numpy as np
import torch
from torch import Tensor

from restore.imaging.operators.shapes import Kernel

_SIGNIFICANT = 9.5
"""A bad column's step is at least so many times the usual one. Set by hand."""
_FAINT = 0.03
"""It is also at least this share of the picture's range. Set by hand."""


def _keeps_lines(profile: np.ndarray) -> bool:
    """Whether a kernel with this profile leaves a line of the scene as thin as a bad column."""
    return bool(profile.max() > 0.5 or np.convolve(profile, np.ones(3)).max() > 0.92)


def _bad_columns(plane: Tensor, known: Tensor | None, steepest: float) -> list[int]:
    """Up to three columns side by side that are off by a hard step on both sides, most of the way.

    At the border one step must do. It must then be `steepest` of the range or more, since an edge just
    outside the frame can make a lesser one.
    """
    stride = max(1, len(plane) // 48)
    steps = plane[::stride].diff(dim=1)
    if known is not None:
        steps = steps.where(known[::stride, 1:] & known[::stride, :-1], torch.nan)
    usual = steps.nanmedian(0).values.nan_to_num().cpu().numpy()
    span = float(plane[::stride].max() - plane[::stride].min())
    least = max(_SIGNIFICANT * np.median(np.abs(usual)), _FAINT * span)
    # Step j leads into column j.
    usual, width, found = np.pad(usual, 1), plane.shape[1], list[int]()
    for first, count in product(np.flatnonzero(np.abs(usual) > least).tolist(), (1, 2, 3)):
        for start in {first, *[0] * (first == count)}:
            if (stop := start + count) > width:
                continue
            ends = [sign * usual[at] for sign, at in ((1, start), (-1, stop)) if 0 < at < width]
            others = [
                abs(usual[at])
                for at in range(max(start - 1, 0), min(stop + 1, width) + 1)
                if at not in (start, stop)
            ]
            size = min(map(abs, ends))
            needed = max(least, 4 * max(others), max(map(abs, ends)) / 2, steepest * span * (len(ends) == 1))
            if ends[0] * ends[-1] > 0 and size > needed:
                found += range(start, stop)
    return found


def bad_lines(plane: Tensor, known: Tensor | None, kernel: Kernel | None) -> Tensor:
    """Where (H, W) has bad columns or rows. No `kernel` stands for most blurs."""
    found = torch.zeros_like(plane, dtype=torch.bool)
    for axis in (0, 1):
        if kernel is None or not _keeps_lines(kernel.sum(axis)):
            usable, steepest = (
                None if known is None else known.movedim(axis, 0),
                0 if kernel is None else kernel.sum(axis).max(),
            )
            columns = _bad_columns(plane.movedim(axis, 0), usable, steepest)
            found.movedim(axis, 0)[:, columns] = True
    return found if known is None else found & known
