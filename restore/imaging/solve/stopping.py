"""Take a method through a formulation: when to stop, and when an unrolled network moves on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import cast

import torch
from torch import Tensor

from restore.errors import DivergedError
from restore.imaging.solve.formulation import Formulation, Unrolling
from restore.imaging.solve.method_parameters import STAGED
from restore.solvers import Inclusion, Method, Solution, State, Status, Step, solve

_LONGEST_STAGE = 10
"""The most iterations that a stage gives a slow method."""
_NEAR = 0.1
"""A stage lasts until a method would have come within this share of the solution. Set by hand."""


def stage_length(method: Method) -> int:
    """The iterations in which `method` comes near the zero of an operator of slope 1, as a stage's is.

    The count does not depend on the picture, so all the pictures of a batch move on together.
    """
    steps = method.iterate(Inclusion(lambda u: u - 1), torch.zeros(1, 1, device="cpu"))
    misses = (abs(step.x.item() - 1) for step in islice(steps, _LONGEST_STAGE))
    return next((k for k, miss in enumerate(misses, 1) if miss <= _NEAR), _LONGEST_STAGE)


@dataclass(frozen=True, kw_only=True)
class _Unrolled(Method):
    """`method`, for `length` steps on the problem of each stage."""

    name = "unrolled"

    method: Method
    length: int
    unrolling: Unrolling

    def steps(self, problem: Inclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        while True:
            for step in islice(self.method.iterate(problem, x), self.length):
                yield step
            x = self.unrolling.advance(step.x)


def run(
    task: Formulation,
    method: Method,
    iterations: int | None,
    callback: Callable[[State], object] | None = None,
) -> Solution:
    """Run exactly `iterations`, or with None stop each picture once it is solved."""
    solution = (_until_solved if task.unrolling is None else _through_stages)(
        task, method, iterations, callback
    )
    if solution.status == Status.DIVERGED:
        raise DivergedError(
            f"{method.name} diverged: try the default method, weight and prior, "
            "or see that your denoiser returns numbers from 0 to 1"
        )
    return solution


def _through_stages(
    task: Formulation, method: Method, iterations: int | None, callback: Callable[[State], object] | None
) -> Solution:
    unrolling = cast(Unrolling, task.unrolling)
    length = task.patience * (stage_length(method) if task.parameters is STAGED else 1)
    if iterations:  # Beyond the longest plan, further iterations solve each stage more closely.
        length = max(length, -(-iterations // unrolling.longest))
    limit = length * unrolling.plan(iterations and -(-iterations // length))

    def has_ended(state: State) -> Tensor:
        if unrolling.is_solved is not None:
            return unrolling.is_solved.all().expand(len(state.x))
        return torch.full_like(state.residual, not iterations and state.k == limit, dtype=torch.bool)

    runner = _Unrolled(method=method, length=length, unrolling=unrolling)
    size = task.start[0].numel() ** 0.5
    solution = solve(task.problem, task.start, runner, iterations or limit, 0, callback, stop=has_ended)
    is_cut = iterations or (unrolling.is_solved is not None and not unrolling.is_solved.all())
    ending = Status.ITERATION_LIMIT if is_cut else Status.CONVERGED
    # The loop judges by the first residual, which is 0 if the start fits the data. A stage has a problem of
    # its own, so the scene's contrast is the measure here.
    if set(solution.sample_status) == {ending} or not (solution.history.residual[-1] < size).all():
        return solution
    return replace(solution, status=ending, sample_status=(ending,) * len(solution.x))


def _until_solved(
    task: Formulation, method: Method, iterations: int | None, callback: Callable[[State], object] | None
) -> Solution:
    goal = task.tolerance * task.parameters.strictness(method)

    def is_solved(state: State) -> Tensor:
        nonlocal goal
        if state.k == 1:
            goal = goal.maximum(task.share * state.residual)
        return state.residual <= goal

    stop = None if iterations else is_solved
    return solve(task.problem, task.start, method, iterations or task.limit, 0, callback, stop=stop)
