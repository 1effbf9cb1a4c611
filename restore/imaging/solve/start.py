"""The smooth first estimate of a scene. The unrolled network was trained from this one."""

from itertools import islice

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.base import IRREGULAR, REGULAR, Operator
from restore.imaging.operators.colour import opponent
from restore.imaging.operators.convolution import SMOOTHING
from restore.imaging.operators.fourier import laplacian
from restore.imaging.operators.lucy import richardson_lucy
from restore.imaging.operators.sampling import enlarged
from restore.imaging.operators.varying import has_local_inverse
from restore.imaging.operators.windows import box_mean
from restore.imaging.solve.likelihood import Gaussian, Likelihood
from restore.imaging.solve.method_parameters import ILL_CONDITIONED
from restore.imaging.solve.preconditioner import LEAST_CURVATURE, DataStep
from restore.solvers import Inclusion, solve
from restore.solvers.vectors import column, dot, ratio

_TIKHONOV = 0.05
"""The weight on ‖∇x‖² for an operator that no spectrum inverts, at a contrast of 1. Set by hand."""
_STEPS_FROM_FLAT = 25
"""Iterations toward Tikhonov's estimate from a flat scene. A rough inverse needs fewer."""
_COLOUR_SMOOTHING = 20.0
"""Noisy colour is regularised so many times as strongly as brightness. Set by hand."""
_NOISY = 0.012
"""The sigma, at a contrast of 1, from which that holds in full. Set by hand."""
_LUCY_STEPS = 14
"""Richardson–Lucy's iterations that gather a lamp's streak into a point. Set by hand."""
_PEDESTAL = 0.003
"""The share of white that is added to the light, so that those iterations never divide by 0."""
_LEAST_LAMP = 4.0
"""The least light that a lamp's clipped pixel is taken to have received, over white. Set by hand."""
_BRIGHTEST_LAMP = 30.0
"""The most light that any clipped pixel is taken to have received, over white. Set by hand."""
_SURROUNDINGS = 10
"""A clipped pixel's surroundings are three blocks a side, each of so many pixels. Set by hand."""
_DARK = 0.3
"""Surroundings under this share of white are surely a lamp's, and over twice that surely not. Set by hand."""
_FEWEST_MARKS = 4
"""A picture with no more pixels of lamps than this has none. Set by hand."""


def smooth_inverse(operator: Operator, data: Tensor) -> Tensor:
    """The operator's rough inverse, or where that is none or no inverse, Tikhonov's estimate."""
    start, steps = operator.rough_inverse(data), operator.inner_iterations
    if start is None:
        ones, steps = torch.ones_like(operator.adjoint(data)), _STEPS_FROM_FLAT
        flat = operator(ones)
        start = ones * column(ratio(dot(flat, data), dot(flat, flat) + 1e-6 * flat[0].numel(), 0), ones)
    elif operator.inner_iterations <= IRREGULAR or has_local_inverse(operator):
        return start
    curvature = (_TIKHONOV * laplacian(operator.domain, data) + LEAST_CURVATURE)[None, None]
    step = DataStep(operator, data - operator(start), None, curvature)
    u = solve(Inclusion(step), step.origin, ILL_CONDITIONED.method("oaurn1"), steps, 0).x
    return start + torch.fft.irfftn(step.preconditioner.lift(u), operator.domain, operator.axes)


def with_soft_colour(start: Tensor, operator: Operator, sigma: Tensor) -> Tensor:
    """Sharpened as much as the brightness, noisy colour would overshoot and leave blotches in the shadows."""
    if start.shape[1] != 3 or len(operator.domain) != 2:
        return start
    roughness = laplacian(operator.domain, start)
    if (mtf2 := operator.gram(torch.ones_like(roughness)[None, None], operator.domain)) is None:
        return start
    held = mtf2.mean(1, keepdim=True) + SMOOTHING * roughness + 1e-12
    firmer = SMOOTHING * _COLOUR_SMOOTHING * (sigma / _NOISY).clamp_max(1).square() * roughness
    brightness, colour = opponent(start).split([1, 2], 1)
    colour = torch.fft.irfft2(torch.fft.rfft2(colour) * (held / (held + firmer)), operator.domain)
    return opponent(torch.cat([brightness, colour], 1), inverse=True)


