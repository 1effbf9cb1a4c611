"""What is raced: the instances, their budget, the methods' parameters, and the words and figures for it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from restore.comparison import tuning
from restore.comparison.problems import catalogue, figures, papers, standard
from restore.comparison.problems.instance import Instance
from restore.errors import InputError, UsageError
from restore.solvers import Method, Problem
from restore.solvers.starts import check_start


@dataclass(frozen=True)
class Contest:
    """`prepare` sets a method up as `parameters` says. `methods` race if the user names none."""

    name: str
    instances: Sequence[Instance]
    description: str
    parameters: str = "Each method has its default parameters"
    prepare: Callable[[Method], Method] = lambda method: method
    methods: Mapping[str, Method] | None = None
    evaluations: int | None = 1000
    iterations: int | None = None
    figures: Mapping[str, Callable[..., None]] = field(default_factory=dict)
    printed: Mapping[str, tuple[int, ...]] | None = None
    """Of a paper's example: the iterations that it reports for each method, case by case."""


def standard_contest(name: str, seeds: Sequence[int]) -> Contest:
    drawn = {}
    if name == "sparse-recovery":
        matrix, signal, data = standard.sensing(np.random.default_rng(seeds[0]))
        drawn["signal"] = partial(figures.signal, signal, matrix.T @ data)
    return Contest(
        name,
        [standard.BUILDERS[name]([seed]) for seed in seeds],
        f"The problem is {catalogue.STANDARD[name]}.",
        f"Each method was tuned by the same search of up to {tuning.TRIALS} trials on other seeds",
        lambda method: tuning.tuned(method, name, partial(standard.training, name)),
        evaluations=standard.EVALUATIONS,
        figures=drawn,
    )


def example_contest(name: str) -> Contest:
    example: papers.Example = getattr(papers, catalogue.EXAMPLES[name])()
    printed = {type(each): {f.name: getattr(each, f.name) for f in fields(each)} for each in example.methods}
    return Contest(
        name,
        [Instance(example.problem, example.start, example.error, example.previous, example.stop)],
        f"The problem is that of {example.title}, with its starting points and its stopping rule. "
        + (
            "Beside our iterations for each case stand those that it prints."
            if example.printed
            else "It prints no count of iterations."
        ),
        "The methods that the paper ran have its parameters, and any others their defaults",
        lambda method: method.with_defaults(printed.get(type(method), {})),
        {method.name: method for method in example.methods} | example.variants,
        evaluations=None,
        iterations=papers.ITERATIONS,
        figures={"cases": figures.cases}
        | ({"control": figures.control} if name == "optimal-control" else {}),
        printed=example.printed,
    )


def own_contest(problem: Any, x0: Any, solution: Any) -> Contest:
    """Each argument is one thing, or a list with an entry for each instance."""
    if x0 is None:
        raise UsageError("a problem of your own needs a start: pass x0, whose first axis is the batch")
    given = [list(each) if _is_several(each) else [each] for each in (problem, x0, solution)]
    count = max(map(len, given))
    if any(len(each) not in (1, count) for each in given):
        raise UsageError("the lists of problems, starts and solutions are empty or differ in length")
    instances = list(map(_instance, *(each * (count // len(each)) for each in given)))
    if len({tuple(each.measure(each.start)) for each in instances}) > 1:
        raise UsageError("only some of the problems have an objective or a solution: give all one, or none")
    name = type(instances[0].problem).__name__
    return Contest(
        name, instances, f"The problem is of the class {name}, in {instances[0].start[0].numel()} unknowns."
    )


def _is_several(given: Any) -> bool:
    """A list of numbers, or of lists of them, spells one point."""
    return isinstance(given, list | tuple) and not any(
        isinstance(each, int | float | list | tuple) for each in given
    )


def _instance(problem: Problem, start: Tensor, solution: Any) -> Instance:
    if not isinstance(problem, Problem):
        raise UsageError(f"the problem is a {type(problem).__name__}; pass a name, or one such as Lasso(...)")
    check_start(problem, start)
    if solution is None or callable(solution):
        return Instance(problem, start, solution)
    try:
        point = torch.as_tensor(solution, dtype=start.dtype, device=start.device).detach().expand_as(start)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"the solution must be numbers of x0's shape, {tuple(start.shape)}, or one sample's"
        ) from error
    if not point.isfinite().all():
        raise InputError("the solution holds NaN or infinity; replace those entries, or leave it out")
    return Instance(problem, start, point)
