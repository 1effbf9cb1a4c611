"""A camera's path, as the time that it spent in each pose (Whyte et al. 2012).

It is a stack of kernels, one for each angle of roll. The kernel at a place is their sum, once each has moved
as far as its angle takes that place. That is linear in the stack, so a path can grow into any shape.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.blur.fields.roll.demand import Demand, turned
from restore.imaging.blur.search import stacks
from restore.imaging.operators.fourier import fast_size, frequencies

_STRONG, _FAINT = 0.04, 0.01
_MOST_ROLLS, _USUAL_ROLL = 41, 0.01
_COUPLING, _STEPS = 0.1, 15


@dataclass(frozen=True)
class Path:
    """`poses` (angles, n, n), with odd sides, on a picture `factor` times smaller than the one at full size.

    From one angle to the next, a place `radius` from the middle at full size moves by a pixel of these.
    """

    poses: Tensor
    factor: float
    radius: float

    @classmethod
    def of(cls, kernel: Tensor, factor: float, radius: float) -> Self:
        """A kernel at full size, with no roll."""
        return cls(stacks.shrink(kernel, factor, int(max(kernel.shape) / factor + 2) | 1), factor, radius)

    @property
    def _turns(self) -> Tensor:
        """The angles from their mean, in steps."""
        steps = torch.arange(len(self.poses)).to(self.poses)
        return steps - self.poses.sum((1, 2)) @ steps

    def side(self, spare: int = 0) -> int:
        """Of a window that holds the kernel of every place."""
        return self.poses.shape[-1] + 2 * (math.ceil(0.85 * float(self._turns.abs().max())) + spare)

    def _moves(self, places: Tensor, length: int) -> Tensor:
        """The phase (P, length, half) that one step of roll gives the kernel of each place."""
        down, across = frequencies((length, length), self.poses)
        y, x = (places.to(self.poses) * (math.tau / self.radius)).T[..., None, None]
        return down * x - across * y

    def kernels(self, places: Tensor, side: int) -> Tensor:
        """(P, side, side), at `places` (P, 2) in pixels from the middle at full size."""
        length = fast_size(max(side, self.side()) + 2)
        spectra, moves = rfft2(_wrapped(self.poses, length)), self._moves(places, length)
        step, total = turned(moves), spectra[-1]
        for spectrum in spectra.flip(0)[1:]:
            total = torch.addcmul(spectrum, total, step)
        kernels = irfft2(total * turned(moves * self._turns[0]), s=(length, length))
        kernels = kernels.roll((side // 2,) * 2, (1, 2))[:, :side, :side]
        return stacks.normalised(kernels * (kernels > _FAINT * kernels.amax((1, 2), keepdim=True)))

    def roomy(self, spare: int) -> Self:
        """With so much room around the strong poses, a step of roll too, and no more."""
        strong, spans = self.poses > _STRONG * self.poses.max(), []
        for axis in range(3):
            spans.append(strong.movedim(axis, 0).flatten(1).any(1).nonzero()[[0, -1], 0].tolist())
        (first, last), half = spans[0], max(b - a + 1 for a, b in spans[1:]) // 2 + spare
        angles = int(last - first < _MOST_ROLLS)
        padding = [
            n
            for a, b in spans[:0:-1]
            for middle in [(a + b) // 2]
            for n in (half - middle, half + middle + 1 - self.poses.shape[-1])
        ]
        poses = functional.pad(self.poses, [*padding, angles - first, angles + last + 1 - len(self.poses)])
        return replace(self, poses=poses / poses.sum())

    def at_scale(self, factor: float) -> Self:
        """The same path on a picture that is `factor` times smaller than the one at full size."""
        if (ratio := self.factor / factor) == 1:
            return self
        poses = self.poses
        for length in self.poses.shape:
            old, new = (
                torch.arange(n).to(poses) - (n - 1) / 2 for n in (length, int(length * ratio) + 1 | 1)
            )
            poses = torch.tensordot(poses, cubic(old[:, None] - new / ratio), ([0], [0]))
        return replace(self, poses=poses.clamp_min_(0) / poses.sum(), factor=factor)

    def fitted(self, demand: Demand) -> Self:
        """The path ≥ 0 near this one that best answers a demand, by ADMM."""
        grid, count, side, like = demand.grid, len(self.poses), self.poses.shape[-1], self.poses
        # Each frequency has a small Toeplitz system of its own, over the angles.
        moves, steps = self._moves(demand.places, grid[0]), torch.arange(count, device=like.device)
        phases = turned(moves * -steps[:, None, None, None])
        target = (phases * (demand.say * demand.target * turned(moves * -self._turns[0]))).sum(1)
        column = (phases * (demand.say * demand.hessian)).sum(1)
        system = torch.cat([column, column[1:].flip(0).conj()])[steps[:, None] - steps].permute(2, 3, 0, 1)
        inverse = torch.linalg.inv(system + _COUPLING * torch.eye(count, device=like.device))

        strong = (self.poses > _STRONG * self.poses.max()).to(like)[None]
        room = _wrapped(functional.max_pool3d(strong, (3, 5, 5), 1, (1, 2, 2))[0], grid[0])
        poses = _wrapped(self.poses, grid[0])
        excess = torch.zeros_like(poses)
        # Where the corners are bare, nothing else holds the roll back.
        toll = (
            _STRONG * (1 + (self._turns * (self.factor / self.radius / _USUAL_ROLL)).square())[:, None, None]
        )
        for _ in range(_STEPS):
            wanted = torch.add(target, rfft2(poses - excess), alpha=_COUPLING).permute(1, 2, 0)
            free = irfft2((inverse * wanted[:, :, None]).sum(-1).permute(2, 0, 1), s=grid) + excess
            poses = (free - toll * free.max()).clamp_min_(0).mul_(room)
            excess = free - poses
        poses = poses.roll((side // 2,) * 2, (1, 2))[:, :side, :side]
        poses = poses * (poses > _STRONG * poses.max())
        return replace(self, poses=poses / poses.sum()) if poses.sum() > 0 else self


def _wrapped(poses: Tensor, length: int) -> Tensor:
    """On a periodic grid, with their middle at its origin."""
    side = poses.shape[-1]
    return functional.pad(poses, (0, length - side) * 2).roll((-(side // 2),) * 2, (1, 2))


def cubic(apart: Tensor) -> Tensor:
    """Keys's weights, for samples that lie so far apart from a place."""
    t = apart.abs().clamp_max(2)
    return torch.where(t < 1, (1.5 * t - 2.5) * t * t + 1, ((2.5 - 0.5 * t) * t - 4) * t + 2)
