"""A map of the radius of defocus, from the picture alone."""

import math
from dataclasses import dataclass

import numpy as np
from torch import Tensor
from torch.nn import functional

from restore.imaging.blur.estimate import Estimate
from restore.imaging.blur.fields.focus_network import CELL, RADII, RIM, FocusNetwork, trials
from restore.imaging.blur.search.choice import BlindEstimator
from restore.imaging.networks.weights import shipped
from restore.imaging.operators.fourier import fast_size
from restore.imaging.operators.kernels import stack
from restore.imaging.operators.shapes import disk
from restore.imaging.operators.windows import ramped
from restore.psf.grid import KernelGrid
from restore.psf.kinds import BlurKind

_MOST_PIXELS = 1_500_000
"""A larger picture is halved for the network, which bounds the time. Set by hand."""
_QUANTILE = 0.35
"""Of its likely radii, the one that a place gets. Too small does no harm; too large rings. Set by hand."""
_FINE_STEPS = 10
"""Radii lie halfway between the network's too, unless that makes more kernels than this. Set by hand."""
_EVEN = 0.7
"""A blur is even if nine radii in ten are over this share of their median. Set by hand."""


def _chances(grey: Tensor) -> Tensor:
    """Of the `RADII` in each block of (1, 1, H, W), as (radii, rows, columns)."""
    sides = [-(-length // (2 * CELL)) * 2 * CELL for length in grey.shape[2:]]
    rims = RIM, RIM + sides[1] - grey.shape[3], RIM, RIM + sides[0] - grey.shape[2]
    padded = functional.pad(grey, rims, "reflect")
    padded = ramped(padded, tuple(fast_size(length + 2 * RIM, 8) for length in padded.shape[2:]))
    inner = np.s_[..., RIM : RIM + sides[0], RIM : RIM + sides[1]]
    network = shipped(FocusNetwork, "focus", grey.device)
    return network(padded[inner], trials(padded)[inner]).softmax(1)[0].cpu()


@dataclass(frozen=True)
class FocusMap:
    """The `chances` of the network's radii at each node, in a picture reduced by `factor`."""

    chances: Tensor
    factor: int
    size: tuple[int, int]

    @classmethod
    def of(cls, blind: BlindEstimator) -> "FocusMap":
        regions = blind.search.regions
        halvings = max(math.ceil(math.log2(math.prod(regions.size) / _MOST_PIXELS) / 2), 0)
        halvings = min(halvings, int(math.log2(regions.shorter / 40)))
        grey = regions.whole(halvings)[0][None].to(blind.search.device)
        # A faint picture on a high pedestal is shown with more contrast than it has.
        black = max(blind.black, regions.low - regions.span)
        chances = _chances((grey - black) / (regions.low + regions.span - black))
        return cls(functional.avg_pool2d(chances, 2), 2**halvings, regions.size)

    def _radii(self, quantile: float) -> Tensor:
        """That quantile at each node, as a place among the `RADII`, which may lie between two."""
        below = self.chances.cumsum(0) - self.chances
        return ((quantile - below) / (self.chances + 1e-6)).clamp(0, 1).sum(0).sub(0.5).clamp_min(0)

    @property
    def is_even(self) -> bool:
        least, usual = np.quantile(np.interp(self._radii(0.5), range(len(RADII)), RADII), [0.1, 0.5])
        return bool(least >= _EVEN * usual)

    def estimate(self) -> Estimate:
        """A disk for each place, or no blur if the picture is sharp all over."""
        from scipy import ndimage  # A shake need not wait for SciPy.

        places = ndimage.median_filter(self._radii(_QUANTILE).numpy(), 3, mode="nearest")
        # Every further kernel costs time. The least radius is any lens's own.
        least, most = np.quantile(places, [0.05, 0.97])
        step = 0.5 if most - least < _FINE_STEPS / 2 else 1
        steps = np.where(places > 1.25, (places.clip(max=max(most, 1.5)) / step).round() * step, 0)
        if not steps.any():
            return Estimate.none("no part of the picture is out of focus")
        used, index = np.unique(steps, return_inverse=True)
        radii = self.factor * np.interp(used, range(len(RADII)), RADII)
        y, x = ((np.arange(count) + 0.5) * 2 * CELL * self.factor - 0.5 for count in steps.shape)
        palette = stack([disk(radius) for radius in radii])
        grid = KernelGrid(palette, y, x, self.size, index.reshape(steps.shape), is_measured=False)
        return Estimate(
            grid.centre,
            f"defocus of {radii[0]:.1f} to {radii[-1]:.1f} pixels",
            grid=grid,
            kind=BlurKind.DEFOCUS,
        )
