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
from restore.imaging.camera.noise import SIDE, estimate_noise
from restore.imaging.camera.patches import patches, sound_patches
from restore.imaging.operators.kernels import from_shape
from restore.psf.specification import Shape

_LONGEST = 44
"""The copy is halved until the kernel is no longer than this."""
_SIMPLICITY, _ALIKE = 0.012, 0.88
"""What a free-form kernel must gain over a shape that looks so like it, in `Evidence.misfit`'s units."""
_GAIN_OF_PRINT = 0.1
"""Print misleads the spectra and the network. That ink explains a page counts as this gain, at even odds."""
_WORSE, _ROUND = 0.8, 0.975
"""A shape may lose this much of the network's log odds. A kernel this like a disk or a Gaussian is round."""
_SHARP_IF_ROUND, _SHARP_IF_SHAKEN = 0.012, 0.12
"""The shares of sharp patches that rule out a kernel. A round blur may be just a soft background."""


@dataclass(frozen=True)
class Candidate:
    """A kernel at full size, the `shape` that it has if any, and its evidence over no blur."""

    kernel: Tensor
    shape: Shape | None
    gain: float
    is_partly_sharp: bool
    signs: Features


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
        is_line = shape.name == "motion"
        is_round |= not is_line and alike > _ROUND
        # The spectrum has no phase, so a large disk can mimic shake. Only a line's zeros are proof enough.
        is_proved = is_line and gain > 1.5 * max(rival, 0) + _SIMPLICITY
        if is_proved or (alike > _ALIKE and gain > rival - _SIMPLICITY):
            shaped[shape] = gain
    best = sorted(shaped, key=shaped.__getitem__)[-1:]
    return {None: rival, **{shape: shaped[shape] for shape in best}}, is_round


def _enlarged(shape: Shape, halvings: int) -> Shape:
    return Shape(shape.name, (shape.numbers[0] * 2**halvings, *shape.numbers[1:]))


def examine(search: Search, free: Tensor, black: float, is_print: bool = False) -> Candidate:
    """A free-form kernel or the shape that stands for it, on a picture whose darkest tone is `black`."""
    regions, needed = search.regions, math.ceil(math.log2(max(free.shape) / _LONGEST))
    halvings = max(min(needed, search.steps // 2 - 2), 0)
    small, (grey, known) = _shrunk(free, halvings), regions.whole(halvings)
    noise = estimate_noise(grey, 1, small, regions.ceiling, known)
    gains, is_round = _shapes(_evidence(regions, halvings, max(small.shape), noise.colour > 0.5), small)
    if is_print:
        gains[None] = max(gains[None], _GAIN_OF_PRINT)
    kernels = [free if shape is None else _weights(_enlarged(shape, halvings)) for shape in gains]
    verdicts = search.verdicts(kernels, search.step_for(free))
    place = -1 if verdicts[-1] > verdicts[0] - _WORSE else 0
    if (shape := list(gains)[place]) is not None:
        small, is_round = _weights(shape), shape.name != "motion"
    tiles = sound_patches(grey, known, regions.ceiling, SIDE, 24, 2)[0][0]
    sharp = harm.sharp_share(tiles, small, noise.deviation, is_round)
    trial = regions.at(halvings, max(256, 4 * max(small.shape)))
    ringing = harm.undershoot(*trial, small, noise.deviation, black, regions.ceiling)
    squeezed = (math.asinh(value) for value in (gains[shape] / 0.01, sharp / 0.03, ringing / 5e-4))
    return Candidate(
        kernels[place],
        shape and _enlarged(shape, halvings),
        gains[shape],
        sharp > (_SHARP_IF_ROUND if is_round else _SHARP_IF_SHAKEN),
        Features(max(verdicts[place], 0) if is_print else verdicts[place], *squeezed),
    )
