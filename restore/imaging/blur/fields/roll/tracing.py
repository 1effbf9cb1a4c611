"""Fit a camera's motion to one picture, on regions from all over the frame.

The search network's edges give a curve its start, from coarse to fine. The edges of an ℓ0 scene then place
its parts, and the patches' spectra weigh them.

Scales lie √2 apart, and are counted in steps from full size.
"""

import math
from dataclasses import replace

from torch import Tensor

from restore.imaging.blur.fields.roll.fit import fitted, on_edges, on_spectra
from restore.imaging.blur.fields.roll.motion import Motion
from restore.imaging.blur.fields.roll.start import curve_through, on_lattice
from restore.imaging.blur.fields.spectra import Spectra, shrunk
from restore.imaging.blur.search import stacks
from restore.imaging.blur.search.choice import BlindEstimator
from restore.imaging.blur.search.guided import Guided, Step
from restore.imaging.blur.search.polish import Level

_PATCH = 64
"""The side of a patch whose spectrum is read, in pixels. Edges are read on up to twice that. Set by hand."""
_REGIONS = 24
"""Edges are read on at most so many regions, and spectra on twice as many. Set by hand."""
_RESOLVED = 36
"""The longest kernel, in pixels, whose zeros the spectrum of a patch resolves. Set by hand."""
_SMOOTHED_BAND = 0.28
"""In cycles per pixel: where the spectrum of a picture with smoothed noise stops being read. Set by hand."""
_MARGIN = 2
"""The pixels by which a kernel may grow in one round. Set by hand."""
_SPARSITY = 2e-3
"""The least weight of the ℓ0 prior, for a contrast of 1. Set by hand."""
_ROUNDS = 4
"""How often edges are found anew at one scale, or half as often after a coarser one. Set by hand."""
_STEPS_A_ROUND = 2
"""The steps of a fit to the edges of one round. Set by hand."""
_STEPS = 5
"""The steps of a fit whose objective stays as it is. Set by hand."""


class Tracer:
    """The fits on one picture, whose best single `kernel` is given."""

    def __init__(self, blind: BlindEstimator, kernel: Tensor) -> None:
        self.blind, self.regions = blind, blind.search.regions
        self.radius = math.hypot(*self.regions.size) / 2
        # The coarsest scale still holds a patch and a half.
        self.coarsest = max(int(2 * math.log2(self.regions.shorter / (1.5 * _PATCH))), 0)
        self.is_smoothed = blind.capture.spectra.noise(kernel).colour > 0.5
        self._spectra: dict[int, tuple[Spectra, Tensor]] = {}

    def step_for(self, length: float) -> int:
        """The finest scale at which a patch's spectrum resolves a kernel of this length at full size."""
        return min(max(math.ceil(2 * math.log2(length / _RESOLVED)), 0), self.coarsest)

    def spectra(self, step: int) -> tuple[Spectra, Tensor]:
        """Of patches at a scale, and their places. Those with more holes than most are left out."""
        if step not in self._spectra:
            parts, places = self.regions.spread(step / 2, _PATCH, 2 * _REGIONS)
            is_sound = (holes := parts[:, 2].mean((1, 2))) <= holes.median() + 0.02
            limit = _SMOOTHED_BAND if self.is_smoothed and step < 2 else 0.5
            self._spectra[step] = Spectra(parts[is_sound, 0], limit), places[is_sound]
        return self._spectra[step]

    def _guided(self, step: int, side: int) -> tuple[Guided, Tensor]:
        """The search network on regions at a scale, each with a kernel of its own, and their places."""
        search, regions = self.blind.search, self.regions
        parts, places = regions.spread(step / 2, min(max(5 * side // 2, _PATCH), 2 * _PATCH), _REGIONS)
        layers = parts.transpose(0, 1).contiguous().to(search.device)
        layers[0].sub_(regions.low).div_(regions.span)
        return Guided(search.network, layers[:, :, None], side + 2 * _MARGIN), places

    def _round(self, guided: Guided, kernels: Tensor) -> Step:
        kernels = kernels.to(self.blind.search.device)
        return guided.refine(kernels, stacks.room_around(kernels, kernels.new_full((1,), _MARGIN + 1)))

    def searched(self, kernel: Tensor, first: int, last: int) -> Motion:
        """The curve that the network's edges grow out of a kernel, from the scale `first` to `last`."""
        motion, first = Motion.of_kernel(kernel, self.radius), min(first, self.coarsest)
        for step in range(first, last - 1, -1):
            if step < min(first, self.step_for(motion.length)):
                break
            motion = motion.at_scale(2 ** (step / 2))
            # The poses of a coarser lattice would leave gaps, unless each is as wide as its cell.
            motion = replace(motion, variance=0 if step == first else 1 / 3)
            guided, places = self._guided(step, motion.side(1))
            for _ in range(_ROUNDS if step == first else _ROUNDS // 2):
                found = self._round(guided, motion.kernels(places, motion.side(1)))
                motion = on_lattice(motion, found.equations.solved_by(found.kernels), places)
        return curve_through(motion)

    def polished(self, curve: Motion, step: int, may_bend: bool = True) -> Motion:
        """Fitted to the edges of an ℓ0 scene at a scale."""
        curve = curve.redrawn(2 ** (step / 2), may_bend)
        side = curve.side(_MARGIN)
        length = max(2 * _PATCH, 3 * side)
        parts, places = self.regions.spread(step / 2, length, max(_REGIONS * 2 * _PATCH // length, 6))
        holes = parts[:, 2:] if self.regions.has_holes else None
        level = Level(parts[:, :1].to(self.blind.search.device), holes, (side, side), self.regions.ceiling)
        sparsity = max(_SPARSITY, 6 * (self.blind.noise / curve.factor) ** 2)
        for _ in range(_ROUNDS):
            equations = level.equations(curve.kernels(places, side), sparsity)
            curve = fitted(curve, on_edges(equations, places), _STEPS_A_ROUND)[0]
        return curve

    def likeliest(self, motion: Motion, step: int) -> tuple[Motion, float]:
        """Fitted to the spectra at a scale, and its misfit."""
        return fitted(motion.at_scale(2 ** (step / 2)), on_spectra(*self.spectra(step)), _STEPS)

    def misfit(self, kernel: Tensor, step: int) -> float:
        """That of one kernel at full size, made as much softer as suits it, as a motion is."""
        spectra = self.spectra(step)[0]
        mtf2 = spectra.mtf2(shrunk(kernel, step))
        return min(
            float(spectra.mixture(mtf2 * spectra.softening(variance)).misfits.mean())
            for variance in (0, 0.15, 0.4)
        )

    def verdicts(self, motion: Motion, kernel: Tensor) -> tuple[float, float]:
        """The network's log odds for a motion and for one kernel, in the mean of regions with edges."""
        step = self.step_for(max(motion.length, *kernel.shape))
        motion = motion.at_scale(2 ** (step / 2))
        side = max(motion.side(_MARGIN), int(max(kernel.shape) / motion.factor) + 2 * _MARGIN | 1)
        guided, places = self._guided(step, side)
        one = stacks.shrink(kernel, motion.factor, side).expand(len(places), -1, -1)
        odds = [self._round(guided, each).odds for each in (motion.kernels(places, side), one)]
        weights = guided.slopes.square().mean((0, 2, 3, 4)).sqrt()
        return float(odds[0] @ weights / weights.sum()), float(odds[1] @ weights / weights.sum())
