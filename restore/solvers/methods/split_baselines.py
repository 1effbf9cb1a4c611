"""The two earlier methods for split inclusions with which Mebawondu et al. set out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING

from restore.solvers.inertia import extrapolate
from restore.solvers.linear import Linear
from restore.solvers.method import Method, Step
from restore.solvers.parameters import Schedule, constant, sequence, term
from restore.solvers.problems import Feature, Inclusion, SplitInclusion, conform
from restore.solvers.splitting import pull_back, two_sides
from restore.solvers.step_sizes import AdaptiveStep, FixedStep, first_step
from restore.solvers.trial import Trial
from restore.solvers.vectors import add_scaled, blend, real_like

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, kw_only=True)
class Moudafi(Method):
    """A forward-backward step on each side, joined through the adjoint. Both operators must be cocoercive.

    `step` is μ, the same on both sides; unset, each side takes its own 1/L. `split_step` is γ, which
    belongs in (0, 1/||T||^2); unset, it is the local value of that bound, so the norm is not needed.

    >>> Moudafi(step=0.5, split_step=0.1).name
    'moudafi'
    """

    name = "moudafi"
    paper = "Moudafi 2011"
    problem_class = "split cocoercive inclusion"
    summary = "forward-backward on both sides of a split problem"
    baseline = True
    handles = frozenset({Feature.SPLIT})

    step: float | None = constant(None, "(0, inf)")
    split_step: float | None = constant(None, "(0, inf)")

    def _pull_back(self, x: Tensor, operator: Linear, move: Tensor) -> Tensor:
        if self.split_step is None:
            return pull_back(x, operator, move, math.inf, 0.99)
        return add_scaled(x, self.split_step, conform(real_like(operator.adjoint(move), x), x, "the adjoint"))

    def steps(self, problem: Inclusion | SplitInclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        source, operator, output = two_sides(problem)
        output_step = FixedStep(output, operator(x), self.step, share=1.0, limit=2.0)
        step = output_step if source is output else FixedStep(source, x, self.step, share=1.0, limit=2.0)
        for k in count(1):
            far = Trial(output, operator(x), output_step.at(k))
            near = Trial(source, self._pull_back(x, operator, far.v - far.w), step.at(k))
            x = near.v
            output_step.observe_first(far)
            step.observe_first(near)
            yield Step(x, far.residual.maximum(near.residual))


@dataclass(frozen=True, kw_only=True)
class Irs(Method):
    """Relaxed inertial projection and contraction on each side, with self-adaptive steps.

    As Mebawondu et al. print it (Algorithm 1.2), on the output side: output_step λ_1, output_safety μ_1,
    output_relaxation ζ. On the source side: step ν_1, safety μ_2, relaxation ϕ. Further inertia θ_n and
    averaging α_n. Its γ_n is `split_step`, lowered where need be to `split_share` times the printed bound.

    >>> Irs(inertia=0.1, averaging=0.9).name
    'irs'
    """

    name = "irs"
    paper = "Izuchukwu, Reich, Shehu 2023"
    problem_class = "split inclusion"
    summary = "relaxed inertial projection-contraction on both sides of a split problem"
    baseline = True
    handles = frozenset({Feature.SPLIT})

    output_step: float | None = constant(None, "(0, inf)")
    output_safety: float = constant(0.6, "(0, 1)")
    output_relaxation: float = constant(1.2, "(0, 2)")
    step: float | None = constant(None, "(0, inf)")
    safety: float = constant(0.6, "(0, 1)")
    relaxation: float = constant(1.2, "(0, 2)")
    split_step: Schedule = sequence(math.inf, "(0, inf]")
    split_share: float = constant(0.99, "(0, 1)")
    inertia: Schedule = sequence(0.2, "[0, 1)")
    averaging: Schedule = sequence(0.9, "(0, 1]")

    def steps(self, problem: Inclusion | SplitInclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        source, operator, output = two_sides(problem)
        output_step = AdaptiveStep(first_step(output, operator(x), self.output_step, self.output_safety))
        step = AdaptiveStep(first_step(source, x, self.step, self.safety))
        for k in count(1):
            w = extrapolate(x, previous, term(self.inertia, k))
            far = Trial(output, operator(w), output_step.value)
            z = far.corrected(self.output_relaxation * far.projection_length())
            v = pull_back(w, operator, z - far.w, term(self.split_step, k), self.split_share)
            near = Trial(source, v, step.value)
            t = near.corrected(self.relaxation * near.projection_length())
            previous, x = x, blend(w, t, term(self.averaging, k))
            output_step.update(k, self.output_safety, far.secant)
            step.update(k, self.safety, near.secant)
            yield Step(x, far.residual.maximum(near.residual))
