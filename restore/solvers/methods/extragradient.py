"""Korpelevich's extragradient method and its subgradient forms, all with a step in (0, 1/L)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING

from restore.solvers.equation import as_inequality
from restore.solvers.inertia import extrapolate
from restore.solvers.method import Method, Step
from restore.solvers.parameters import Schedule, constant, sequence, term
from restore.solvers.problems import Feature, Inclusion
from restore.solvers.step_sizes import FixedStep
from restore.solvers.trial import Trial
from restore.solvers.vectors import add_scaled

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, kw_only=True)
class Extragradient(Method):
    """`v = P(x - step * Dx)`, then `x <- P(x - step * Dv)`.

    >>> Extragradient(step=0.5).name
    'extragradient'
    """

    name = "extragradient"
    paper = "Korpelevich 1976"
    problem_class = "variational inequality, quasimonotone included"
    summary = "two projections an iteration"
    baseline = True
    handles = frozenset({Feature.QUASIMONOTONE})

    step: float | None = constant(None, "(0, inf)")

    def steps(self, problem: Inclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        problem = as_inequality(problem, x)
        step = FixedStep(problem, x, self.step, share=0.7, limit=1.0)
        for k in count(1):
            trial = Trial(problem, x, step.at(k))
            x = problem.resolve(add_scaled(x, -trial.step, trial.dv), trial.step)
            step.observe_both(trial)
            yield Step(x, trial.residual)


@dataclass(frozen=True, kw_only=True)
class SubgradientExtragradient(Method):
    """The extragradient method with its second projection onto a half-space that contains the set.

    >>> SubgradientExtragradient(step=0.5).name
    'subgradient-extragradient'
    """

    name = "subgradient-extragradient"
    paper = "Censor, Gibali, Reich 2011"
    problem_class = "variational inequality"
    summary = "extragradient with one projection onto the set and one onto a half-space"
    baseline = True

    step: float | None = constant(None, "(0, inf)")

    def _inertia(self, k: int) -> float:
        return 0.0

    def steps(self, problem: Inclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        problem = as_inequality(problem, x)
        step = FixedStep(problem, x, self.step, share=0.7, limit=1.0)
        for k in count(1):
            trial = Trial(problem, extrapolate(x, previous, self._inertia(k)), step.at(k))
            previous, x = x, trial.half_space_step()
            step.observe_both(trial)
            yield Step(x, trial.residual)


@dataclass(frozen=True, kw_only=True)
class InertialSubgradientExtragradient(SubgradientExtragradient):
    """The subgradient extragradient step from `x + inertia * (x - previous)`.

    >>> InertialSubgradientExtragradient(inertia=0.1).name
    'inertial-seg'
    """

    name = "inertial-seg"
    paper = "Thong, Hieu 2018"
    summary = "subgradient extragradient with inertia"

    inertia: Schedule = sequence(0.15, "[0, 1)")

    def _inertia(self, k: int) -> float:
        return term(self.inertia, k)
