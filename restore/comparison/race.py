"""The one race: run each method on each course, and measure every iterate off the clock."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from restore.arrays.devices import clock
from restore.comparison.entrants import Entrant, blaming
from restore.comparison.runs import COSTS, Run, Trace
from restore.errors import DivergedError
from restore.imaging.camera.observation import Observation
from restore.imaging.operators.shapes import Kernel
from restore.imaging.solve.reconstruction import Watcher
from restore.options import Solving
from restore.solvers import Method, Problem, Solution, State, Status, solve

Measures = Mapping[str, Sequence[float]]
"""By name, with a value for each start."""


class Job(NamedTuple):
    """A method with all its parameters, and the call that runs it and returns the answers."""

    method: Method
    solve: Callable[[Watcher], tuple[Tensor, Solution]]


class Limits(NamedTuple):
    """A run ends at the first of these that it meets."""

    iterations: int
    evaluations: int | None
    tolerance: float = 0.0


def plain_job(
    problem: Problem,
    start: Tensor,
    limits: Limits,
    method: Method,
    *,
    answer: Callable[[Tensor], Tensor] = lambda x: x,
    stop: Callable[[State], Tensor] | None = None,
    previous: Tensor | None = None,
) -> Job:
    """The method as `solve` runs it. `answer` turns an iterate into what is measured."""

    def run(watch: Watcher) -> tuple[Tensor, Solution]:
        solution = solve(
            problem,
            start,
            method,
            limits.iterations,
            limits.tolerance,
            lambda state: watch(state, lambda: answer(state.x)),
            stop=stop,
            previous=previous,
            evaluations=limits.evaluations,
        )
        return answer(solution.x), solution

    return Job(method, run)


def deblur_job(
    observations: Sequence[Observation],
    kernel: Kernel,
    solving: Solving,
    precision: torch.dtype,
    iterations: int | None,
    method: Method,
) -> Job:
    """The method as `restore.deblur` runs it. Its one answer, (1, C, H, W), joins the observations."""
    from restore.imaging import pipeline  # A race on a problem need not load the priors.

    posed = pipeline.reconstruct(observations, kernel, replace(solving, method=method), precision)

    def run(watch: Watcher) -> tuple[Tensor, Solution]:
        x, whole, _ = posed.solve(
            iterations, lambda state, now: watch(state, lambda: now().flatten(0, 1)[None])
        )
        as_one = replace(whole, sample_status=(whole.status,), sample_iterations=(whole.iterations,))
        return x.flatten(0, 1)[None], as_one

    return Job(posed.method, run)


@dataclass(frozen=True)
class Course:
    """What the methods run on, from a batch of starts.

    start: the answers before any iteration.
    pose: makes a method's job. It is on the clock.
    measure: of the answers after an iteration. `names` lists what it gives.
    opening: the measures of the start, if the curves are to open with them as iteration 0.
    unsuited: what a method lacks for this course, or "".
    """

    start: Tensor
    pose: Callable[[Method], Job]
    measure: Callable[[State, Tensor], Measures]
    names: Sequence[str]
    opening: Measures | None = None
    unsuited: Callable[[Method], str] = lambda method: ""

    def run(self, method: Method) -> tuple[Method, list[Trace]]:
        """The method as it ran, and a trace for each start. One that diverges keeps its curve."""
        device, batch = self.start.device, len(self.start)
        costs, seen = ([], []) if self.opening is None else ([(0, 0, 0.0)], [self.opening])
        skipped, began = len(seen), clock(device)

        def watch(state: State, answers: Callable[[], Tensor]) -> None:
            nonlocal began
            now = clock(device)
            costs.append((state.k, state.evaluations, now - began))
            seen.append(self.measure(state, answers()))
            began += clock(device) - now

        job = self.pose(method)
        try:
            x, solution = job.solve(watch)
            statuses, lengths = solution.sample_status, [skipped + n for n in solution.sample_iterations]
        except DivergedError:
            x, statuses, lengths = self.start, (Status.DIVERGED,) * batch, [len(seen)] * batch
        traces = []
        for sample, (status, length) in enumerate(zip(statuses, lengths, strict=True)):
            curve = {name: np.array([each[at] for each in costs[:length]]) for at, name in enumerate(COSTS)}
            curve |= {name: np.array([m[name][sample] for m in seen[:length]], float) for name in self.names}
            if status == Status.DIVERGED and "move" in curve:
                curve["move"][-1] = np.nan  # A step that overflowed was not taken, which is no rest.
            traces.append(Trace(str(status), curve, x[sample].detach()))
        return job.method, traces


def race(
    methods: Mapping[str, Method],
    courses: Sequence[Course],
    after_each: Callable[[], object],
    tune: Callable[[Method], Method] = lambda method: method,
) -> dict[str, Run]:
    """Each method's run on all the courses, by label. `tune` is off the clock."""

    def run(label: str, method: Method) -> Run:
        if lacks := next(filter(None, (course.unsuited(method) for course in courses)), ""):
            return Run(label, (), Entrant.of(method), lacks)
        with blaming(label):
            method = tune(method)
            ran, traces = zip(*(course.run(method) for course in courses), strict=True)
        return Run(label, tuple(trace for each in traces for trace in each), Entrant.of(ran[0]))

    runs = {}
    for label, method in methods.items():
        runs[label] = run(label, method)
        after_each()
    return runs


def counting(progress: Callable[[float], object] | None, total: int) -> Callable[[], None]:
    """Tell `progress` that no run is done, and return what to call after each of `total` runs."""
    finished = count()

    def advance() -> None:
        if progress is not None:
            progress(next(finished) / total)

    advance()
    return advance
