"""Ceng, Petruşel, Qin and Yao (2020): a VI together with common fixed points."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING

from restore.errors import UsageError
from restore.solvers.constraints import CyclicMaps
from restore.solvers.equation import as_inequality
from restore.solvers.method import Step
from restore.solvers.parameters import Schedule, constant, sequence, summable_cap, term
from restore.solvers.problems import ConstrainedBilevel, Feature, Inclusion
from restore.solvers.selection import SelectingMethod, UpperLevel
from restore.solvers.step_sizes import AdaptiveStep, extragradient_secant, first_step
from restore.solvers.trial import Trial
from restore.solvers.vectors import add_scaled, blend, is_zero

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, kw_only=True)
class Ceng(SelectingMethod):
    """Zeng et al.'s Algorithm 1: a fixed-point map with inertia, a subgradient extragradient step, viscosity.

    In its symbols: inertia ε, inertia_cap ℓ_n, step λ_1, safety μ, memory γ_n, pull β_n, upper_step ρ.
    It alone takes an upper-level operator F and a contraction f together, and then selects by ρF - f.
    Given one of them, it takes f = 0 or F = I.

    >>> Ceng(memory=0.3).name
    'ceng'
    """

    name = "ceng"
    paper = "Ceng, Petruşel, Qin, Yao 2020"
    problem_class = "variational inequality with fixed-point constraints"
    summary = "inertial subgradient extragradient with cyclic fixed-point maps and viscosity"
    baseline = True
    handles = frozenset({Feature.UPPER_LEVEL, Feature.TWO_UPPER_LEVELS, Feature.CONSTRAINTS})

    step: float | None = constant(None, "(0, inf)")
    safety: float = constant(0.6, "(0, 1)")
    inertia: float = constant(0.3, "[0, inf)")
    inertia_cap: Schedule = summable_cap()
    memory: Schedule = sequence(0.1, "(0, 1)")

    def steps(self, problem: Inclusion | ConstrainedBilevel, x: Tensor, previous: Tensor) -> Iterator[Step]:
        upper = UpperLevel(self, problem)
        if isinstance(problem, Inclusion):
            problem = ConstrainedBilevel(problem.lower_level())
        inequality = as_inequality(problem.inequality or problem.inner or Inclusion(None), x)
        maps = CyclicMaps(problem.fixed_points, x)
        step = AdaptiveStep(first_step(inequality, x, self.step, self.safety))
        for k in count(1):
            pull, memory = upper.weight(k), term(self.memory, k)
            if pull + memory >= 1:
                raise UsageError(f"ceng: `pull` and `memory` sum to 1 or more at k = {k}; lower one")
            q = maps.extrapolate(k, x, previous, self.inertia, term(self.inertia_cap, k))
            trial = Trial(inequality, q, step.value)
            v = trial.half_space_step()
            step.update(k, self.safety, extragradient_secant(trial, v))
            previous, x = x, blend(v, x, memory)
            if not is_zero(pull):
                x = add_scaled(x, pull, upper.drift(previous, v))
            yield Step(x, maps.residual(trial.residual))
