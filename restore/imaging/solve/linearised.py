"""A tone curve as a change of variables, for the priors that need a linear model."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from restore.imaging.operators.base import Grid, Operator
from restore.imaging.solve.likelihood import Gaussian
from restore.imaging.solve.model import Model
from restore.imaging.solve.start import white_of

_LAMP = 2.5
"""A part of the start that is so many times as bright as white is a lamp, and no ringing. Set by hand."""


class _Rescaled(Operator):
    """An operator between two smooth gains, which nearly cancel and so leave its `gram` as it was."""

    def __init__(self, after: Tensor, operator: Operator, before: Tensor) -> None:
        self.after, self.operator, self.before = after, operator, before
        self.domain, self.codomain = operator.domain, operator.codomain

    def apply(self, scene: Tensor) -> Tensor:
        return self.operator(scene * self.before) * self.after

    def adjoint(self, data: Tensor) -> Tensor:
        return self.operator.adjoint(data * self.after) * self.before

    def gram(self, covariance: Tensor, grid: Grid) -> Tensor | None:
        return self.operator.gram(covariance, grid)


def _lamps(model: Model, likelihood: Gaussian) -> Tensor:
    """The light of the first estimate that lies far above what the sensor records."""
    if likelihood.clipped is None:
        return torch.zeros_like(model.start)
    white, light = likelihood.light(white_of(model.data, likelihood.clipped)), likelihood.light(model.start)
    return (light - white) * (light.mean(1, keepdim=True) > _LAMP * white)


def _softened(model: Model, scene: Tensor) -> Tensor:
    softening = model.mtf2 / model.mtf2.amax(model.operator.axes, True) * (-model.laplacian).exp()
    return model.pixels(model.spectrum(scene) * softening)


def linearised(model: Model) -> tuple[Model, Callable[[Tensor], Tensor]]:
    """The same model with no curve, and the way from its scenes to the given one's.

    Its scene is light, measured from a blurred first estimate along the curve's tangent there. So it is near
    the values, in which noise is even and a prior does best, and yet the blur acts on it linearly.
    Lamps past clipping stay as the first estimate has them, and their glare counts as noise.
    """
    operator, likelihood = model.operator, model.likelihood
    assert isinstance(likelihood, Gaussian)
    # Lamps leave outliers, so clipping without a mismatch is only a bright surface.
    may_have_lamps = likelihood.clipped is not None and likelihood.mismatch is not None
    if likelihood.exponent is None and not may_have_lamps:
        return model, lambda scene: scene
    lamps = _lamps(model, likelihood)
    light = likelihood.light(model.start) - lamps
    slope, intercept = torch.ones_like(light), lamps
    if likelihood.exponent is not None:
        tangent = likelihood.values(_softened(model, light))
        slope = likelihood.log_slope(tangent).exp()
        intercept = likelihood.light(tangent) - slope * tangent + lamps
    # By Cauchy and Schwarz, this gain keeps the norm within the operator's own.
    squares = operator(slope.square()).maximum(slope.amin((1, 2, 3), True).square())
    gain = (squares + (operator(lamps) / likelihood.sigma).square()).rsqrt()
    data = (likelihood.light(model.data) - operator(intercept)) * gain
    start = (light + lamps - intercept) / slope
    rescaled, even = _Rescaled(gain, operator, slope), replace(likelihood, exponent=None)
    linear = Model(rescaled, even, data, model.black, start, is_linearised=True)
    return linear, lambda scene: likelihood.values(torch.addcmul(intercept, slope, scene))
