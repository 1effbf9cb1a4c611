"""A moving subject on a sharp ground: the kernel of a region holds only where the picture bears it out."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from restore.imaging.blur.estimate import Estimate
from restore.imaging.blur.fields.labels import PATCH, nodes, smoothest, surprises
from restore.imaging.blur.search.regions import Regions
from restore.imaging.operators.kernels import stack
from restore.psf.grid import KernelGrid
from restore.psf.kinds import BlurKind

_CLEAR, _OUTVOTED = 0.08, 0.3
"""A patch votes if it prefers one answer by the first, in the misfit's units. The ground is sharp if it has
the second share of the votes."""
_DOUBT, _JUMP, _MOST = 0.02, 0.06, 0.3
"""Within the region, the cost of no blur, of a change between neighbours, and the most of a patch."""
_FADE, _VOTERS = 4, 16


def _costs(regions: Regions, places: list[np.ndarray], kernel: Tensor) -> Tensor:
    """Of no blur and of the kernel, on the finest octave whose patches hold it."""
    wanted, most = (
        math.ceil(math.log2(max(kernel.shape) / (0.75 * PATCH))),
        math.log2(regions.shorter / PATCH),
    )
    halvings = max(min(wanted, int(most), len(regions.octaves) - 1), 0)
    return surprises(regions, halvings, places, [torch.ones(1, 1), kernel], 0.4)


def is_ground_sharp(whole: Regions, box: tuple[slice, slice], estimate: Estimate) -> bool:
    """Whether much of the picture outside the `box` is better explained by no blur than by the estimate."""
    places = [np.linspace(0, length - 1, _VOTERS) for length in whole.size]
    inside = np.outer(*((at >= span.start) & (at < span.stop) for at, span in zip(places, box, strict=True)))
    costs = _costs(whole, places, torch.from_numpy(estimate.kernel).float())[torch.from_numpy(~inside)]
    blurred, sharp = (costs > _CLEAR).sum(0).tolist()
    return sharp > _OUTVOTED * (sharp + blurred)


def confined(part: Regions, corner: tuple[int, int], size: tuple[int, ...], estimate: Estimate) -> Estimate:
    """The estimate wherever a `part` is not plainly sharp, and no blur in the rest of the frame."""
    places = [at.clip(_FADE, at[-1] - _FADE) for at in nodes(part.size)]
    costs = _costs(part, places, torch.from_numpy(estimate.kernel).float()).clamp_max(_MOST)
    labels = smoothest(costs + torch.tensor([_DOUBT, 0]), _JUMP * (1 - torch.eye(2)))
    if not labels.any():
        return Estimate.none("the region is mostly sharp: draw it closer around what has moved")
    y, x = (
        np.r_[-1, at, length] + start for at, length, start in zip(places, part.size, corner, strict=True)
    )
    # At the picture's own edge there is no ground to fade into.
    ends = [(start > 0, start + n < length) for start, n, length in zip(corner, part.size, size, strict=True)]
    index = np.pad(np.pad(labels, 1 - np.array(ends), "edge"), np.array(ends, int))
    grid = KernelGrid(stack([np.ones((1, 1)), estimate.kernel]), y, x, size, index, is_measured=False)
    return replace(
        estimate,
        kernel=grid.centre,
        name=f"{estimate.name} in the region",
        grid=grid,
        is_approximate=True,
        kind=BlurKind.SUBJECT,
    )
