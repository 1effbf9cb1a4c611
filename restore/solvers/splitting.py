"""What the methods for split problems share: the two sides of a problem, and the step through the adjoint."""

from __future__ import annotations

from typing import TYPE_CHECKING

from restore.solvers.gradients import adaptive_ratio
from restore.solvers.linear import IDENTITY, Linear
from restore.solvers.problems import Inclusion, Output, SplitInclusion, conform
from restore.solvers.vectors import add_scaled, dot, real_like

if TYPE_CHECKING:
    from torch import Tensor


def output_sets(problem: Inclusion | SplitInclusion) -> list[Output]:
    """All the conditions on x as outputs: a source problem is one whose operator is the identity."""
    if isinstance(problem, Inclusion):
        return [Output(IDENTITY, problem.lower_level())]
    return [*problem.outputs, *([Output(IDENTITY, problem.source)] if problem.source else [])]


def two_sides(problem: Inclusion | SplitInclusion) -> tuple[Inclusion, Linear, Inclusion]:
    """The source problem, the operator and the output problem. A plain inclusion stands on both sides."""
    if isinstance(problem, Inclusion):
        return problem, IDENTITY, problem
    (output,) = problem.outputs
    return problem.source or Inclusion(None), output.operator, output.problem


def pull_back(w: Tensor, operator: Linear, move: Tensor, longest: float, share: float) -> Tensor:
    """`w + length * T*(move)`, which carries a move in the output space back to w.

    The length is `min(longest, share * ||move||^2 / ||T* move||^2)`, so the norm of T is not needed.
    """
    if operator is IDENTITY:
        return add_scaled(w, min(longest, share), move)
    back = conform(real_like(operator.adjoint(move), w), w, "the adjoint")
    length = (share * adaptive_ratio(dot(move, move), dot(back, back), 0)).clamp_max(longest)
    return add_scaled(w, length, back)
