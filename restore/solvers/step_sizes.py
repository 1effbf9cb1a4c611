"""Step-size rules: estimated, fixed, self-adaptive, and found by a line search."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from restore.errors import UsageError
from restore.solvers.parameters import Schedule, number, plain, term
from restore.solvers.problems import Inclusion
from restore.solvers.trial import Trial, secant
from restore.solvers.vectors import add_scaled, choose, dot, epsilon, norm, per_sample, ratio, root

if TYPE_CHECKING:
    from torch import Tensor

_T = TypeVar("_T")
# A line search gives up once it has shrunk its step by this factor, as on a discontinuous operator.
_SMALLEST_SHARE = 1e-12
LARGEST_GROWTH = 1e6
"""A growing step stays within this factor of the first, or it would overflow where D is flat."""


def lipschitz_constant(problem: Inclusion, x: Tensor, rounds: int = 4) -> Tensor:
    """The problem's stated constant, or else an estimate near x that costs `rounds + 1` evaluations.

    The estimate is a power iteration on finite differences. It is a lower bound, and 1 where D is flat.
    """
    if problem.lipschitz is not None or problem.forward is None:
        return per_sample(problem.lipschitz or 1.0, x)
    value = problem.evaluate(x)
    size, force = norm(x), norm(value)
    direction = choose(force > 0, value, x.new_ones(x.shape))
    reach = 0.01 * size.clamp_min(1)
    estimate = per_sample(1.0, x)
    for _ in range(rounds):
        nearby = add_scaled(x, -ratio(reach, norm(direction), 0), direction)
        change = value - problem.evaluate(nearby)
        slope = norm(change) / reach
        telling = slope.isfinite() & (slope > 0)
        estimate, direction = slope.where(telling, estimate), choose(telling, change, direction)
        # Home in on the distance that a step would cover, but stay where differences outweigh rounding.
        retry = (1000 * reach).where(slope == 0, reach / 1000)
        homed = root(reach * force / estimate).where(force > 0, reach)
        reach = homed.where(telling, retry)
        reach = reach.maximum(math.sqrt(epsilon(x)) * size)
    return estimate


def first_step(problem: Inclusion, x: Tensor, step: float | None, share: float) -> Tensor:
    """The step that was asked for, or `share / L`."""
    return share / lipschitz_constant(problem, x) if step is None else per_sample(number(step), x)


class AdaptiveStep:
    """The rule `step <- min(safety * ||w - v|| / ||Dw - Dv||, step + growth_k)`.

    Without a given growth it is `first step / (k + 1) ** 1.1`, summable and on the problem's own scale.
    """

    def __init__(self, first: Tensor, growth: Schedule | None = 0.0) -> None:
        self.value = self._first = first
        self._growth = growth

    def update(self, k: int, safety: float, local_secant: Tensor) -> None:
        """Move from the step of iteration k to that of the next."""
        growth = self._first / (k + 1) ** 1.1 if self._growth is None else term(self._growth, k)
        # Scaling the infinite secants would send NaN through autograd.
        known = local_secant.isfinite()
        grown = self.value + growth
        self.value = (safety * local_secant.where(known, 0.0)).minimum(grown).where(known, grown)


def extragradient_secant(trial: Trial, point: Tensor) -> Tensor:
    """Ceng et al.'s local 1/L: `(||w - v||^2 + ||point - v||^2) / (2 <Dw - Dv, point - v>)` if positive."""
    offset = point - trial.v
    return secant(trial.gap.square() + dot(offset, offset), 2 * dot(trial.difference, offset))


