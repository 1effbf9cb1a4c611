"""A moving subject on a sharp ground: the kernel of a region holds only where the picture bears it out."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from restore.imaging.blur.estimate import Estimate
from restore.imaging.blur.fields.spectra import Spectra, shrunk
from restore.imaging.blur.search.regions import Regions
from restore.imaging.operators.kernels import stack
from restore.psf.grid import KernelGrid
from restore.psf.kinds import BlurKind

_PATCH = 40
"""The side of the patch around a node, in pixels. Set by hand."""
_PITCH = 16
"""The least spacing of the nodes, in pixels. Set by hand."""
_MOST_NODES = 3000
"""A large region spaces them further, which bounds the time. Set by hand."""
_VOTERS = 16
"""The patches along each side of the frame that vote on whether the ground is sharp. Set by hand."""
_SLOPES = (1.8, 3.2, 5.0)
"""The exponents of a scene's spectrum. Under the steepest only a kernel's zeros speak for it. Set by hand."""
_BAND = 0.4
"""The highest frequency that is read, in cycles per pixel. Set by hand."""
_CLEAR = 0.08
"""A patch votes if it prefers the kernel or no blur by so much of the misfit. Set by hand."""
_OUTVOTED = 0.3
"""The ground is sharp if it has this share of the votes. Set by hand."""
_BLUR_PRIOR = 0.02
"""In the misfit's units: the head start of the kernel inside the region that the user drew. Set by hand."""
_MOST_GAIN = 0.3
"""In the misfit's units: no patch sways its neighbours by more. Set by hand."""
_SMOOTHING = 0.6
"""The deviation, in nodes, of the Gaussian through which it sways them. Set by hand."""


def _around(image: Tensor, places: list[np.ndarray], side: int) -> Tensor:
    """The squares (rows × columns, side, side) of (H, W) that are nearest to the places and inside it."""
    tops, lefts = (
        torch.from_numpy((at - side / 2 + 0.5).round().clip(0, length - side)).long()
        for at, length in zip(places, image.shape, strict=True)
    )
    return image.unfold(0, side, 1).unfold(1, side, 1)[tops[:, None], lefts].flatten(0, 1)


def _gains(regions: Regions, places: list[np.ndarray], kernel: np.ndarray) -> np.ndarray:
    """(rows, columns): how much better than no blur a kernel explains the patch at each place.

    Patches are of the finest octave in which they hold the kernel. One with holes says nothing.
    """
    wanted = math.ceil(math.log2(max(kernel.shape) / (0.75 * _PATCH)))
    halvings = max(min(wanted, int(math.log2(regions.shorter / _PATCH)), len(regions.octaves) - 1), 0)
    grey, known = regions.whole(halvings)
    side, near = min(_PATCH, *grey.shape[1:]) // 2 * 2, [(at + 0.5) / 2**halvings - 0.5 for at in places]
    spectra = Spectra(_around(grey[0], near, side), _BAND, _SLOPES)
    sharp, blurred = (
        spectra.mixture(spectra.mtf2(shrunk(each, 2 * halvings))).misfits
        for each in (torch.ones(1, 1), torch.from_numpy(kernel).float())
    )
    is_whole = True if known is None else _around(known[0], near, side).float().mean((1, 2)) > 0.9
    return ((sharp - blurred) * is_whole).view(len(places[0]), -1).numpy()


def is_ground_sharp(whole: Regions, box: tuple[slice, slice], estimate: Estimate) -> bool:
    """Whether much of the picture outside the `box` is better explained by no blur than by the estimate."""
    places = [np.linspace(0, length - 1, _VOTERS) for length in whole.size]
    inside = np.outer(*((at >= span.start) & (at < span.stop) for at, span in zip(places, box, strict=True)))
    gains = _gains(whole, places, estimate.kernel)[~inside]
    return bool((gains < -_CLEAR).sum() > _OUTVOTED * (abs(gains) > _CLEAR).sum())


def confined(part: Regions, corner: tuple[int, int], size: tuple[int, ...], estimate: Estimate) -> Estimate:
    """The estimate wherever a `part` is not plainly sharp, and no blur in the rest of the frame."""
    from scipy import ndimage  # A shake need not wait for SciPy.

    pitch, fade = max(_PITCH, math.sqrt(math.prod(part.size) / _MOST_NODES)), _PITCH / 4
    places = [np.linspace(0, n - 1, round(n / pitch) + 1).clip(fade, n - 1 - fade) for n in part.size]
    gains = _gains(part, places, estimate.kernel).clip(-_MOST_GAIN, _MOST_GAIN)
    is_blurred = ndimage.gaussian_filter(gains, _SMOOTHING, mode="nearest") > -_BLUR_PRIOR
    if not is_blurred.any():
        return Estimate.none("the region is mostly sharp: draw it closer around what has moved")
    y, x = (
        np.r_[-1, at, length] + start for at, length, start in zip(places, part.size, corner, strict=True)
    )
    # At the picture's own edge there is no ground to fade into.
    ends = [(start > 0, start + n < length) for start, n, length in zip(corner, part.size, size, strict=True)]
    index = np.pad(np.pad(is_blurred, 1 - np.array(ends), "edge"), np.array(ends, int))
    grid = KernelGrid(stack([np.ones((1, 1)), estimate.kernel]), y, x, size, index, is_measured=False)
    return replace(
        estimate,
        kernel=grid.centre,
        name=f"{estimate.name} in the region",
        grid=grid,
        is_approximate=True,
        kind=BlurKind.SUBJECT,
    )
