"""A blur on trial in separate parts of the frame. A false one seldom holds in more than a few."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.blur.fields.spectra import Spectra
from restore.imaging.blur.search import stacks
from restore.imaging.blur.search.choice import BlindEstimator
from restore.imaging.blur.search.guided import Guided
from restore.imaging.blur.search.regions import clear_of
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.kernels import extents
from restore.imaging.operators.shapes import disk
from restore.imaging.priors.sparse import warm_scene
from restore.imaging.solve.likelihood import Gaussian
from restore.imaging.solve.model import Model
from restore.psf.grid import KernelGrid, trimmed

_PARTS = 9
"""The most parts that are tried. The verdict was fitted with this and the following numbers."""
_SIDES = 80, 112
"""The range of a part's side, in pixels. Within it, a part is three times as wide as the kernel's window."""
_SPARE = 4
"""Pixels by which a kernel may grow on each side when it is fitted anew."""
_RADII = 0, 1.5, 2.2, 3, 3.9, 4.9, 6, 7.3, 8.8
"""Of the disks that a kernel is compared with, in pixels at its scale."""
_SOFTNESSES = 0.1, 0.8
"""A scene and its lens may be softer than either by a Gaussian of these variances, in pixels²."""
_HEAVIEST = 1.5
"""A part counts by the strength of its edges, up to so many times the median."""
_CALM = 0.002
"""Added to the gradients, at a contrast of 1, so that a flat part neither gains nor loses sparsity."""
_BELOW_BLACK = 0.08
"""Ringing counts from this far under black, at a contrast of 1."""


class Trial(NamedTuple):
    """What the parts say, each scaled to the order of 1.

    Attributes:
        odds: the search network's log odds for the kernel, at the lower quartile of the parts.
        lead: their mean, less that for each part's best disk. An arc can mimic missed focus.
        agreement: how closely each part finds the kernel again.
        dips: how much better than those disks it explains their spectra.
        density: the rise in the gradients' ℓ1/ℓ2 when it is undone (Krishnan, Tay and Fergus 2011).
        ringing: how far that undershoots black.
        length, elongation, fill: the logarithms of its length, of that over its width, and of the share of
            its box that it fills. A camera's path is thin.
    """

    odds: float
    lead: float
    agreement: float
    dips: float
    density: float
    ringing: float
    length: float
    elongation: float
    fill: float


def _density(parts: Tensor) -> Tensor:
    smooth = functional.avg_pool2d(parts, 2, 1)
    steps = torch.hypot(smooth.diff(dim=2)[..., 1:], smooth.diff(dim=3)[:, :, 1:]).flatten(1)
    return (steps.mean(1) + _CALM).log() - (steps.square().mean(1) + _CALM**2).log() / 2


def _undone(blind: BlindEstimator, grey: Tensor, kernels: Tensor, sigma: float) -> tuple[Tensor, Tensor]:
    """Each part's rise in density, and its ringing. Rings around lamps say nothing of the kernel."""
    regions, noise = blind.search.regions, grey.new_full((len(grey), 1, 1, 1), sigma)
    blur = Convolution.joined([Convolution(each, grey.shape[2:]) for each in kernels])
    scene = blur.crop(warm_scene(Model(blur, Gaussian(sigma=noise), grey, black=0 * noise)))
    depth = (blind.black - _BELOW_BLACK - scene).clamp_min(0) * clear_of(
        grey, regions.ceiling, kernels.shape[1]
    )
    return _density(scene.clamp(regions.low, regions.low + regions.span)) - _density(grey), depth.mean(
        (1, 2, 3)
    )


def _rivals(grey: Tensor, kernels: Tensor, step: int) -> tuple[Tensor, Tensor]:
    """The disk that best explains each part's spectrum, and by how much the part's kernel is better."""
    side, window = min(grey.shape[2:]) // 2 * 2, kernels.shape[-1]
    # A camera smooths the highest frequencies of its picture at full size.
    spectra = Spectra(grey[:, 0, :side, :side], 0.28 if step < 2 else 0.45)
    fitting = (torch.from_numpy(disk(radius)).float() for radius in _RADII if 2 * radius < window - 2)
    disks = torch.cat([stacks.shrink(each, 1, window) for each in fitting])
    mtf2s, softenings = [spectra.mtf2(kernels), *spectra.mtf2(disks)], [*map(spectra.softening, _SOFTNESSES)]
    misfits = torch.stack([spectra.mixture(mtf2 * softer).misfits for mtf2 in mtf2s for softer in softenings])
    misfits = misfits.unflatten(0, (len(mtf2s), -1)).amin(1)
    least, best = misfits[1:].min(0)
    return disks[best], least - misfits[0]


def tried(blind: BlindEstimator, blur: Tensor | KernelGrid) -> Trial:
    """Of one kernel or a grid, at the finest scale at which the search network knows such lengths."""
    search, regions = blind.search, blind.search.regions
    widest = torch.empty(blur.palette.shape[1:]) if isinstance(blur, KernelGrid) else blur
    factor = 2 ** ((step := search.step_for(widest)) / 2)
    side = int(max(widest.shape) / factor + 2 * _SPARE) | 1
    length = min(max(3 * side, _SIDES[0]), _SIDES[1], max(0.7 * regions.shorter / factor, 32))
    parts, places = regions.spread(step / 2, int(length), _PARTS)
    middles = (places + torch.tensor(regions.size) / 2).tolist()
    own = [
        torch.from_numpy(trimmed(blur.at(*at))) if isinstance(blur, KernelGrid) else blur for at in middles
    ]
    kernels = torch.cat([stacks.shrink(each.float(), factor, side) for each in own])

    layers = parts.transpose(0, 1).contiguous().to(search.device)
    layers[0] = (layers[0] - regions.low) / regions.span
    guided, given = Guided(search.network, layers[:, :, None], side), kernels.to(search.device)
    disks, dips = _rivals(parts[:, :1], kernels, step)
    found, rivals = (
        guided.refine(each, stacks.room_around(each, each.new_full((1,), _SPARE)))
        for each in (given, disks.to(given))
    )
    weights = guided.slopes.square().mean((0, 2, 3, 4)).sqrt().cpu().numpy() + 1e-6
    weights = weights.clip(max=_HEAVIEST * np.median(weights))

    def mean(values: Tensor | np.ndarray) -> float:
        return float(np.average(values.cpu() if isinstance(values, Tensor) else values, weights=weights))

    odds, order = found.odds.cpu().sort()
    quartile = np.interp(weights.sum() / 4, weights[order].cumsum() - weights[order] / 2, odds)
    density, ringing = _undone(blind, parts[:, :1], kernels, blind.noise / factor)
    lengths, widths = np.log([extents(each.double().numpy()) for each in own]).T
    return Trial(
        float(quartile),
        mean(found.odds - rivals.odds),
        -math.log(1.005 - mean(stacks.likeness(given, found.kernels))),
        math.asinh(mean(dips) / 0.01),
        10 * mean(density),
        math.asinh(mean(ringing) / 5e-4),
        mean(lengths),
        mean(lengths - widths),
        mean(np.array([float(stacks.spreads(each)) for each in own]) - lengths - widths),
    )
