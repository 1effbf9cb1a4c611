"""What `tv` and `wavelet` share: an ℓ1 norm, rounded off near 0, whose gradient joins the data term's.

The constants were chosen on validation photographs with generated kernels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from restore.imaging.solve.change_of_variables import Penalty, Whitened
from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.first_guess import QUICK, Recipe, first_guess
from restore.imaging.solve.formulation import LEAST_WEIGHT, Conditions, Formulation
from restore.imaging.solve.linearised import linearised
from restore.imaging.solve.method_parameters import GRADIENT, ILL_CONDITIONED
from restore.imaging.solve.model import Model
from restore.imaging.solve.noise_laws import Law
from restore.imaging.solve.preconditioned import Penalised
from restore.imaging.solve.scaling import Layout
from restore.solvers import Inclusion

_TOLERANCE = Law(5.5e-4, 0.85)
_USUAL_KERNEL = 30
_LIMIT = 300
_FROM_AFAR = 0.1
"""A run from a smooth start goes on to this share of the tolerance."""


@dataclass(frozen=True)
class Sparse:
    """`penalty` is built from a weight and `smoothing`. Coupled channels need `coupled_share` of it each.

    No part of a scene is under `least`.
    """

    penalty: Callable[[Tensor, float], Penalty]
    weight: Law
    smoothing: float
    coupled_share: float
    recipe: Recipe = QUICK
    layout: Layout = Layout()
    least: float = -math.inf

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        model, in_values = linearised(model)
        level, share = model.likelihood.noise, 1.0 if model.start.shape[1] == 1 else self.coupled_share
        strength = self.weight(level) * model.passed**0.45 * share if weight is None else weight
        operator = Penalised(model, self.penalty(strength.clamp_min(LEAST_WEIGHT), self.smoothing))
        tolerance = _FROM_AFAR * _TOLERANCE(level.detach()).flatten() * model.start.shape[1] ** 0.5

        def scene(u: Tensor) -> Tensor:
            return in_values(operator.scene(u)).clamp_min(self.least)

        return Formulation(Inclusion(operator), operator.origin, scene, ILL_CONDITIONED, tolerance, _LIMIT)

    def formulate(self, data: DataTerm, conditions: Conditions, weight: float | None) -> Formulation:
        level, share = conditions.level, 1.0 if data.image.shape[1] == 1 else self.coupled_share
        # A thin kernel lets more noise into the solution than a soft one.
        strength = self.weight(level) * data.passed**0.45 * share
        if weight is not None:
            strength = torch.full_like(level, max(weight, LEAST_WEIGHT))
        penalty = self.penalty(strength.view(-1, 1, 1, 1), self.smoothing)
        operator = Whitened(data, penalty, first_guess(data, level, self.recipe))
        # With little noise or a long kernel the border is slow to settle, though its residual is small.
        tolerance = _TOLERANCE(level) * (level / 0.01).clamp(0.3, 1)
        lengths = [max(each.kernel.shape) for each in data.blur.of_samples(len(level))]
        tolerance = tolerance * level.new_tensor([min(1, _USUAL_KERNEL / length) for length in lengths])
        return Formulation(
            Inclusion(operator), operator.origin(), operator.scene, GRADIENT, tolerance, _LIMIT
        )
