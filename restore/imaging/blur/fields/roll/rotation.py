"""Whether the camera rolled, and if so the grid of kernels that its motion gives."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from restore.imaging.blur.estimate import DOUBTFUL, Estimate, Features, confidence
from restore.imaging.blur.fields.roll.hints import echo, slant
from restore.imaging.blur.fields.roll.motion import Motion
from restore.imaging.blur.fields.roll.rolled import Rolled, lit_pixels
from restore.imaging.blur.fields.roll.tracing import Tracer
from restore.imaging.blur.fields.roll.track import Track
from restore.imaging.blur.fields.spectra import shrunk
from restore.imaging.blur.search.choice import BlindEstimator
from restore.imaging.blur.search.judge import Candidate
from restore.psf.grid import KernelGrid
from restore.psf.kinds import BlurKind

_SMALLEST = (200, 384)
"""The least sides of a picture that has enough regions to tell a roll by."""
_SLANT, _ECHO, _LOUD_ECHO = 0.018, 1.0, 6.0
"""A roll is sought if the slant of all patches together exceeds the first, or an echo leads by the second.
With the third, the path is taken to be straight."""
_FITTING = 0.45
"""If the network gives a kernel such log odds all over the frame, no great roll has misled its search."""
_SIMPLICITY, _AGREED = 0.003, 0.002
"""In the misfit's units: what a bend must gain, and how near two searches end that have found the same."""
_STRAIGHT_SHARE = 0.12
_CLEAR, _CLEAR_OF_NONE, _WORSE, _LEAST_MOVE = 0.002, 0.012, 0.1, 1.0
"""A motion must gain the first over one kernel, and the second over no blur. It may lose the third of the
network's log odds, and must move a corner by so many pixels."""
_CLEAR_ALONE = 0.03
"""Where no one kernel was credible, a motion must gain this over no blur. A soft background gains less."""
_LEAST_ROLL = math.radians(0.1)
"""A fit finds about so much in a blur that has none."""
_ODDS_APART, _GAIN_AN_ODD = 0.4, 0.025
"""A curve has a simpler lens than a rolled kernel, so it must lead by so much of the network's log odds. A
lead of the second in the misfit counts as one of those."""
_SPREAD, _SPARE_PIXELS, _MISLEADING = 1.1, 2.0, 0.25
"""A roll that makes up the last share of a path may have misled the search into too long a kernel."""
_USUAL_SHAKE = 1 / 16
"""As a share of the shorter side. A doubtful kernel that is longer would only mislead the search."""
_NODE_MOVE, _NEAREST_NODES, _MOST_NODES = 1.6, 88, 17
"""The ends of neighbouring kernels differ by the first, in pixels, unless the others forbid it."""


class _Trial(NamedTuple):
    """A motion, its gains over one kernel and over none, and the network's log odds for it and that one."""

    motion: Motion
    gain: float
    over_none: float
    odds: float
    rival: float

    @property
    def is_better(self) -> bool:
        moves = self.motion.sweep >= max(_LEAST_MOVE / self.motion.radius, _LEAST_ROLL)
        return (
            moves
            and self.gain > _CLEAR
            and self.over_none > _CLEAR_OF_NONE
            and self.odds > self.rival - _WORSE
        )


def _tried(tracer: Tracer, motion: Motion, misfit: float, step: int, kernel: Tensor) -> _Trial:
    gains = [tracer.misfit(each, step) - misfit for each in (kernel, torch.ones(1, 1))]
    return _Trial(motion, gains[0], gains[1], *tracer.verdicts(motion, kernel))


def _straight(tracer: Tracer, step: int) -> tuple[Track, float]:
    """The even move with the clearest echo, at a scale and in a far view of a large picture, and its lead."""
    found = []
    for each in {step, max(step, tracer.coarsest - 6)}:
        spectra, places = tracer.spectra(each)
        move, lead = echo(spectra, places / tracer.radius)
        found.append((Track(move[None] / 2, 2 ** (each / 2), tracer.radius), lead))
    return max(found, key=lambda pair: pair[1])


def _bent(tracer: Tracer, kernel: Tensor, step: int) -> Iterator[Track]:
    """Searches from no blur and from one kernel, in a near view and a far one."""
    yield tracer.search(torch.ones(1, 1), min(step + 2, tracer.coarsest))
    if kernel.numel() > 1:
        yield tracer.search(kernel, min(step + 4, tracer.coarsest))
    yield tracer.search(torch.ones(1, 1), min(step + 6, tracer.coarsest))


