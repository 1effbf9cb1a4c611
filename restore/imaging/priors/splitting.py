"""Exact total variation or ℓ1 under any operator, any likelihood and bounds, by ADMM.

The data, the differences and the bounds each get a copy of their own, on which their proximal map is simple.
What joins the copies is a least-squares problem, which the chosen method solves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor

from restore.imaging.solve.formulation import Formulation
from restore.imaging.solve.likelihood import Gaussian
from restore.imaging.solve.method_parameters import STAGED
from restore.imaging.solve.model import Model
from restore.imaging.solve.preconditioner import DataStep
from restore.solvers import Inclusion
from restore.solvers.vectors import column, norm

Map = Callable[[Tensor], Tensor]
_STIFFNESS = 0.25
"""The copies of the differences pull by this share of what the operator passes. Set by hand."""
_THRESHOLD = 0.08
"""Each stage shrinks a difference by so much, at a contrast of 1. Set by hand."""
_RELAXATION = 1.6
"""Eckstein and Bertsekas's, which lies under 2."""
_TOLERANCE = 0.02
"""A run ends once a stage moves the scene by under this share of the noise."""
_LEAST_NOISE = 0.002
"""With less noise than this, at a contrast of 1, it ends no later. Set by hand."""
_STRONG = 0.1
"""A step of about this share of the contrast is an edge. Set by hand."""
_LIMIT = 400
"""The most stages of a run that ends by itself."""


@dataclass
class _Copy:
    """A stand-in for `of`(x), which pulls with this `stiffness`. `dual` is the sum of their differences."""

    of: Map
    adjoint: Map
    proximal: Map
    stiffness: Tensor | float
    value: Tensor
    dual: Tensor | float = 0.0

    def gap(self, x: Tensor) -> Tensor:
        """Update the copy for a new scene, and return what `of`(x) should change by."""
        now = self.of(x)
        wanted = self.value.lerp(now, _RELAXATION) + self.dual
        self.value = self.proximal(wanted)
        self.dual = wanted - self.value
        return self.value - self.dual - now


def _differences(x: Tensor) -> Tensor:
    return torch.stack([x.roll(-1, axis) - x for axis in range(2, x.ndim)])


def _differences_adjoint(field: Tensor) -> Tensor:
    return torch.stack([each.roll(1, axis) - each for axis, each in enumerate(field, 2)]).sum(0)


def _inner(like: Tensor) -> Tensor:
    """0 for the steps between opposite borders, and 1 for the others."""
    inner = torch.ones(like.ndim - 2, 1, 1, *like.shape[2:], dtype=like.dtype, device=like.device)
    for axis, each in enumerate(inner, 2):
        each.select(axis, -1).zero_()
    return inner


def _shrinking(like: Tensor) -> Map:
    """The proximal map of isotropic total variation, which does not wrap."""
    inner = _inner(like)

    def shrunk(field: Tensor) -> Tensor:
        steps = field * inner
        sizes = steps.square().sum(0).mean(1, keepdim=True).clamp_min(_THRESHOLD**2)
        return field - steps * (_THRESHOLD * sizes.rsqrt())

    return shrunk


class _Stages:
    """One least-squares step after another, as one forward operator."""

    longest = 10**9

    def __init__(self, model: Model, weight: Tensor, black: Tensor | None) -> None:
        self.model, self.x, operator = model, model.start, model.operator
        stiffness = _STIFFNESS * model.mtf2.sqrt().mean((1, *operator.axes), keepdim=True).square()
        likelihood, data = cast(Gaussian, model.likelihood), model.data
        step = column((stiffness * _THRESHOLD / weight).flatten(), data)
        self.data = _Copy(
            operator, operator.adjoint, lambda t: likelihood.proximal(t, data, step), 1, operator(self.x)
        )
        if black is None:
            penalty = _Copy(
                _differences, _differences_adjoint, _shrinking(self.x), stiffness, _differences(self.x)
            )
            curvature = stiffness * (model.laplacian + 1e-4)
        else:

            def shrunk(x: Tensor) -> Tensor:
                return model.bounded(x - (x - black).clamp(-_THRESHOLD, _THRESHOLD))

            penalty = _Copy(torch.clone, torch.clone, shrunk, stiffness, self.x)
            curvature = stiffness * torch.ones_like(model.laplacian)
        self.copies = [penalty]
        if model.bounds and black is None:
            self.copies.append(_Copy(torch.clone, torch.clone, model.bounded, stiffness, self.x))
            curvature = curvature + stiffness
        self.problem = DataStep(operator, torch.zeros_like(data), None, curvature)
        self.is_solved, self.ends = torch.zeros(len(data), dtype=torch.bool, device=data.device), True
        sigma = likelihood.sigma.detach().flatten().clamp_min(_LEAST_NOISE)
        self.tolerance, self.count = _TOLERANCE * sigma * self.x[0].numel() ** 0.5, 0
        self._pose()

    def _pose(self) -> None:
        pulls = [each.adjoint(each.gap(self.x)) * each.stiffness for each in self.copies]
        self.problem = self.problem.again(self.data.gap(self.x), sum(pulls[1:], pulls[0]))

    def plan(self, count: int | None) -> int:
        self.ends = count is None
        return count or _LIMIT

    def _moved(self, u: Tensor) -> Tensor:
        moved = self.x + self.model.pixels(self.problem.step(u))
        return self.x.where(column(self.is_solved, moved), moved)

    def advance(self, u: Tensor) -> Tensor:
        before, self.x, self.count = self.x, self._moved(u), self.count + 1
        if self.ends and self.count > 10:  # The duals take some stages to build up.
            self.is_solved = norm((self.x - before).detach()) < self.tolerance
        self._pose()
        return self.problem.origin

    def scene(self, u: Tensor) -> Tensor:
        return self.model.bounded(self._moved(u))

    def __call__(self, u: Tensor) -> Tensor:
        return self.problem(u)


def share_in_edges(scene: Tensor) -> Tensor:
    """For each sample, that of its total variation which lies in strong steps."""
    steps = (_differences(scene) * _inner(scene)).square().sum(0).mean(1).add(1e-20).sqrt().flatten(1)
    return (steps * (steps / _STRONG - 0.5).clamp(0, 1)).sum(1) / steps.sum(1)


def split(model: Model, weight: Tensor, black: Tensor | None = None) -> Formulation:
    """Under `weight` times the total variation, or with a `black` the ℓ1 distance from that."""
    stages = _Stages(model, weight, black)
    zero = torch.zeros_like(weight.flatten())
    return Formulation(
        Inclusion(stages), stages.problem.origin, stages.scene, STAGED, zero, _LIMIT, unrolling=stages
    )
