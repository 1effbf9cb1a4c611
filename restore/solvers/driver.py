"""The one loop: it runs a method's iterates and owns stopping, history and callbacks."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from itertools import compress
from numbers import Integral

import torch
from torch import Tensor

from restore.errors import UsageError
from restore.solvers.catalogue import as_method
from restore.solvers.convergence import Monitor, Tolerance
from restore.solvers.linear import Operator
from restore.solvers.method import Method
from restore.solvers.oscillation import Oscillation
from restore.solvers.parameters import NON_NEGATIVE
from restore.solvers.problems import Lasso, Problem
from restore.solvers.solution import History, Solution, State, Status, worst
from restore.solvers.starts import check_start
from restore.solvers.vectors import choose, per_sample
from restore.solvers.working_set import solve_on_working_sets


def solve(
    problem: Problem,
    x0: Tensor,
    method: str | Method = "oaurn1",
    iterations: int = 1000,
    tolerance: float | None = None,
    callback: Callable[[State], object] | None = None,
    *,
    stop: Callable[[State], Tensor] | None = None,
    previous: Tensor | None = None,
    evaluations: int | None = None,
    working_set: bool = False,
) -> Solution:
    """Run a method from x0, whose first axis is the batch, until every sample has stopped.

    A sample has converged when its residual and its last move are both small, or when the precision of its
    dtype allows no further progress. It then returns the resolvent's last point, which is sparse or feasible.
    By default small is 1e-8 of the problem's own scale, whatever its units. A stated `tolerance` is absolute,
    but at most 100 times that share of the scale; 0 runs all the iterations.
    `stop(state)`, which returns a bool for each sample, replaces that test. A sample that has stopped is
    frozen, so a batch gives what its samples give alone; one that diverged keeps its last finite iterate.

    `callback(state)` is called after every iteration. `previous` is the point before x0, for the papers'
    two starting points. Autograd is left as it is: use `torch.no_grad()` around a network.

    `evaluations` is a budget of calls of the forward operators. An iteration that overdraws it is discarded.
    With `working_set`, the method solves a `Lasso` on the columns that matter, which are found as it goes.

    >>> from restore.solvers import Inclusion
    >>> solution = solve(Inclusion(lambda x: 2 * x - 6), torch.zeros(1, 1), method="tseng")
    >>> round(solution.x.item(), 4), str(solution.status)
    (3.0, 'converged')
    """
    method = as_method(method)
    _check_arguments(problem, x0, previous, iterations, tolerance, evaluations)
    budget = math.inf if evaluations is None else evaluations
    accuracy = Tolerance.of(tolerance, x0)
    if working_set:
        if previous is not None:
            raise UsageError("`working_set` starts the method afresh in each round; leave `previous` out")
        asked = stop and partial(_asked, stop)
        return solve_on_working_sets(problem, x0, method, iterations, accuracy, callback, asked, budget)
    counter, answers = _Counter(), _Answers()
    clock = time.perf_counter()
    counted = problem.wrap_forward(counter.wrap)
    if (part := counted.on_unknowns()) is not None:
        vars(part)["on_resolve"] = answers.note
    steps = method.iterate(counted, x0, previous)
    monitor, oscillation = Monitor(problem, accuracy), Oscillation()

    batch = x0.shape[0]
    status, counts = [Status.ITERATION_LIMIT] * batch, [0] * batch
    running: Tensor | None = None  # None until a sample stops, so that nothing is masked before
    x, residual = x0, per_sample(math.nan, x0)
    residuals, spent, seconds = [], [], []
    for k in range(1, iterations + 1):
        if counter.count >= budget:
            break
        counter.is_probing = 2 * k > iterations or 2 * counter.count >= budget
        before, (x, latest) = x, next(steps)
        if counter.count > budget:
            x = before
            break
        if running is not None:
            x, latest = choose(running, x, before), latest.where(running, residual)
        residual = latest.detach()
        diverged = monitor.overflowed(k, x, residual)
        x = choose(diverged, before, x)
        state = State(k, x, before, residual, counter.count)
        stopped = diverged | (monitor.converged(state) if stop is None else _asked(stop, state))
        if running is not None:
            stopped &= running
        # This is the iteration's one wait for the device.
        ended, failed, blown_up = torch.stack([stopped, diverged, monitor.blown_up(residual)]).tolist()
        finished = False
        if any(ended):
            answers.keep(stopped & ~diverged)
            for sample in compress(range(batch), ended):
                status[sample], counts[sample] = Status.DIVERGED if failed[sample] else Status.CONVERGED, k
            running = ~stopped if running is None else running & ~stopped
            finished = Status.ITERATION_LIMIT not in status
        now = time.perf_counter()
        residuals.append(residual)
        spent.append(counter.count)
        seconds.append(now - clock)
        if counter.is_probing:
            oscillation.observe(state, counter.probe)
        if callback is not None:
            callback(state)
        clock += time.perf_counter() - now
        if finished:
            break
        del before, state  # on a large image, an iterate less in memory

    counts = [count or len(residuals) for count in counts]
    if residuals:
        for sample in oscillation.found(x, residuals[0]):
            if status[sample] is Status.ITERATION_LIMIT:
                status[sample] = Status.OSCILLATING
        for sample in compress(range(batch), blown_up):
            status[sample] = Status.DIVERGED
    history = History(torch.stack(residuals) if residuals else residual.new_empty(0, batch), spent, seconds)
    x = x.clone() if x is x0 else answers.given(x)
    with torch.no_grad():
        gap = problem.duality_gap(x) if isinstance(problem, Lasso) else None
    return Solution(x, max(counts), worst(status), history, tuple(counts), tuple(status), gap)


class _Answers:
    """The resolvent's last point for each sample that has converged. Most methods' iterates only near it."""

    def __init__(self) -> None:
        self._latest: Tensor | None = None
        self._kept: list[tuple[Tensor, Tensor]] = []

    def note(self, point: Tensor) -> None:
        self._latest = point.detach()

    def keep(self, converged: Tensor) -> None:
        if self._latest is not None and len(self._latest) == len(converged):
            settled, points = self._kept.pop() if self._kept else (converged, self._latest)
            self._kept.append((settled | converged, choose(converged, self._latest, points)))

    def given(self, x: Tensor) -> Tensor:
        """x with those points in their places. The gradient stays that of x, which the method vouches for."""
        if not self._kept or self._kept[0][1].shape != x.shape:
            return x
        converged, points = self._kept[0]
        return choose(converged, points + (x - x.detach()) if x.requires_grad else points, x)


class _Counter:
    """Counts the calls of the forward operators. While it `is_probing`, it keeps the point of the last."""

    def __init__(self) -> None:
        self.count, self.is_probing = 0, False
        self.probe: Tensor | None = None

    def wrap(self, operator: Operator) -> Operator:
        def counted(x: Tensor) -> Tensor:
            self.count += 1
            self.probe = x if self.is_probing else None
            return operator(x)

        return counted


def _asked(stop: Callable[[State], Tensor], state: State) -> Tensor:
    answer = torch.as_tensor(stop(state), device=state.x.device)
    if answer.dtype != torch.bool or answer.numel() not in (1, state.x.shape[0]):
        raise UsageError("`stop` must return one bool for each sample; compare values of shape (B,)")
    return answer.reshape(-1)


def _check_arguments(
    problem: Problem,
    x0: Tensor,
    previous: Tensor | None,
    iterations: int,
    tolerance: float | None,
    evaluations: int | None,
) -> None:
    if not isinstance(problem, Problem):
        raise UsageError(f"the problem is a {type(problem).__name__}; pass one such as Inclusion(forward)")
    for name, limit in (
        ("iterations", iterations),
        ("evaluations", 0 if evaluations is None else evaluations),
    ):
        if not isinstance(limit, Integral) or limit < 0:
            raise UsageError(f"`{name}` is {limit!r}; choose a whole number of 0 or more")
    NON_NEGATIVE.require(0 if tolerance is None else tolerance, "`tolerance`")
    check_start(problem, x0, previous)
