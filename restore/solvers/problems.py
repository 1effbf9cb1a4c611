"""The problem classes. Every operator maps a batch to a batch and treats its samples independently."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from enum import Enum
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeVar

from restore.errors import InputError, UsageError
from restore.solvers.linear import Constant, Linear, Matrix, Operator, Resolvent, as_linear
from restore.solvers.parameters import POSITIVE
from restore.solvers.proximal import L1
from restore.solvers.saddle import Saddle
from restore.solvers.sets import ConvexSet, Projection
from restore.solvers.vectors import column, dot, real_like

if TYPE_CHECKING:
    from torch import Tensor

_P = TypeVar("_P", bound="Problem")


class Feature(Enum):
    """What a problem can ask of a method beyond a monotone inclusion."""

    UPPER_LEVEL = "an upper level"
    TWO_UPPER_LEVELS = "an upper-level operator and a contraction together"
    QUASIMONOTONE = "a quasimonotone operator"
    SPLIT = "a split problem"
    MANY_OUTPUTS = "several output sets"
    CONSTRAINTS = "VI or fixed-point constraints"
    INNER_AND_INEQUALITY = "an inner problem and a VI together"


@dataclass(frozen=True)
class StronglyMonotone:
    """An upper-level operator with its two constants, from which methods choose and check `upper_step`.

    >>> StronglyMonotone(lambda x: 0.5 * x, modulus=0.5, lipschitz=0.5).step_limit
    4.0
    """

    operator: Operator
    modulus: float
    lipschitz: float

    def __post_init__(self) -> None:
        _require_callable(operator=self.operator)
        POSITIVE.require(self.modulus, "the modulus of strong monotonicity")
        POSITIVE.require(self.lipschitz, "the Lipschitz constant")
        if self.modulus > self.lipschitz:
            raise UsageError(
                "the modulus exceeds the Lipschitz constant, which no operator allows; swap them"
            )

    def __call__(self, x: Tensor) -> Tensor:
        return self.operator(x)

    @property
    def step_limit(self) -> float:
        """The steps below this make `I - step * operator` a contraction."""
        return 2 * self.modulus / self.lipschitz**2


@dataclass(eq=False, kw_only=True)
class Problem(ABC):
    """What all problem classes share: an optional upper level that selects one of many solutions.

    With `upper=F`, strongly monotone, it is the solution x with `<F(x), y - x> >= 0` for every solution y.
    With `contraction=f` it is the x that is the solution nearest to `f(x)`.

    `objective(x)`, one value a sample, is what the solutions minimise. Only comparisons use it.
    """

    upper: Operator | None = None
    contraction: Operator | None = None
    objective: Operator | None = None

    def features(self) -> frozenset[Feature]:
        """What a method must handle to solve this problem."""
        stated = (self.upper is not None) + (self.contraction is not None)
        return frozenset([Feature.UPPER_LEVEL, Feature.TWO_UPPER_LEVELS][:stated])

    @abstractmethod
    def wrap_forward(self, wrap: Callable[[Operator], Operator]) -> Problem:
        """A copy in which `wrap` has been applied to every forward operator."""

    def on_unknowns(self) -> Inclusion | None:
        """The part whose resolvent, if it has one, says which x are admissible."""
        return None


@dataclass(eq=False)
class Inclusion(Problem):
    """Find x with `0 in D(x) + E(x)`, where D is monotone and Lipschitz and E is maximal monotone.

    `forward` is D (None for zero). `resolvent(v, step)` is `(I + step * E)^-1 v` (None for E = 0); its
    `step` is a tensor of shape (B, 1, ...). `lipschitz`, D's constant, spares the methods from estimating
    it. Set `cocoercive` if D is the gradient of a convex function: that halves the cost of the methods for
    variational inequalities when the resolvent is not a projection.

    Two more forms of the same problem may be stated, for the methods that can use them:
    `forward_resolvent(v, step)`, which is `(I + step * D)^-1 v`, and a `Saddle`.

    >>> import torch
    >>> from restore.solvers import solve
    >>> problem = Inclusion(forward=lambda x: 3 * x - 9, resolvent=lambda v, step: v / (1 + 6 * step))
    >>> round(solve(problem, torch.zeros(1, 1)).x.item(), 4)
    1.0
    """

    forward: Operator | None
    resolvent: Resolvent | None = None
    lipschitz: float | None = None
    cocoercive: bool = False
    _: KW_ONLY
    forward_resolvent: Resolvent | None = None
    saddle: Saddle | None = None
    on_resolve = None
    """`solve` sets this on its own copy, to be told each point that the resolvent returns."""

    def __post_init__(self) -> None:
        maps = ("forward", "resolvent", "upper", "contraction", "objective", "forward_resolvent")
        _require_callable(**{name: getattr(self, name) for name in maps})
        if self.lipschitz is not None:
            POSITIVE.require(self.lipschitz, "the Lipschitz constant")
            self.lipschitz = float(self.lipschitz)

    def evaluate(self, x: Tensor) -> Tensor:
        """D(x)."""
        if self.forward is None:
            return x.new_zeros(x.shape)
        return conform(self.forward(x), x, "the forward operator")

    def resolve(self, v: Tensor, step: Tensor) -> Tensor:
        """The resolvent at v, for a step of shape (B,)."""
        if self.resolvent is None:
            return v
        point = conform(self.resolvent(v, column(step, v)), v, "the resolvent")
        if self.on_resolve is not None:
            self.on_resolve(point)
        return point

    def on_unknowns(self) -> Inclusion:
        return self

    def lower_level(self) -> Self:
        """The same inclusion without its upper level."""
        return _changed(self, upper=None, contraction=None)

    def wrap_forward(self, wrap: Callable[[Operator], Operator]) -> Inclusion:
        implicit = self.forward_resolvent
        return _changed(
            self,
            forward=None if self.forward is None else wrap(self.forward),
            forward_resolvent=implicit and (lambda v, step: wrap(lambda u: implicit(u, step))(v)),
            saddle=self.saddle and self.saddle.wrap_forward(wrap),
        )


class VariationalInequality(Inclusion):
    """Find x in a closed convex set with `<D(x), y - x> >= 0` for every y in it.

    `feasible` is a `ConvexSet`, a function that projects, or None for the whole space. Declare an operator
    that is only pseudomonotone or quasimonotone with `quasimonotone=True`, and the methods whose theory
    does not cover it will decline.

    >>> import torch
    >>> from restore.solvers import Box, solve
    >>> problem = VariationalInequality(lambda x: x - 2, Box(0, 1))
    >>> round(solve(problem, torch.zeros(1, 1), method="omuin").x.item(), 4)
    1.0
    """

    def __init__(
        self,
        forward: Operator,
        feasible: ConvexSet | Operator | None = None,
        *,
        quasimonotone: bool = False,
        lipschitz: float | None = None,
        upper: Operator | None = None,
        contraction: Operator | None = None,
        objective: Operator | None = None,
        forward_resolvent: Resolvent | None = None,
    ) -> None:
        if feasible is not None and not isinstance(feasible, ConvexSet):
            feasible = Projection(feasible)
        super().__init__(
            forward,
            feasible,
            lipschitz,
            upper=upper,
            contraction=contraction,
            objective=objective,
            forward_resolvent=forward_resolvent,
        )
        self.quasimonotone = quasimonotone

    def features(self) -> frozenset[Feature]:
        return super().features() | ({Feature.QUASIMONOTONE} if self.quasimonotone else set())


class Lasso(Inclusion):
    """Minimise `||A x - data||^2 / 2 + weight * ||x||_1`.

    `operator` is A: a dense or sparse matrix, an operator of SciPy or PyLops, or anything callable with an
    `adjoint`, such as a blur. `data` and `weight` broadcast over the batch. `lipschitz` is the square of A's
    norm. A and the data may be complex, and the unknowns are real or complex as the start is.

    >>> import torch
    >>> from restore.solvers import solve
    >>> problem = Lasso(torch.eye(2), data=[3.0, 0.5], weight=1.0)
    >>> solve(problem, torch.zeros(1, 2), method="fista").x.round(decimals=4).tolist()
    [[2.0, 0.0]]
    >>> problem.objective(torch.tensor([[2.0, 0.0]])).tolist()
    [2.625]
    """

    objective: Operator

    def __init__(
        self,
        operator: Any,
        data: Any,
        weight: Any,
        *,
        lipschitz: float | None = None,
        upper: Operator | None = None,
        contraction: Operator | None = None,
    ) -> None:
        self.operator = as_linear(operator)
        self.data = Constant(data, "the LASSO's data")
        self._penalty = L1(weight)
        self.weight = self._penalty.weight
        super().__init__(self._gradient, self._penalty, lipschitz, True, upper=upper, contraction=contraction)
        self.objective = self._objective
        self.saddle = Saddle(self.operator, self._penalty, self._dual, self._misfit, self.lipschitz)
        if isinstance(matrix := self.operator, Matrix):
            self.forward_resolvent = partial(self._implicit, matrix)

    def _gradient(self, x: Tensor) -> Tensor:
        return self.slopes(x, self.operator)[1]

    def slopes(self, x: Tensor, apply: Operator) -> tuple[Tensor, Tensor]:
        """`A x - data` and the gradient of half its square, where `apply` is any way to `A x`."""
        misfit = self._misfit(x, apply)
        return misfit, real_like(self.operator.adjoint(misfit), x)

    def duality_gap(self, x: Tensor, slopes: tuple[Tensor, Tensor] | None = None) -> Tensor:
        """A bound on how far each sample's objective lies above its least, from the rescaled residual."""
        (misfit, gradient), weight = slopes or self.slopes(x, self.operator), self.weight.like(x)
        excess = (gradient.abs() / weight).nan_to_num(0, math.inf).reshape(len(x), -1).amax(1)
        share = 1 / excess.clamp_min(1)
        penalty = (weight * x.abs()).reshape(len(x), -1).sum(1)
        gap = (1 - share).square() * dot(misfit, misfit) / 2 + penalty + share * dot(gradient, x)
        return gap.clamp_min(0)

    def _objective(self, x: Tensor) -> Tensor:
        misfit = self._misfit(x, self.operator)
        return dot(misfit, misfit) / 2 + (self.weight.like(x) * x.abs()).flatten(1).sum(1)

    def _dual(self, y: Tensor, step: Tensor) -> Tensor:
        return (y - step * self.data.like(y)) / (1 + step)

    def _implicit(self, matrix: Matrix, v: Tensor, step: Tensor) -> Tensor:
        data = self.data.like(v).expand(*v.shape[:-1], matrix.entries.value.shape[-2])
        return matrix.solve_shifted(v + step * real_like(matrix.adjoint(data), v), step)

    def _misfit(self, x: Tensor, operator: Operator) -> Tensor:
        image, data = operator(x), self.data.like(x)
        sizes = zip(reversed(data.shape), reversed(image.shape), strict=False)
        if data.ndim > image.ndim or any(given not in (1, needed) for given, needed in sizes):
            raise InputError(
                f"the LASSO's data has shape {tuple(data.shape)} but the operator returns "
                f"{tuple(image.shape)}; make them agree"
            )
        if data.is_complex() and not image.is_complex():
            raise InputError(
                "the LASSO's data are complex but the operator and x0 are real; start from a complex x0"
            )
        return image - data


