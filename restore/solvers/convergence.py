"""The default tests for divergence and convergence."""

from __future__ import annotations

import math
from typing import NamedTuple

import torch
from torch import Tensor

from restore.solvers.measures import natural_residual
from restore.solvers.problems import Problem
from restore.solvers.solution import State
from restore.solvers.vectors import epsilon, norm

# A sample that ends with its residual and size both this many times their first values has diverged. It is
# not stopped any sooner, since a self-adaptive step can come back from far larger excursions.
_BLOW_UP = 1e3
# An iterate that moves by fewer rounding errors than this has nowhere left to go.
_STANDSTILL = 4
# A start whose first move is under this share of its size may lie near the solution already.
_WARM = 0.01
_SHARE = 1e-8
"""The default tolerance, as a share of the problem's own scale. Set by hand."""
_LOOSEST = 100
"""A stated tolerance t is also at most this many times t of the problem's own scale. Set by hand."""


class Tolerance(NamedTuple):
    """How small a residual or a move must be: a `share` of the problem's own scale, and at most `bound`."""

    share: float
    bound: float

    @classmethod
    def of(cls, stated: float | None, x: Tensor) -> Tolerance:
        """A stated one is absolute. In small units that would ask nothing, so it limits the share too."""
        if stated is None:
            return cls(_SHARE / math.sqrt(x[0].numel()), math.inf)
        return cls(_LOOSEST * stated, stated)

    def at(self, scale: Tensor) -> Tensor:
        return (self.share * scale).clamp_max(self.bound)


class Monitor:
    """`overflowed` comes first in each iteration.

    The scale of a residual is the first one, and that of a move is the iterate.
    """

    def __init__(self, problem: Problem, tolerance: Tolerance) -> None:
        self._problem, self._tolerance = problem, tolerance

    def overflowed(self, k: int, x: Tensor, residual: Tensor) -> Tensor:
        self._size = norm(x.detach())
        if k == 1:
            self._first_residual, self._first_size = residual, self._size
        return ~(residual + self._size).isfinite()

    def blown_up(self, residual: Tensor) -> Tensor:
        return (residual > _BLOW_UP * self._first_residual) & (self._size > _BLOW_UP * self._first_size)

    def _take_units(self, state: State) -> None:
        """A warm start's own residual is no measure, so that of a point halfway to 0 stands in."""
        self._start_size, self._unit = norm(state.previous.detach()).maximum(self._size), state.residual
        if (is_warm := state.move() < _WARM * self._size).any():
            far = natural_residual(self._problem, state.x.detach() / 2).detach().nan_to_num(0, 0, 0)
            self._unit = self._unit.maximum(far * is_warm)

    def converged(self, state: State) -> Tensor:
        tolerance = self._tolerance
        if tolerance.share == 0:
            return torch.zeros_like(state.residual, dtype=torch.bool)
        if state.k == 1:
            self._take_units(state)
        small = state.residual <= tolerance.at(self._unit)
        candidate = small | (state.residual <= math.sqrt(epsilon(state.x)) * self._unit)
        if state.x.is_cpu and not candidate.any():  # On a device, asking would cost more than it saves.
            return candidate
        # The move counts too: under an upper level, the first solution reached is not yet the answer.
        move = state.move()
        at_rest = move <= _STANDSTILL * epsilon(move) * self._size
        # An iterate on its way to 0 has no scale of its own.
        has_vanished = self._size <= tolerance.share * self._start_size
        is_still = move <= tolerance.at(self._start_size.where(has_vanished, self._size))
        return (small & is_still) | (candidate & at_rest)
