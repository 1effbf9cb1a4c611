"""Implicit differentiation: the gradient of a solution, whatever path led to it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from restore.errors import UsageError
from restore.solvers.problems import Inclusion, Problem
from restore.solvers.step_sizes import FixedStep
from restore.solvers.trial import Trial
from restore.solvers.vectors import epsilon, norm

if TYPE_CHECKING:
    from torch import Tensor

_MOST_TERMS = 20_000


def as_solution(problem: Problem, x: Tensor, settled: Tensor, refusal: str) -> Tensor:
    """x, with the gradient of the fixed point of Tseng's map T there.

    That gradient is the sum of the powers of T's transposed Jacobian, applied to the one that arrives. The
    backward pass raises `refusal` if it reaches a sample that has not `settled`, or if the sum has no end.
    """
    import torch

    point = image = x.detach().requires_grad_()
    if isinstance(problem, Inclusion):
        with torch.no_grad():
            step = FixedStep(problem, point, None, 0.6, 1.0).at(1)
        image = Trial(problem, point, step).corrected()

    def summed(gradient: Tensor) -> Tensor:
        if image is point or (~settled & (norm(gradient) > 0)).any():
            raise UsageError(refusal)
        total = term = gradient
        for _ in range(_MOST_TERMS):
            (term,) = torch.autograd.grad(image, point, term, retain_graph=True)
            total = total + term
            if (norm(term) <= epsilon(x) ** 0.75 * norm(total)).all():
                return total
        raise UsageError(refusal)

    result = x.detach() + (image - image.detach())
    result.register_hook(summed)
    return result