class BilevelMinimization(Inclusion):
    """Minimise a strongly convex function over the minimisers of `f + g`, both convex and f smooth.

    `gradient` is f's, `prox` is g's proximal map, and `upper` is the gradient of the outer function.
    `gradient_of` turns a function into its gradient.

    >>> import torch
    >>> from restore.solvers import solve
    >>> on_the_line = lambda x: (x.sum(1, keepdim=True) - 2).expand_as(x)
    >>> problem = BilevelMinimization(on_the_line, upper=lambda x: x)
    >>> solve(problem, torch.tensor([[2.0, 0.0]]), iterations=300).x.round(decimals=1).tolist()
    [[1.0, 1.0]]
    """

    def __init__(
        self,
        gradient: Operator | None,
        prox: Resolvent | None = None,
        *,
        upper: Operator,
        lipschitz: float | None = None,
        objective: Operator | None = None,
    ) -> None:
        super().__init__(gradient, prox, lipschitz, True, upper=upper, objective=objective)


class Output:
    """One output set of a split problem: `operator(x)` must solve `problem`.

    The operator is a matrix or has an `adjoint`. A `ConvexSet` as the problem asks for membership.

    >>> from restore.solvers import Box
    >>> sum_at_most_one = Output([[1.0, 1.0]], Box(high=1))
    """

    def __init__(self, operator: Any, problem: Inclusion | ConvexSet) -> None:
        self.operator: Linear = as_linear(operator)
        self.problem = _lower_level(problem, "an output's problem")


