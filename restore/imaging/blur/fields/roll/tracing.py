"""Follow a camera's path through a picture, on regions from all over the frame.

The network's edges find it from coarse to fine, as a stack of poses of any shape. A smooth curve is laid
through those. It is fitted first to the edges of an ℓ0 scene, which place its parts, then to the spectra,
which weigh them.
"""

import math
from dataclasses import replace
from typing import TypeVar

from torch import Tensor
from torch.fft import irfft2

from restore.imaging.blur.fields.roll.demand import Demand
from restore.imaging.blur.fields.roll.motion import Motion
from restore.imaging.blur.fields.roll.path import Path
from restore.imaging.blur.fields.roll.track import Track
from restore.imaging.blur.fields.spectra import Spectra, shrunk
from restore.imaging.blur.search import stacks
from restore.imaging.blur.search.choice import BlindEstimator
from restore.imaging.blur.search.guided import Guided
from restore.imaging.blur.search.polish import Level
from restore.imaging.camera.noise import estimate_noise

M = TypeVar("M", bound=Motion)
_REGIONS, _PATCHES, _PATCH = 24, 48, 64
_COARSEST = 96
"""The picture's shorter side at the first scale."""
_KNOWN, _RESOLVED = 44, 36
"""The longest kernels that the network is shown, and whose zeros the spectrum of a patch resolves."""
_SPARE, _FLATNESS, _MOMENTUM = 2, 2e-3, 0.9


class _Local(Guided):
    """Each region has a kernel of its own. The Hessian of the last round is kept."""

    def _fit(
        self, kernels: Tensor, room: Tensor, pull: Tensor, lags: Tensor, caution: float
    ) -> tuple[Tensor, Tensor]:
        self.lags = lags
        return super()._fit(kernels, room, pull, lags, caution)


class Tracer:
    """The fits on one picture, whose best single `kernel` is given.

    Scales lie √2 apart, and are counted in steps from full size."""

    def __init__(self, inquiry: BlindEstimator, kernel: Tensor) -> None:
        self.inquiry, self.regions = inquiry, inquiry.search.regions
        self.radius = math.hypot(*self.regions.size) / 2
        self.coarsest = max(int(2 * math.log2(self.regions.shorter / _COARSEST)), 0)
        grey, known = self.regions.whole(0)
        self.is_smoothed = estimate_noise(grey, 1, kernel, self.regions.ceiling, known).colour > 0.5
        self._spectra: dict[int, tuple[Spectra, Tensor]] = {}

    def step_for(self, length: float, longest: int = _RESOLVED) -> int:
        """The finest scale at which a kernel of this length at full size is no longer than `longest`."""
        return min(max(math.ceil(2 * math.log2(length / longest)), 0), self.coarsest)

    def spectra(self, step: int) -> tuple[Spectra, Tensor]:
        """Of patches at a scale, and their places."""
        if step not in self._spectra:
            parts, places = self.regions.spread(step / 2, _PATCH, _PATCHES)
            is_sound = (holes := parts[:, 2].mean((1, 2))) <= holes.median() + 0.02
            limit = 0.28 if self.is_smoothed and step < 2 else 0.5
            self._spectra[step] = Spectra(parts[is_sound, 0], limit), places[is_sound]
        return self._spectra[step]

    def _guided(self, step: int, side: int) -> tuple[_Local, Tensor]:
        search, regions = self.inquiry.search, self.regions
        parts, places = regions.spread(step / 2, min(max(5 * side // 2, _PATCH), 128), _REGIONS)
        layers = parts.transpose(0, 1).contiguous().to(search.device)
        layers[0].sub_(regions.low).div_(regions.span)
        return _Local(search.network, layers[:, :, None], side + 4), places

    def _round(self, level: _Local, kernels: Tensor) -> tuple[Tensor, Tensor]:
        kernels = kernels.to(self.inquiry.search.device)
        step = level.refine(kernels, stacks.room_around(kernels, kernels.new_full((1,), _SPARE + 1)))
        return step.kernels.cpu(), step.odds.cpu()

    def search(self, kernel: Tensor, first: int) -> Track:
        """The track that grows out of one `kernel` from the scale `first` on."""
        path = Path.of(kernel, 2 ** (first / 2), self.radius)
        for step in range(first, -1, -1):
            if step < first and (path.side() * 2**0.5 > _KNOWN + 8 or first - step > 6):
                break
            path = path.at_scale(2 ** (step / 2)).roomy(_SPARE)
            level, places = self._guided(step, path.side(1))
            for _ in range(4 if step == first else 3 if step > 1 else 2):
                path = path.roomy(_SPARE)
                if path.side() >= min(level.blur.canvas) - 8:
                    break
                kernels = self._round(level, path.kernels(places, path.side()))[0]
                path = path.fitted(Demand.of(places, kernels, None, level.lags.cpu()))
        return Track.along(path)

    def polished(self, track: M, step: int, rounds: int) -> M:
        """Fitted to the edges at a scale."""
        track = track.at_scale(2 ** (step / 2))
        side = track.side(_SPARE)
        length = max(128, 3 * side)
        parts, places = self.regions.spread(step / 2, length, max(_REGIONS * 128 // length, 6))
        holes = parts[:, 2:] if self.regions.has_holes else None
        level = Level(parts[:, :1], holes, (side, side), self.regions.ceiling)
        flatness = max(_FLATNESS, 6 * (self.inquiry.noise / track.factor) ** 2)
        for turn in range(rounds):
            if track.side(_SPARE) >= min(level.size):
                break
            kernels = track.kernels(places, track.side(_SPARE))
            pull, lags = (
                irfft2(each[:, 0], s=level.size) for each in level.demands(kernels[:, None], flatness)
            )
            before, track = track.weights, track.fitted(Demand.of(places, kernels, pull, lags))
            # The edges follow the kernel's errors, so a round goes only a part of the way.
            if 0 < turn < rounds - 1:
                track = replace(track, weights=track.weights.lerp(before, -_MOMENTUM))
        return track

    def likeliest(self, track: M, step: int, steps: int) -> tuple[M, float]:
        """Fitted to the spectra at a scale, and its misfit."""
        return track.at_scale(2 ** (step / 2)).likeliest(*self.spectra(step), steps)

    def misfit(self, kernel: Tensor, step: int) -> float:
        """That of one kernel at full size, made as much softer as suits it, as a track is."""
        spectra = self.spectra(step)[0]
        passed = spectra.passed(shrunk(kernel, step))
        return min(
            float(spectra.misfits(spectra.explain(passed * spectra.softening(variance), rounds=16)).mean())
            for variance in (0, 0.15, 0.4)
        )

    def verdicts(self, track: Motion, kernel: Tensor) -> tuple[float, float]:
        """The network's log odds for a track and for one kernel, in the mean of regions with edges."""
        step = self.step_for(max(track.length, *kernel.shape), _RESOLVED)
        track = track.at_scale(2 ** (step / 2))
        side = max(track.side(_SPARE), int(max(kernel.shape) / track.factor) + 2 * _SPARE | 1)
        level, places = self._guided(step, side)
        one = stacks.shrink(kernel, track.factor, side).expand(len(places), -1, -1)
        odds = [self._round(level, each)[1] for each in (track.kernels(places, side), one)]
        say = level.slopes.square().mean((0, 2, 3, 4)).sqrt().cpu()
        return float(odds[0] @ say / say.sum()), float(odds[1] @ say / say.sum())
