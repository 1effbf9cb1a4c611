"""The priors for amounts of light: `roughness`, and `tv` and `l1` as a volume takes them.

The scene is a floor plus x ≥ 0, in units of the noise where there is no light.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from typing import cast

import numpy as np
import torch
from torch import Tensor

from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.layout import COMPACT, Layout
from restore.imaging.operators.lucy import richardson_lucy
from restore.imaging.operators.shapes import gaussian
from restore.imaging.operators.windows import box_mean
from restore.imaging.priors.light_penalties import Penalty, Roughness, Total, Variation
from restore.imaging.priors.local_weights import LEAST_GAIN, Exposure, Weighting
from restore.imaging.solve.floor import lowering, sky_of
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
_LOOSEST = 0.012
"""However bright the scene, that residual's root mean square is at most so many sigmas. Set by hand."""
_LIMIT = 100
"""The most iterations of a run."""


class Rooted:
    """The gradient of the likelihood and a penalty, seen in v, where x = (s·v)².

    A step in √x is a product in x, as Richardson–Lucy's is, so a point grows fast and nothing turns negative.
    The fixed scale s makes the Lipschitz constant near 1 at every pixel, bright or faint. It holds only while
    the model is near the data, so their pull is capped at what would move a pixel by about its own size.
    """

    def __init__(self, model: Model, penalty: Penalty, information: Tensor) -> None:
        """`information` is roughly a quarter of the likelihood's curvature in √x."""
        self.model, self.penalty, self.scale = (
            model,
            penalty,
            (information + penalty.curvature).mul_(2).rsqrt_(),
        )

    def scene(self, v: Tensor) -> Tensor:
        return (v * self.scale).square()

    def __call__(self, v: Tensor) -> Tensor:
        u, operator = v * self.scale, self.model.operator
        pull = operator.adjoint(self.model.likelihood.gradient(operator(u.square()), self.model.data))
        total = pull.mul_(self.scale).mul_(self.scale).clamp_(-1, 1).mul_(v).div_(self.scale)
        self.penalty.add_gradient(u, total)
        return total.mul_(self.scale)


def _blurred(model: Model) -> tuple[Convolution, Tensor]:
    """A blur and a picture under it. For an operator that has none, a slight blur of the first estimate."""
    if model.blurred is not None:
        return model.blurred
    start, sides = model.start, model.operator.domain
    kernel = reduce(np.multiply.outer, [gaussian(1.0).sum(0)] * len(sides))
    blur = Convolution(kernel, sides, "periodic", dtype=start.dtype, device=start.device)
    return blur, blur(start)


def _quietened(picture: Tensor, variance: Tensor) -> Tensor:
    """Pixels that are far noisier than their neighbours, as some of an sCMOS camera are, take their mean."""
    weights = 1 / variance.clamp_min(1e-20)
    usual = box_mean(weights, 1)
    return (box_mean(picture * weights, 1) / usual).lerp(picture, (3 * weights / usual).clamp_max(1))


def _relief(given: Model, light: Tensor, blur: Convolution) -> tuple[Tensor | None, Tensor | None]:
    """On the canvas: the floor's height over the ground, and its depth under a smooth glow. None is 0.

    The sky is seldom even, so in a flat frame the floor follows it. In a volume haze would pass for it.
    """
    stated, glow, floor = given.likelihood, None, None
    if given.blurred is None:
        return None, None

    def variance(level: Tensor) -> Tensor:
        is_known = isinstance(stated, Poisson) and light.shape == given.data.shape
        return cast(Poisson, stated).variance(level) if is_known else stated.sigma.square()

    if len(blur.frame) == 2:
        glow, floor = sky_of(light, variance, stated.sigma, blur)
    noise = variance(sky := light.new_zeros(()) if floor is None else blur(floor)).sqrt()
    if given.darkest is not None and (depth := lowering(light, sky, noise, given.darkest, blur)) is not None:
        floor = light.new_zeros(*light.shape[:2], *blur.canvas) if floor is None else floor
        floor = (floor - depth).maximum(given.darkest)
    if floor is None:
        return None, None
    return floor, -floor if glow is None else glow - floor


