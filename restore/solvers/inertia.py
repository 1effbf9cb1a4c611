"""Inertial extrapolation."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from restore.solvers.gradients import adaptive_ratio
from restore.solvers.vectors import add_scaled, blend, is_zero, norm, per_sample

if TYPE_CHECKING:
    from torch import Tensor


def capped_weight(momentum: Tensor, weight: float, cap: float) -> Tensor:
    """`min(weight, cap / ||momentum||)` for each sample."""
    length = norm(momentum)
    most = weight if isinstance(weight, int | float) else per_sample(weight, length)
    return adaptive_ratio(per_sample(cap, length), length, math.inf).clamp_max(most)


def extrapolate(
    x: Tensor, previous: Tensor, weight: float, cap: float = math.inf, *, base: Tensor | None = None
) -> Tensor:
    """`x + weight * (x - previous)`, with the weight lowered where the move would be longer than `cap`.

    With `base`, the move is added to that point in place of x.

    >>> import torch
    >>> extrapolate(torch.tensor([[4.0]]), torch.tensor([[0.0]]), weight=0.5, cap=1.0).item()
    5.0
    """
    start = x if base is None else base
    if is_zero(weight) or is_zero(cap) or previous is x:
        return start
    if isinstance(cap, float) and cap == math.inf:
        return blend(x, previous, -weight) if start is x else add_scaled(start, weight, x - previous)
    momentum = x - previous
    return add_scaled(start, capped_weight(momentum, weight, cap), momentum, consume=True)
