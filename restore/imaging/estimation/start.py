"""The first estimate of a scene."""

import torch
from torch import Tensor

from restore.imaging.likelihood import Likelihood
from restore.imaging.operators.base import Operator

_ITERATIONS, _PEDESTAL = 14, 0.003
_CLIPPED_LIGHT = 2.0, 8.0
"""The least and the most that a clipped pixel is taken to have received, over what it holds."""


def _gathered(operator: Operator, light: Tensor, clipped: Tensor) -> Tensor:
    """Richardson and Lucy's scene, with inertia. Its steps are products, so a point grows fast."""
    least, most = (light * (1 + (factor - 1) * clipped) for factor in _CLIPPED_LIGHT)

    def back(values: Tensor) -> Tensor:
        return operator.adjoint(values).mean(1, keepdim=True)

    scene = ahead = (back(light) + _PEDESTAL**2) / (back(torch.ones_like(light)) + _PEDESTAL)
    for k in range(_ITERATIONS):
        predicted = operator(ahead).clamp_min(_PEDESTAL / 10)
        lack = predicted.clamp(least, most).div_(predicted).sub_(1)
        previous, scene = scene, back(lack).add_(1).clamp_(0.05, 4).mul_(ahead).clamp_min_(_PEDESTAL / 100)
        ahead = (scene / previous).clamp_(0.5, 2).log_().mul_(k / (k + 2)).exp_().mul_(scene)
    return scene


def first_estimate(operator: Operator, likelihood: Likelihood, data: Tensor) -> Tensor:
    """The operator's rough inverse. Lamps past clipping, which no linear step could build, come in whole."""
    lamps = None
    if likelihood.clipped is not None:
        clipped = likelihood.clipped.amax(1, keepdim=True)
        white = (data * likelihood.clipped).amax((1, 2, 3), keepdim=True)
        white = white.where(white > 0, 1e4)
        brightest = likelihood.light(white)
        light = likelihood.light(data).mean(1, keepdim=True).clamp_min(0) / brightest + _PEDESTAL
        scene = _gathered(operator, light, clipped)
        # The lamps' streaks are taken out of the data, or they would ring.
        usual, total = (operator(each).clamp_min(_PEDESTAL / 10) for each in (scene.clamp_max(1), scene))
        root = 1.0 if likelihood.exponent is None else 1 / likelihood.exponent
        data = data * ((usual / torch.minimum(total, light).maximum(usual)).log() * root).exp()
        lamps = white * ((scene.clamp_min(1).log() * root).exp() - 1)
    start = operator.rough_inverse(data)
    assert start is not None
    return start if lamps is None else start + lamps
