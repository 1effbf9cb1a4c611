"""The common fixed-point constraint of the constrained bilevel methods."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING

from restore.solvers.inertia import capped_weight, extrapolate
from restore.solvers.linear import Operator
from restore.solvers.problems import conform
from restore.solvers.vectors import add_scaled, is_zero, norm

if TYPE_CHECKING:
    from torch import Tensor


class CyclicMaps:
    """Nonexpansive maps taken in turn, with each one's latest `||T(x) - x||` kept for the residual."""

    def __init__(self, maps: Sequence[Operator], x: Tensor) -> None:
        self._maps = maps
        self._gaps = [norm(self._apply(index, x) - x) for index in range(len(maps))]

    def extrapolate(self, k: int, x: Tensor, previous: Tensor, weight: float, cap: float) -> Tensor:
        """`T(x) + weight * (T(x) - T(previous))` for the k-th map, the weight capped by `x - previous`."""
        if not self._maps:
            return extrapolate(x, previous, weight, cap)
        index = (k - 1) % len(self._maps)
        image = self._apply(index, x)
        self._gaps[index] = norm(image - x)
        if is_zero(weight) or previous is x:
            return image
        momentum = image - self._apply(index, previous)
        return add_scaled(image, capped_weight(x - previous, weight, cap), momentum, consume=True)

    def residual(self, *others: Tensor) -> Tensor:
        """The largest of the maps' gaps and the other residuals."""
        return reduce(lambda a, b: a.maximum(b), [*others, *self._gaps])

    def _apply(self, index: int, x: Tensor) -> Tensor:
        return conform(self._maps[index](x), x, "a fixed-point map")
