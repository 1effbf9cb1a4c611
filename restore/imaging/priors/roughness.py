"""The prior `roughness`: Good's Σ w·|∇√x|² on amounts of light x ≥ 0, which is convex in x.

It forgives a slope where there is much light, so peaks stay sharp. The scene is a floor plus x, in units of
the noise where there is no light.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import islice

import numpy as np
import torch
from torch import Tensor

from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.layout import COMPACT, Layout
from restore.imaging.operators.lucy import richardson_lucy
from restore.imaging.operators.shapes import gaussian
from restore.imaging.priors.local_weights import LEAST_GAIN, Exposure, Weighting
from restore.imaging.solve.floor import floor_of, underlying
from restore.imaging.solve.formulation import Formulation
from restore.imaging.solve.likelihood import Poisson
from restore.imaging.solve.method_parameters import ILL_CONDITIONED
from restore.imaging.solve.model import Model
from restore.solvers import Inclusion
from restore.solvers.vectors import column, dot, norm, ratio

_USUAL_SPACING = (2.0, 1.0, 1.0)
"""Along Z, Y and X, where none is stated."""
_LEAST_COVERAGE = 0.03
"""A pixel of the margin takes steps as if at least this share of its light fell into the frame."""
_LUCY_STEPS = 4
"""Richardson–Lucy's iterations in the start, which are safe however far off it is. Set by hand."""
_TOLERANCE = 3.5e-4
"""The residual at which a run stops, as a share of the start's norm. Set by hand."""
_LIMIT = 100
"""The most iterations of a run."""


class Rooted:
    """The gradient of the likelihood and the roughness, seen in v, where x = (s·v)².

    A step in √x is a product in x, as Richardson–Lucy's is, so a point grows fast and nothing turns negative.
    The fixed scale s makes the Lipschitz constant near 1 at every pixel, bright or faint. It holds only while
    the model is near the data, so their pull is capped at what would move a pixel by about its own size.
    """

    def __init__(self, model: Model, weights: Tensor, information: Tensor, axes: dict[int, float]) -> None:
        """`information` is roughly a quarter of the likelihood's curvature in √x."""
        self.model, self.weights, self.axes = model, weights, axes
        around = sum(share * (weights + weights.roll(1, axis)) for axis, share in self.axes.items())
        self.scale = (2 * (information + around)).rsqrt()

    def scene(self, v: Tensor) -> Tensor:
        return (v * self.scale).square()

    def __call__(self, v: Tensor) -> Tensor:
        u, operator = v * self.scale, self.model.operator
        pull = operator.adjoint(self.model.likelihood.gradient(operator(u.square()), self.model.data))
        total = (pull * self.scale).mul_(self.scale).clamp_(-1, 1).mul_(v).div_(self.scale)
        for axis, share in self.axes.items():
            flow = u.roll(-1, axis).sub_(u).mul_(self.weights)
            total.sub_(flow, alpha=share).add_(flow.roll(1, axis), alpha=share)
        return total.mul_(self.scale)


def _blurred(model: Model) -> tuple[Convolution, Tensor]:
    """A blur and a picture under it. For an operator that has none, a slight blur of the first estimate."""
    if model.blurred is not None:
        return model.blurred
    start, sides = model.start, model.operator.domain
    kernel = reduce(np.multiply.outer, [gaussian(1.0).sum(0)] * len(sides))
    blur = Convolution(kernel, sides, "periodic", dtype=start.dtype, device=start.device)
    return blur, blur(start)


