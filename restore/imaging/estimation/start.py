"""The first estimate of a scene."""

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.base import IRREGULAR, REGULAR, Operator
from restore.imaging.operators.colour import opponent
from restore.imaging.operators.convolution import SMOOTHING
from restore.imaging.operators.fourier import laplacian
from restore.imaging.operators.sampling import enlarged
from restore.imaging.operators.windows import box_mean
from restore.imaging.solve.likelihood import Likelihood
from restore.imaging.solve.model import Model
from restore.imaging.solve.preconditioned import with_tikhonov_start

_INVERSE_STEPS = 8
_ITERATIONS, _PEDESTAL = 14, 0.003
_CLIPPED_LIGHT = 4.0, 30.0
"""The least that a lamp's clipped pixel is taken to have received, and the most, over what it holds."""
_BLOCK, _DARK, _BRIGHT, _FEWEST_MARKS = 10, 0.3, 0.6, 4
"""Around a lamp, in three blocks a side, the mean light is under these shares of white: surely, and maybe."""
_COLOUR_SMOOTHING, _USUAL_NOISE = 20.0, 0.012
"""From this noise on, colour is regularised so many times as strongly as brightness."""


def with_soft_colour(start: Tensor, operator: Operator, noise: Tensor) -> Tensor:
    """Sharpened as much as the brightness, noisy colour would overshoot and leave blotches in the shadows."""
    if start.shape[1] != 3 or len(operator.domain) != 2:
        return start
    roughness = laplacian(operator.domain, start)
    if (passed := operator.gram(torch.ones_like(roughness)[None, None], operator.domain)) is None:
        return start
    held = passed.mean(1, keepdim=True) + SMOOTHING * roughness + 1e-12
    firmer = SMOOTHING * _COLOUR_SMOOTHING * (noise / _USUAL_NOISE).clamp_max(1).square() * roughness
    brightness, colour = opponent(start).split([1, 2], 1)
    colour = torch.fft.irfft2(torch.fft.rfft2(colour) * (held / (held + firmer)), operator.domain)
    return opponent(torch.cat([brightness, colour], 1), inverse=True)


def _grey(values: Tensor) -> Tensor:
    return values if values.shape[1] == 1 else values.mean(1, keepdim=True)


class _InGrey:
    """An operator between one channel and one, scaled as if every pixel were sampled."""

    def __init__(self, operator: Operator, light: Tensor) -> None:
        seen = operator.adjoint(torch.ones_like(light))
        self.operator, self.channels = operator, seen.shape[1]
        self.density = _grey(seen).amax((2, 3), keepdim=True).clamp_min(1e-3)
        self.seen = _grey(seen) / self.density

    def __call__(self, scene: Tensor) -> Tensor:
        return _grey(self.operator(scene.expand(-1, self.channels, -1, -1)))

    def back(self, values: Tensor) -> Tensor:
        return _grey(self.operator.adjoint(values)) / self.density


def _gathered(operator: _InGrey, light: Tensor, marks: Tensor, clipped: Tensor) -> Tensor:
    """Richardson and Lucy's scene, with inertia. Its steps are products, so a point grows fast."""
    least, most = (
        light * (1 + (n - 1) * where) for n, where in zip(_CLIPPED_LIGHT, (marks, clipped), strict=True)
    )
    back = operator.back
    scene = ahead = (back(light) + _PEDESTAL**2) / (operator.seen + _PEDESTAL)
    for k in range(_ITERATIONS):
        predicted = operator(ahead).clamp_min(_PEDESTAL / 10)
        lack = predicted.clamp(least, most).div_(predicted).sub_(1)
        previous, scene = scene, back(lack).add_(1).clamp_(0.05, 4).mul_(ahead).clamp_min_(_PEDESTAL / 100)
        ahead = (scene / previous).clamp_(0.5, 2).log_().mul_(k / (k + 2)).exp_().mul_(scene)
    return scene


def _lamp_marks(light: Tensor, clipped: Tensor) -> Tensor:
    """From 0 to 1, how surely a clipped pixel is a lamp's. A lamp has dark around it, unlike a white sky."""
    around = box_mean(functional.avg_pool2d(light.clamp_max(1), _BLOCK, ceil_mode=True), 1, "replicate")
    around = enlarged(around, _BLOCK)[..., : light.shape[2], : light.shape[3]]
    return clipped * ((_BRIGHT - around) / (_BRIGHT - _DARK)).clamp_(0, 1)


def _lamps(operator: Operator, likelihood: Likelihood, data: Tensor) -> tuple[Tensor, Tensor | None]:
    """The data without the streaks of any lamps, which would ring; and what those add to the scene."""
    if likelihood.clipped is None:
        return data, None
    white = (data * likelihood.clipped).amax((1, 2, 3), keepdim=True)
    white = white.where(white > 0, 1e4)
    light = _grey(likelihood.light(data)).clamp_min(0) / likelihood.light(white) + _PEDESTAL
    shown = light
    if operator.inner_iterations > REGULAR:  # A hole is no darkness.
        shown = light + 1 - _grey(operator(torch.ones_like(operator.adjoint(data))))
    marks = _lamp_marks(shown, _grey(likelihood.clipped))
    # A picture comes out the same in any batch, so one without lamps gets none.
    has_lamps = marks.sum((1, 2, 3), True) > _FEWEST_MARKS
    if not has_lamps.any():
        return data, None
    scene = _gathered(
        grey := _InGrey(operator, light), light, marks, likelihood.clipped.amax(1, keepdim=True)
    )
    scene = scene.where(has_lamps, scene.clamp_max(1))
    usual, total = (grey(each).clamp_min(_PEDESTAL / 10) for each in (scene.clamp_max(1), scene))
    root = 1.0 if likelihood.exponent is None else 1 / likelihood.exponent
    data = data * ((usual / torch.minimum(total, light).maximum(usual)).log() * root).exp()
    return data, white * ((scene.clamp_min(1).log() * root).exp() - 1)


def first_estimate(operator: Operator, likelihood: Likelihood, data: Tensor) -> Tensor:
    """The operator's rough inverse. Lamps past clipping, which no linear step could build, come in whole."""
    data, lamps = _lamps(operator, likelihood, data)
    start = operator.rough_inverse(data)
    assert start is not None
    if operator.inner_iterations > IRREGULAR:  # No spectrum inverts a blur that varies.
        start = with_tikhonov_start(Model(operator, likelihood, data, start), _INVERSE_STEPS).start
    start = with_soft_colour(start, operator, likelihood.noise)
    return start if lamps is None else start + lamps
