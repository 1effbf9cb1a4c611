"""Richardson–Lucy as a baseline. It solves a problem of its own, so only a race on pictures takes it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from restore.solvers.method import Method, Step
from restore.solvers.problems import Inclusion, Problem

if TYPE_CHECKING:
    from torch import Tensor

    from restore.solvers.linear import Linear

ITERATIONS = 50
"""The length of a run that is given no limit. Set by hand."""
_LEAST_SEEN = 1e-3
"""A pixel of the margin steps as if this share of its light, at least, fell into the frame. Set by hand."""
_LEAST_LIGHT = 1e-6
"""The least prediction to divide by, as a share of white. Set by hand."""


@dataclass(frozen=True, kw_only=True)
class RichardsonLucy(Method):
    """`x <- x (1 - Dx)`, where D is the gradient of Poisson's likelihood over the share of x that is seen."""

    name = "richardson-lucy"
    paper = "Richardson 1972; Lucy 1974"
    problem_class = "Poisson's likelihood, with no prior"
    baseline = True

    def unsuited(self, problem: Problem) -> str:
        return "anything but a blurred picture"

    def steps(self, problem: Inclusion, x: Tensor, previous: Tensor) -> Iterator[Step]:
        while True:
            move = x * problem.evaluate(x)
            x = x - move
            yield Step(x, move.flatten(1).norm(dim=1))


def posed(blur: Linear, picture: Tensor) -> tuple[Inclusion, Tensor]:
    """Its problem and a flat start. It knows of the unknown border, as every other entrant does."""
    counts = picture.clamp_min(0)
    seen = blur.adjoint(counts.new_ones(counts.shape)).clamp_min(_LEAST_SEEN)
    problem = Inclusion(lambda x: blur.adjoint(1 - counts / blur(x).clamp_min(_LEAST_LIGHT)) / seen)
    return problem, counts.mean((2, 3), keepdim=True).expand_as(seen).clone()
