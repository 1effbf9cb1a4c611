"""A kernel that the search has found, or the line, disk or Gaussian that explains the picture as well.

A long kernel is judged on a smaller copy of the picture. At full size a camera's own sharpening and smoothing
would outweigh it.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from restore.imaging.blur.search import stacks
from restore.imaging.blur.search.evidence import Evidence
from restore.imaging.blur.search.families import fit_families
from restore.imaging.blur.search.regions import Regions
from restore.imaging.blur.search.search import Search
from restore.imaging.blur.search.window import centred
from restore.imaging.camera.patches import patches
from restore.imaging.operators.kernels import from_shape
from restore.psf.specification import Shape

_LONGEST = 44
"""The copy is halved until the kernel is no longer than this, in pixels. Set by hand."""
_ALIKE = 0.88
"""A shape may stand for a free-form kernel that is this like it. Set by hand."""
_SIMPLICITY = 0.012
"""The misfit, in nats a frequency, that a shape may have over the free-form kernel. Set by hand."""
_WORSE = 0.8
"""The network's log odds that a shape may lose. Set by hand."""
_GAIN_OF_PRINT = 0.1
"""Print misleads the spectra, so ink that explains a page counts as so many nats a frequency. Set by hand."""


@dataclass(frozen=True)
class Candidate:
    """A kernel at full size, and the `shape` that it has if any.

    `gain` is its evidence over no blur, and `odds` are the network's log odds for it on the boldest regions.
    One that `is_print` was fitted to a page's ink.
    """

    kernel: Tensor
    shape: Shape | None
    gain: float
    odds: float
    is_print: bool = False

    @property
    def is_round(self) -> bool:
        return self.shape is not None and self.shape.name != "motion"


def _shrunk(kernel: Tensor, halvings: int) -> Tensor:
    if not halvings:
        return kernel
    return centred(stacks.shrink(kernel, 2**halvings, (max(kernel.shape) >> halvings) + 2 | 1)[0], 0.5)


def _weights(shape: Shape) -> Tensor:
    return torch.from_numpy(from_shape(shape)).float()


def _evidence(regions: Regions, halvings: int, length: int, is_smoothed: bool) -> Evidence:
    """Patches large enough to resolve a kernel's zeros. JPEG wipes out the highest frequencies."""
    side = next(side for side in (64, 128, 256) if length <= 0.55 * side or side == 256)
    parts, holes = regions.at(halvings, max(224, 2 * side))
    side = min(side, *parts.shape[2:]) // 2 * 2
    most = max(2, round(7 * (64 / side) ** 0.8 / len(parts) ** 0.5))
    tiles = patches(parts[:, 0], side, most, overlap=2).flatten(0, 1)
    if holes is not None:
        shares = patches(holes[:, 0], side, most, overlap=2).mean((2, 3)).flatten()
        tiles = tiles[shares <= shares.sort().values[len(shares) // 4] + 0.02]
    return Evidence(tiles, 0.28 if is_smoothed else 0.5)


def _shapes(evidence: Evidence, free: Tensor) -> dict[Shape | None, float]:
    """The gains of a kernel, under None, and of a shape that could stand for it."""
    unblurred, shaped = evidence.misfit(torch.ones(1, 1)), {}
    rival, softness = unblurred - evidence.misfit(free), max(1.0, math.exp(stacks.spreads(free) / 2) / 7)
    for shape, misfit in fit_families(evidence, free).items():
        gain, alike = unblurred - misfit, float(stacks.likeness(free, _weights(shape), softness))
        # The spectrum has no phase, so a large disk can mimic shake. The shape must look like the kernel too.
        if alike > _ALIKE and gain > rival - _SIMPLICITY:
            shaped[shape] = gain
    best = sorted(shaped, key=shaped.__getitem__)[-1:]
    return {None: rival, **{shape: shaped[shape] for shape in best}}


def _enlarged(shape: Shape, halvings: int) -> Shape:
    return Shape(shape.name, (shape.numbers[0] * 2**halvings, *shape.numbers[1:]))


def simplest(search: Search, free: Tensor, is_smoothed: bool, is_print: bool = False) -> Candidate:
    """A free-form kernel or the shape that stands for it, on a picture whose noise may be smoothed."""
    needed = math.ceil(math.log2(max(free.shape) / _LONGEST))
    halvings = max(min(needed, search.steps // 2 - 2), 0)
    small = _shrunk(free, halvings)
    gains = _shapes(
        _evidence(search.regions, halvings, max(small.shape), is_smoothed and not halvings), small
    )
    if is_print:
        gains[None] = max(gains[None], _GAIN_OF_PRINT)
    kernels = [free if shape is None else _weights(_enlarged(shape, halvings)) for shape in gains]
    odds = search.verdicts(kernels, search.step_for(free))
    shape = list(gains)[place := -1 if odds[-1] > odds[0] - _WORSE else 0]
    # Ink that explains a page outweighs the network, which can take the lines for a blur.
    least = 0 if is_print else -math.inf
    return Candidate(
        kernels[place], shape and _enlarged(shape, halvings), gains[shape], max(odds[place], least), is_print
    )
