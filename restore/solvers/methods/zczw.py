"""Zeng, Ceng, Zheng and Wang (2024): bilevel minimisation under constraints, and the method it extends."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import TYPE_CHECKING

from restore.errors import UsageError
from restore.solvers.constraints import CyclicMaps
from restore.solvers.inertia import extrapolate
from restore.solvers.method import Step
from restore.solvers.parameters import Decay, Schedule, constant, sequence, summable_cap, term
from restore.solvers.problems import ConstrainedBilevel, Feature, Inclusion, VariationalInequality
from restore.solvers.selection import SelectingMethod, UpperLevel
from restore.solvers.step_sizes import AdaptiveStep, extragradient_secant, first_step, linesearch_c
from restore.solvers.trial import Trial
from restore.solvers.vectors import blend

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, kw_only=True)
class _DoubleInertial(SelectingMethod):
    """What both methods share: two inertial moves around two forward-backward steps with Linesearch C."""

    step: float | None = constant(None, "(0, inf)")
    shrink: float = constant(0.5, "(0, 1)")
    safety: float = constant(0.124, "(0, 0.125)")
    inertia: Schedule | None = sequence(None, "[0, inf)")
    second_inertia: Schedule | None = sequence(None, "[0, inf)")
    inertia_cap: Schedule = summable_cap()
    cap_ratio: Schedule | None = sequence(None, "[0, inf)")

    def _inertias(self, k: int, gradients_only: bool) -> tuple[float, float]:
        """Unset, the weights are those that suit a gradient, or gentler ones that a rotation can bear."""
        first, second = (0.5, 0.2) if gradients_only else (0.1, 0.05)
        return (
            first if self.inertia is None else term(self.inertia, k),
            second if self.second_inertia is None else term(self.second_inertia, k),
        )

    def _cap(self, k: int, pull: float) -> float:
        return term(self.inertia_cap, k) if self.cap_ratio is None else pull * term(self.cap_ratio, k)

    def _first_step(self, problem: Inclusion, x: Tensor) -> Tensor:
        """The search accepts every step up to 2 * safety / L."""
        return first_step(problem, x, self.step, 1.95 * self.safety)


@dataclass(frozen=True, kw_only=True)
class DoubleInertialForwardBackward(_DoubleInertial):
    """Zeng et al.'s Algorithm 2. D must be a gradient, but need not be Lipschitz.

    Its parameters are those of `Zczw` that do not concern the constraints.

    >>> DoubleInertialForwardBackward(step=2.0, shrink=0.9, safety=0.1).name
    'double-inertial-fb'
    """

    name = "double-inertial-fb"
    paper = "Wattanataweekul, Janngam, Suantai"
    problem_class = "bilevel minimisation"
    summary = "double-inertial viscosity forward-backward with Linesearch C"
    baseline = True

    def steps(self, problem: Inclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        upper, first = UpperLevel(self, problem), self._first_step(problem, x)
        for k in count(1):
            pull = upper.weight(k)
            inertia, second_inertia = self._inertias(k, gradients_only=True)
            w = extrapolate(x, previous, inertia, self._cap(k, pull))
            one, two = linesearch_c(problem, w, first, self.shrink, self.safety)
            u = extrapolate(two.v, previous, second_inertia, self._cap(k, pull))
            previous, x = x, upper.viscosity(u, x, pull)
            yield Step(x, one.residual)


@dataclass(frozen=True, kw_only=True)
class Zczw(_DoubleInertial):
    """Algorithms 3 and 4: Linesearch C on the inner problem, a fixed-point map, a subgradient extragradient
    step on the VI, then viscosity. A part that the problem lacks is skipped.

    In the paper's symbols: step σ, shrink θ, safety δ, inertia μ_n, second_inertia ρ_n, inequality_step λ_1,
    inequality_safety μ, memory β_n, pull γ_n, upper_step s. Both inertial moves are capped at γ_n τ_n if
    `cap_ratio` τ_n is given, and at `inertia_cap` otherwise.

    s belongs to Algorithm 4, which makes the contraction I - s∇ω from an upper-level gradient. A problem's
    own `contraction` is Algorithm 3's F, and is used as it stands.

    >>> Zczw(step=2.0, shrink=0.9, safety=0.1, memory=1 / 3).name
    'zczw'
    """

    name = "zczw"
    paper = "Zeng, Ceng, Zheng, Wang 2024"
    problem_class = "bilevel minimisation with VI and fixed-point constraints"
    summary = "double-inertial viscosity extragradient with Linesearch C"
    handles = frozenset({Feature.UPPER_LEVEL, Feature.CONSTRAINTS, Feature.INNER_AND_INEQUALITY})
    printed = {
        "step": 2.0,
        "shrink": 0.9,
        "safety": 0.1,
        "inertia": 0.1,
        "second_inertia": 0.1,
        "cap_ratio": Decay(),
        "inequality_safety": 0.3,
        "memory": 1 / 3,
        "pull": Decay(),
        "upper_step": 0.01,
    }

    inequality_step: float | None = constant(None, "(0, inf)")
    inequality_safety: float = constant(0.6, "(0, 1)")
    memory: Schedule = sequence(0.1, "(0, 1)")

    def steps(self, problem: Inclusion | ConstrainedBilevel, x: Tensor, previous: Tensor) -> Iterator[Step]:
        upper = UpperLevel(self if problem.contraction is None else replace(self, upper_step=None), problem)
        if isinstance(problem, VariationalInequality):
            problem = ConstrainedBilevel(inequality=problem.lower_level())
        elif isinstance(problem, Inclusion):
            problem = ConstrainedBilevel(problem.lower_level())
        inner, inequality, maps = problem.inner, problem.inequality, CyclicMaps(problem.fixed_points, x)
        if inner:
            first = self._first_step(inner, x)
        if inequality:
            step = AdaptiveStep(first_step(inequality, x, self.inequality_step, self.inequality_safety))
        for k in count(1):
            pull, memory, residuals = upper.weight(k), term(self.memory, k), []
            if pull + memory > 1:
                raise UsageError(f"zczw: `pull` and `memory` sum to more than 1 at k = {k}; lower one")
            inertia, second_inertia = self._inertias(k, gradients_only=inequality is None)
            y = extrapolate(x, previous, inertia, self._cap(k, pull))
            if inner:
                one, two = linesearch_c(inner, y, first, self.shrink, self.safety)
                y = two.v
                residuals.append(one.residual)
            v = maps.extrapolate(k, y, previous, second_inertia, self._cap(k, pull))
            if inequality:
                trial = Trial(inequality, v, step.value)
                v = trial.half_space_step()
                step.update(k, self.inequality_safety, extragradient_secant(trial, v))
                residuals.append(trial.residual)
            previous, x = x, upper.viscosity(blend(v, x, memory / (1 - pull)), x, pull)
            yield Step(x, maps.residual(*residuals))
