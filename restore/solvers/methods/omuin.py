"""Ofem, Mebawondu, Ugwunnadi, Işık and Narain (2023): a quasimonotone variational inequality."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING

from restore.solvers.equation import as_inequality
from restore.solvers.inertia import extrapolate
from restore.solvers.method import Step
from restore.solvers.parameters import Decay, Schedule, constant, sequence, summable_cap, term
from restore.solvers.problems import Feature, Inclusion
from restore.solvers.selection import SelectingMethod, UpperLevel
from restore.solvers.step_sizes import AdaptiveStep, first_step
from restore.solvers.trial import Trial
from restore.solvers.vectors import is_zero

if TYPE_CHECKING:
    from torch import Tensor


def _one_plus_reciprocal(k: int) -> float:
    return (k + 1) / k


@dataclass(frozen=True, kw_only=True)
class Omuin(SelectingMethod):
    """Algorithm 3.1: an inertial subgradient extragradient step of a contraction's length, and viscosity.

    In the paper's symbols: inertia ψ, inertia_cap ξ_m, damping a_m, step τ_1, safety μ, safety_factor p_m,
    step_growth q_m, relaxation ρ, pull b_m. Its η > 1 only bounds ρ by 2/η.

    >>> Omuin(step=0.6, relaxation=1.6, damping=lambda k: 1 / (k + 1) ** 2).name
    'omuin'
    """

    name = "omuin"
    paper = "Ofem, Mebawondu, Ugwunnadi, Işık, Narain 2023"
    problem_class = "quasimonotone variational inequality, contraction"
    summary = "inertial subgradient extragradient with contraction and viscosity"
    handles = frozenset({Feature.UPPER_LEVEL, Feature.QUASIMONOTONE})
    printed = {
        "step": 0.6,
        "inertia": 0.5,
        "inertia_cap": Decay(100, power=3),
        "damping": Decay(power=2),
        "relaxation": 1.6,
        "safety": 0.5,
        "safety_factor": _one_plus_reciprocal,
        "step_growth": Decay(power=1.1),
        "pull": Decay(),
        "origin_contraction": 0.2,
    }

    step: float | None = constant(None, "(0, inf)")
    safety: float = constant(0.5, "(0, 1)")
    safety_factor: Schedule = sequence(1.0, "[1, inf)")
    step_growth: Schedule | None = sequence(None, "[0, inf)")
    relaxation: float = constant(1.9, "(0, 2)")
    inertia: float = constant(0.25, "[0, inf)")
    inertia_cap: Schedule = summable_cap()
    damping: Schedule = sequence(0.0, "[0, 1]")

    def steps(self, problem: Inclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        upper = UpperLevel(self, problem)
        problem = as_inequality(problem, x)
        step = AdaptiveStep(first_step(problem, x, self.step, self.safety), self.step_growth)
        for k in count(1):
            t = extrapolate(x, previous, self.inertia, term(self.inertia_cap, k))
            if not is_zero(damping := term(self.damping, k)):
                t = (1 - damping) * t
            trial = Trial(problem, t, step.value)
            z = trial.half_space_step(self.relaxation * trial.guaranteed_length(self.safety))
            previous, x = x, upper.viscosity(z, z, upper.weight(k))
            step.update(k, self.safety * term(self.safety_factor, k), trial.secant)
            yield Step(x, trial.residual)
