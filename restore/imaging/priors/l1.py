"""The prior `l1`: the papers' problem, ½‖k∗x − y‖² + λ‖x‖₁ on pixels, started at the blurred picture."""

from torch import Tensor

from restore.imaging.model import Model
from restore.imaging.priors.pointwise import MAGNITUDE
from restore.imaging.problem.data_term import DataTerm
from restore.imaging.problem.formulation import Conditions, Formulation
from restore.imaging.problem.method_parameters import DEFAULTS
from restore.imaging.problem.noise_laws import Law
from restore.imaging.problem.scaling import Layout
from restore.solvers import Lasso

_WEIGHT = Law(0.001, 1.0)
_TOLERANCE = Law(0.0022, 1.0)
"""Loose on purpose: on pixels the ℓ1 solution is noisier than the iterates on the way to it."""
_LIMIT = 300


class Pixels:
    """A proximal map in pixels has no closed form after the change of variables, so this runs without."""

    layout = Layout(centred=False)

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        return MAGNITUDE.pose(model, weight)

    def formulate(self, data: DataTerm, conditions: Conditions, weight: float | None) -> Formulation:
        blur, image, level = data.blur, data.image, conditions.level
        penalty = _WEIGHT(level).view(-1, 1, 1, 1) if weight is None else weight
        problem = Lasso(blur, image, penalty, lipschitz=blur.gain**2)
        tolerance = _TOLERANCE(level) * image[0].numel() ** 0.5
        return Formulation(problem, blur.extend(image), lambda x: x, DEFAULTS, tolerance, _LIMIT)