def _above_floor(given: Model) -> tuple[Model, Tensor, Exposure]:
    """The model of the light above a floor, in sigmas; that floor; and the picture of that light."""
    operator, stated, floor, sigma = given.operator, given.likelihood, given.black, given.likelihood.sigma
    blur, picture = _blurred(given)
    if isinstance(stated, Poisson) and stated.dark.shape == picture.shape:
        picture = _quietened(picture, stated.dark)
    flat, unit, picture = given.flat, column(sigma.flatten(), given.data), picture - floor
    data, sky = given.data - column(floor.flatten(), flat) * flat, flat.new_zeros(())
    series = given.series and ((given.series[0] - floor) / sigma, given.series[1])
    above, depth = _relief(given, picture, blur)
    if above is not None:
        floor, picture, sky = floor + above, picture - blur(above), operator(above)
    gain, dark = torch.zeros_like(unit), torch.ones_like(unit)
    if isinstance(stated, Poisson):
        gain = stated.gain / unit
        dark = (stated.variance(sky) / unit**2).maximum(gain.square().minimum(stated.dark / unit**2))

    def usual(values: Tensor) -> Tensor:
        """Each of the scene's pixels gets the harmonic mean of its data's."""
        if values.numel() == len(values):
            return values.view_as(sigma)
        return (given.coverage + 1e-3) / (
            operator.adjoint(flat / values.clamp_min(1e-6)).clamp_min_(0) + 1e-3
        )

    spacing, depth = given.spacing or _USUAL_SPACING, None if depth is None else depth / sigma
    exposure = Exposure(blur, picture / sigma, usual(dark), usual(gain), spacing, series, depth)
    data, gain = data.sub_(sky).div_(unit), gain.clamp_min(LEAST_GAIN)
    least = data.div(3).sub_(3 * gain.clamp_min(1)).clamp_min_(0)
    likelihood = Poisson(
        sigma=torch.ones_like(unit), clipped=stated.clipped, gain=gain, dark=dark, least=least
    )
    return Model(operator, likelihood, data, 0 * sigma), floor, exposure


def _start(exposure: Exposure) -> Tensor:
    """A few of Richardson–Lucy's steps, on a pedestal of one sigma. Wiener's estimate would ring."""
    blur, data, scene = exposure.blur, exposure.picture + 1, exposure.backprojection.clone()
    level = exposure.level if exposure.depth is None else exposure.level + blur.crop(exposure.depth)
    blur.crop(scene).div_(2).clamp_min_(level)
    coverage = exposure.inside.clamp_min(_LEAST_COVERAGE)
    maps = (lambda x: blur(x).add_(1)), (lambda lack: blur.adjoint(lack).div_(coverage))
    return next(islice(richardson_lucy(*maps, scene, data, data, 1e-6), _LUCY_STEPS - 1, None))


def _balanced(x: Tensor, recorded: Tensor, coverage: Tensor) -> Tensor:
    """With as much light as was `recorded`.

    What is over is mostly the faint ground, which noise lifts and a run is slow to empty. So no pixel gives
    or takes more than one sigma, and stars stay as they are.
    """
    faint, coverage = x / (x + 1), coverage.expand_as(x)
    return torch.addcmul(
        x, faint, column(ratio(recorded - dot(x, coverage), dot(faint, coverage), 0).clamp(-1, 1), x)
    )


@dataclass(frozen=True)
class InLight:
    """If it `holds_points`, sources are hardly smoothed, so that faint ones get as narrow as bright ones."""

    penalty: Callable[[Exposure, Tensor], Penalty]
    weighting: Weighting
    holds_points: bool = False
    layout: Layout = COMPACT

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        light, floor, exposure = _above_floor(model)
        coverage, start = model.coverage, _start(exposure)
        if model.blurred is None:  # The operator's own first estimate is closer, where it holds any light.
            start = (start / 4).maximum((model.start - floor) / model.likelihood.sigma)
        weights = self.weighting.of(exposure, self.holds_points)
        information = exposure.information * coverage.clamp_min(_LEAST_COVERAGE) * exposure.blur.gain**2
        if weight is not None:
            weights = weights * (weight / self.weighting.weight)
        rooted = Rooted(light, self.penalty(exposure, weights), information)
        start, recorded = start.sqrt() / rooted.scale, dot(light.data, model.flat)

        def scene(v: Tensor) -> Tensor:
            x = rooted.scene(v)
            x = _balanced(x, recorded, coverage) if light.likelihood.clipped is None else x
            return torch.addcmul(floor, x, model.likelihood.sigma)

        # The likelihood overrates even noise on bright light, which must not end the run early.
        overrated = exposure.backprojection / exposure.information / exposure.variance(exposure.gain)
        tolerance = (_TOLERANCE * norm(start.detach())).clamp_max(_LOOSEST * start[0].numel() ** 0.5)
        tolerance = tolerance * overrated.flatten(1).square().mean(1).pow(-0.25)
        return Formulation(Inclusion(rooted), start, scene, ILL_CONDITIONED, tolerance, _LIMIT)


IN_LIGHT = {
    "roughness": InLight(Roughness, Weighting(10.0, 1.0, guard=2.1, sharp=0.7, extended=2.6)),
    "tv": InLight(Variation, Weighting(3.0, 0.8)),
    "l1": InLight(Total, Weighting(0.1, 0.8)),
}
"""`python -m scripts.fit_light_priors PRIOR` refits the numbers."""
