"""Whether the camera rolled, and if so the grid of kernels that its motion gives."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from restore.imaging.blur.fields.roll.hints import echo, roll_score
from restore.imaging.blur.fields.roll.motion import Motion
from restore.imaging.blur.fields.roll.tracing import Tracer
from restore.imaging.blur.search.candidate import Candidate
from restore.imaging.blur.search.choice import BlindEstimator
from restore.imaging.operators.shapes import Kernel
from restore.psf.grid import KernelGrid

_SMALLEST = (200, 384)
"""The shorter and the longer side, in pixels, of the least picture with enough regions. Set by hand."""
_LONGEST_DOUBTFUL = 1 / 16
"""As a share of the shorter side. A doubtful kernel that is longer is no guide to the scale. Set by hand."""
_LEAST_SCORE = 0.02
"""A roll is sought from this `roll_score` on. Set by hand."""
_LEAST_ECHO = 1.0
"""It is also sought if an `echo` leads by so many deviations. Set by hand."""
_LOUD_ECHO = 6.0
"""An echo with this lead is the only start that a curve needs. Set by hand."""
_AGREED = 0.002
"""Two searches whose misfits differ by less have found the same curve. Set by hand."""
_BEND_GAIN = 0.14
"""A bend must add this share to a straight move's gain, since it can fit a soft background. Set by hand."""
_FITTING_ODDS = 0.45
"""The network's log odds, all over the frame, of a kernel that no roll has distorted much. Set by hand."""
_PROVEN = 0.9
"""The verdict's chance from which no roll has misled the search for a kernel. Set by hand."""
_CURVE_ROLL = 0.1
"""The share of a curve's length that must be roll for it to replace a credible kernel. Set by hand."""
_CURVE_ADVANTAGE = 0.2
"""The log odds by which a curve must beat the kernel's own poses, which know the lens too. Set by hand."""
_LEAST_ROLL = math.radians(0.1)
"""A fit finds about so much in a blur that has none. Set by hand."""
_LEAST_GAIN = 0.002
"""In the misfit of the spectra, over one kernel. Set by hand."""
_LEAST_GAIN_ALONE = 0.03
"""The same over no blur, where no one kernel was credible. A soft background gains less. Set by hand."""
_ODDS_TOLERANCE = 0.1
"""The log odds that a motion may lose against one kernel. Set by hand."""
_LEAST_ODDS = -1.0
"""Under these log odds a motion is wrong, even if the kernel is worse. Set by hand."""
_SHARP_VARIANCE = 0.45
"""The softness of a sharp photograph, in pixels², which is not undone. Set by hand."""
_NODE_SHIFT = 1.6
"""The pixels by which the ends of neighbouring kernels of the grid differ. Set by hand."""
_NEAREST_NODES = 88
"""The least spacing of the grid in pixels, which bounds the time of the solve. Set by hand."""
_MOST_NODES = 17
"""Along each side of the grid, for the same reason. Set by hand."""


class Roll(NamedTuple):
    """Its kernels, the `degrees` that it turned, and the network's log `odds` for it."""

    grid: KernelGrid
    degrees: float
    odds: float


class _Trial(NamedTuple):
    """A motion against one kernel.

    Attributes:
        gain: by how much it lowers the misfit of the spectra.
        gain_over_none: the same against no blur.
        odds: the network's log odds that it is right.
        kernel_odds: those of the kernel.
    """

    motion: Motion
    gain: float
    gain_over_none: float
    odds: float
    kernel_odds: float

    @classmethod
    def of(cls, tracer: Tracer, motion: Motion, misfit: float, step: int, kernel: Tensor) -> "_Trial":
        gain, over_none = (tracer.misfit(each, step) - misfit for each in (kernel, torch.ones(1, 1)))
        return cls(motion, gain, over_none, *tracer.verdicts(motion, kernel))

    @property
    def advantage(self) -> float:
        """In log odds, over the kernel."""
        return self.odds - self.kernel_odds

    @property
    def rolls(self) -> bool:
        """Whether the roll is real, and moves a corner by a pixel."""
        return self.motion.sweep >= max(_LEAST_ROLL, 1 / self.motion.radius)

    @property
    def is_better(self) -> bool:
        is_likely = self.odds > max(self.kernel_odds - _ODDS_TOLERANCE, _LEAST_ODDS)
        return self.rolls and self.gain > _LEAST_GAIN and is_likely


def _straight(tracer: Tracer, step: int) -> tuple[Motion, float]:
    """The straight move with the clearest echo, at a scale or in a far view of the picture, and its lead."""
    found = []
    for each in {step, max(step, tracer.coarsest - 6)}:
        spectra, places = tracer.spectra(each)
        move, lead = echo(spectra, places / tracer.radius)
        found.append((Motion.of_curve(move[:, None] / 2, 2 ** (each / 2), tracer.radius), lead))
    return max(found, key=lambda pair: pair[1])


def _starts(tracer: Tracer, kernel: Tensor, step: int) -> Iterator[Motion]:
    """Searches from no blur and from the kernel, each beginning an octave coarser than the one before."""
    for octaves, seed in enumerate((torch.ones(1, 1), kernel, torch.ones(1, 1)), 1):
        yield tracer.searched(seed, step + 2 * octaves, step)