def _curve(tracer: Tracer, kernel: Tensor, step: int, straight: Track, lead: float) -> _Trial:
    """The likeliest curve, whether straight or bent."""
    field: list[tuple[Track, float]] = []
    if lead >= _ECHO:
        step = max(tracer.step_for(straight.length), step * (lead < _LOUD_ECHO))
        straight, misfit = tracer.likeliest(straight, step, 5)
        # A bend could take in a soft background, which is the more so the less that blur the straight leaves.
        gain = max(tracer.misfit(torch.ones(1, 1), step) - misfit, 0)
        field.append((straight, misfit - _SIMPLICITY - _STRAIGHT_SHARE * gain))
    for start in [straight.supple()] if lead >= _LOUD_ECHO else _bent(tracer, kernel, step):
        field.append(tracer.likeliest(tracer.polished(start, step, 4), step, 5))
        if any(abs(field[-1][1] - misfit) < _AGREED for _, misfit in field[:-1]):
            break
    track, misfit = tracer.likeliest(min(field, key=lambda pair: pair[1])[0], step, 8)
    for finer in reversed(range(0, step, 2)):
        track = tracer.polished(track if track.is_straight else track.supple(), finer, 4)
    return _tried(tracer, track, misfit, step, kernel)


def _is_cut_short(motion: Motion, kernel: Tensor) -> bool:
    """Whether the kernel spreads further than the motion does anywhere. The spectra miss a lost tail."""
    if motion.sweep * motion.radius > _MISLEADING * motion.length:
        return False
    poses, (pixels, shares) = motion.at_scale(1).poses(), lit_pixels(kernel)
    ours, its = poses.shares @ poses.values.square().sum(1), shares @ pixels.square().sum(1)
    return bool(its.sqrt() > _SPREAD * ours.sqrt() + _SPARE_PIXELS)


def _best(tracer: Tracer, kernel: Tensor, is_sure: bool) -> _Trial | None:
    """The motion that is clearly better than the kernel, if any is. Most pictures end at the hints."""
    step = tracer.step_for(max(kernel.shape))
    (spectra, places), (straight, lead) = tracer.spectra(step), _straight(tracer, step)
    if lead < _ECHO and slant(spectra, places / tracer.radius, shrunk(kernel, step)) * len(places) < _SLANT:
        return None
    rolled = None
    if is_sure and lead < _LOUD_ECHO:
        rolled = _tried(tracer, *tracer.likeliest(Rolled.of(kernel, tracer.radius), step, 4), step, kernel)
        if lead < _ECHO and (rolled.rival > _FITTING or rolled.motion.sweep < 1.5 * _LEAST_ROLL):
            return rolled if rolled.is_better else None
    curve = _curve(tracer, kernel, step, straight, lead)
    is_fit = curve.is_better and not (is_sure and _is_cut_short(curve.motion, kernel))
    if rolled is None or not rolled.is_better:
        return curve if is_fit else None
    apart = curve.odds - curve.rival - (rolled.odds - rolled.rival)
    is_ahead = curve.gain > rolled.gain and apart > _ODDS_APART - (curve.gain - rolled.gain) / _GAIN_AN_ODD
    return curve if is_fit and is_ahead else rolled


def _grid(motion: Motion, size: tuple[int, int]) -> KernelGrid:
    motion = motion.finished()
    spacing = max(_NODE_MOVE / motion.sweep, _NEAREST_NODES, 1.5 * motion.length)
    y, x = (np.linspace(0, n - 1, min(math.ceil(n / spacing) + 1, _MOST_NODES)) for n in size)
    places = torch.cartesian_prod(torch.from_numpy(y - y[-1] / 2), torch.from_numpy(x - x[-1] / 2))
    kernels = motion.kernels(places, motion.side()).double().numpy()
    for axis in (1, 2):
        middle = kernels.shape[axis] // 2
        reach = abs(np.flatnonzero(kernels.any((0, 3 - axis))) - middle).max()
        kernels = kernels.take(range(middle - reach, middle + reach + 1), axis)
    kernels /= kernels.sum((1, 2), keepdims=True)
    return KernelGrid(kernels.reshape(len(y), len(x), *kernels.shape[1:]), y, x, size, is_measured=False)


def find_rotation(inquiry: BlindEstimator, best: Candidate | None, single: Estimate) -> Estimate | None:
    """The varying blur, if that is clearly better than the `best` kernel and than what was made of it."""
    regions, is_sure = inquiry.search.regions, single.kernel.size > 1 and not single.doubtful
    if any(length < least for length, least in zip(sorted(regions.size), _SMALLEST, strict=True)):
        return None
    kernel = (torch.from_numpy(single.kernel) if is_sure or best is None else best.kernel).float()
    if best and not is_sure and (best.gain <= 0 or max(kernel.shape) > _USUAL_SHAKE * regions.shorter):
        kernel = torch.ones(1, 1)
    if (trial := _best(Tracer(inquiry, kernel), kernel, is_sure)) is None:
        return None
    verdict = best.signs.verdict if best and kernel.numel() > 1 else inquiry.search.verdicts([kernel], 0)[0]
    sure = confidence(Features(verdict + trial.odds - trial.rival, math.asinh(trial.over_none / 0.01), 0, 0))
    if sure < DOUBTFUL or not (is_sure or trial.over_none > _CLEAR_ALONE):
        return None
    grid, degrees = _grid(trial.motion, regions.size), math.degrees(trial.motion.sweep)
    name = "estimated {}x{} with a roll of {:.2f} degrees".format(*grid.kernels.shape[2:], degrees)
    return Estimate(grid.centre, name, confidence=sure, grid=grid, kind=BlurKind.ROLL)
