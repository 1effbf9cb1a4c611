"""Keep the gradients through a long run right.

An adaptive step or length is a quotient of two things that vanish as the run converges. Its derivative grows
without bound, although the solution does not depend on it. So once a sample has settled, such quotients count
as constants, and the gradient goes on to that of the solution.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from restore.solvers.vectors import epsilon, norm, ratio

if TYPE_CHECKING:
    from torch import Tensor

_SETTLED = 1e-5
"""The share of its first residual from which a sample has settled."""
_settled: ContextVar[Tensor | None] = ContextVar("settled", default=None)


def adaptive_ratio(top: Tensor, bottom: Tensor, otherwise: float) -> Tensor:
    """`ratio`, for a method's step or length."""
    settled = _settled.get()
    if settled is not None and settled.shape == bottom.shape:
        top, bottom = (each.detach().where(settled, each) for each in (top, bottom))
    return ratio(top, bottom, otherwise)


class Watch:
    """Follows one run, and tells `adaptive_ratio` which samples have settled."""

    def __init__(self, x0: Tensor) -> None:
        self._x = x0
        self.settled: Tensor | None = None

    @contextmanager
    def stepping(self) -> Iterator[None]:
        token = _settled.set(self.settled)
        try:
            yield
        finally:
            _settled.reset(token)

    def observe(self, k: int, x: Tensor, residual: Tensor) -> None:
        if k == 1:
            self._first = residual.detach()
        before, self._x = self._x, x.detach()
        if not x.requires_grad:
            return
        # A start at the solution has no first residual to go by.
        is_still = norm(self._x - before.detach()) <= 100 * epsilon(x) * norm(self._x)
        settled = is_still | (residual.detach() <= _SETTLED * self._first)
        self.settled = settled if self.settled is None else settled | self.settled
