"""The priors `tv` and `wavelet`: an ℓ1 norm, rounded off near 0, whose gradient joins the likelihood's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Protocol

import torch
from torch import Tensor

from restore.imaging.camera.noise_laws import BANDWIDTH_POWER, TV_WEIGHT, Law
from restore.imaging.operators.layout import ROOMY, Layout
from restore.imaging.operators.total_variation import TotalVariation
from restore.imaging.priors.splitting import split
from restore.imaging.priors.wavelet import Wavelet
from restore.imaging.solve.formulation import LEAST_WEIGHT, Formulation
from restore.imaging.solve.linearised import linearised
from restore.imaging.solve.method_parameters import GRADIENT, ILL_CONDITIONED
from restore.imaging.solve.model import Model
from restore.imaging.solve.preconditioner import LEAST_CURVATURE, Preconditioner
from restore.imaging.solve.sharp_start import sharp_start
from restore.imaging.solve.stopping import run
from restore.solvers import Inclusion

_TOLERANCE = Law(5.5e-4, 0.85)
"""The root mean square residual at which a run stops. Chosen on validation photographs."""
_FROM_AFAR = 0.1
"""A run from the smooth start goes on to this share of the tolerance. Set by hand."""
_USUAL_KERNEL = 30
"""Under a kernel of more pixels a side the tolerance falls in proportion. Set by hand."""
_LIMIT = 300
"""The most iterations of a run."""
_CURVATURE_FLOOR = 0.03
"""The preconditioner's `floor`, at a contrast of 1. Set by hand."""
_WARM_SIGMA = 0.012
"""A warm start assumes at least this much noise, or it would leave ghosts along the border. Set by hand."""
_WARM_STEPS = 5
"""The iterations of a warm start, and a third of those from the smooth start. Set by hand."""


class Penalty(Protocol):
    """The term μ·G(x) of the forward operator. `weight` is μ, a number for each sample."""

    weight: Tensor

    def __call__(self, x: Tensor) -> Tensor:
        """G(x), which may take x's place in memory."""

    def curvature(self, size: tuple[int, ...]) -> Tensor:
        """A half-spectrum that stands for the slope of μ·G."""


class Penalised:
    """The likelihood's gradient plus μ·G(x), in u, where x is the half-spectrum `start` plus P^(−1/2)u.

    The run starts at u = 0, and so the methods' pull toward 0 is a pull toward the start.
    """

    def __init__(self, model: Model, penalty: Penalty, start: Tensor) -> None:
        self.model, self.penalty, self._start = model, penalty, start
        curvature = penalty.curvature(model.operator.domain) + LEAST_CURVATURE
        self.preconditioner = Preconditioner(model.operator, curvature, _CURVATURE_FLOOR)
        self.origin = torch.zeros_like(torch.view_as_real(start))

    def scene(self, u: Tensor) -> Tensor:
        return self.model.pixels(self._start + self.preconditioner.lift(u))

    def __call__(self, u: Tensor) -> Tensor:
        model, spectrum = self.model, self._start + self.preconditioner.lift(u)
        pull = model.spectrum(self.penalty(model.pixels(spectrum)).mul_(self.penalty.weight))
        return self.preconditioner.drop(model.gradient(spectrum).add_(pull))


@dataclass(frozen=True)
class Sparse:
    """`penalty` is built from a weight and `smoothing`. Coupled channels need `coupled_share` of it each."""

    penalty: Callable[[Tensor, float], Penalty]
    weight: Law
    smoothing: float
    coupled_share: float
    layout: Layout = ROOMY

    def weight_for(self, model: Model, channels: int) -> Tensor:
        """The weight that suits the model's noise and its bandwidth."""
        share = 1.0 if channels == 1 else self.coupled_share
        return self.weight(model.likelihood.sigma) * model.bandwidth**BANDWIDTH_POWER * share

    def _strength(self, model: Model, weight: Tensor | None) -> Tensor:
        return (self.weight_for(model, model.start.shape[1]) if weight is None else weight).clamp_min(
            LEAST_WEIGHT
        )

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        if self.penalty is TotalVariation and not model.is_plain:
            return split(model, self._strength(model, weight))
        model, in_values = linearised(model)
        sigma = model.likelihood.sigma.detach().flatten()
        if (start := sharp_start(model)) is None:
            start, parameters, share = (
                model.spectrum(model.start),
                ILL_CONDITIONED,
                sigma.new_tensor(_FROM_AFAR),
            )
        else:
            # With little noise or a long kernel the border is slow to settle, though its residual is small.
            assert model.blurred is not None
            lengths = [max(each.kernel.shape) for each in model.blurred[0].of_samples(len(sigma))]
            share = (sigma / 0.01).clamp(0.3, 1) * (_USUAL_KERNEL / sigma.new_tensor(lengths)).clamp_max(1)
            parameters = GRADIENT
        operator = Penalised(model, self.penalty(self._strength(model, weight), self.smoothing), start)
        tolerance = share * _TOLERANCE(sigma) * start.shape[1] ** 0.5
        return Formulation(
            Inclusion(operator),
            operator.origin,
            lambda u: in_values(operator.scene(u)),
            parameters,
            tolerance,
            _LIMIT,
        )


TV = Sparse(TotalVariation, TV_WEIGHT, smoothing=0.008, coupled_share=0.9)
"""Few gradients, with edges shared among the channels. The numbers were chosen on validation photographs."""
WAVELET = Sparse(Wavelet, Law(0.00125, 1.46), smoothing=0.0055, coupled_share=0.72)
"""Few Haar coefficients. The numbers were chosen on validation photographs."""


def warm_scene(model: Model) -> Tensor:
    """The scene after a few cheap iterations of `tv`, which settle borders and edges."""
    likelihood = replace(model.likelihood, sigma=model.likelihood.sigma.clamp_min(_WARM_SIGMA))
    if not model.is_plain:
        task = TV.pose(model, None)
        return task.scene(run(task, task.parameters.method("oaurn1"), None).x)
    task = TV.pose(replace(model, likelihood=likelihood), None)
    steps = task.parameters.method("oaurn1").iterate(task.problem, task.start)
    count = _WARM_STEPS if task.parameters is GRADIENT else 3 * _WARM_STEPS
    return task.scene(next(islice(steps, count - 1, None)).x)
