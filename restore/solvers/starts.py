"""The checks of a starting point."""

from __future__ import annotations

import torch
from torch import Tensor

from restore.errors import InputError, RestoreError
from restore.solvers.linear import Operator
from restore.solvers.measures import natural_residual
from restore.solvers.problems import Problem
from restore.solvers.vectors import norm


def check_start(problem: Problem, x0: Tensor, previous: Tensor | None = None) -> None:
    """Refuse points that are no batch of finite floats, or that the problem cannot mean as a batch."""
    _check_point(x0, "x0")
    if previous is not None:
        _check_point(previous, "`previous`")
        if (previous.shape, previous.dtype, previous.device) != (x0.shape, x0.dtype, x0.device):
            raise InputError("`previous` differs from x0 in shape, dtype or device; make them agree")
    if x0.ndim == 1 and len(x0) > 1:
        _check_scalars(problem, x0.detach())


def _check_point(x: Tensor, what: str) -> None:
    if not isinstance(x, Tensor):
        raise InputError(f"{what} is a {type(x).__name__}; convert it with torch.as_tensor")
    if x.dtype not in (torch.float32, torch.float64, torch.complex64, torch.complex128):
        raise InputError(f"{what} has dtype {x.dtype}; convert it to float32 or float64, real or complex")
    if x.ndim == 0 or x.numel() == 0:
        raise InputError(f"{what} has shape {tuple(x.shape)}; give it a batch axis and at least one entry")
    if not norm(x.detach()).isfinite().all():
        raise InputError(f"{what} holds NaN, infinity or values whose squares overflow; start elsewhere")


def _check_scalars(problem: Problem, x: Tensor) -> None:
    size = len(x)
    cause = f"x0 has shape ({size},), which is a batch of {size} scalars, but the problem"
    remedy = f"for one vector pass x0[None], of shape (1, {size}), and let the operators act on the last axis"
    try:
        mixes = _mixes_entries(problem, x)
    except (RestoreError, RuntimeError, IndexError) as error:
        raise InputError(f"{cause} does not take scalars; {remedy}") from error
    if mixes:
        raise InputError(f"{cause} mixes its entries; {remedy}")


def _mixes_entries(problem: Problem, x: Tensor) -> bool:
    """Whether moving some entries changes what any of the problem's maps gives for the others."""
    place = torch.arange(len(x), device=x.device)
    # The start itself may be a special point, such as 0, which no scaling changes.
    offset = (1 + x.abs()) * (1.5 + place.to(x).sin())
    x, moved = x + offset / 10, x + 100 * offset
    base = _responses(problem, x)
    # A map that does not repeat itself, such as a sampled gradient, cannot be judged this way.
    steady = [a == b for a, b in zip(base, _responses(problem, x), strict=True)]
    # Any two entries differ in some bit of their place, so each is moved while the other is held.
    for bit in range((len(x) - 1).bit_length()):
        for held in ((place >> bit) % 2 == side for side in (0, 1)):
            for old, new, same in zip(base, _responses(problem, x.where(held, moved)), steady, strict=True):
                if (held & same & ~old.isclose(new)).any():
                    return True
    return False


def _responses(problem: Problem, x: Tensor) -> list[Tensor]:
    found = [each(x) for each in (problem.upper, problem.contraction) if each is not None]

    def recorded(operator: Operator) -> Operator:
        def record(point: Tensor) -> Tensor:
            found.append(operator(point))
            return torch.zeros_like(point)  # So the resolvent is tried at the point itself.

        return record

    found.append(natural_residual(problem.wrap_forward(recorded), x))
    return [each for each in found if getattr(each, "shape", None) == x.shape]
