"""What a method is: a frozen dataclass of checked parameters and a generator of iterates."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import Field, dataclass, fields, replace
from itertools import count
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, cast

from restore.errors import UsageError
from restore.solvers.gradients import Watch
from restore.solvers.parameters import is_learned
from restore.solvers.problems import Feature, Problem
from restore.solvers.solution_gradient import as_solution

if TYPE_CHECKING:
    from torch import Tensor

METHODS: dict[str, type[Method]] = {}
"""The methods by name. The catalogue fills it, and the package imports the catalogue before anything else."""


class Step(NamedTuple):
    """One iteration's outcome.

    `residual`, of shape (B,), is `||w - J(w - step * D(w))|| / step` at the point w where the iteration
    evaluated D first; without a resolvent that is `||D(w)||`. Problems with several parts report the
    largest of theirs.
    """

    x: Tensor
    residual: Tensor


class _ClassName:
    """The name of a method that states none."""

    def __get__(self, _method: object, owner: type) -> str:
        return owner.__name__


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """The base of all methods. A subclass declares its parameters and writes `steps`.

    >>> import torch
    >>> from restore.solvers import Inclusion, get_method
    >>> steps = get_method("forward-backward", step=0.5).iterate(Inclusion(lambda x: x), torch.ones(1, 1))
    >>> [next(steps).x.item() for _ in range(3)]
    [0.5, 0.25, 0.125]
    """

    name: ClassVar[str] = cast(str, _ClassName())
    paper: ClassVar[str] = ""
    problem_class: ClassVar[str] = "monotone inclusion"
    summary: ClassVar[str] = ""
    baseline: ClassVar[bool] = False
    """Whether it is here to be compared with, and not one of the five papers' own."""
    handles: ClassVar[frozenset[Feature]] = frozenset()
    """What it can solve beyond a monotone inclusion."""
    printed: ClassVar[Mapping[str, Any]] = {}
    """The parameters of its paper's experiment: the preset "paper"."""
    differentiable_for: ClassVar[float] = math.inf
    """After so many iterations its derivative is chaotic, and a backward pass is refused."""

    def __new__(cls, *placed: Any, **named: Any) -> Self:
        if any(isinstance(value, Field) for value in vars(cls).values()):
            raise UsageError(
                f"{cls.__name__} declares parameters; put @dataclass(frozen=True, kw_only=True) above it"
            )
        method = super().__new__(cls)
        vars(method)["_chosen"] = frozenset((*cls.__match_args__[: len(placed)], *named))
        return method

    def __post_init__(self) -> None:
        for parameter in fields(self):
            self._check(parameter, 1)

    @property
    def chosen(self) -> frozenset[str]:
        """The names of the parameters that its maker set."""
        return cast(frozenset[str], vars(self)["_chosen"])

    def with_defaults(self, settings: Mapping[str, Any]) -> Self:
        """This method with `settings` for the parameters that its maker left out.

        >>> from restore.solvers import get_method
        >>> method = get_method("pc", step=0.1).with_defaults({"step": 0.9, "relaxation": 1.9})
        >>> method.step, method.relaxation
        (0.1, 1.9)
        """
        filled = {name: value for name, value in settings.items() if name not in self.chosen}
        return replace(self, **filled) if filled else self

    @abstractmethod
    def steps(self, problem: Any, x: Tensor, previous: Tensor) -> Iterator[Step]:
        """Yield the iterates for k = 1, 2, ... without end, for a problem that `handles` admits."""

    def iterate(self, problem: Problem, x0: Tensor, previous: Tensor | None = None) -> Iterator[Step]:
        """The endless iterates from x0, with the problem's class and every term of a sequence checked.

        `previous` is the point before x0, for the first inertial move. Autograd can flow through the
        iterates, and no tensor that was passed in or yielded is ever written to.
        """
        self._require_fit(problem)
        steps = self.steps(problem, x0, x0 if previous is None else previous)
        if not isinstance(steps, Iterator):
            raise UsageError(f"{self.name}: `steps` returns where it should yield Step(x, residual)")
        return self._checked(steps, problem, x0)

    def _checked(self, steps: Iterator[Step], problem: Problem, x0: Tensor) -> Iterator[Step]:
        varying = [parameter for parameter in fields(self) if callable(getattr(self, parameter.name))]
        for parameter in fields(self):
            if is_learned(getattr(self, parameter.name)):  # An optimiser may have moved it since.
                self._check(parameter, 1)
        watch = Watch(x0)
        for k in count(1):
            for parameter in varying:
                self._check(parameter, k)
            with watch.stepping():
                step = self._next(steps, k, x0)
            watch.observe(k, *step)
            if k > self.differentiable_for and watch.settled is not None and step[0].requires_grad:
                refusal = (
                    f"{self.name}: gradients after more than {self.differentiable_for} iterations hold only "
                    "at an isolated solution; run fewer, run until it converges, or use another method"
                )
                step = Step(as_solution(problem, step[0], watch.settled, refusal), step[1].detach())
            yield step
            del step  # on a large image, an iterate less in memory

    def _next(self, steps: Iterator[Step], k: int, x0: Tensor) -> Step:
        step = next(steps, None)
        if step is None:
            raise UsageError(f"{self.name}: `steps` ended at k = {k}; let it yield without end")
        if k > 1:
            return step
        shapes = [getattr(part, "shape", None) for part in step] if isinstance(step, tuple) else None
        if shapes != [x0.shape, x0.shape[:1]]:
            raise UsageError(
                f"{self.name}: `steps` must yield Step(x, residual), with x of shape {tuple(x0.shape)} "
                f"and one residual a sample, of shape ({len(x0)},)"
            )
        return step

    def _check(self, parameter: Field[Any], k: int) -> None:
        value = getattr(self, parameter.name)
        if "range" not in parameter.metadata or (value is None and parameter.default is None):
            return
        what = f"{self.name}: `{parameter.name}`"
        if callable(value) and parameter.metadata["sequence"]:
            value, what = value(k), f"{what} at k = {k}"
        parameter.metadata["range"].require(value.item() if is_learned(value) else value, what)

    def lacks(self, problem: Problem) -> str:
        """In words, what the problem asks that the method does not handle; empty if it fits."""
        missing = problem.features() - self.handles
        return " or ".join(feature.value for feature in Feature if feature in missing)

    def unsuited(self, problem: Problem) -> str:
        """Why a comparison on this problem should leave the method out; empty if it should not."""
        return self.lacks(problem)

    def _require_fit(self, problem: Problem) -> None:
        if not isinstance(problem, Problem):
            raise UsageError(
                f"the problem is a {type(problem).__name__}; pass one such as Inclusion(forward)"
            )
        needs, missing = problem.features(), self.lacks(problem)
        if not missing:
            return
        fitting = ", ".join(name for name, method in METHODS.items() if needs <= method.handles)
        remedy = f"use one of: {fitting}" if fitting else "no method takes all this at once, so drop a part"
        raise UsageError(f"{self.name} ({self.problem_class}) cannot handle {missing}; {remedy}")
