"""How sharp, soft and streaked a picture looks at each octave, whatever its kernel."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.blur.search.regions import Regions
from restore.imaging.blur.verdict.look_network import CELL, LookNetwork
from restore.imaging.networks.weights import shipped
from restore.imaging.operators.windows import box_mean

OCTAVES = 5
"""So many are reported. One that is not read has the figures of the nearest that is."""
_SMALLEST = 32
"""The least side, in pixels, of an octave."""
_TELLING = 0.01
"""A block counts in full from this much detail, at a contrast of 1. Grain on a flat ground looks sharp."""
_CLEAR = 6
"""A block counts toward a look's share by this power of its chance."""
_CLEAREST = 0.98
"""The quantile of the blocks that stands for the clearest. A subject in focus fills more than the rest."""
_MOST_PIXELS = 2**21
"""A larger picture is read from its first octave that has no more, which bounds the time."""


def _summary(grey: Tensor, known: Tensor | None) -> np.ndarray:
    rows, columns = (length // CELL * CELL for length in grey.shape[1:])
    grey = grey[None, :, :rows, :columns]
    small = functional.avg_pool2d(grey, 2)
    edges = functional.avg_pool2d((small - box_mean(small, 2, "replicate")).abs_(), CELL // 2)
    weights = (box_mean(edges, 1, "replicate") / _TELLING).clamp_max_(1)
    if known is not None:
        weights *= functional.avg_pool2d(known.to(grey), CELL) > 0.9
    chances = shipped(LookNetwork, "look", grey.device)(grey)[0].softmax(0).flatten(1).cpu()
    weights = weights.flatten().cpu() + 1e-3
    shares, clearest = (
        chances.pow(_CLEAR) @ weights / weights.sum(),
        (chances * weights).quantile(_CLEAREST, 1),
    )
    return torch.stack([(shares + 0.002).log(), ((clearest + 0.01) / (1.005 - clearest)).log()]).numpy()


def looks_of(regions: Regions, device: torch.device) -> np.ndarray:
    """(octaves, 2, looks).

    For each look it holds the logarithm of the share of the detail that clearly has it, and the log odds of
    the blocks that have it most clearly.
    """
    sizes = [regions.whole(octave)[0].shape[1:] for octave in range(len(regions.octaves))]
    first = next((at for at, size in enumerate(sizes) if size.numel() <= _MOST_PIXELS), len(sizes) - 1)
    last = max(sum(min(size) >= _SMALLEST for size in sizes[:OCTAVES]) - 1, first)
    wholes = (regions.whole(octave) for octave in range(first, last + 1))
    read = [_summary((grey.to(device) - regions.low) / regions.span, known) for grey, known in wholes]
    return np.array(read)[np.clip(np.arange(OCTAVES), first, last) - first]
