"""The prior `l1`: the papers' problem, ½‖k∗x − y‖² + λ‖x‖₁ on pixels, started at the blurred picture."""

from torch import Tensor

from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.formulation import Conditions, Formulation
from restore.imaging.solve.linearised import linearised
from restore.imaging.solve.method_parameters import DEFAULTS, ILL_CONDITIONED
from restore.imaging.solve.model import Model
from restore.imaging.solve.noise_laws import Law
from restore.imaging.solve.scaling import Layout
from restore.solvers import Inclusion, Lasso
from restore.solvers.proximal import shrunk

_WEIGHT = Law(0.001, 1.0)
_TOLERANCE = Law(0.0022, 1.0)
"""Loose on purpose: on pixels the ℓ1 solution is noisier than the iterates on the way to it."""
_EXACT, _LIMIT = 0.01, 300
_LIPSCHITZ = 1.2
"""A model's operator has a norm near 1."""


class Pixels:
    """A proximal map in pixels has no closed form after the change of variables, so this runs without."""

    layout = Layout(centred=False)

    def __init__(self, is_exact: bool = False) -> None:
        """An exact run goes on to the minimum, which is right for a scene that truly is sparse."""
        self.strictness, self.parameters = (_EXACT, ILL_CONDITIONED) if is_exact else (1.0, DEFAULTS)

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        model, in_values = linearised(model)
        level = model.likelihood.noise
        penalty = _WEIGHT(level) if weight is None else weight
        problem = Inclusion(
            lambda x: model.pixels(model.gradient(model.spectrum(x))),
            lambda v, step: shrunk(v, step * penalty),
            _LIPSCHITZ,
            cocoercive=True,
        )
        tolerance = self.strictness * _TOLERANCE(level.detach()).flatten() * model.data[0].numel() ** 0.5
        return Formulation(problem, model.start, in_values, self.parameters, tolerance, _LIMIT)

    def formulate(self, data: DataTerm, conditions: Conditions, weight: float | None) -> Formulation:
        blur, image, level = data.blur, data.image, conditions.level
        penalty = _WEIGHT(level).view(-1, 1, 1, 1) if weight is None else weight
        problem = Lasso(blur, image, penalty, lipschitz=blur.gain**2)
        tolerance = _TOLERANCE(level) * image[0].numel() ** 0.5
        return Formulation(problem, blur.extend(image), lambda x: x, DEFAULTS, tolerance, _LIMIT)
