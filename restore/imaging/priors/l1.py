"""The prior `l1`: the papers' problem, ½‖Ax − y‖² + λ‖x‖₁ on pixels, with black at 0 and the peak at 1."""

import torch
from torch import Tensor

from restore.imaging.operators.base import REGULAR
from restore.imaging.operators.layout import ROOMY
from restore.imaging.solve.formulation import Formulation
from restore.imaging.solve.linearised import linearised
from restore.imaging.solve.method_parameters import DEFAULTS, ILL_CONDITIONED
from restore.imaging.solve.model import Model
from restore.imaging.solve.noise_laws import Law
from restore.solvers import Lasso
from restore.solvers.vectors import column

_WEIGHT = Law(0.001, 1.0)
"""λ, for a peak of 1. Chosen on validation photographs."""
_TOLERANCE = Law(0.0022, 1.0)
"""The root mean square residual at which a run on a photograph stops. It is loose on purpose: the minimum is
noisier than the iterates on the way to it. Chosen on validation photographs."""
_EXACT = 0.01
"""A run for a scene that truly is sparse goes on to this share of the tolerance. Set by hand."""
_SPARSE_PEAK = 2.5
"""The brightest point of such a scene lies over so many times its contrast above its darkest, as in
`Tones`."""
_LIMIT = 300
"""The most iterations of a run."""
_LIPSCHITZ = 1.2
"""For an operator that states no bound on its squared norm, which in a model is near 1."""


class Pixels:
    """A proximal map in pixels has no closed form under the preconditioner, so this runs without."""

    layout = ROOMY

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        """A blurred picture is its own start, as in the papers."""
        # Under an operator that is no blur, the choice of this prior says that the scene is sparse.
        is_blur, (model, in_values) = model.blurred is not None, linearised(model)
        sigma, black, blurred = model.likelihood.sigma, model.black, model.blurred
        is_picture = blurred is not None and model.operator.inner_iterations == REGULAR
        start = (blurred[0].extend(blurred[1]) if blurred and is_picture else model.start) - black
        peak = column(start.abs().flatten(1).amax(1).clamp_min(1e-6), start)
        data = (model.data - column(black.flatten(), model.data) * model.flat) / column(
            peak.flatten(), model.data
        )
        lipschitz = _LIPSCHITZ if blurred is None else blurred[0].gain ** 2
        problem = Lasso(
            model.operator, data, _WEIGHT(sigma) if weight is None else weight, lipschitz=lipschitz
        )
        is_sparse = (model.data.flatten(1).amax(1) - model.data.flatten(1).amin(1) > _SPARSE_PEAK) | (
            not is_blur
        )
        tolerance = _TOLERANCE(sigma.detach()).flatten() * data[0].numel() ** 0.5
        return Formulation(
            problem,
            start / peak,
            lambda x: in_values(torch.addcmul(black, x, peak)),
            DEFAULTS if is_blur else ILL_CONDITIONED,
            tolerance.where(~is_sparse, _EXACT * tolerance),
            _LIMIT,
        )
