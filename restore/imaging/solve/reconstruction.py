"""A posed model, and the run of the chosen method on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from restore.errors import DivergedError
from restore.imaging.solve.formulation import Formulation
from restore.imaging.solve.stopping import run
from restore.solvers import Method, Solution, State

Watcher = Callable[[State, Callable[[], Tensor]], object]
"""Called after each iteration with its state and a function that renders the answers as they stand."""


@dataclass(frozen=True)
class Reconstruction:
    """The problem of a batch, and the way from its iterates to pictures or volumes in their own units."""

    task: Formulation
    method: Method
    picture: Callable[[Tensor], Tensor]

    @classmethod
    def posed(
        cls, task: Formulation, method: str | Method, preset: str, finish: Callable[[Tensor], Tensor]
    ) -> Self:
        """`finish` takes the task's scenes to their own units."""
        return cls(task, task.parameters.method(method, preset), lambda u: finish(task.scene(u)))

    def solve(self, iterations: int | None, watch: Watcher | None = None) -> tuple[Tensor, Solution]:
        """Run exactly `iterations`, or with None until each picture's residual is small against its noise.

        Gradients flow through every iteration.
        """
        callback = None if watch is None else lambda state: watch(state, lambda: self.picture(state.x))
        solution = run(self.task, self.method, iterations, callback)
        pictures = self.picture(solution.x)
        if not torch.stack(torch.aminmax(pictures.detach())).isfinite().all():
            raise DivergedError(
                "the prior returned NaN or infinity: check the denoiser, or use another prior"
            )
        return pictures, solution
