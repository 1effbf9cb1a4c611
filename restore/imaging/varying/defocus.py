"""A map of the radius of defocus, from the picture alone.

A patch that holds anything sharp is far likelier under no blur, however soft the rest of it is. So the sharp
side of a jump in depth reaches a little into the soft side, which leaves no halo.
"""

import math

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from restore.imaging.blind.choice import Inquiry
from restore.imaging.blind.estimate import Estimate
from restore.imaging.operators.kernels import stack
from restore.imaging.operators.shapes import disk
from restore.imaging.sensor.noise import estimate_noise
from restore.imaging.varying.labels import PATCH, nodes, smoothest, surprises
from restore.psf.grid import KernelGrid

_LEAST, _STEP, _GROWTH = 1.1, 0.3, 1.1
"""Radii start at the first, since less is any lens's own. They grow by the second or the third."""
_NARROWEST, _WIDEST = 3.0, 7.0
"""In a patch's pixels: the radii that a halved picture tells of, and the largest that a patch shows."""
_DOUBT, _WIDTH, _MOST = 0.004, 0.0003, 0.5
"""In the misfit's units: the cost of any blur, and of each step of its radius; and the most of a patch."""
_SLOPE, _JUMP = 0.015, 0.15
"""What neighbours pay for a step between their radii, and at most."""
_JUMPED, _ISLAND = 4, 5
"""Neighbours over so many steps apart lie at different depths. A soft area spans the second in nodes."""
SHARP = "no part of the picture is out of focus"


def _radii(largest: float) -> np.ndarray:
    radii = [0.0, _LEAST]
    while (wider := max(radii[-1] + _STEP, radii[-1] * _GROWTH)) <= largest:
        radii.append(wider)
    return np.array(radii)


def _costs(inquiry: Inquiry, places: list[np.ndarray]) -> tuple[np.ndarray, Tensor]:
    """The radii, and the cost of each at each place, over all the octaves that can tell."""
    regions, (grey, known) = inquiry.search.regions, inquiry.search.regions.whole(0)
    is_smoothed = estimate_noise(grey, 1, torch.from_numpy(disk(2)), regions.ceiling, known).colour > 0.5
    dense = max(math.ceil(math.log2(2 * (places[0][1] - places[0][0]) / PATCH)), 0)
    last = min(dense + 1, int(math.log2(regions.shorter / PATCH)), len(regions.octaves) - 1)
    radii = _radii(_WIDEST * 2**last)
    total = torch.zeros(*map(len, places), len(radii))
    for halvings in range(last + 1):
        least = _NARROWEST / 2 if halvings > dense else 0.5 * bool(halvings)
        told = np.flatnonzero((radii >= least * 2**halvings) & (radii <= _WIDEST * 2**halvings))
        kernels = [torch.from_numpy(disk(radius)).float() for radius in radii[told]]
        costs = surprises(regions, halvings, places, kernels, 0.28 if is_smoothed and not halvings else 0.5)
        # The widest disk stands in for whatever is smoother still.
        costs *= costs.argmin(2, keepdim=True) < len(told) - 1
        total += costs[..., np.arange(len(radii)).clip(told[0], told[-1]) - told[0]] / (
            1 + (halvings > dense)
        )
    return radii, total - total.amin(2, keepdim=True)


def _cautious(labels: np.ndarray) -> np.ndarray:
    """Without the mistakes that would do harm. Too small a radius does none."""
    # A bar or a round thing has zeros in its spectrum as a disk has, but only over a patch or two.
    around = ndimage.grey_opening(labels, _ISLAND, mode="constant")
    labels = np.where(labels - around > 1, around, labels)
    nearest = ndimage.minimum_filter(labels, 3)
    labels = np.where(labels - nearest > _JUMPED, nearest, labels)
    # The least disk has no zeros at all, and is believed only on the way to wider ones.
    wider = ndimage.binary_opening((labels > 1) & (labels <= _JUMPED), np.ones((3, 3)))
    return np.where((labels == 1) & ~ndimage.maximum_filter(wider, _ISLAND), 0, labels)


def find_defocus(inquiry: Inquiry) -> Estimate:
    """A disk for each place, or no blur if the picture is sharp all over."""
    size = inquiry.search.regions.size
    radii, costs = _costs(inquiry, places := nodes(size))
    steps = torch.arange(len(radii))
    costs = costs.clamp_max(_MOST) + _DOUBT * (steps > 0) + _WIDTH * steps
    labels = _cautious(smoothest(costs, (_SLOPE * (steps[:, None] - steps).abs()).clamp_max(_JUMP)))
    if not labels.any():
        return Estimate.none(SHARP)
    used, index = np.unique(labels, return_inverse=True)
    kernels = stack([disk(radius) for radius in radii[used]])
    grid = KernelGrid(kernels, places[0], places[1], size, index.reshape(labels.shape), is_measured=False)
    return Estimate(
        grid.centre, f"defocus of {radii[used[0]]:.1f} to {radii[used[-1]]:.1f} pixels", grid=grid
    )
