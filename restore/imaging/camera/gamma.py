"""Find whether the blur acted on light before a tone curve. models/README.md is the network's model card.

A blurred edge is lopsided under the wrong exponent, and undoing it leaves a ghost. A small network compares
what Wiener's filter makes of a few patches in the stored values and in light.
"""

import math
from itertools import islice

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.curves import signed_power
from restore.imaging.camera.processing import CLEAR
from restore.imaging.networks.layers import compressed
from restore.imaging.networks.voting import Voting
from restore.imaging.networks.weights import shipped
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import laplacian
from restore.imaging.operators.kernels import extents, reduced_kernel, stack
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.total_variation import gradients
from restore.imaging.operators.windows import boldest_windows, box_max, box_mean
from restore.psf.grid import KernelGrid, trimmed

EXPONENTS = 1.0, 1.5, 2.2
"""Those that are told apart. The last is a camera's: that of the power law nearest to sRGB."""
SIDE = 96
"""Of a patch, in pixels. The network was trained with it."""
LONGEST = 28
"""A picture is reduced until its blur is no longer than this, in pixels, as in the training."""
_SMALLEST = 48
"""A picture with a shorter side, in pixels, shows nothing of its curve. Set by hand."""
_PATCHES = 8
"""The most patches that are read. Set by hand."""
_ODDS_OF_DATA = -7.0
"""The prior log odds of a camera's curve in data that show no sign of a camera. Set by hand, beyond the
network's worst false evidence on the validation photographs."""
_MARKS = 4.0
"""What a camera's marks in the noise add to them. Set by hand."""
_PHOTOGRAPH = 4.5
"""What it adds that the file says so, or that the blur had to be searched for. Set by hand."""
_ODDS_OF_MILD = -1.5
"""Those of the mild curve, over the less likely of the other two. Set by hand."""
_CELL = 4
"""Patches are chosen on a copy that is so many times smaller. Set by hand."""


def views(values: Tensor, blur: Convolution, sigma: Tensor) -> Tensor:
    """What the network sees of patches (B, C, H, W) from 0 to 1. A change here calls for a new training."""
    wiener = blur.mirrored / (blur.power + (0.003 + 50 * sigma**2) * laplacian(blur.canvas, values))
    both = blur.extend(torch.cat([values, signed_power(values, EXPONENTS[-1])], 1))
    plain, light = blur.crop(torch.fft.irfft2(torch.fft.rfft2(both) * wiener, blur.canvas)).chunk(2, 1)
    lit = (light.clamp_min(0) + 1e-4) ** (1 / EXPONENTS[-1])
    grey, plain, lit = (each.mean(1, keepdim=True) for each in (values, plain, lit))
    details = [20 * (grey - box_mean(grey, 3, "replicate")), 12 * (plain - grey), 24 * (lit - plain)]
    return compressed(torch.cat([*details, 2 * grey - 1], 1))


def _boldest(image: Tensor, known: Tensor | None, blurriness: Tensor | float) -> list[tuple[slice, slice]]:
    """Squares of (C, H, W), by their blurred edges between light and dark, clear of any holes."""
    edges = torch.hypot(*gradients((functional.avg_pool2d(image, _CELL).mean(0).clamp_min_(0) + 0.1).sqrt_()))
    if known is not None:
        holes = 1 - functional.avg_pool2d(known[None], _CELL).round()
        edges *= 1 - box_max(holes, 3)[0, 0] * (holes.mean() < 0.5)
    # Each edge lies between two cells, so a window of them spans one cell more.
    edges, side = (edges * blurriness)[:-1, :-1], min(SIDE, *image.shape[1:]) // _CELL - 1
    count = max(min(_PATCHES, round(edges.numel() * float(torch.as_tensor(blurriness).mean()) / side**2)), 1)
    windows = islice(boldest_windows(edges, (_CELL * side,) * 2, _CELL), count)
    return [(slice(a.start, a.stop + _CELL), slice(b.start, b.stop + _CELL)) for a, b in windows]


def curve_logits(
    image: Tensor, known: Tensor | None, white: float, noise: float, blur: Kernel | KernelGrid
) -> Tensor:
    """The log-likelihood of each of the `EXPONENTS` for (C, H, W), whose `noise` is in its own units.

    Under a grid, each patch is seen under the kernel in its middle.
    """
    widest = trimmed(blur.palette[blur.spreads.argmax()]) if isinstance(blur, KernelGrid) else blur
    factor = math.ceil(extents(widest)[0] / LONGEST)
    if min(image.shape[1:]) < _SMALLEST * factor or widest.size == 1:
        return torch.zeros(len(EXPONENTS))
    small = functional.avg_pool2d(image, factor).div_(white).to("cpu", torch.float32)
    known = None if known is None else functional.avg_pool2d(known.all(0)[None].float(), factor).cpu()
    if isinstance(blur, KernelGrid):
        cells = [length // _CELL for length in small.shape[1:]]
        windows = _boldest(small, known, torch.from_numpy(blur.spread_in(cells, _CELL * factor)).float())
        own = [trimmed(blur.at(*(factor * (at.start + at.stop) / 2 for at in each))) for each in windows]
    else:
        windows, own = _boldest(small, known, 1.0), [blur]
    patches = torch.stack([small[:, rows, columns] for rows, columns in windows])
    blurs = [
        Convolution(each, patches.shape[2:], margin=LONGEST, step=8)
        for each in stack([reduced_kernel(each, factor) for each in own])
    ]
    shown = views(patches, Convolution.joined(blurs), torch.tensor(noise / white / factor))
    return shipped(Voting, "curve", shown.device, len(EXPONENTS))(shown[None])[0]


def likeliest_gamma(logits: Tensor, camera: float, is_photograph: bool) -> float:
    """A photograph whose noise bears the marks of a `camera`, from 0 to 1, has a curve when in doubt."""
    odds = _ODDS_OF_DATA + _MARKS * (camera > CLEAR) + _PHOTOGRAPH * is_photograph
    return EXPONENTS[int((logits + torch.tensor([0, min(odds, 0) + _ODDS_OF_MILD, odds])).argmax())]
