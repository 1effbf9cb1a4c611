"""The mild softness of a lens, from how much a little more blur flattens a picture's sharpest edges."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.shapes import gaussian

_FINE, _COARSE = 0.7, 1.8
"""The deviations of the two added blurs."""
_STRONGEST, _SHARPEST = 0.01, 0.25
"""Of this share of the pixels, those that top their edge are read. This quantile of their widths counts."""
_CRISP, _FAINTEST, _SOFTEST = 0.9, 0.45, 2.5
"""In pixels: the deviation that a crisp edge reads, and the least and the most that counts as soft."""
_GENTLE = 0.8
"""The share of that which is undone. Too much looks far worse than too little."""
_CLEAR = 4.0
_MOST_PIXELS = 2**21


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
        float(coarse.flatten().topk(round(_STRONGEST * coarse.numel()) + 1).values[-1]), noise / _CLEAR
    )
    is_crest = (coarse >= least) & (coarse > 0) & (fine >= 0.97 * functional.max_pool2d(fine, 3, 1, 1))
    if not is_crest.any():
        return 0.0
    ratios = (fine[is_crest] / coarse[is_crest]).square().clamp_min(1.02)
    variance = float(((_COARSE**2 - ratios * _FINE**2) / (ratios - 1)).quantile(_SHARPEST))
    excess = math.sqrt(max(variance - _CRISP**2, 0))
    return _GENTLE * min(excess, _SOFTEST) if excess >= _FAINTEST else 0.0
