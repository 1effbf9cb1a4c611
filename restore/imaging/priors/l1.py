"""The prior `l1`: the papers' problem, ½‖Ax − y‖² + λ‖x‖₁ on pixels, with black at 0 and the peak at 1."""

import torch
from torch import Tensor

from restore.imaging.camera.noise_laws import Law
from restore.imaging.operators.base import REGULAR
from restore.imaging.operators.layout import ROOMY
from restore.imaging.priors.splitting import split
from restore.imaging.solve.formulation import LEAST_WEIGHT, Formulation
from restore.imaging.solve.likelihood import Counted
from restore.imaging.solve.linearised import linearised
from restore.imaging.solve.method_parameters import DEFAULTS, ILL_CONDITIONED
from restore.imaging.solve.model import Model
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
"""The brightest point of such a scene lies over so many times its contrast above black, as in
`Tones`."""
_SPIKY = 0.4
"""Where the data are no picture, its first estimate's squared steps exceed this share of its variance, as a
photograph's do not. Set by hand."""
_LIMIT = 300
"""The most iterations of a run."""
_LIPSCHITZ = 1.2
"""For an operator that states no bound on its squared norm, which in a model is near 1."""


def _is_sparse(model: Model) -> Tensor:
    """For each sample, whether it is points on black, for which the minimum itself is right."""
    if model.blurred is not None:
        values = (model.blurred[1].detach() - model.black).flatten(1)
        is_on_black = (values.abs() < 3 * model.likelihood.sigma.flatten(1)).float().mean(1) > 0.5
        return is_on_black & (values.amax(1) > _SPARSE_PEAK)
    start = model.start.detach()
    return start.diff().square().flatten(1).mean(1) > _SPIKY * start.flatten(1).var(1)


class Pixels:
    """A proximal map in pixels has no closed form under the preconditioner, so this runs without."""

    layout = ROOMY

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        """A blurred picture is its own start, as in the papers."""
        is_blur, is_sparse = model.blurred is not None, _is_sparse(model)
        model, in_values = linearised(model)
        operator, black, blurred = model.operator, model.black, model.blurred
        is_picture = blurred and operator.inner_iterations == REGULAR
        start = (blurred[0].extend(blurred[1]) if blurred and is_picture else model.start) - black
        peak, sigma = start.abs().flatten(1).amax(1).clamp_min(1e-6), model.likelihood.sigma.flatten()
        sigma = sigma.where(~is_sparse, sigma / peak)  # Points on a ground have no contrast but their peak.
        data = (model.data - column(black.flatten(), model.data) * model.flat) / column(peak, model.data)
        penalty = column(_WEIGHT(sigma), start) if weight is None else weight
        if model.bounds or isinstance(model.likelihood, Counted):
            return split(model, (penalty * column(peak, start)).clamp_min(LEAST_WEIGHT), black)
        problem = Lasso(operator, data, penalty, lipschitz=blurred[0].gain ** 2 if blurred else _LIPSCHITZ)
        tolerance, peak = _TOLERANCE(sigma.detach()) * data[0].numel() ** 0.5, column(peak, start)
        return Formulation(
            problem,
            start / peak,
            lambda x: in_values(torch.addcmul(black, x, peak)),
            DEFAULTS if is_blur else ILL_CONDITIONED,
            tolerance.where(~is_sparse, _EXACT * tolerance),
            _LIMIT,
        )
