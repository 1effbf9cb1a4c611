"""Closed convex sets. Calling one projects each sample onto it, so a set also serves as a resolvent."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from restore.errors import InputError, UsageError
from restore.solvers.linear import Constant
from restore.solvers.parameters import NON_NEGATIVE, POSITIVE
from restore.solvers.vectors import add_scaled, column, dot, norm, per_sample, ratio

if TYPE_CHECKING:
    from torch import Tensor


class ConvexSet(ABC):
    """A set known by its metric projection. Subclass it, or wrap a function in `Projection`.

    >>> import torch
    >>> class Orthant(ConvexSet):
    ...     def project(self, v):
    ...         return v.clamp_min(0)
    >>> Orthant()(torch.tensor([[-1.0, 2.0]])).tolist()
    [[0.0, 2.0]]
    """

    @abstractmethod
    def project(self, v: Tensor) -> Tensor:
        """The point of the set nearest to each sample."""

    def __call__(self, v: Tensor, step: Tensor | float | None = None) -> Tensor:
        return self.project(v)


class Projection(ConvexSet):
    """The set onto which a function of yours projects.

    >>> import torch
    >>> Projection(torch.relu)(torch.tensor([[-1.0, 2.0]])).tolist()
    [[0.0, 2.0]]
    """

    def __init__(self, function: Callable[[Tensor], Tensor]) -> None:
        if not callable(function):
            raise UsageError("the feasible set is not callable; pass a set such as Box(0, 1) or a projection")
        self.function = function

    def project(self, v: Tensor) -> Tensor:
        return self.function(v)


class Box(ConvexSet):
    """The points with `low <= x <= high`. The bounds broadcast against x and may be infinite.

    >>> import torch
    >>> Box(0, 1)(torch.tensor([[-1.0, 0.5, 2.0]])).tolist()
    [[0.0, 0.5, 1.0]]
    """

    def __init__(self, low: Any = -math.inf, high: Any = math.inf) -> None:
        self.low = Constant(low, "the box's lower bound", infinite=True, real=True)
        self.high = Constant(high, "the box's upper bound", infinite=True, real=True)
        if self.low.value.is_cpu and self.high.value.is_cpu and (self.low.value > self.high.value).any():
            raise UsageError("the box is empty; keep low at or below high")

    def project(self, v: Tensor) -> Tensor:
        _require_real(v, "a box")
        return v.clamp(self.low.like(v), self.high.like(v))


class Ball(ConvexSet):
    """The points within `radius` of `center`, in the Euclidean norm of a whole sample.

    >>> import torch
    >>> Ball(5)(torch.tensor([[6.0, 8.0]])).tolist()
    [[3.0, 4.0]]
    """

    def __init__(self, radius: float = 1.0, center: Any = None) -> None:
        NON_NEGATIVE.require(radius, "the ball's radius")
        self.radius = float(radius)
        self.center = None if center is None else Constant(center, "the ball's center")

    def project(self, v: Tensor) -> Tensor:
        _require_vectors(v, "a ball")
        offset = v if self.center is None else v - self.center.like(v)
        kept = ratio(self.radius, norm(offset), 1).clamp_max(1)
        if self.center is None:
            return v * column(kept, v)
        return add_scaled(v, kept - 1, offset, consume=True)


class HalfSpace(ConvexSet):
    """The points with `<normal, x> <= offset`. Either may differ from sample to sample.

    >>> import torch
    >>> HalfSpace([1.0, 1.0], 0.0)(torch.tensor([[2.0, 0.0]])).tolist()
    [[1.0, -1.0]]
    """

    def __init__(self, normal: Any, offset: Any = 0.0) -> None:
        self.normal = Constant(normal, "the half-space's normal")
        self.offset = Constant(offset, "the half-space's offset", real=True)
        if self.normal.value.is_cpu and not self.normal.value.any():
            raise UsageError("the half-space's normal is zero; give it a direction")

    def project(self, v: Tensor) -> Tensor:
        if self.normal.value.numel() > 1:
            _require_vectors(v, "a half-space")
        normal = self.normal.like(v).expand_as(v)
        excess = (dot(normal, v) - per_sample(self.offset.like(v), v)).clamp_min(0)
        return add_scaled(v, -ratio(excess, dot(normal, normal), 0), normal)


class Simplex(ConvexSet):
    """The points whose entries are non-negative and sum to `total`.

    >>> import torch
    >>> Simplex()(torch.tensor([[1.0, 0.5, -2.0]])).tolist()
    [[0.75, 0.25, 0.0]]
    """

    def __init__(self, total: float = 1.0) -> None:
        POSITIVE.require(total, "the simplex's total")
        self.total = float(total)

    def project(self, v: Tensor) -> Tensor:
        _require_vectors(v, "a simplex")
        _require_real(v, "a simplex")
        ranked = v.reshape(v.shape[0], -1).sort(1, descending=True).values
        levels = (ranked.cumsum(1) - self.total) / ranked.new_ones(ranked.shape[1]).cumsum(0)
        return (v - column(levels.amax(1), v)).clamp_min(0)


class Polyhedron(ConvexSet):
    """The points with `matrix @ x <= bounds`, each sample read as one vector.

    The projection is exact: an active-set method, run in float64. Like a line search it waits for the
    device, and each of its rounds solves a system with a row for every inequality, so it suits up to a
    few hundred of them.

    >>> import torch
    >>> triangle = Polyhedron([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    >>> triangle(torch.tensor([[2.0, 2.0]])).tolist()
    [[0.5, 0.5]]
    """

    def __init__(self, matrix: Any, bounds: Any) -> None:
        rows = Constant(matrix, "the polyhedron's matrix", real=True).value.double()
        limits = Constant(bounds, "the polyhedron's bounds", real=True).value.to(rows)
        if rows.ndim != 2 or not rows.numel() or limits.shape != rows.shape[:1]:
            raise InputError(
                f"the polyhedron's matrix has shape {tuple(rows.shape)} and its bounds "
                f"{tuple(limits.shape)}; give shapes (m, n) and (m,)"
            )
        scale = ratio(1.0, norm(rows), 1)
        self.rows = Constant(rows * scale[:, None], "the polyhedron's matrix")
        self.limits = Constant(limits * scale, "the polyhedron's bounds")

    def project(self, v: Tensor) -> Tensor:
        from restore.solvers.least_distance import least_distance

        _require_real(v, "a polyhedron")
        points = v.reshape(v.shape[0], -1).double()
        rows = self.rows.like(points)
        if points.shape[1] != rows.shape[1]:
            raise InputError(
                f"the polyhedron lies in {rows.shape[1]} dimensions but a sample has {points.shape[1]} "
                "entries; make them agree"
            )
        move = least_distance(rows, points @ rows.mT - self.limits.like(points))
        return (points + move).to(v.dtype).reshape(v.shape)


def _require_real(v: Tensor, what: str) -> None:
    if v.is_complex():
        raise InputError(f"{what} holds only real points but got complex ones; start from a real x0")


def _require_vectors(v: Tensor, what: str) -> None:
    if v.ndim == 1 and len(v) > 1:
        raise InputError(
            f"{what} got shape ({len(v)},), whose first axis is the batch; use shape (1, {len(v)}) "
            f"for one vector, or ({len(v)}, 1) for scalars"
        )