class SplitInclusion(Problem):
    """Find x that solves `source`, if given, and whose image under each output's operator solves its problem.

    >>> import torch
    >>> from restore.solvers import Box, solve
    >>> problem = SplitInclusion(Output([[1.0, 1.0]], Box(2, 2)), source=Box(0, 1))
    >>> solve(problem, torch.zeros(1, 2), method="tra1").x.round(decimals=3).tolist()
    [[1.0, 1.0]]
    """

    def __init__(
        self,
        outputs: Output | Sequence[Output],
        source: Inclusion | ConvexSet | None = None,
        *,
        upper: Operator | None = None,
        contraction: Operator | None = None,
    ) -> None:
        _require_callable(upper=upper, contraction=contraction)
        super().__init__(upper=upper, contraction=contraction)
        self.outputs = tuple(outputs) if isinstance(outputs, Sequence) else (outputs,)
        if not self.outputs or not all(isinstance(output, Output) for output in self.outputs):
            raise UsageError("a split inclusion needs outputs; pass one or more Output(operator, problem)")
        self.source = None if source is None else _lower_level(source, "the source problem")

    def features(self) -> frozenset[Feature]:
        parts = [self.source, *(output.problem for output in self.outputs)]
        inherited = [part.features() for part in parts if part is not None]
        many = {Feature.MANY_OUTPUTS} if len(self.outputs) > 1 else set()
        return super().features().union({Feature.SPLIT}, many, *inherited)

    def on_unknowns(self) -> Inclusion | None:
        return self.source

    def wrap_forward(self, wrap: Callable[[Operator], Operator]) -> SplitInclusion:
        outputs = tuple(Output(each.operator, each.problem.wrap_forward(wrap)) for each in self.outputs)
        return _changed(self, outputs=outputs, source=self.source and self.source.wrap_forward(wrap))


