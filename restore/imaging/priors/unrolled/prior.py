"""The unrolled network as a prior."""

from functools import partial

import torch
from torch import Tensor

from restore.errors import UsageError
from restore.imaging.model import Model
from restore.imaging.operators.base import IRREGULAR
from restore.imaging.priors.freezing import ready_for
from restore.imaging.priors.precision import precision_for
from restore.imaging.priors.unrolled.network import MOST_REPEATS, Network
from restore.imaging.priors.unrolled.run import Run
from restore.imaging.problem.formulation import Formulation
from restore.imaging.problem.method_parameters import ILL_CONDITIONED, STAGED
from restore.imaging.problem.noise_laws import NETWORK_WEIGHT
from restore.solvers import Inclusion


class _Stages:
    """A run's data steps, one after another, as one forward operator."""

    def __init__(self, run: Run) -> None:
        self.run, self.problem = run, run.pose(0)
        self.longest = len(run.network.stages) + MOST_REPEATS

    def plan(self, count: int | None) -> int:
        architecture = self.run.network.architecture
        self._later = architecture.plan(count or architecture.stages)[1:]
        return len(self._later) + 1

    def advance(self, u: Tensor) -> Tensor:
        self.run.advance(u)
        self.problem = self.run.pose(self._later.pop(0))
        return self.problem.origin

    def __call__(self, u: Tensor) -> Tensor:
        return self.problem(u)


class Unrolled(Network):
    """It sets its own weights from the noise, so a user's weight stands for a noise level."""

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        operator, noise = model.operator, model.likelihood.noise
        if len(operator.domain) != 2:
            raise UsageError(
                "the learned prior knows only flat pictures: choose tv, wavelet, l1 or roughness"
            )
        if weight is not None:
            noise = NETWORK_WEIGHT.level_for(weight).clamp_max(1).expand_as(noise)
        run = Run(ready_for(self, model.start), model, noise, partial(precision_for, model.start))
        stages = _Stages(run)
        return Formulation(
            Inclusion(stages),
            stages.problem.origin,
            lambda u: run.denoise(u)[0],
            ILL_CONDITIONED if operator.inner_iterations > IRREGULAR else STAGED,
            torch.zeros_like(noise.flatten()),
            self.architecture.stages * operator.inner_iterations,
            patience=operator.inner_iterations,
            unrolling=stages,
        )
