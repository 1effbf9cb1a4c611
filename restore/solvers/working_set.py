"""Solve a LASSO in rounds, each on the columns that are in use or violate optimality the most.

A round costs one product with the whole operator and its adjoint. The method sees only a small problem.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from itertools import islice

import torch
from torch import Tensor

from restore.errors import UsageError
from restore.solvers.columns import columns_of
from restore.solvers.convergence import Tolerance
from restore.solvers.linear import Operator
from restore.solvers.method import Method
from restore.solvers.problems import Inclusion, Lasso, Problem
from restore.solvers.proximal import shrunk
from restore.solvers.solution import History, Solution, State, Status, worst
from restore.solvers.vectors import epsilon, norm

_FIRST = 100
"""The fewest columns of a round, which also has at least one in so many of all. Set by hand."""
_GROWTH = 2.0
"""The columns of a round for each that is in use. Set by hand."""
_AHEAD = 0.05
"""A round aims at this share of the violation that it leaves out. Set by hand."""
_WITHOUT_GOAL = 0.01
"""With no tolerance, it aims at this share of all the violation. Set by hand."""
_POWER_STEPS = 6
"""The steps of the power method that estimates a round's Lipschitz constant. Set by hand."""
_MARGIN = 1.15
"""The factor on that estimate, which lies below the truth. Set by hand."""
_LOOK_EVERY = 4
_ROUNDING = 30


