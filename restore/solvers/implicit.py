"""The backward step along D: the problem's own resolvent, or a few evaluations that stand in for it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from restore.solvers.parameters import number
from restore.solvers.problems import Inclusion, conform
from restore.solvers.step_sizes import lipschitz_constant
from restore.solvers.trial import secant
from restore.solvers.vectors import add_scaled, column, norm, per_sample

if TYPE_CHECKING:
    from torch import Tensor

# An exact resolvent is stable at any step, and pays off only beyond the explicit methods' 1/L.
_EXACT_SHARE = 5.0


class ImplicitStep:
    """Solves `u + step * Du = z`. An L that had to be estimated is raised as larger ones come to light."""

    def __init__(self, problem: Inclusion, x: Tensor, step: float | None, rounds: int) -> None:
        self._problem, self._rounds = problem, rounds
        self._given = None if step is None else per_sample(number(step), x)
        self._exact = problem.forward_resolvent
        if self._exact is None or step is None:
            self._inverse_slope = 1 / lipschitz_constant(problem, x)

    @property
    def step(self) -> Tensor:
        if self._given is not None:
            return self._given
        return self._inverse_slope if self._exact is None else _EXACT_SHARE * self._inverse_slope

    def advance(self, u: Tensor, du: Tensor, shift: Tensor) -> tuple[Tensor, Tensor]:
        """The new u and Du, for the z that lies `shift` away from that of the old ones."""
        step = self.step
        z = add_scaled(u + shift, step, du)
        if self._exact is not None:
            u = conform(self._exact(z, column(step, z)), z, "the forward resolvent")
            return u, (z - u) / column(step, z)
        for _ in range(self._rounds):
            # The damping with which the fixed-point iteration contracts fastest.
            slope = step / self._inverse_slope
            damping = 2 / (2 + slope) if self._problem.cocoercive else 1 / (1 + slope * slope.clamp_min(1))
            nearer = add_scaled(u, -damping, add_scaled(u - z, step, du))
            value = self._problem.evaluate(nearer)
            if self._problem.lipschitz is None:
                self._inverse_slope = self._inverse_slope.fmin(secant(norm(nearer - u), norm(value - du)))
            u, du = nearer, value
        return u, du
