"""The shortest move into a polyhedron, by Lawson and Hanson's reduction to non-negative least squares."""

from __future__ import annotations

import torch
from torch import Tensor

from restore.errors import InputError

_ROUNDING = 1e-14


def least_distance(rows: Tensor, excess: Tensor) -> Tensor:
    """For each row e of `excess` (B, m), the shortest z with `rows @ z + e <= 0`; `rows` have unit length."""
    worst = excess.amax(1, keepdim=True)
    scale = worst.where(worst > 0, 1.0)
    # A point that is not finite gets no move, and so stays visible to the driver's divergence test.
    unit = (excess / scale).where(excess.isfinite().all(1, keepdim=True), 0.0)
    weights = _non_negative_minimum(rows @ rows.mT + unit[:, :, None] * unit[:, None, :], unit)
    slack = 1 - (unit * weights).sum(1, keepdim=True)
    if (slack < 100 * _ROUNDING).any():
        raise InputError("the polyhedron is empty; loosen the bounds that contradict each other")
    return -(weights @ rows) * (scale / slack)


def _non_negative_minimum(gram: Tensor, target: Tensor) -> Tensor:
    """Minimise `<u, gram u> / 2 - <target, u>` over u >= 0, with an active set for each sample."""
    count = target.shape[1]
    u = torch.zeros_like(target)
    free = torch.zeros_like(target, dtype=torch.bool)
    settled = torch.ones_like(free[:, :1])  # u is the minimum over its free entries
    for _ in range(10 * count + 10):
        descent = (target - (gram @ u[:, :, None])[:, :, 0]).masked_fill(free, 0)
        steepest, index = descent.max(1, keepdim=True)
        grow = settled & (steepest > _ROUNDING * (1 + u.sum(1, keepdim=True)))
        if not (grow | ~settled).any():
            break
        free = free | torch.zeros_like(free).scatter(1, index, grow)
        system = gram * (free[:, :, None] & free[:, None, :]) + torch.diag_embed(~free)
        goal, singular = torch.linalg.solve_ex(system, target * free)
        goal = goal.where(singular[:, None] == 0, u)
        blocked = free & (goal <= 0)
        reach = (u / (u - goal).clamp_min(1e-300)).where(blocked, 1.0)
        length = reach.amin(1, keepdim=True)
        free = free & ~(blocked & (reach <= length))
        u = u.lerp(goal, length) * free
        settled = ~blocked.any(1, keepdim=True)
    return u
