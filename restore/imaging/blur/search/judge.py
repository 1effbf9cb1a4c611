"""A kernel on trial: against the simple shapes, against no blur, and for the harm that it would do.

A long kernel is judged on a smaller copy of the picture. At full size a camera's own sharpening and smoothing
would outweigh it.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from restore.imaging.blur.estimate import Features
from restore.imaging.blur.search import harm, stacks
from restore.imaging.blur.search.evidence import Evidence
from restore.imaging.blur.search.families import fit_families
from restore.imaging.blur.search.regions import Regions
from restore.imaging.blur.search.search import Search
from restore.imaging.blur.search.window import centred
from restore.imaging.camera.noise import SIDE, Noise
from restore.imaging.camera.patches import patches, sound_patches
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
_ROUND = 0.975
"""A kernel this like a disk or a Gaussian is round. Set by hand."""
_GAIN_OF_PRINT = 0.1
"""Print misleads the spectra, so ink that explains a page counts as so many nats a frequency. Set by hand."""
_SHARP_IF_SHAKEN = 0.12
"""The share of sharp patches that rules out a shake. Set by hand."""
_SHARP_IF_ROUND = 0.012
"""The share that rules out a round blur, which may be just a soft background. Set by hand."""


@dataclass(frozen=True)
class Candidate:
    """A kernel at full size, the `shape` that it has if any, and its evidence over no blur."""

    kernel: Tensor
    shape: Shape | None
    gain: float
    is_partly_sharp: bool
    features: Features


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


def _shapes(evidence: Evidence, free: Tensor) -> tuple[dict[Shape | None, float], bool]:
    """The gains of a kernel, under None, and of a shape that could stand for it; and whether it is round."""
    unblurred, shaped, is_round = evidence.misfit(torch.ones(1, 1)), {}, False
    rival, softness = unblurred - evidence.misfit(free), max(1.0, math.exp(stacks.spreads(free) / 2) / 7)
    for shape, misfit in fit_families(evidence, free).items():
        gain, alike = unblurred - misfit, float(stacks.likeness(free, _weights(shape), softness))
        is_round |= shape.name != "motion" and alike > _ROUND
        # The spectrum has no phase, so a large disk can mimic shake. The shape must look like the kernel too.
        if alike > _ALIKE and gain > rival - _SIMPLICITY:
            shaped[shape] = gain
    best = sorted(shaped, key=shaped.__getitem__)[-1:]
    return {None: rival, **{shape: shaped[shape] for shape in best}}, is_round


def _enlarged(shape: Shape, halvings: int) -> Shape:
    return Shape(shape.name, (shape.numbers[0] * 2**halvings, *shape.numbers[1:]))


def examine(search: Search, free: Tensor, noise: Noise, black: float, is_print: bool = False) -> Candidate:
    """A free-form kernel or the shape that stands for it, on a picture whose darkest tone is `black`.

    The `noise` is the grey picture's at full size, which a smaller copy's does not exceed.
    """
    regions, needed = search.regions, math.ceil(math.log2(max(free.shape) / _LONGEST))
    halvings = max(min(needed, search.steps // 2 - 2), 0)
    small, (grey, known) = _shrunk(free, halvings), regions.whole(halvings)
    is_smoothed = noise.colour > 0.5 and not halvings
    gains, is_round = _shapes(_evidence(regions, halvings, max(small.shape), is_smoothed), small)
    if is_print:
        gains[None] = max(gains[None], _GAIN_OF_PRINT)
    kernels = [free if shape is None else _weights(_enlarged(shape, halvings)) for shape in gains]
    verdicts = search.verdicts(kernels, search.step_for(free))
    place = -1 if verdicts[-1] > verdicts[0] - _WORSE else 0
    if (shape := list(gains)[place]) is not None:
        small, is_round = _weights(shape), shape.name != "motion"
    tiles = sound_patches(grey, known, regions.ceiling, SIDE, 24, 2)[0][0]
    sharp = harm.sharp_share(tiles, small, noise.deviation, is_round)
    # Thin strokes ring in a trial under the right kernel too, and ink has explained the page already.
    ringing = 0.0 if is_print else harm.undershoot(regions, halvings, small, noise.deviation, black)
    squeezed = (math.asinh(value) for value in (gains[shape] / 0.01, sharp / 0.03, ringing / 5e-4))
    return Candidate(
        kernels[place],
        shape and _enlarged(shape, halvings),
        gains[shape],
        sharp > (_SHARP_IF_ROUND if is_round else _SHARP_IF_SHAKEN),
        Features(max(verdicts[place], 0) if is_print else verdicts[place], *squeezed),
    )
