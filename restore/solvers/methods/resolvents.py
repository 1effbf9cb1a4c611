"""The baselines that take no explicit step along D: Douglas-Rachford and Chambolle-Pock."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from restore.solvers.implicit import ImplicitStep
from restore.solvers.method import Method, Step
from restore.solvers.parameters import constant, number
from restore.solvers.problems import Inclusion, Problem
from restore.solvers.saddle import Saddle
from restore.solvers.step_sizes import first_step, lipschitz_constant
from restore.solvers.trial import Trial
from restore.solvers.vectors import add_scaled, column, dot, real_like, root

if TYPE_CHECKING:
    from torch import Tensor


def _primal_dual(
    saddle: Saddle,
    point: Tensor,
    descend: Callable[[Tensor, Tensor], Tensor],
    step: Tensor,
    dual_step: Tensor,
) -> Iterator[Step]:
    """`x' = descend(x, A*y)`, then the dual's proximal step at `2x' - x`. The residual joins both moves."""
    x, y = saddle.split(point)
    while True:
        new_x = descend(x, real_like(saddle.operator.adjoint(y), x))
        new_y = saddle.dual(
            add_scaled(y, dual_step, saddle.operator(x.lerp(new_x, 2.0))), column(dual_step, y)
        )
        across, up = new_x - x, new_y - y
        x, y = new_x, new_y
        yield Step(saddle.join(x, y), root((dot(across, across) / step + dot(up, up) / dual_step) / step))


@dataclass(frozen=True, kw_only=True)
class DouglasRachford(Method):
    """`u = (I + step * D)^-1 z` and `v = J(2u - z)`, then `z <- z + relaxation * (v - u)`. The iterate is v.

    Any step will do if the problem has a `forward_resolvent`. If it has instead a `saddle` with a
    `gram_inverse`, the method runs on the dual, which is ADMM with the penalty 1/step and no relaxation.
    With neither, each u costs `inner` evaluations and is inexact, so keep the step near 1/L.

    >>> DouglasRachford(step=10.0, relaxation=1.5).name
    'douglas-rachford'
    """

    name = "douglas-rachford"
    paper = "Lions, Mercier 1979"
    problem_class = "monotone inclusion, best with a resolvent of D"
    summary = "Douglas-Rachford splitting; ADMM on a composite problem"
    baseline = True

    step: float | None = constant(None, "(0, inf)")
    relaxation: float = constant(1.0, "(0, 2)")
    inner: int = constant(4, "[1, inf)")

    def steps(self, problem: Inclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        saddle = problem.saddle
        if problem.forward_resolvent is None and saddle is not None and saddle.gram_inverse is not None:
            inverse, step = saddle.gram_inverse, first_step(problem, x, self.step, 1.0)
            yield from _primal_dual(
                saddle, x, lambda x, force: add_scaled(x, -step, inverse(force)), step, 1 / step
            )
        implicit = ImplicitStep(problem, x, self.step, int(self.inner))
        trial = Trial(problem, x, implicit.step)
        while True:
            yield Step(trial.v, trial.residual)
            u, du = implicit.advance(trial.w, trial.dw, number(self.relaxation) * (trial.v - trial.w))
            trial = Trial(problem, u, implicit.step, du)


@dataclass(frozen=True, kw_only=True)
class ChambollePock(Method):
    """The primal-dual method on the problem's `saddle`, with `step * dual step * ||A||^2 = safety`.

    A problem that states no saddle is read with A = I, where the method is that of Douglas and Rachford.

    >>> ChambollePock(step=10.0).name
    'chambolle-pock'
    """

    name = "chambolle-pock"
    paper = "Chambolle, Pock 2011"
    problem_class = "saddle point: a LASSO, a bilinear game"
    summary = "primal-dual hybrid gradient"
    baseline = True

    step: float | None = constant(None, "(0, inf)")
    safety: float = constant(0.9, "(0, 1)")

    def unsuited(self, problem: Problem) -> str:
        has_saddle = isinstance(problem, Inclusion) and problem.saddle is not None
        return self.lacks(problem) or ("" if has_saddle else "a problem with no saddle form")

    def steps(self, problem: Inclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        saddle = problem.saddle
        if saddle is None:
            return DouglasRachford(step=self.step).steps(problem, x, previous)
        operator, primal = saddle.operator, Inclusion(None, saddle.primal)
        gram = Inclusion(lambda x: real_like(operator.adjoint(operator(x)), x), lipschitz=saddle.square_norm)
        step = first_step(problem, x, self.step, 1.0)
        dual_step = number(self.safety) / (step * lipschitz_constant(gram, saddle.primal_part(x), rounds=16))
        return _primal_dual(
            saddle, x, lambda x, force: primal.resolve(add_scaled(x, -step, force), step), step, dual_step
        )
