"""The prior `tv`: few gradients, with edges shared among the channels."""

from dataclasses import replace
from itertools import islice

from torch import Tensor

from restore.imaging.operators.total_variation import TotalVariation
from restore.imaging.priors.sparse import Sparse
from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.formulation import Conditions, Formulation
from restore.imaging.solve.model import Model
from restore.imaging.solve.noise_laws import Law

TV = Sparse(TotalVariation, Law(0.00078, 1.46), smoothing=0.008, coupled_share=0.9)

_WARM_START = 5
_WARM_LEVEL = 0.012
"""The warm start assumes at least this much noise: a weaker prior would leave ghosts along the border."""


def warm_start(data: DataTerm, level: Tensor) -> Tensor:
    """The start for a denoiser, whatever the method: a few cheap `tv` iterations settle borders and edges."""
    return _after(TV.formulate(data, Conditions.exact(level.clamp_min(_WARM_LEVEL)), None), _WARM_START)


def warm_scene(model: Model) -> Tensor:
    """The same for any model, whose start is further off."""
    likelihood = replace(model.likelihood, noise=model.likelihood.noise.clamp_min(_WARM_LEVEL))
    return _after(TV.pose(replace(model, likelihood=likelihood), None), 3 * _WARM_START)


def _after(task: Formulation, iterations: int) -> Tensor:
    steps = task.parameters.method("oaurn1").iterate(task.problem, task.start)
    return task.scene(next(islice(steps, iterations - 1, None)).x)
