"""The unrolled network as a prior."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import cycle

import torch
from torch import Tensor

from restore.errors import UsageError
from restore.imaging.camera.noise_laws import NETWORK_WEIGHT
from restore.imaging.networks.freezing import ready_for
from restore.imaging.networks.precision import precision_for
from restore.imaging.operators.base import IRREGULAR, REGULAR
from restore.imaging.operators.layout import ROOMY
from restore.imaging.operators.probed import Probed
from restore.imaging.operators.varying import has_local_inverse
from restore.imaging.priors.sparse import warm_scene
from restore.imaging.priors.splitting import share_in_edges
from restore.imaging.priors.unrolled.network import Network
from restore.imaging.priors.unrolled.run import Run
from restore.imaging.solve.formulation import Formulation
from restore.imaging.solve.method_parameters import ILL_CONDITIONED, STAGED
from restore.imaging.solve.model import Model
from restore.solvers import Inclusion
from restore.solvers.vectors import column

_DRAWN = 0.8, 0.92
"""Between these shares of its variation in edges, a scene goes from the network's to that of `tv`, which
recovers a drawing exactly. Photographs have under 0.7. Set by hand."""
_FLIPS = (), (-2, -1), (-1,), (-2,)
"""The axes along which each run sees the scene mirrored."""


class _Stages:
    """The data steps of one run after another, as one forward operator.

    Stages enough for several runs go to runs that see the scene mirrored, whose errors partly cancel.
    """

    is_solved: Tensor | None = None

    def __init__(self, begin: Callable[[tuple[int, ...]], Run]) -> None:
        self._begin, self._flips, self._finished = begin, cycle(_FLIPS), list[Tensor]()
        self.run = begin(next(self._flips))
        self.problem = self.run.pose(0)
        self.longest = len(_FLIPS) * self.run.network.architecture.stages

    def plan(self, count: int | None) -> int:
        architecture = self.run.network.architecture
        count = count or architecture.stages
        runs = max(count // architecture.stages, 1)
        self._later = [index for at in range(runs) for index in architecture.plan((count + at) // runs)][1:]
        return len(self._later) + 1

    def advance(self, u: Tensor) -> Tensor:
        self.run.advance(u)
        if (index := self._later.pop(0)) == 0:
            self._finished.append(self.run.scene)
            self.run = self._begin(next(self._flips))
        self.problem = self.run.pose(index)
        return self.problem.origin

    def scene(self, u: Tensor) -> Tensor:
        """The mean of the runs that have reached their last stage, or else the first as it stands."""
        is_last = not self._finished or not self._later or self._later[0] == 0
        scenes = self._finished + ([self.run.denoise(u)[0]] if is_last else [])
        return self.run.explaining(scenes[0] if len(scenes) == 1 else torch.stack(scenes).mean(0))

    def __call__(self, u: Tensor) -> Tensor:
        return self.problem(u)


class Unrolled(Network):
    """It sets its own weights from the noise, so a user's weight stands for a noise level."""

    layout = ROOMY

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        operator, sigma = model.operator, model.likelihood.sigma
        if len(operator.domain) != 2:
            raise UsageError(
                "the learned prior knows only flat pictures: choose tv, wavelet, l1 or roughness"
            )
        if weight is not None:
            sigma = NETWORK_WEIGHT.sigma_for(weight).clamp_max(1).expand_as(sigma)
        drawn = None
        if isinstance(operator, Probed):  # Nothing else tells the network what the operator hides.
            model = replace(model, guess=warm_scene(model))
            drawn = column(
                ((share_in_edges(model.start) - _DRAWN[0]) / (_DRAWN[1] - _DRAWN[0])).clamp(0, 1), sigma
            )
        stages = _Stages(
            partial(Run, ready_for(self, model.start), model, sigma, partial(precision_for, model.start))
        )
        steps = REGULAR if has_local_inverse(operator) else operator.inner_iterations
        return Formulation(
            Inclusion(stages),
            stages.problem.origin,
            stages.scene if drawn is None else lambda u: stages.scene(u).lerp(model.start, drawn),
            ILL_CONDITIONED if steps > IRREGULAR else STAGED,
            torch.zeros_like(sigma.flatten()),
            self.architecture.stages * steps,
            patience=steps,
            unrolling=stages,
        )
