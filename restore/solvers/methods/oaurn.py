"""Ofem, Abuchu, Nabwey, Ugwunnadi and Narain (2023): a VI over the solutions of a monotone inclusion."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING

from restore.solvers.inertia import extrapolate
from restore.solvers.method import Step
from restore.solvers.parameters import Decay, Schedule, constant, sequence, summable_cap, term
from restore.solvers.problems import Inclusion
from restore.solvers.selection import SelectingMethod, UpperLevel
from restore.solvers.step_sizes import AdaptiveStep, first_step
from restore.solvers.trial import Trial

if TYPE_CHECKING:
    from torch import Tensor

_IMAGING = {
    "step": 3.5,
    "safety": 0.66,
    "safety_boost": Decay(shift=0),
    "step_growth": Decay(power=1.1),
    "inertia_cap": Decay(100, power=2),
    "pull": Decay(),
}
_IMAGING_CONTRACTION = {**_IMAGING, "inertia": 0.73, "relaxation": 0.99}
_IMAGING_TSENG = {**_IMAGING, "inertia": 1.0, "inertia_delay": 0.73, "relaxation": 0.68}


@dataclass(frozen=True, kw_only=True)
class _Oaurn(SelectingMethod):
    """What Algorithms 1 to 6 share: all but the inertial weight and step 3."""

    paper = "Ofem, Abuchu, Nabwey, Ugwunnadi, Narain 2023"
    problem_class = "monotone inclusion, upper-level operator"

    step: float | None = constant(None, "(0, inf)")
    safety: float = constant(0.6, "(0, 1)")
    safety_boost: Schedule = sequence(0.0, "[0, inf)")
    step_growth: Schedule | None = sequence(None, "[0, inf)")
    inertia_cap: Schedule = summable_cap()

    @abstractmethod
    def _inertia(self, k: int) -> float: ...

    @abstractmethod
    def _correct(self, trial: Trial, k: int) -> Tensor: ...

    def steps(self, problem: Inclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        upper = UpperLevel(self, problem)
        step = AdaptiveStep(first_step(problem, x, self.step, self.safety), self.step_growth)
        for k in count(1):
            w = extrapolate(x, previous, self._inertia(k), term(self.inertia_cap, k))
            previous = x
            trial = Trial(problem, w, step.value)
            x = upper.descend(self._correct(trial, k), upper.weight(k))
            step.update(k, self.safety + term(self.safety_boost, k), trial.secant)
            residual = trial.residual
            del w, trial  # four iterates' worth of memory, free before the next evaluation
            yield Step(x, residual)


@dataclass(frozen=True, kw_only=True)
class Oaurn1(_Oaurn):
    """Algorithms 1 and 3: inertial projection and contraction, with a self-adaptive step.

    In the paper's symbols: inertia φ, inertia_cap ε_k, step λ_1, safety s, safety_boost s_k,
    step_growth q_k, relaxation c_1, relaxation_boost t_k, pull α_k, upper_step ϱ.

    >>> Oaurn1(step=2.5, pull=lambda k: 1 / (2 * k + 1)).name
    'oaurn1'
    """

    name = "oaurn1"
    summary = "inertial projection-contraction with a self-adaptive step"
    printed = {**_IMAGING_CONTRACTION, "upper_step": 1.8}

    inertia: float = constant(0.2, "[0, inf)")
    relaxation: float = constant(1.2, "(0, 2)")
    relaxation_boost: Schedule = sequence(0.0, "[0, inf)")

    def _inertia(self, k: int) -> float:
        return self.inertia

    def _correct(self, trial: Trial, k: int) -> Tensor:
        return trial.corrected((self.relaxation + term(self.relaxation_boost, k)) * trial.projection_length())


@dataclass(frozen=True, kw_only=True)
class Oaurn2(_Oaurn):
    """Algorithms 2 and 4: Tseng's step, relaxed and inertial, with a self-adaptive step.

    The paper allows any inertial weight up to (k - 1)/(k + φ - 1), which tends to 1; `inertia` is a
    ceiling on the choice, and 1 takes the bound itself. The other symbols: inertia_delay φ, relaxation ϑ_k,
    and the rest as in `Oaurn1`.

    >>> Oaurn2(inertia=1.0, inertia_delay=0.73, relaxation=0.89).name
    'oaurn2'
    """

    name = "oaurn2"
    summary = "relaxed inertial Tseng with a self-adaptive step"
    printed = {**_IMAGING_TSENG, "upper_step": 1.8}

    inertia: float = constant(0.2, "[0, 1]")
    inertia_delay: float = constant(0.73, "(0, inf)")
    relaxation: Schedule = sequence(1.0, "(0, 1]")

    def _inertia(self, k: int) -> float:
        return min(self.inertia, (k - 1) / (k + self.inertia_delay - 1))

    def _correct(self, trial: Trial, k: int) -> Tensor:
        return trial.corrected(term(self.relaxation, k))


@dataclass(frozen=True, kw_only=True)
class Oaurn3(Oaurn1):
    """Algorithm 5, the viscosity form of `Oaurn1`: its last step with F = I - f and ϱ = 1.

    >>> Oaurn3(origin_contraction=0.2).name
    'oaurn3'
    """

    name = "oaurn3"
    problem_class = "monotone inclusion, contraction"
    summary = "viscosity form of oaurn1"
    printed = _IMAGING_CONTRACTION


@dataclass(frozen=True, kw_only=True)
class Oaurn4(Oaurn2):
    """Algorithm 6, the viscosity form of `Oaurn2`: its last step with F = I - f and ϱ = 1.

    >>> Oaurn4(origin_contraction=0.2).name
    'oaurn4'
    """

    name = "oaurn4"
    problem_class = "monotone inclusion, contraction"
    summary = "viscosity form of oaurn2"
    printed = _IMAGING_TSENG