def _violations(x: Tensor, gradient: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
    """The size of each entry of the objective's shortest subgradient, and a score for each column."""
    scores, used = gradient.abs().sub_(weight), x.nonzero(as_tuple=True)
    violations = scores.clamp_min(0).index_put_(
        used, torch.addcmul(gradient[used], x[used].sgn(), weight[used]).abs()
    )
    return violations, scores.index_put_(used, scores.new_tensor(math.inf))


def _square_norm(normal: Operator, like: Tensor) -> float:
    """A little over the greatest eigenvalue, by the power method from an irregular start."""
    places = torch.arange(like.shape[1], device=like.device)
    vector = (places.square().sin() + 0.3).to(like).expand_as(like)
    for _ in range(_POWER_STEPS):
        vector = normal(vector)
        vector = vector / vector.abs().amax().clamp_min(torch.finfo(like.dtype).tiny)
    return _MARGIN * float((norm(normal(vector)) / norm(vector)).nan_to_num(0).max()) or 1.0


def _chosen(x: Tensor, scores: Tensor) -> Tensor:
    """The places (count, size) of the columns in use, and of the best of the others."""
    in_use, wanted = (int(each.count_nonzero(1).max()) for each in (x, scores > 0))
    room = max(_FIRST, x.shape[1] // _FIRST, int(_GROWTH * in_use))
    return scores.topk(max(min(room, wanted + wanted // 4, x.shape[1]), 1), sorted=False).indices


class _Rounds:
    """The state of a run, with each sample flattened, and the rounds that move it on."""

    def __init__(self, problem: Lasso, x0: Tensor, method: Method) -> None:
        self.problem, self.method, self.columns = problem, method, columns_of(problem.operator, x0)
        self.shape, self.x, self.evaluations = x0.shape, x0.reshape(len(x0), -1).clone(), 0
        self.weight = problem.weight.like(x0).expand(x0.shape).reshape(len(x0), -1)
        # A step that the user chose is meant for the columns as they are.
        self._is_scaled = not any("step" in name and getattr(method, name) for name in method.chosen)
        self.counts = torch.zeros(len(x0), dtype=torch.long, device=x0.device)
        self.failed = self.counts < 0
        self.history, self.spent = list[Tensor](), list[int]()
        self._survey()

    def _survey(self) -> None:
        """The one product with the whole adjoint."""
        self.slopes = self.problem.slopes(self.x.view(self.shape), self.columns.image)
        self.gradient, self.evaluations = self.slopes[1].reshape(self.x.shape), self.evaluations + 1
        if self.gradient.requires_grad or self.weight.requires_grad or self.x.requires_grad:
            raise UsageError("no gradient flows through `working_set`; leave it out, or use torch.no_grad()")
        self.violations, self.scores = _violations(self.x, self.gradient, self.weight)
        self.residual = norm(self.violations)

    def advance(self, samples: Tensor, least: Tensor, iterations: int, budget: float) -> None:
        """One round for these samples, to a residual of no less than `least`."""
        chosen = _chosen(self.x[samples], self.scores[samples])
        goal = (_AHEAD * norm(self.violations[samples].scatter_(1, chosen, 0))).maximum(least[samples])
        limits = iterations - len(self.history), budget - self.evaluations - 2
        x, lines, most, group = self.x.clone(), list[Tensor](), 0, self.columns.group(chosen.shape[1])
        for own, places, aim in zip(*(each.split(group) for each in (samples, chosen, goal)), strict=True):
            values, residuals, count = self._solved(own, places, aim, *limits)
            is_finite, most = norm(values).isfinite(), max(most, count)
            x[own[:, None], places] = values.where(is_finite[:, None], x[own[:, None], places])
            self.failed[own], self.counts[own] = ~is_finite, len(self.history) + len(residuals)
            lines += [(lines[-1] if lines else self.residual).clone() for _ in residuals[len(lines) :]]
            for k, line in enumerate(lines):
                line[own] = residuals[min(k, len(residuals) - 1)]
        self.spent += [self.evaluations + (most + 1) * k // len(lines) for k in range(1, len(lines) + 1)]
        self.x, self.evaluations = x, self.evaluations + most
        self.history += lines
        self._survey()

    @torch.inference_mode()
    def _solved(
        self, samples: Tensor, chosen: Tensor, goal: Tensor, most: int, budget: float
    ) -> tuple[Tensor, list[Tensor], int]:
        """The chosen entries, each iteration's residual, and the evaluations."""
        x, gradient, weight = (
            each[samples[:, None], chosen] for each in (self.x, self.gradient, self.weight)
        )
        normal, scales = self.columns.normal(samples, chosen, self._is_scaled)
        u, weight, count = x / scales, weight * scales, 0
        target = normal(u) - gradient * scales

        def forward(u: Tensor) -> Tensor:
            nonlocal count
            count += 1
            return normal(u) - target

        def resolvent(v: Tensor, step: Tensor | float) -> Tensor:
            return shrunk(v, weight * step)

        lipschitz, unit = _square_norm(normal, target), scales.mean(1) if isinstance(scales, Tensor) else 1.0
        problem = Inclusion(forward, resolvent, lipschitz if self._is_scaled else None, cocoercive=True)
        residuals = []
        for k, step in enumerate(islice(self.method.iterate(problem, u), most), 1):
            residuals.append(step.residual)
            if count >= budget or (k % _LOOK_EVERY == 0 and not (step.residual > goal * unit).any()):
                break
        # The resolvent's point has exact zeros.
        u = resolvent(step.x - forward(step.x) / lipschitz, 1 / lipschitz)
        return u * scales, list(torch.stack(residuals) / unit), count


def solve_on_working_sets(
    problem: Problem,
    x0: Tensor,
    method: Method,
    iterations: int,
    tolerance: Tolerance,
    callback: Callable[[State], object] | None,
    stop: Callable[[State], Tensor] | None,
    budget: float,
) -> Solution:
    """The arguments are those of `solve`. `callback` and `stop` are called after each round."""
    if not isinstance(problem, Lasso) or problem.features():
        raise UsageError("`working_set` is for a Lasso with no upper level; leave it out")
    clock, rounds, previous, seconds = time.perf_counter(), _Rounds(problem, x0, method), x0, list[float]()
    scale = norm(problem.evaluate(torch.zeros_like(x0)) if x0.any() else rounds.gradient)
    floor = _ROUNDING * epsilon(x0) * scale * math.sqrt(min(_FIRST / x0[0].numel(), 1))
    enough, has_goal = floor.maximum(tolerance.at(scale)), stop is None and tolerance.share > 0
    running = ~rounds.failed
    while True:
        state = State(
            len(rounds.history), rounds.x.view(x0.shape), previous, rounds.residual, rounds.evaluations
        )
        seconds += [(now := time.perf_counter()) - clock] * (state.k - len(seconds))
        if state.k and callback:
            callback(state)
            clock += time.perf_counter() - now
        running &= ~rounds.failed
        if has_goal or (stop and state.k):
            running &= ~(stop(state) if stop else state.residual <= enough)
        if state.k >= iterations or state.evaluations >= budget or not running.any():
            break
        least = enough if has_goal else floor.maximum(_WITHOUT_GOAL * state.residual)
        previous = state.x
        rounds.advance(running.nonzero()[:, 0], least / 2, iterations, budget)

    names = Status.CONVERGED, Status.ITERATION_LIMIT, Status.DIVERGED
    status = tuple(names[at] for at in (running + 2 * rounds.failed).tolist())
    residuals = torch.stack(rounds.history) if state.k else scale.new_empty(0, len(x0))
    history, gap = History(residuals, rounds.spent, seconds), problem.duality_gap(state.x, rounds.slopes)
    return Solution(state.x, state.k, worst(status), history, tuple(rounds.counts.tolist()), status, gap)
