"""Find the values that no blurred scene could have made."""

import torch
from torch import Tensor

from restore.imaging.camera.broken.columns import bad_columns, keeps_lines
from restore.imaging.camera.broken.pixels import bad_pixels
from restore.imaging.operators.shapes import Kernel


def find_broken(
    image: Tensor,
    known: Tensor | None,
    broken: Tensor | None,
    kernel: Kernel | None,
    near: Tensor | None = None,
    is_processed: bool = False,
) -> Tensor | None:
    """Which `known` values of (C, H, W) are broken too. With no `kernel`, those that most blurs rule out.

    Whole lines are sought first, and in a call of their own. `near` is what the last call found.
    """
    if min(image.shape[1:]) < 8:
        return None
    found = torch.zeros_like(image, dtype=torch.bool)
    knowns = [None] * len(image) if known is None else known.expand_as(image)
    is_found = False
    for axis in () if broken is not None else (0, 1):
        if kernel is not None and keeps_lines(kernel.sum(axis)):
            continue
        for marks, plane, usable in zip(found, image, knowns, strict=True):
            lines = bad_columns(plane.movedim(axis, 0), None if usable is None else usable.movedim(axis, 0))
            marks.movedim(axis, 0)[:, lines], is_found = True, is_found or bool(lines)
    if is_found:
        return found if known is None else found & known
    if near is not None and any((near.sum(axis) > near.shape[axis] / 4).any() for axis in (1, 2)):
        near = None  # That call found lines, and did not look at pixels.
    for channel, (marks, plane, usable) in enumerate(zip(found, image, knowns, strict=True)):
        before, last = (None if each is None else each[channel] for each in (broken, near))
        if last is not None and not last.any():
            continue
        places = bad_pixels(plane, usable, before, kernel, last, is_processed)
        marks[places[:, 0], places[:, 1]], is_found = True, is_found or len(places) > 0
    return found if is_found else None