def _curve(tracer: Tracer, kernel: Tensor, step: int, straight: Motion, lead: float) -> _Trial:
    """The likeliest curve, whether straight or bent."""
    is_loud, has_echo = lead >= _LOUD_ECHO, lead >= _LEAST_ECHO
    if has_echo:
        step = max(tracer.step_for(straight.length), 0 if is_loud else step)
        straight, misfit = tracer.likeliest(straight.redrawn(2 ** (step / 2), may_bend=False), step)
    fits: list[tuple[Motion, float]] = []
    for start in [straight] if is_loud else _starts(tracer, kernel, step):
        fits.append(tracer.likeliest(tracer.polished(start, step), step))
        if any(abs(fits[-1][1] - other) < _AGREED for _, other in fits[:-1]):
            break
    curve, least = min(fits, key=lambda pair: pair[1])
    if has_echo and misfit - least < _BEND_GAIN * max(tracer.misfit(torch.ones(1, 1), step) - misfit, 0):
        curve, least = straight, misfit
    for finer in reversed(range(0, step, 2)):
        curve = tracer.polished(curve, finer, may_bend=len(curve.basis) > 1)
    return _Trial.of(tracer, curve, least, step, kernel)


def _best(tracer: Tracer, kernel: Tensor, is_credible: bool, chance: float) -> _Trial | None:
    """The motion that is clearly better than the kernel, if any is. Most pictures end at the hints.

    A slight roll leaves the search a kernel whose poses only need rolling apart. A strong one misleads it,
    and the fit starts anew from a curve.
    """
    step = tracer.step_for(max(kernel.shape))
    start = Motion.of_kernel(kernel, tracer.radius).at_scale(2 ** (step / 2))
    straight, lead = _straight(tracer, step)
    if lead < _LEAST_ECHO and roll_score(*tracer.spectra(step), replace(start, variance=0)) < _LEAST_SCORE:
        return None
    best = None
    if is_credible and lead < _LOUD_ECHO:
        motion, misfit = tracer.likeliest(start, step)
        # The kernel holds the lens's softness already.
        trial = _Trial.of(tracer, replace(motion, variance=0), misfit, step, kernel)
        best = trial if trial.is_better else None
        holds = trial.kernel_odds > _FITTING_ODDS or chance > _PROVEN
        if lead < _LEAST_ECHO and (holds or not trial.rolls):
            return best
    trial = _curve(tracer, kernel, step, straight, lead)
    has_misled = trial.motion.sweep * tracer.radius > _CURVE_ROLL * trial.motion.length
    is_ahead = best is None or trial.advantage > best.advantage + _CURVE_ADVANTAGE
    return trial if trial.is_better and is_ahead and (has_misled or not is_credible) else best


def _grid(motion: Motion, size: tuple[int, int]) -> KernelGrid:
    motion = replace(motion.at_scale(1), variance=max(motion.variance - _SHARP_VARIANCE, 0))
    spacing = max(_NODE_SHIFT / motion.sweep, _NEAREST_NODES, 1.5 * motion.length)
    y, x = (np.linspace(0, n - 1, min(math.ceil(n / spacing) + 1, _MOST_NODES)) for n in size)
    places = torch.cartesian_prod(torch.from_numpy(y - y[-1] / 2), torch.from_numpy(x - x[-1] / 2))
    kernels = motion.kernels(places, motion.side()).double().numpy()
    for axis in (1, 2):
        middle = kernels.shape[axis] // 2
        reach = abs(np.flatnonzero(kernels.any((0, 3 - axis))) - middle).max()
        kernels = kernels.take(range(middle - reach, middle + reach + 1), axis)
    kernels /= kernels.sum((1, 2), keepdims=True)
    return KernelGrid(kernels.reshape(len(y), len(x), *kernels.shape[1:]), y, x, size, is_measured=False)


def find_rotation(
    blind: BlindEstimator, best: Candidate, chance: float, credible: Kernel | None
) -> Roll | None:
    """The varying blur, if that is clearly better than the `best` kernel, or than what was made of it.

    `chance` is the verdict's that the kernel is right.
    """
    regions, is_credible = blind.search.regions, credible is not None
    if any(length < least for length, least in zip(sorted(regions.size), _SMALLEST, strict=True)):
        return None
    kernel = best.kernel.float() if credible is None else torch.from_numpy(credible).float()
    if not is_credible and (best.gain <= 0 or max(kernel.shape) > _LONGEST_DOUBTFUL * regions.shorter):
        kernel = torch.ones(1, 1)
    trial = _best(Tracer(blind, kernel), kernel, is_credible, chance)
    if trial is None or not (is_credible or trial.gain_over_none > _LEAST_GAIN_ALONE):
        return None
    odds = best.odds if kernel.numel() > 1 else blind.search.verdicts([kernel], 0)[0]
    return Roll(_grid(trial.motion, regions.size), math.degrees(trial.motion.sweep), odds + trial.advantage)
