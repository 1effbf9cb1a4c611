"""The forward-backward point, and the corrections that the papers build on it."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

from restore.solvers.gradients import adaptive_ratio
from restore.solvers.problems import Inclusion
from restore.solvers.vectors import add_scaled, dot, epsilon, norm, ratio, root

if TYPE_CHECKING:
    from torch import Tensor


class Trial:
    """The point `v = J(w - step * Dw)` and what follows from it, each computed once and only if asked for.

    With `r = w - v - step * (Dw - Dv)`, Tseng's correction is `w - r` and a contraction is `w - m * r`.
    Without a resolvent `w - v = step * Dw` and `r = step * Dv`, so three inner products give every norm
    and neither difference is formed.

    >>> import torch
    >>> trial = Trial(Inclusion(lambda x: x), torch.ones(1, 1), step=torch.tensor([0.5]))
    >>> trial.v.item(), trial.corrected().item(), trial.secant.item()
    (0.5, 0.75, 1.0)
    """

    def __init__(self, problem: Inclusion, w: Tensor, step: Tensor, dw: Tensor | None = None) -> None:
        self.problem, self.w, self.step = problem, w, step
        self.dw = problem.evaluate(w) if dw is None else dw
        self._plain = problem.resolvent is None
        self._shifted = add_scaled(w, -step, self.dw)
        self.v = problem.resolve(self._shifted, step)

    @cached_property
    def dv(self) -> Tensor:
        """D(v), the second evaluation."""
        return self.problem.evaluate(self.v)

    @cached_property
    def residual(self) -> Tensor:
        """The natural residual `||w - v|| / step`."""
        return root(self._dw_dw) if self._plain else norm(self._move) / self.step

    @cached_property
    def gap(self) -> Tensor:
        """`||w - v||`."""
        return self.residual * self.step

    @cached_property
    def change(self) -> Tensor:
        """`||Dw - Dv||`."""
        return root(self._dw_dw - 2 * self._dw_dv + self._dv_dv) if self._plain else norm(self.difference)

    @cached_property
    def difference(self) -> Tensor:
        """`Dw - Dv`."""
        return self.dw - self.dv

    @property
    def secant(self) -> Tensor:
        """`||w - v|| / ||Dw - Dv||`, the local value of 1/L; infinite where the points do not tell."""
        return secant(self.gap, self.change)

    def corrected(self, length: Tensor | float = 1.0) -> Tensor:
        """`w - length * r`: Tseng's step for a length of 1, and its relaxation for less."""
        if self._plain:
            return add_scaled(self.w, -length * self.step, self.dv)
        return add_scaled(self.w, -length, self._r)

    def projection_length(self) -> Tensor:
        """`<w - v, r> / ||r||^2`, which takes w onto the hyperplane that separates it from the solutions."""
        if self._plain:
            return adaptive_ratio(self._dw_dv, self._dv_dv, 0)
        return adaptive_ratio(dot(self._move, self._r), dot(self._r, self._r), 0)

    def guaranteed_length(self, safety: float) -> Tensor:
        """`(1 - safety) ||w - v||^2 / ||r||^2`, the lower bound on that length for a step that is safe."""
        if self._plain:
            return (1 - safety) * adaptive_ratio(self._dw_dw, self._dv_dv, 0)
        return (1 - safety) * adaptive_ratio(self.gap.square(), dot(self._r, self._r), 0)

    def half_space_step(self, length: Tensor | float = 1.0) -> Tensor:
        """`w - length * step * Dv`, projected onto the half-space that supports the feasible set at v."""
        point = add_scaled(self.w, -length * self.step, self.dv)
        if self._plain:
            return point
        normal = self._shifted - self.v
        square = dot(normal, normal)
        # Inside the set the normal is rounding error, and a half-space made from that would point anywhere.
        square = square * (square > (4 * epsilon(normal)) ** 2 * dot(self.v, self.v))
        excess = dot(normal, point - self.v).clamp_min(0)
        return add_scaled(point, -ratio(excess, square, 0), normal, consume=True)

    @cached_property
    def _move(self) -> Tensor:
        return self.w - self.v

    @cached_property
    def _r(self) -> Tensor:
        return add_scaled(self._move, -self.step, self.difference)

    @cached_property
    def _dw_dw(self) -> Tensor:
        return dot(self.dw, self.dw)

    @cached_property
    def _dw_dv(self) -> Tensor:
        return dot(self.dw, self.dv)

    @cached_property
    def _dv_dv(self) -> Tensor:
        return dot(self.dv, self.dv)


def secant(gap: Tensor, change: Tensor) -> Tensor:
    """The distance of two points over that of their images; infinite where either is 0."""
    return adaptive_ratio(gap, change, math.inf).masked_fill(gap == 0, math.inf)
