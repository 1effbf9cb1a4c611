"""Mebawondu, Sunday, Narain and Maharaj (2024): a split monotone inclusion, or a split equilibrium."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING

from restore.solvers.inertia import extrapolate
from restore.solvers.method import Step
from restore.solvers.parameters import Decay, Schedule, constant, sequence, summable_cap, term
from restore.solvers.problems import Feature, Inclusion, SplitEquilibrium, SplitInclusion
from restore.solvers.selection import SelectingMethod, UpperLevel
from restore.solvers.splitting import pull_back, two_sides
from restore.solvers.step_sizes import armijo, first_step
from restore.solvers.trial import Trial

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, kw_only=True)
class Msnm(SelectingMethod):
    """Algorithm 3.2: on each side an Armijo search and a contraction, then viscosity.

    On a `SplitEquilibrium` it is Algorithm 5.3, where each side is one resolvent.

    In the paper's symbols, on the output side: output_step Γ (λ in 5.3), output_shrink l, output_safety μ,
    output_relaxation ζ. On the source side: step φ (μ in 5.3), shrink j, safety α, relaxation ϕ. Further
    inertia θ, inertia_cap ε_n, pull α_n. Its γ_n is `split_step`, lowered where need be to `split_share`
    times the printed bound.

    The box also multiplies the inertial point by 1 - α_n. That is a second pull toward 0, which moves the
    limit from the theorem's p = P f(p) to p = P(f(p) / 2), so it is off unless `damped` is set; the
    preset "paper" sets it.

    >>> Msnm(output_step=0.4, step=0.3, damped=True).name
    'msnm'
    """

    name = "msnm"
    paper = "Mebawondu, Sunday, Narain, Maharaj 2024"
    problem_class = "split inclusion, split equilibrium, contraction"
    summary = "inertial viscosity with two Armijo searches and two contractions"
    handles = frozenset({Feature.UPPER_LEVEL, Feature.SPLIT})
    printed = {
        "output_step": 0.4,
        "output_shrink": 0.5,
        "output_safety": 0.2,
        "output_relaxation": 1.6,
        "step": 0.3,
        "shrink": 0.4,
        "safety": 0.3,
        "pull": Decay(0.01, shift=0.025),  # 2 / (200 n + 5)
        "damped": True,
        # Not printed:
        "relaxation": 1.6,
        "inertia": 0.5,
        "inertia_cap": Decay(power=2),
    }

    output_step: float | None = constant(None, "(0, inf)")
    output_shrink: float = constant(0.5, "(0, 1)")
    output_safety: float = constant(0.5, "(0, 1)")
    output_relaxation: float = constant(1.6, "(0, 2)")
    step: float | None = constant(None, "(0, inf)")
    shrink: float = constant(0.5, "(0, 1)")
    safety: float = constant(0.5, "(0, 1)")
    relaxation: float = constant(1.6, "(0, 2)")
    split_step: Schedule = sequence(math.inf, "(0, inf]")
    split_share: float = constant(0.99, "(0, 1)")
    inertia: float = constant(0.3, "[0, inf)")
    inertia_cap: Schedule = summable_cap()
    damped: bool = False

    def steps(self, problem: Inclusion | SplitInclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        upper = UpperLevel(self, problem)
        source, operator, output = two_sides(problem)
        output_step = first_step(output, operator(x), self.output_step, 0.95 * self.output_safety)
        step = first_step(source, x, self.step, 0.95 * self.safety)

        def side(part: Inclusion, w: Tensor, first: Tensor, shrink: float, safety: float, by: float) -> Step:
            if isinstance(problem, SplitEquilibrium):
                trial = Trial(part, w, first)
                return Step(trial.v, trial.residual)
            trial = armijo(part, w, first, shrink, safety)
            return Step(trial.corrected(by * trial.guaranteed_length(safety)), trial.residual)

        for k in count(1):
            pull = upper.weight(k)
            w = extrapolate(x, previous, self.inertia, term(self.inertia_cap, k))
            if self.damped and pull:
                w = (1 - pull) * w
            image = operator(w)
            z = side(
                output, image, output_step, self.output_shrink, self.output_safety, self.output_relaxation
            )
            v = pull_back(w, operator, z.x - image, term(self.split_step, k), self.split_share)
            t = side(source, v, step, self.shrink, self.safety, self.relaxation)
            previous, x = x, upper.viscosity(t.x, x, pull)
            yield Step(x, z.residual.maximum(t.residual))
