"""The upper level: the vanishing pull by which a method selects one of many solutions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from restore.solvers.method import Method
from restore.solvers.parameters import Interval, Schedule, constant, number, plain, sequence, term
from restore.solvers.problems import Feature, Problem, StronglyMonotone, conform
from restore.solvers.vectors import add_scaled, blend, is_zero

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, kw_only=True)
class SelectingMethod(Method):
    """A method with a steepest-descent or viscosity step on the upper level.

    pull: that step's weight, which should vanish without being summable. Unset, it is 1/(k + 1) if the
        problem states an upper level, and 0 if not: then any solution will do, and a pull would only
        hold the error at O(1/k).
    upper_step: the factor on the upper-level operator F. Unset, it is 1, or modulus/L^2 for a
        `StronglyMonotone` F. A contraction f stands for F = I - f, and F for f = I - upper_step * F.
    origin_contraction: c in f(x) = c * x, the upper level of a problem that states none. With a pull, it
        selects the solution of least norm.
    """

    handles: ClassVar[frozenset[Feature]] = frozenset({Feature.UPPER_LEVEL})

    pull: Schedule | None = sequence(None, "[0, 1)")
    upper_step: float | None = constant(None, "(0, inf)")
    origin_contraction: float = constant(0.0, "[0, 1)")


class UpperLevel:
    """A problem's upper level with a method's parameters for it."""

    def __init__(self, method: SelectingMethod, problem: Problem) -> None:
        self._method, self._upper, self._contraction = method, problem.upper, problem.contraction
        self._stated = Feature.UPPER_LEVEL in problem.features()
        self.step = number(method.upper_step or 1.0)
        if isinstance(problem.upper, StronglyMonotone):
            limit = problem.upper.step_limit
            self.step = number(method.upper_step or limit / 2)
            Interval(f"(0, {limit:.12g})").require(plain(self.step), f"{method.name}: `upper_step`")

    def weight(self, k: int) -> float:
        """The pull at iteration k."""
        if self._method.pull is None:
            return 1 / (k + 1) if self._stated else 0.0
        return term(self._method.pull, k)

    def descend(self, z: Tensor, weight: float) -> Tensor:
        """The steepest-descent step `z - weight * upper_step * F(z)`."""
        length = weight * self.step
        if is_zero(length):
            return z
        if self._upper is not None:
            return add_scaled(z, -length, conform(self._upper(z), z, "the upper-level operator"))
        if self._contraction is not None:
            return blend(z, conform(self._contraction(z), z, "the contraction"), length)
        return z * (1 - length * (1 - self._method.origin_contraction))

    def viscosity(self, z: Tensor, anchor: Tensor, weight: float) -> Tensor:
        """The viscosity step `(1 - weight) * z + weight * f(anchor)`."""
        if is_zero(weight) or anchor is z:
            return self.descend(z, weight)
        return blend(z, self.descend(anchor, 1.0), weight)

    def drift(self, anchor: Tensor, z: Tensor) -> Tensor:
        """`f(anchor) - upper_step * F(z)`, where a missing f is 0 and a missing F is the identity."""
        force = z if self._upper is None else conform(self._upper(z), z, "the upper-level operator")
        if self._contraction is not None:
            return conform(self._contraction(anchor), z, "the contraction") - self.step * force
        return (0.0 if self._stated else number(self._method.origin_contraction)) * anchor - self.step * force
