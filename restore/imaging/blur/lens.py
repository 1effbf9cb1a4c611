"""The mild softness of a lens, from how much a little more blur flattens a picture's sharpest edges."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.shapes import gaussian

_FINE = 0.7
"""The deviation of the narrower added Gaussian, in pixels. Set by hand."""
_COARSE = 1.8
"""That of the wider one. Set by hand."""
_STRONGEST = 0.01
"""The share of the pixels, with the steepest slopes, among which edges are read. Set by hand."""
_SHARPEST = 0.25
"""The quantile of the edges' widths that counts as the lens's. Set by hand."""
_CRISP = 0.9
"""The deviation that a crisp edge reads, in pixels. Set by hand."""
_FAINTEST = 0.45
"""A lens with a smaller deviation, in pixels, counts as crisp. Set by hand."""
_SOFTEST = 2.5
"""No larger deviation is undone, in pixels. Set by hand."""
_GENTLE = 0.8
"""The share of the deviation that is undone. Too much looks far worse than too little. Set by hand."""
_LEAST_SLOPE = 0.25
"""Of an edge under the wider Gaussian, in deviations of the noise a pixel. Set by hand."""
_MOST_PIXELS = 2**21
"""Of a larger picture only a band through the middle is read, which bounds the time. Set by hand."""


def _slopes(grey: Tensor, deviation: float) -> Tensor:
    taps = grey.new_tensor(gaussian(deviation, 13).sum(0))
    smooth = functional.conv2d(functional.conv2d(grey, taps.view(1, 1, -1, 1)), taps.view(1, 1, 1, -1))
    down, across = (
        smooth[..., 2:, 1:-1] - smooth[..., :-2, 1:-1],
        smooth[..., 1:-1, 2:] - smooth[..., 1:-1, :-2],
    )
    return torch.hypot(down, across) / 2


def softness(picture: Tensor, noise: float) -> float:
    """The deviation of the Gaussian that is to be undone in (C, H, W), or 0 if it is crisp.

    A step under a Gaussian of deviation σ has a slope in proportion to 1/σ, so the ratio of its slopes under
    two further Gaussians gives σ.
    """
    rows = _MOST_PIXELS // picture.shape[2] + 16
    grey = picture[:, max(picture.shape[1] - rows, 0) // 2 :][:, :rows].mean(0)[None, None].float()
    if min(grey.shape[2:]) < 24:
        return 0.0
    fine, coarse = _slopes(grey, _FINE), _slopes(grey, _COARSE)
    least = max(
        float(coarse.flatten().topk(round(_STRONGEST * coarse.numel()) + 1).values[-1]), _LEAST_SLOPE * noise
    )
    is_crest = (coarse >= least) & (coarse > 0) & (fine >= 0.97 * functional.max_pool2d(fine, 3, 1, 1))
    if not is_crest.any():
        return 0.0
    ratios = (fine[is_crest] / coarse[is_crest]).square().clamp_min(1.02)
    variance = float(((_COARSE**2 - ratios * _FINE**2) / (ratios - 1)).quantile(_SHARPEST))
    excess = math.sqrt(max(variance - _CRISP**2, 0))
    return _GENTLE * min(excess, _SOFTEST) if excess >= _FAINTEST else 0.0
