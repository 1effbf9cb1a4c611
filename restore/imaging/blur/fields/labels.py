"""Which of a few kernels each place has, by the spectra of the patches around it."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from restore.imaging.blur.fields.spectra import Spectra, shrunk
from restore.imaging.blur.search.regions import Regions

PATCH, _PITCH, _MOST_NODES = 40, 16, 3000
_AT_ONCE = 256
_SLOPES = (1.8, 3.2, 5.0)
"""A scene's spectrum may fall so steeply that only a kernel's zeros speak for it."""


def nodes(size: tuple[int, int]) -> list[np.ndarray]:
    """Rows and columns from edge to edge, as close as the time allows."""
    pitch = max(_PITCH, math.sqrt(size[0] * size[1] / _MOST_NODES))
    return [np.linspace(0, length - 1, round(length / pitch) + 1) for length in size]


def _around(image: Tensor, places: Sequence[np.ndarray], side: int) -> Tensor:
    """The squares (rows × columns, side, side) of (H, W) that are nearest to the places and inside it."""
    tops, lefts = (
        torch.from_numpy((at - side / 2 + 0.5).round().clip(0, length - side)).long()
        for at, length in zip(places, image.shape, strict=True)
    )
    return image.unfold(0, side, 1).unfold(1, side, 1)[tops[:, None], lefts].flatten(0, 1)


def surprises(
    regions: Regions, halvings: int, places: Sequence[np.ndarray], kernels: Sequence[Tensor], limit: float
) -> Tensor:
    """(rows, columns, kernels): how much worse than the best each kernel explains the patch at each place.

    Kernels and places are at full size. A patch with holes or lamps in it says nothing.
    """
    grey, known = regions.whole(halvings)
    side, near = min(PATCH, *grey.shape[1:]) // 2 * 2, [(at + 0.5) / 2**halvings - 0.5 for at in places]
    tiles, misfits, passed = _around(grey[0], near, side), [], None
    for some in tiles.split(_AT_ONCE):
        spectra = Spectra(some, limit, _SLOPES)
        passed = passed or [spectra.passed(shrunk(kernel, 2 * halvings)) for kernel in kernels]
        misfits.append(torch.stack([spectra.misfits(spectra.explain(each, rounds=6)) for each in passed], 1))
    costs = torch.cat(misfits)
    costs -= costs.amin(1, keepdim=True)
    if known is not None:
        costs *= _around(known[0], near, side).float().mean((1, 2))[:, None] > 0.9
    return costs.unflatten(0, (len(places[0]), -1))


def smoothest(costs: Tensor, changes: Tensor) -> np.ndarray:
    """The labels (rows, columns) that keep their `costs` low, and the `changes` between neighbours too.

    It is min-sum belief propagation, swept along rows and columns in turn.
    """
    messages = costs.new_zeros(2, 2, *costs.shape)
    for _ in range(4):
        for axis in (0, 1):
            own, sent = (
                (costs + messages[1 - axis].sum(0)).movedim(axis, 0),
                messages[axis].movedim(axis + 1, 1),
            )
            for line in range(1, len(own)):
                for way, (source, target) in enumerate(((line - 1, line), (-line, -line - 1))):
                    offer = ((own[source] + sent[way, source])[..., None] + changes).amin(1)
                    sent[way, target] = offer - offer.amin(1, keepdim=True)
    return (costs + messages.sum((0, 1))).argmin(2).numpy()
