"""Find the comb of an interlaced video frame, whose even and odd rows were taken at different moments."""

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.windows import box_max, box_mean

_COMBED = 2.0
"""In a comb, neighbouring rows differ by so many times as much as rows two apart. Set by hand."""
_LEAST_SHARE = 0.005
"""Combs cover at least this share of an interlaced frame. Set by hand."""
_ONE_SIDED = 0.6
"""The most that a comb's teeth sum to, as a share of their sizes. Motion makes the odd rows brighter at one
edge and darker at another, and stripes do not. Set by hand."""
_AT_EDGES = 0.7
"""This share of a comb lies near an edge that moved. Louvres need no edge. Set by hand."""
_REACH = 8
"""Near means within so many pixels. Set by hand."""


def deinterlaced(image: Tensor) -> Tensor | None:
    """(C, H, W) with odd rows from the even ones wherever the two differ by motion, or None if nowhere."""
    if min(image.shape[1:]) < 32:
        return None
    grey = functional.pad(image.mean(0, keepdim=True), (0, 0, 1, 1), "reflect")
    above, middle, below = grey[:, :-2], grey[:, 1:-1], grey[:, 2:]
    comb = middle - (above + below) / 2
    comb[:, ::2] *= -1
    # Along the rows a comb keeps its sign, which noise, dither and a mosaic do not.
    comb, apart = box_mean(comb, 2), box_mean((above - below).abs_(), 2)
    is_combed = comb.abs() > _COMBED * apart + apart[:, ::4, ::4].median()
    teeth = comb[is_combed]
    if len(teeth) < _LEAST_SHARE * comb.numel() or teeth.sum().abs() > _ONE_SIDED * teeth.abs().sum():
        return None
    both = ((above + 2 * middle + below) / 4)[None]
    padded = functional.pad(both, (_REACH, _REACH, 0, 0), "replicate")
    edges = sum(functional.max_pool2d(sign * padded, (1, 2 * _REACH + 1), 1) for sign in (1, -1))
    is_at_edge = torch.as_tensor(edges)[0] > comb.abs()
    if is_at_edge[is_combed].float().mean() < _AT_EDGES:
        return None
    has_moved = box_max(is_combed.to(image)[None], 3 * _REACH)[0] > 0
    has_moved[:, ::2] = False
    padded = functional.pad(image, (0, 0, 1, 1), "reflect")
    return torch.where(has_moved, (padded[:, :-2] + padded[:, 2:]) / 2, image)
