"""What a run shows while it goes, and what it returns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING

from restore.solvers.vectors import norm

if TYPE_CHECKING:
    from torch import Tensor


class Status(StrEnum):
    """Why a run stopped.

    >>> Status.CONVERGED == "converged"
    True
    """

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration limit"
    DIVERGED = "diverged"
    OSCILLATING = "oscillating"

    @property
    def message(self) -> str:
        """The reason in a sentence, with what to do about it."""
        return {
            Status.CONVERGED: "the stopping rule was met",
            Status.ITERATION_LIMIT: "the iterations ran out first; allow more, or loosen the tolerance",
            Status.DIVERGED: (
                "the iterates blew up; shorten the step, or check that the operator is monotone and finite"
            ),
            Status.OSCILLATING: (
                "the iterates bounce to and fro and do not converge; shorten the step, or, if the operator "
                "is no gradient, use a method such as tseng"
            ),
        }[self]


def worst(statuses: Iterable[Status]) -> Status:
    order = Status.DIVERGED, Status.OSCILLATING, Status.ITERATION_LIMIT, Status.CONVERGED
    return min(statuses, key=order.index)


@dataclass(frozen=True, eq=False)
class State:
    """What `callback` and `stop` see after iteration k. Read the tensors; do not write to them.

    `x` is the new iterate and `previous` the one before. `residual` has shape (B,), and `evaluations`
    counts the calls of forward operators so far.

    >>> import torch
    >>> from restore.solvers import Inclusion, solve
    >>> solve(Inclusion(lambda x: x), torch.ones(1, 1), stop=lambda state: state.move() < 1e-5).status.value
    'converged'
    """

    k: int
    x: Tensor
    previous: Tensor
    residual: Tensor
    evaluations: int

    def move(self) -> Tensor:
        """`||x - previous||` for each sample, the quantity that the papers stop on."""
        return norm(self.x.detach() - self.previous.detach())


@dataclass(frozen=True, eq=False)
class History:
    """One entry an iteration.

    `residual` has shape (iterations, B); a sample that has stopped repeats its last value. `evaluations`
    and `seconds` are running totals, the latter without the time spent in the callback.
    """

    residual: Tensor
    evaluations: list[int]
    seconds: list[float]

    def __len__(self) -> int:
        return len(self.seconds)


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome of `solve`. `iterations` and `status` are those of the sample that fared worst.

    `duality_gap`, of shape (B,), bounds how far a `Lasso`'s objective at `x` lies above its least.

    >>> import torch
    >>> from restore.solvers import Inclusion, solve
    >>> solution = solve(Inclusion(lambda x: x), torch.tensor([[0.0], [1.0]]), iterations=3)
    >>> solution.sample_iterations, [str(status) for status in solution.sample_status]
    ((1, 3), ['converged', 'iteration limit'])
    """

    x: Tensor
    iterations: int
    status: Status
    history: History = field(repr=False)
    sample_iterations: tuple[int, ...]
    sample_status: tuple[Status, ...]
    duality_gap: Tensor | None = None