class SplitEquilibrium(SplitInclusion):
    """Find an equilibrium x of one bifunction such that `operator(x)` is an equilibrium of another.

    `source` and `output` are the resolvents `J(v, step)` of the two bifunctions: closed forms of yours,
    or `Bifunction` objects, which compute them.

    >>> import torch
    >>> from restore.solvers import Box, Quadratic, solve
    >>> problem = SplitEquilibrium(Box(0, 5), [[2.0]], Quadratic(1.0, linear=-6.0))
    >>> round(solve(problem, torch.zeros(1, 1), method="msnm").x.item(), 3)
    3.0
    """

    def __init__(
        self,
        source: Resolvent,
        operator: Any,
        output: Resolvent,
        *,
        upper: Operator | None = None,
        contraction: Operator | None = None,
    ) -> None:
        outputs = Output(operator, Inclusion(None, output))
        super().__init__(outputs, Inclusion(None, source), upper=upper, contraction=contraction)


class ConstrainedBilevel(Problem):
    """Select among the points that solve `inner`, solve `inequality` and are fixed by every map.

    `inner` is a convex minimisation, the VI's operator may be pseudomonotone, and the maps in
    `fixed_points` are nonexpansive. Any of the three may be left out; they must have a point in common.

    >>> import torch
    >>> from restore.solvers import Box, solve
    >>> on_the_line = Inclusion(lambda x: (x.sum(1, keepdim=True) - 2).expand_as(x))
    >>> problem = ConstrainedBilevel(on_the_line, fixed_points=[Box(0, 1)])
    >>> solve(problem, torch.zeros(1, 2), method="zczw").x.round(decimals=3).tolist()
    [[1.0, 1.0]]
    """

    def __init__(
        self,
        inner: Inclusion | None = None,
        inequality: VariationalInequality | None = None,
        fixed_points: Sequence[Operator] = (),
        *,
        upper: Operator | None = None,
        contraction: Operator | None = None,
    ) -> None:
        _require_callable(upper=upper, contraction=contraction)
        super().__init__(upper=upper, contraction=contraction)
        if not isinstance(inequality, VariationalInequality | None):
            raise UsageError("`inequality` is no VariationalInequality; pass one, or pass it as `inner`")
        if not isinstance(fixed_points, Sequence) or not all(callable(each) for each in fixed_points):
            raise UsageError("`fixed_points` is no list of functions; pass one such as [Box(0, 1)]")
        if inner is None and inequality is None and not fixed_points:
            raise UsageError("the problem is empty; give `inner`, `inequality` or `fixed_points`")
        self.inner = None if inner is None else _lower_level(inner, "the inner problem")
        self.inequality = None if inequality is None else _lower_level(inequality, "the inequality")
        self.fixed_points = tuple(fixed_points)

    def features(self) -> frozenset[Feature]:
        both = {Feature.INNER_AND_INEQUALITY} if self.inner and self.inequality else set()
        return super().features() | {Feature.CONSTRAINTS} | both

    def on_unknowns(self) -> Inclusion | None:
        return next((part for part in (self.inequality, self.inner) if part and part.resolvent), None)

    def wrap_forward(self, wrap: Callable[[Operator], Operator]) -> ConstrainedBilevel:
        inner, inequality = (part and part.wrap_forward(wrap) for part in (self.inner, self.inequality))
        return _changed(self, inner=inner, inequality=inequality)