class _AboveFloor:
    """The `model` of the light above the `floor`, in sigmas, and its `exposure`. No gradient reaches those.

    The sky is seldom even over a flat frame, so there the floor follows it. In a volume haze would pass for it.
    """

    def __init__(self, given: Model) -> None:
        operator, stated, black = given.operator, given.likelihood, given.black.detach()
        self.sigma, self.floor = stated.sigma.detach(), black
        with torch.no_grad():
            blur, picture = _blurred(given)
            picture, self.flat = picture - black, operator(picture.new_ones(*picture.shape[:2], *operator.domain))
            self.coverage, sky = operator.adjoint(self.flat).clamp_(0, 1), picture.new_zeros(())
            if len(blur.frame) == 2:
                above = floor_of(picture, self.sigma, picture.new_zeros(()), blur).maximum(underlying(picture, blur))
                self.floor, picture, sky = black + above, picture - blur(above), operator(above)
        sigma = column(self.sigma.flatten(), self.flat)
        gain, dark = torch.zeros_like(sigma), torch.ones_like(sigma)
        if isinstance(stated, Poisson):
            gain, dark = stated.gain / sigma, stated.variance(sky) / sigma**2
        likelihood = Poisson(sigma=torch.ones_like(sigma), clipped=stated.clipped, gain=gain.clamp_min(LEAST_GAIN), dark=dark)
        data = (given.data - column(black.flatten(), self.flat) * self.flat - sky) / sigma
        self.model = Model(operator, likelihood, data, torch.zeros_like(black))
        with torch.no_grad():
            if dark.numel() > len(dark):  # Each of the scene's pixels gets the mean precision of its data.
                dark = (self.coverage + 1e-3) / (operator.adjoint(self.flat / dark).clamp_min_(0) + 1e-3)
            else:
                dark = dark.view_as(black)
            spacing = given.spacing or _USUAL_SPACING
            self.exposure = Exposure(blur, picture / self.sigma, dark, gain.view_as(black), spacing)

    def start(self) -> Tensor:
        """A few of Richardson–Lucy's steps, on a pedestal of one sigma. Wiener's estimate would ring."""
        blur, data, scene = self.exposure.blur, self.exposure.picture + 1, self.exposure.backprojection.clone()
        blur.crop(scene).div_(2).clamp_min_(self.exposure.picture)
        inverse = self.exposure.inside.clamp_min(_LEAST_COVERAGE).reciprocal_()
        maps = (lambda x: blur(x).add_(1)), (lambda lack: blur.adjoint(lack).mul_(inverse))
        return next(islice(richardson_lucy(*maps, scene, data, data, 1e-6), _LUCY_STEPS - 1, None))

    def scene(self, x: Tensor) -> Tensor:
        """The given model's scene, with as much light as was recorded unless some was clipped.

        What is over is mostly the faint ground, which noise lifts and a run is slow to empty. So no pixel
        gives or takes more than one sigma, and stars stay as they are.
        """
        if self.model.likelihood.clipped is None:
            faint, lack = x / (x + 1), dot(self.model.data, self.flat) - dot(x, self.coverage)
            x = torch.addcmul(x, faint, column(ratio(lack, dot(faint, self.coverage), 0).clamp(-1, 1), x))
        return torch.addcmul(self.floor, x, self.sigma)


@dataclass(frozen=True)
class Roughness:
    """If it `holds_points`, sources are hardly smoothed, so that faint ones get as narrow as bright ones."""

    weighting: Weighting = Weighting()
    holds_points: bool = False
    layout: Layout = COMPACT

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        light = _AboveFloor(model)
        with torch.no_grad():
            exposure, start = light.exposure, light.start().sqrt_()
            weights = self.weighting.of(exposure, self.holds_points)
            information = exposure.information() * light.coverage.clamp_min(_LEAST_COVERAGE) * exposure.blur.gain**2
        if weight is not None:
            weights = weights * (weight / self.weighting.weight)
        rooted = Rooted(light.model, weights, information, exposure.axes)
        start = start / rooted.scale
        tolerance = _TOLERANCE * norm(start.detach())
        return Formulation(
            Inclusion(rooted), start, lambda v: light.scene(rooted.scene(v)), ILL_CONDITIONED, tolerance, _LIMIT
        )