class FixedStep:
    """The step of a method whose theory needs the Lipschitz constant L.

    A given step is used as it is, and must not exceed `limit / L` if the problem states L. Otherwise the
    step is `share / L`. An L that had to be estimated is raised whenever the iterates reveal a larger one.
    """

    def __init__(
        self, problem: Inclusion, x: Tensor, step: Schedule | None, share: float, limit: float
    ) -> None:
        self._given, self._share = step, share
        self._largest = limit / problem.lipschitz if problem.lipschitz else math.inf
        self._estimated = step is None and problem.lipschitz is None
        self._value = share / lipschitz_constant(problem, x, 8) if step is None else per_sample(0.0, x)
        self._last: tuple[Tensor, Tensor] | None = None

    def at(self, k: int) -> Tensor:
        """The step of iteration k."""
        if self._given is None:
            return self._value
        step = term(self._given, k)
        if step > self._largest * (1 + 1e-12):
            raise UsageError(
                f"the step {plain(step):g} is too long for the stated Lipschitz constant; "
                f"choose one in (0, {self._largest:g}) or leave it unset"
            )
        return per_sample(step, self._value)

    def observe_both(self, trial: Trial) -> None:
        """Learn from an iteration that evaluated D at both w and v."""
        if self._estimated:
            self._value = self._value.fmin(self._share * trial.secant)

    def observe_first(self, trial: Trial) -> None:
        """Learn from an iteration that evaluated D at w only, by comparing with the one before."""
        if not self._estimated:
            return
        if self._last is not None:
            w, dw = self._last
            self._value = self._value.fmin(self._share * secant(norm(trial.w - w), norm(trial.dw - dw)))
        self._last = trial.w, trial.dw


def backtrack(attempt: Callable[[Tensor], tuple[_T, Tensor]], first: Tensor, shrink: float) -> _T:
    """Shrink each sample's step until `attempt(step)` accepts it, and return what that attempt made."""
    step = first
    for _ in range(math.ceil(math.log(_SMALLEST_SHARE) / math.log(plain(shrink)))):
        outcome, accepted = attempt(step)
        if accepted.all():
            break
        step = step.where(accepted, step * shrink)
    return outcome


def with_fallback(
    attempt: Callable[[Tensor], _T], is_safe: Callable[[_T], Tensor], bold: Tensor, plain: Tensor
) -> tuple[_T, Tensor]:
    """`attempt` at the bold point, made again at the plain one where that is not safe; and where it was."""

    def search(share: Tensor) -> tuple[tuple[_T, Tensor], Tensor]:
        is_bold = share == 1
        outcome = attempt(choose(is_bold, bold, plain))
        return (outcome, is_bold), ~is_bold | is_safe(outcome)

    if bold is plain:
        return attempt(plain), per_sample(1.0, plain) > 0
    return backtrack(search, per_sample(1.0, bold), 0.5)


def descent_search(problem: Inclusion, w: Tensor, first: Tensor, shrink: float) -> Trial:
    """The trial at the largest step `first * shrink**i` with `step <Dw - Dv, w - v> <= ||w - v||^2`.

    On a quadratic that is Beck and Teboulle's test, which it states without values of the function.
    """
    dw = problem.evaluate(w)
    lost = ~norm(dw).isfinite()

    def attempt(step: Tensor) -> tuple[Trial, Tensor]:
        trial = Trial(problem, w, step, dw)
        return trial, lost | (step * dot(trial.difference, w - trial.v) <= trial.gap.square())

    return backtrack(attempt, first, shrink)


def armijo(problem: Inclusion, w: Tensor, first: Tensor, shrink: float, safety: float) -> Trial:
    """The trial at the largest step `first * shrink**i` with `step ||Dw - Dv|| <= safety ||w - v||`."""
    dw = problem.evaluate(w)
    lost = ~norm(dw).isfinite()  # no step would mend these, and they must not hold up the batch

    def attempt(step: Tensor) -> tuple[Trial, Tensor]:
        trial = Trial(problem, w, step, dw)
        return trial, lost | (step * trial.change <= safety * trial.gap)

    return backtrack(attempt, first, shrink)


def linesearch_c(
    problem: Inclusion, w: Tensor, first: Tensor, shrink: float, safety: float
) -> tuple[Trial, Trial]:
    """Two forward-backward steps in a row, with the step of Wattanataweekul et al.'s Linesearch C."""
    dw = problem.evaluate(w)
    lost = ~norm(dw).isfinite()

    def attempt(step: Tensor) -> tuple[tuple[Trial, Trial], Tensor]:
        one = Trial(problem, w, step, dw)
        two = Trial(problem, one.v, step, one.dv)
        return (one, two), lost | (step / 2 * (one.change + two.change) <= safety * (one.gap + two.gap))

    return backtrack(attempt, first, shrink)