def conform(value: Tensor, like: Tensor, what: str) -> Tensor:
    """What a user's function returned for `like`, checked for shape and brought to its dtype."""
    if not hasattr(value, "is_floating_point"):
        raise InputError(f"{what} returned a {type(value).__name__}; return a torch tensor")
    if value.shape != like.shape:
        raise InputError(
            f"{what} returned shape {tuple(value.shape)} for shape {tuple(like.shape)}; "
            "keep the shape, whose first axis is the batch"
        )
    if value.dtype == like.dtype:
        return value
    if value.is_complex() and not like.is_complex():
        raise InputError(
            f"{what} returned complex values for a real x; take their real part, or a complex x0"
        )
    return value.to(like.dtype)


def _require_callable(**functions: object) -> None:
    for name, function in functions.items():
        if function is not None and not callable(function):
            raise UsageError(f"`{name}` is a {type(function).__name__}; pass a function of a batch")


def _lower_level(problem: Inclusion | ConvexSet, what: str) -> Inclusion:
    if isinstance(problem, ConvexSet):
        return Inclusion(None, problem)
    if not isinstance(problem, Inclusion):
        raise UsageError(f"{what} is a {type(problem).__name__}; pass an Inclusion or a ConvexSet")
    if Feature.UPPER_LEVEL in problem.features():
        raise UsageError(f"{what} has an upper level of its own; state it on the whole problem instead")
    return problem


def _changed(problem: _P, **changes: object) -> _P:
    clone = copy.copy(problem)
    vars(clone).update(changes)
    return clone
