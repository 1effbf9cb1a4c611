"""The baselines that need one evaluation an iteration, and of D only that it is monotone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING

from restore.solvers.method import Method, Step
from restore.solvers.parameters import constant
from restore.solvers.problems import Inclusion
from restore.solvers.step_sizes import LARGEST_GROWTH, FixedStep, first_step
from restore.solvers.trial import Trial, secant
from restore.solvers.vectors import add_scaled, blend, norm

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, kw_only=True)
class ForwardReflected(Method):
    """`x <- J(x - step * (2 Dx - D(previous)))`, with a step in (0, 1/(2L)).

    >>> ForwardReflected(step=0.4).name
    'forward-reflected'
    """

    name = "forward-reflected"
    paper = "Malitsky, Tam 2020"
    problem_class = "monotone inclusion"
    summary = "forward-reflected-backward splitting"
    baseline = True

    step: float | None = constant(None, "(0, inf)")

    def steps(self, problem: Inclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        step = FixedStep(problem, x, self.step, share=0.45, limit=0.5)
        before = None if previous is x else problem.evaluate(previous)
        for k in count(1):
            trial = Trial(problem, x, step.at(k))
            step.observe_first(trial)
            length, reflected = step.at(k), trial.dw if before is None else before.lerp(trial.dw, 2.0)
            x, before = problem.resolve(add_scaled(x, -length, reflected), length), trial.dw
            yield Step(x, trial.residual)


@dataclass(frozen=True, kw_only=True)
class Popov(Method):
    """`x <- J(x - step * Dy)`, then `y <- J(x - step * Dy)` with the same Dy. The step is in (0, 1/(2L)).

    >>> Popov(step=0.4).name
    'popov'
    """

    name = "popov"
    paper = "Popov 1980"
    problem_class = "variational inequality, monotone inclusion"
    summary = "extragradient that looks ahead with the past evaluation"
    baseline = True

    step: float | None = constant(None, "(0, inf)")

    def steps(self, problem: Inclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        step, ahead = FixedStep(problem, x, self.step, share=0.45, limit=0.5), x
        for k in count(1):
            trial = Trial(problem, ahead, step.at(k))
            step.observe_first(trial)
            length = step.at(k)
            x = problem.resolve(add_scaled(x, -length, trial.dw), length)
            ahead = problem.resolve(add_scaled(x, -length, trial.dw), length)
            yield Step(x, trial.residual)


@dataclass(frozen=True, kw_only=True)
class GoldenRatio(Method):
    """The adaptive golden ratio algorithm: a step from a running mean of the iterates, of a length that
    follows the local 1/L up and down. `step` is the first, and `ratio` is φ, at most the golden ratio.

    >>> GoldenRatio(ratio=1.6).name
    'golden-ratio'
    """

    name = "golden-ratio"
    paper = "Malitsky 2020"
    problem_class = "variational inequality, monotone inclusion"
    summary = "adaptive golden ratio algorithm"
    baseline = True
    differentiable_for = 20

    step: float | None = constant(None, "(0, inf)")
    ratio: float = constant(1.5, "(1, 1.618033988749895]")

    def steps(self, problem: Inclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        step = first_step(problem, x, self.step, self.ratio / 2)
        longest, growth = LARGEST_GROWTH * step, 1 / self.ratio + 1 / self.ratio**2
        mean, theta, trial = x, step.new_ones(step.shape), Trial(problem, x, step)
        while True:
            x = problem.resolve(add_scaled(mean, -step, trial.dw), step)
            yield Step(x, trial.residual)
            dx = problem.evaluate(x)
            local = secant(norm(x - trial.w), norm(dx - trial.dw)).minimum(longest)
            bound = self.ratio * theta / 4 * local * (local / step)
            following = (growth * step).minimum(bound).minimum(longest)
            step, theta = following, self.ratio * following / step
            mean, trial = blend(x, mean, 1 / self.ratio), Trial(problem, x, step, dx)
