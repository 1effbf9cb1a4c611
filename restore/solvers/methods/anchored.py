"""Yoon and Ryu's extra anchored gradient, whose residual falls as 1/k on any monotone problem."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING

from restore.solvers.method import Method, Step
from restore.solvers.parameters import constant
from restore.solvers.problems import Inclusion
from restore.solvers.step_sizes import FixedStep
from restore.solvers.trial import Trial
from restore.solvers.vectors import add_scaled, blend, choose, per_sample

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, kw_only=True)
class AnchoredExtragradient(Method):
    """Both extragradient steps start from `x + (anchor - x) / (k + 1)`. The step is in (0, 1/(√3 L)).

    A fixed anchor holds the error at 1/k even on an easy problem. So the method starts afresh from x once the
    residual is below `restart` times that at the anchor. With 0 it never does, which is the published form.

    >>> AnchoredExtragradient(restart=0.0).name
    'anchored-extragradient'
    """

    name = "anchored-extragradient"
    paper = "Yoon, Ryu 2021"
    problem_class = "variational inequality, monotone inclusion"
    summary = "extragradient with Halpern's anchor, and restarts"
    baseline = True

    step: float | None = constant(None, "(0, inf)")
    restart: float = constant(0.8, "[0, 1)")

    def steps(self, problem: Inclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        step = FixedStep(problem, x, self.step, share=0.55, limit=3**-0.5)
        anchor, age = x, per_sample(0.0, x)
        for k in count(1):
            trial = Trial(problem, x, step.at(k))
            step.observe_first(trial)
            if k == 1:
                at_anchor = trial.residual
            afresh = trial.residual < self.restart * at_anchor
            anchor, at_anchor = choose(afresh, x, anchor), trial.residual.where(afresh, at_anchor)
            age = age.masked_fill(afresh, 0) + 1
            ahead = Trial(problem, blend(x, anchor, 1 / (age + 1)), step.at(k), trial.dw)
            x = problem.resolve(add_scaled(ahead.w, -ahead.step, ahead.dv), ahead.step)
            yield Step(x, trial.residual)
