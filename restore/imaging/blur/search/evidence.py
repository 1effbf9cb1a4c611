"""How well a kernel explains a picture's spectrum, whatever the scene.

The scene is integrated out rather than fitted, so the score favours neither no blur nor the most: a kernel
gains where the spectrum has dips at its zeros, and loses where there is power that it could not have let
through.
"""

import torch
from torch import Tensor

from restore.imaging.camera.patches import patch_mtf2, periodograms
from restore.imaging.operators.fourier import frequencies

_DIRECTIONS = 8
"""Sectors of a half turn, in each of which a scene has its own power. Set by hand."""
_SLOPES = 2.0, 3.2
"""The exponents at which a scene's power may fall with the frequency. Set by hand."""


class Evidence:
    """Whittle's likelihood of (count, side, side) patches.

    Each patch's scene is its own mixture of power laws in eight directions. Its noise is a mixture of
    white and smoothed. Frequencies from `limit` up, in cycles per pixel, are ignored.
    """

    def __init__(self, tiles: Tensor, limit: float, slopes: tuple[float, ...] = _SLOPES) -> None:
        self.size = (tiles.shape[-2], tiles.shape[-1])
        down, across = torch.broadcast_tensors(*frequencies(self.size, tiles))
        radius = torch.hypot(down, across)
        self.band = (radius > 2 / min(self.size)) & (radius < limit)
        self.powers, radius = periodograms(tiles)[:, self.band] + 1e-9, radius[self.band]
        turn = torch.atan2(down, across)[self.band] / torch.pi * _DIRECTIONS
        apart = (turn - torch.arange(_DIRECTIONS)[:, None] + _DIRECTIONS / 2) % _DIRECTIONS - _DIRECTIONS / 2
        sectors = (1 - apart.abs()).clamp_min(0)
        self.scenes = torch.cat([sectors * (radius / 0.1) ** -slope for slope in slopes])
        self.noises = torch.stack([torch.ones_like(radius), 1 / (1 + (radius / 0.27) ** 6)])
        self.floor = self.powers[:, radius > 0.75 * limit].median(1, keepdim=True).values / 2

    def misfit(self, kernel: Tensor) -> float:
        """The negative log-likelihood per frequency, with the mixtures fitted by multiplicative updates."""
        parts = self.scenes * (patch_mtf2(kernel.to(self.powers), self.size)[self.band] + 1e-5)
        parts = torch.cat([parts, self.noises])
        shares = (self.powers @ parts.T) / (parts.sum(0) @ parts.T)
        shares[:, -2:] = self.floor
        for _ in range(8):
            inverse = (shares @ parts).reciprocal_()
            shares *= ((self.powers * inverse.square()) @ parts.T) / (inverse @ parts.T)
        model = shares @ parts
        return float((self.powers / model + model.log()).mean())
