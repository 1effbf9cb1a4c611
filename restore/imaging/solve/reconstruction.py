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
    """The problem of a batch. `finish` takes its scenes to their own units, and `predict` to their data."""

    task: Formulation
    method: Method
    finish: Callable[[Tensor], Tensor]
    predict: Callable[[Tensor], Tensor] = torch.clone

    @classmethod
    def posed(
        cls, task: Formulation, method: str | Method, preset: str, *maps: Callable[[Tensor], Tensor]
    ) -> Self:
        return cls(task, task.parameters.method(method, preset), *maps)

    def picture(self, u: Tensor) -> Tensor:
        return self.finish(self.task.scene(u))

    def solve(self, iterations: int | None, watch: Watcher | None = None) -> tuple[Tensor, Solution, Tensor]:
        """Run exactly `iterations`, or with None until each picture's residual is small against its noise.

        Return the pictures, the run, and the data that they predict. Gradients flow through every iteration.
        """
        callback = None if watch is None else lambda state: watch(state, lambda: self.picture(state.x))
        solution = run(self.task, self.method, iterations, callback)
        pictures = self.finish(scene := self.task.scene(solution.x))
        if not torch.stack(torch.aminmax(pictures.detach())).isfinite().all():
            raise DivergedError(
                "the prior returned NaN or infinity: check the denoiser, or use another prior"
            )
        return pictures, solution, self.predict(scene.detach())
