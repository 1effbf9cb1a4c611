"""What every prior offers, and the problem that it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from torch import Tensor

from restore.imaging.operators.layout import Layout
from restore.imaging.solve.method_parameters import Parameters
from restore.imaging.solve.model import Model
from restore.solvers import Inclusion

LEAST_WEIGHT = 1e-8
"""With less, the change of variables would divide by zero where the kernel passes nothing."""


class Unrolling(Protocol):
    """A problem that is posed afresh in each stage, as for an unrolled network."""

    longest: int
    """The most stages that are of any use."""

    @property
    def is_solved(self) -> Tensor | None:
        """For each sample, whether further stages would leave it as it is; or None if all have to run."""

    def plan(self, count: int | None) -> int:
        """Prepare for so many stages, or with None for the usual number, and return that."""

    def advance(self, u: Tensor) -> Tensor:
        """End a stage at the iterate u, and return the start of the next."""


@dataclass(frozen=True)
class Formulation:
    """A problem and its start. `scene` turns an iterate into the picture on the whole canvas.

    A sample is solved once its residual is within `tolerance` (B,), or has fallen to `share` of its first.
    A run that is not solved ends after `limit` iterations. An `unrolling` is solved once its last stage has
    ended, and a stage lasts `patience` times as long as one whose slopes are all near 1 would.
    """

    problem: Inclusion
    start: Tensor
    scene: Callable[[Tensor], Tensor]
    parameters: Parameters
    tolerance: Tensor
    limit: int
    share: float = 0.0
    patience: int = 1
    unrolling: Unrolling | None = None


class Prior(Protocol):
    """What sharp looks like. It makes any model a problem for any method."""

    @property
    def layout(self) -> Layout:
        """The room that it wants around the frame."""

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        """With no `weight`, the prior takes its own from the noise."""
