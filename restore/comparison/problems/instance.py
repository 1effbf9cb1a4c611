"""One instance of a problem: how its iterates are measured, and the course that it makes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from restore.comparison.race import Course, Limits, Measures, plain_job
from restore.errors import InputError
from restore.solvers import Problem, State
from restore.solvers.measures import natural_residual
from restore.solvers.vectors import norm

_MOST_APART = 10
"""The most starts that run one by one. Set by hand."""


@dataclass(frozen=True)
class Instance:
    """A problem with a batch of starts. `solution` is a point, or a function that gives each sample's error.

    `previous` and `stop` are as for `solve`.
    """

    problem: Problem
    start: Tensor
    solution: Tensor | Callable[[Tensor], Tensor] | None = None
    previous: Tensor | None = None
    stop: Callable[[State], Tensor] | None = None

    def measure(self, x: Tensor) -> dict[str, Tensor]:
        """The residual, and the objective and the error if there are such, for each sample."""
        found = {"residual": natural_residual(self.problem, x)}
        if self.problem.objective is not None:
            found["objective"] = self.problem.objective(x)
        if self.solution is not None:
            found["error"] = self.solution(x) if callable(self.solution) else norm(x - self.solution)
        for name, values in found.items():
            if not isinstance(values, Tensor) or values.numel() != len(x):
                raise InputError(
                    f"the {name} must give a tensor with one value a sample, of shape ({len(x)},)"
                )
        return {name: values.detach().reshape(-1) for name, values in found.items()}

    def error(self, x: Tensor) -> Tensor:
        """What the methods are judged by: the error, or the residual if no solution is known."""
        found = self.measure(x)
        return found.get("error", found["residual"])

    def apart(self) -> list["Instance"]:
        """Each of a few starts alone, since in a batch all pay for the longest line search.

        A problem whose own data has a batch axis cannot be taken apart.
        """
        if not 1 < len(self.start) <= _MOST_APART:
            return [self]
        parts = [self._part(slice(row, row + 1)) for row in range(len(self.start))]
        together = self._responses()
        try:
            alone = [torch.cat(each) for each in zip(*(part._responses() for part in parts), strict=True)]
        except (ValueError, RuntimeError, IndexError):
            return [self]
        pairs = zip(together, alone, strict=True)
        return parts if all(a.shape == b.shape and torch.allclose(a, b, 1e-3) for a, b in pairs) else [self]

    def _part(self, rows: slice) -> "Instance":
        solution = self.solution[rows] if isinstance(self.solution, Tensor) else self.solution
        previous = None if self.previous is None else self.previous[rows]
        return replace(self, start=self.start[rows], solution=solution, previous=previous)

    def _responses(self) -> list[Tensor]:
        maps = (each for each in (self.problem.upper, self.problem.contraction) if each is not None)
        return [*self.measure(self.start).values(), *(each(self.start) for each in maps)]

    def course(self, limits: Limits) -> Course:
        """Its curves open with the start itself, as iteration 0."""

        def measured(x: Tensor, move: Tensor) -> Measures:
            return {name: values.tolist() for name, values in (self.measure(x) | {"move": move}).items()}

        opening = measured(self.start, torch.full((len(self.start),), torch.nan))
        return Course(
            self.start,
            partial(plain_job, self.problem, self.start, limits, stop=self.stop, previous=self.previous),
            lambda state, x: measured(x, state.move()),
            list(opening),
            opening,
            lambda method: method.unsuited(self.problem),
        )

    def least_objectives(self) -> list[float | None]:
        """The objective at each start's solution, where both are known."""
        if self.problem.objective is None or not isinstance(self.solution, Tensor):
            return [None] * len(self.start)
        return list(self.measure(self.solution)["objective"].tolist())
