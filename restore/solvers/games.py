"""Zero-sum games, the monotone problems that are furthest from a gradient."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from restore.errors import InputError, UsageError
from restore.solvers.linear import Matrix, Operator
from restore.solvers.problems import VariationalInequality
from restore.solvers.saddle import Saddle
from restore.solvers.sets import ConvexSet

if TYPE_CHECKING:
    from torch import Tensor


class BilinearGame(VariationalInequality):
    """Find the saddle point of `<matrix @ x, y>`: least over x in `primal`, greatest over y in `dual`.

    A point is x followed by y, on the last axis. A set that is left out is the whole space.

    >>> import torch
    >>> from restore.solvers import Simplex, solve
    >>> pennies = BilinearGame([[1.0, -1.0], [-1.0, 1.0]], Simplex(), Simplex())
    >>> solve(pennies, torch.tensor([[1.0, 0.0, 0.0, 1.0]]), "chambolle-pock").x.round(decimals=3).tolist()
    [[0.5, 0.5, 0.5, 0.5]]
    """

    def __init__(
        self,
        matrix: Any,
        primal: ConvexSet | None = None,
        dual: ConvexSet | None = None,
        *,
        objective: Operator | None = None,
    ) -> None:
        import torch

        if not all(isinstance(each, ConvexSet | None) for each in (primal, dual)):
            raise UsageError("a player's set is no ConvexSet; pass one such as Simplex() or Box(-1, 1)")
        self.matrix = Matrix(matrix)
        if self.matrix.entries.value.is_complex():
            raise InputError("the game's matrix is complex; give real payoffs")
        self._sets = primal, dual
        size = float(torch.linalg.matrix_norm(self.matrix.entries.value.detach().double(), 2).max()) or 1.0
        feasible = None if primal is None and dual is None else self._project
        super().__init__(self._force, feasible, lipschitz=size, objective=objective)
        self.forward_resolvent = self._implicit
        self.saddle = Saddle(
            self.matrix,
            primal,
            dual or (lambda v, step: v),
            lambda point, _: self.players(point)[1],
            size**2,
            lambda point: self.players(point)[0],
            _joined,
        )

    def players(self, point: Tensor) -> tuple[Tensor, Tensor]:
        """The x and the y of a point."""
        rows, columns = self.matrix.entries.value.shape[-2:]
        if point.ndim < 2 or point.shape[-1] != rows + columns:
            raise InputError(
                f"the game takes x and y side by side but got shape {tuple(point.shape)}; "
                f"use shape (batch, {rows + columns})"
            )
        return point[..., :columns], point[..., columns:]

    def _force(self, point: Tensor) -> Tensor:
        x, y = self.players(point)
        return _joined(self.matrix.adjoint(y), -self.matrix(x))

    def _project(self, point: Tensor) -> Tensor:
        parts = zip(self._sets, self.players(point), strict=True)
        return _joined(*(part if feasible is None else feasible(part) for feasible, part in parts))

    def _implicit(self, point: Tensor, step: Tensor) -> Tensor:
        x, y = self.players(point)
        x = self.matrix.solve_shifted(x - step * self.matrix.adjoint(y), step * step)
        return _joined(x, y + step * self.matrix(x))


def _joined(x: Tensor, y: Tensor) -> Tensor:
    import torch

    return torch.cat([x, y], -1)
