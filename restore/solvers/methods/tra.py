"""Taiwo, Reich and Agarwal (2024): a VI over the solutions of a split inclusion with many output sets."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import count
from typing import TYPE_CHECKING

from restore.solvers.inertia import extrapolate
from restore.solvers.method import Step
from restore.solvers.parameters import Decay, Schedule, constant, sequence, summable_cap, term
from restore.solvers.problems import Feature, Inclusion, Output, SplitInclusion
from restore.solvers.selection import SelectingMethod, UpperLevel
from restore.solvers.splitting import output_sets, pull_back
from restore.solvers.step_sizes import AdaptiveStep, first_step
from restore.solvers.trial import Trial
from restore.solvers.vectors import choose

if TYPE_CHECKING:
    from torch import Tensor


def _printed_cap(k: int) -> float:
    return 1 / (k * k + 1)


@dataclass(frozen=True, kw_only=True)
class _Tra(SelectingMethod):
    """What Algorithms 3.1 and 3.2 share: steps 2 and 3, and the update of the step size."""

    paper = "Taiwo, Reich, Agarwal 2024"
    problem_class = "split inclusion with many output sets, upper-level operator"
    handles = frozenset({Feature.UPPER_LEVEL, Feature.SPLIT, Feature.MANY_OUTPUTS})
    printed = {
        "step": 0.2,
        "safety": 0.5,
        "inertia": 0.5,  # not printed
        "inertia_cap": _printed_cap,
        "split_step": 0.3,
        "split_share": 0.99,
        "pull": Decay(shift=2),
        "upper_step": 0.4,
    }

    step: float | None = constant(None, "(0, inf)")
    safety: float = constant(0.6, "(0, 1)")
    inertia: float = constant(0.2, "[0, inf)")
    inertia_cap: Schedule = summable_cap()
    split_step: Schedule = sequence(math.inf, "(0, inf]")
    split_share: float = constant(0.99, "(0, 1)")

    def _first_step(self, outputs: list[Output], x: Tensor) -> AdaptiveStep:
        bounded = [output for output in outputs if output.problem.forward is not None] or outputs
        steps = (first_step(each.problem, each.operator(x), self.step, self.safety) for each in bounded)
        return AdaptiveStep(reduce(lambda a, b: a.minimum(b), steps))

    def _advance(self, outputs: list[Output], w: Tensor, step: AdaptiveStep, k: int) -> Step:
        """Tseng's step on the most violated output set, carried back to w.

        Samples may pick different sets, so every set's step is made and each sample keeps one.
        """

        def through(output: Output) -> tuple[Tensor, Tensor, Tensor]:
            trial = Trial(output.problem, output.operator(w), step.value)
            move = trial.corrected() - trial.w
            point = pull_back(w, output.operator, move, term(self.split_step, k), self.split_share)
            return point, trial.residual, trial.secant

        point, residual, secant = through(outputs[0])
        for other, violation, other_secant in map(through, outputs[1:]):
            worse = violation > residual
            point, secant = choose(worse, other, point), other_secant.where(worse, secant)
            residual = residual.maximum(violation)
        step.update(k, self.safety, secant)
        return Step(point, residual)


@dataclass(frozen=True, kw_only=True)
class Tra1(_Tra):
    """Algorithms 3.1, 3.3 and 4.1: inertia, Tseng's step on the most violated set, then the upper level.

    In the paper's symbols: inertia θ, inertia_cap σ_m, step λ_1, safety μ, pull α_m, upper_step τ. Its η_m is
    `split_step`, lowered where need be to `split_share` times the printed bound.

    >>> Tra1(step=0.2, split_step=0.3).name
    'tra1'
    """

    name = "tra1"
    summary = "inertial Tseng on the most violated output set, upper level last"

    def steps(self, problem: Inclusion | SplitInclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        upper, outputs = UpperLevel(self, problem), output_sets(problem)
        step = self._first_step(outputs, x)
        for k in count(1):
            w = extrapolate(x, previous, self.inertia, term(self.inertia_cap, k))
            v, residual = self._advance(outputs, w, step, k)
            previous, x = x, upper.descend(v, upper.weight(k))
            yield Step(x, residual)


@dataclass(frozen=True, kw_only=True)
class Tra2(_Tra):
    """Algorithms 3.2, 3.4 and 4.2: as `Tra1`, with the upper level taken together with the inertia.

    >>> Tra2(step=0.2, split_step=0.3).name
    'tra2'
    """

    name = "tra2"
    summary = "inertial Tseng on the most violated output set, upper level first"

    def steps(self, problem: Inclusion | SplitInclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        upper, outputs = UpperLevel(self, problem), output_sets(problem)
        step = self._first_step(outputs, x)
        for k in count(1):
            pulled = upper.descend(x, upper.weight(k))
            w = extrapolate(x, previous, self.inertia, term(self.inertia_cap, k), base=pulled)
            previous, (x, residual) = x, self._advance(outputs, w, step, k)
            yield Step(x, residual)