def _grey(values: Tensor) -> Tensor:
    return values if values.shape[1] == 1 else values.mean(1, keepdim=True)


class _InGrey:
    """An operator between one channel and one, scaled as if every pixel were sampled."""

    def __init__(self, operator: Operator, light: Tensor) -> None:
        coverage = operator.adjoint(torch.ones_like(light))
        self.operator, self.channels = operator, coverage.shape[1]
        self.density = _grey(coverage).amax((2, 3), keepdim=True).clamp_min(1e-3)
        self.coverage = _grey(coverage) / self.density

    def __call__(self, scene: Tensor) -> Tensor:
        return _grey(self.operator(scene.expand(-1, self.channels, -1, -1)))

    def adjoint(self, values: Tensor) -> Tensor:
        return _grey(self.operator.adjoint(values)) / self.density


def _lamp_marks(light: Tensor, clipped: Tensor) -> Tensor:
    """From 0 to 1, how surely a clipped pixel is a lamp's. A lamp has dark around it, unlike a white sky."""
    around = box_mean(
        functional.avg_pool2d(light.clamp_max(1), _SURROUNDINGS, ceil_mode=True), 1, "replicate"
    )
    around = enlarged(around, _SURROUNDINGS)[..., : light.shape[2], : light.shape[3]]
    return clipped * (2 - around / _DARK).clamp_(0, 1)


def white_of(data: Tensor, clipped: Tensor) -> Tensor:
    """The value at which each picture is clipped, or one far above it if it is nowhere clipped."""
    white = (data * clipped).amax((1, 2, 3), keepdim=True)
    return white.where(white > 0, 1e4)


def _lamps(operator: Operator, likelihood: Likelihood, data: Tensor) -> tuple[Tensor, Tensor | None]:
    """The data without the streaks of any lamps, which would ring; and what those add to the scene."""
    if not isinstance(likelihood, Gaussian) or (clipped := likelihood.clipped) is None:
        return data, None
    white = white_of(data, clipped)
    light = shown = _grey(likelihood.light(data)).clamp_min(0) / likelihood.light(white) + _PEDESTAL
    if operator.inner_iterations > REGULAR:  # A hole is no darkness.
        shown = light + 1 - _grey(operator(torch.ones_like(operator.adjoint(data))))
    marks = _lamp_marks(shown, _grey(clipped))
    # A picture comes out the same in any batch, so one without lamps gets none.
    has_lamps = marks.sum((1, 2, 3), True) > _FEWEST_MARKS
    if not has_lamps.any():
        return data, None
    grey, low = _InGrey(operator, light), light.lerp(_LEAST_LAMP * light, marks)
    high = light.lerp(_BRIGHTEST_LAMP * light, clipped.amax(1, keepdim=True))
    start = (grey.adjoint(light) + _PEDESTAL**2) / (grey.coverage + _PEDESTAL)
    scenes = richardson_lucy(grey, grey.adjoint, start, low, high, _PEDESTAL / 10)
    scene = next(islice(scenes, _LUCY_STEPS - 1, None))
    scene = scene.where(has_lamps, scene.clamp_max(1))
    usual, total = (grey(each).clamp_min(_PEDESTAL / 10) for each in (scene.clamp_max(1), scene))
    root = 1.0 if likelihood.exponent is None else 1 / likelihood.exponent
    data = data * ((usual / torch.minimum(total, light).maximum(usual)).log() * root).exp()
    return data, white * ((scene.clamp_min(1).log() * root).exp() - 1)


def first_estimate(operator: Operator, likelihood: Likelihood, data: Tensor) -> Tensor:
    """A smooth inverse. Lamps past clipping, which no linear step could build, come in whole."""
    data, lamps = _lamps(operator, likelihood, data)
    start = with_soft_colour(smooth_inverse(operator, data), operator, likelihood.sigma)
    return start if lamps is None else start + lamps
