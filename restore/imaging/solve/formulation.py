"""What a prior is told, and the problem that it returns. Pictures here have a contrast near 1."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

from torch import Tensor

from restore.imaging.solve.method_parameters import Parameters
from restore.solvers import Inclusion

LEAST_WEIGHT = 1e-8
"""With less, the change of variables would divide by zero where the kernel passes nothing."""
LEAST_NETWORK_LEVEL = 0.002
"""Told of less noise than this, a denoiser has too little hold on the border."""


@dataclass(frozen=True)
class Conditions:
    """How the pictures of a batch were taken. Each tensor is (B,).

    level: the deviation of the noise. `is_noisy` says whether it is high, which a batch agrees on.
    doubt: from 0 to 1, how ill the model fits.
    brightness: how far the picture's 0 lies above its darkest pixel.
    `is_doubtful` says whether the doubt is high, which a batch agrees on too.
    """

    level: Tensor
    doubt: Tensor
    brightness: Tensor
    is_noisy: bool = False
    is_doubtful: bool = False

    @classmethod
    def exact(cls, level: Tensor) -> Self:
        """White noise on a mid-grey picture, under a kernel that is right."""
        return cls(level, level.new_zeros(level.shape), level.new_full(level.shape, 0.5))


class Stages(Protocol):
    """A forward operator that is replaced a few times in a run."""

    @property
    def renewals_left(self) -> int: ...

    def renew(self, u: Tensor) -> None: ...

    def __call__(self, u: Tensor) -> Tensor: ...


class Unrolling(Protocol):
    """A problem that is posed afresh in each stage of an unrolled network."""

    longest: int
    """The most stages that are of any use."""

    def plan(self, count: int | None) -> int:
        """Prepare for so many stages, or with None for the usual number, and return that."""

    def advance(self, u: Tensor) -> Tensor:
        """End a stage at the iterate u, and return the start of the next."""


@dataclass(frozen=True)
class Formulation:
    """A problem and its start. `scene` turns an iterate into the picture on the whole canvas.

    A sample is solved once its residual is within `tolerance` (B,), or has fallen to `share` of its first.
    If there are `stages`, that is asked of the last. A run that is not solved ends after `limit` iterations.
    A stage lasts `patience` times as long as one whose slopes are all near 1 would.
    An `unrolling` is solved once its last stage has ended.
    """

    problem: Inclusion
    start: Tensor
    scene: Callable[[Tensor], Tensor]
    parameters: Parameters
    tolerance: Tensor
    limit: int
    share: float = 0.0
    stages: Stages | None = None
    patience: int = 1
    unrolling: Unrolling | None = None
