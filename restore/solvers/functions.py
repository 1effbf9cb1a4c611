"""Operators and resolvents made by autograd from functions that return one value a sample."""

from __future__ import annotations

from collections.abc import Callable

import torch
from torch import Tensor

from restore.errors import DivergedError
from restore.solvers.driver import solve
from restore.solvers.linear import Operator
from restore.solvers.problems import VariationalInequality
from restore.solvers.sets import ConvexSet
from restore.solvers.solution import Status
from restore.solvers.vectors import epsilon, norm


def gradient_of(function: Callable[[Tensor], Tensor]) -> Operator:
    """The gradient of a differentiable function, as an operator. It works under `torch.no_grad()` too.

    >>> gradient_of(lambda x: x.square().sum(1))(torch.tensor([[1.0, 2.0]])).tolist()
    [[2.0, 4.0]]
    """

    def gradient(x: Tensor) -> Tensor:
        is_recorded = torch.is_grad_enabled()
        with torch.enable_grad():
            point = x.view_as(x) if is_recorded and x.requires_grad else x.detach().requires_grad_()
            value = function(point).sum()
            has_more = is_recorded and (x.requires_grad or _has_other_leaf(value, point))
            return torch.autograd.grad(value, point, create_graph=has_more)[0]

    return gradient


def _has_other_leaf(value: Tensor, point: Tensor) -> bool:
    """Whether the value also depends on a parameter that is being learned."""
    waiting, seen = [value.grad_fn], set()
    while waiting:
        if (node := waiting.pop()) is not None and node not in seen:
            if getattr(node, "variable", point) is not point:
                return True
            seen.add(node)
            waiting += [following for following, _ in node.next_functions]
    return False


class Bifunction:
    """The resolvent of a monotone bifunction `F(x, y)` on a set, for F convex and differentiable in y.

    The resolvent at v is the z in the set with `F(z, y) + <y - z, z - v> / step >= 0` for all y in it. That
    is a strongly monotone VI, on which every call spends up to `iterations` of `oaurn1` to reach `tolerance`
    or the dtype's precision. Prefer a closed form if there is one.

    >>> from restore.solvers import Box
    >>> resolvent = Bifunction(lambda x, y: (x * (y - x)).sum(1), Box(0, 5))
    >>> round(resolvent(torch.tensor([[4.0]]), 1.0).item(), 4)
    2.0
    """

    def __init__(
        self,
        function: Callable[[Tensor, Tensor], Tensor],
        feasible: ConvexSet | Operator | None = None,
        *,
        tolerance: float = 1e-10,
        iterations: int = 1000,
    ) -> None:
        self.function, self.feasible = function, feasible
        self.tolerance, self.iterations = tolerance, iterations

    def __call__(self, v: Tensor, step: Tensor | float) -> Tensor:
        def optimality(z: Tensor) -> Tensor:
            return z - v + step * gradient_of(lambda y: self.function(z, y))(z)

        problem = VariationalInequality(optimality, self.feasible)
        enough = (32 * epsilon(v) * (1 + norm(v.detach()))).clamp_min(self.tolerance)
        solution = solve(problem, v, "oaurn1", self.iterations, stop=lambda state: state.residual <= enough)
        if solution.status is Status.DIVERGED:
            raise DivergedError("the bifunction's resolvent diverged; check that the bifunction is monotone")
        return solution.x if self.feasible is None else self.feasible(solution.x)
