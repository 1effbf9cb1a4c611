"""The priors for amounts of light x ≥ 0, in two dimensions or three. All are convex in x.

Each weight falls where the picture shows detail above its noise, so that a bright star and the smooth galaxy
beside it are both served. `python -m scripts.fit_linear_priors PRIOR` refits the constants.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.fourier import power
from restore.imaging.operators.windows import box_mean
from restore.imaging.solve.formulation import Formulation
from restore.imaging.solve.light_term import LightTerm, Rooted, RootPenalty
from restore.imaging.solve.method_parameters import ILL_CONDITIONED
from restore.solvers import Inclusion
from restore.solvers.vectors import norm

_CLEAREST = 1e4
"""Beyond this ratio of the detail's power to the noise's, the kernel's error counts for more."""
_SIGNIFICANT = 4.5
"""In deviations: a peak that stands out so far is a source."""
_YIELDING = 0.4
"""The guard falls as this power of the detail: texture may be real where none of its peaks stands out."""
_CELL, _BRIGHTEST = 4, 100.0
"""The side of the cells in which detail is averaged, and the most that a bright background adds."""
_AROUND, _TEXTURED = 12, 1.4
"""Within this radius, detail of so many times the noise's power is the scene's, however faint its peaks."""
_AT_POINTS, _PSF_ERROR = 0.05, 0.05
"""For points: the share of the weight that is left on them, and of their light that the PSF may misplace."""
_TOLERANCE = 3.5e-4
_LIMIT = 100


def _steps(x: Tensor, axis: int) -> Tensor:
    """To the next pixel, wrapped around."""
    steps, last = torch.empty_like(x), x.shape[axis] - 1
    torch.sub(x.narrow(axis, 1, last), x.narrow(axis, 0, last), out=steps.narrow(axis, 0, last))
    torch.sub(x.select(axis, 0), x.select(axis, last), out=steps.select(axis, last))
    return steps


def _add_adjoint(steps: Tensor, axis: int, share: float, total: Tensor) -> None:
    last = total.shape[axis] - 1
    total.sub_(steps, alpha=share)
    total.narrow(axis, 1, last).add_(steps.narrow(axis, 0, last), alpha=share)
    total.select(axis, 0).add_(steps.select(axis, last), alpha=share)


def _shares(data: LightTerm) -> dict[int, float]:
    """What a squared step counts for along each axis: less where the pixels lie further apart."""
    return {axis: (data.spacing[-1] / data.spacing[axis]) ** 2 for axis in data.blur.axes}


def _around(weight: Tensor, shares: dict[int, float]) -> Tensor:
    """The weights of all the steps that meet at each pixel."""
    total = weight * sum(shares.values())
    for axis, share in shares.items():
        total.add_(weight.roll(1, axis), alpha=share)
    return total


class Roughness:
    """Good's roughness, Σ w·|∇√x|². It forgives a slope where there is much light, so peaks stay sharp."""

    def __init__(self, data: LightTerm, weight: Tensor) -> None:
        self.weight, self.shares = weight, _shares(data)
        self.curvature = _around(weight, self.shares)

    def add_gradient(self, u: Tensor, total: Tensor) -> None:
        for axis, share in self.shares.items():
            _add_adjoint(_steps(u, axis).mul_(self.weight), axis, share, total)


class Variation:
    """Total variation, Σ w·√(|∇x|² + ε²), where ε is a share of the light around."""

    _ROUNDING = 0.2

    def __init__(self, data: LightTerm, weight: Tensor) -> None:
        self.weight, self.shares = weight, _shares(data)
        self.rounding = (self._ROUNDING * data.haze).square_()
        self.curvature = _around(weight, self.shares).mul_(4 / self._ROUNDING)

    def add_gradient(self, u: Tensor, total: Tensor) -> None:
        x, squares, slope = u.square(), self.rounding.clone(), torch.zeros_like(u)
        steps = {axis: _steps(x, axis) for axis in self.shares}
        for axis, share in self.shares.items():
            squares.addcmul_(steps[axis], steps[axis], value=share)
        conductance = squares.rsqrt_().mul_(self.weight)
        for axis, share in self.shares.items():
            _add_adjoint(steps[axis].mul_(conductance), axis, share, slope)
        total.addcmul_(slope, u)


class Total:
    """Σ w·x, which is the ℓ1 norm of light."""

    def __init__(self, data: LightTerm, weight: Tensor) -> None:
        self.weight = self.curvature = weight * data.seen

    def add_gradient(self, u: Tensor, total: Tensor) -> None:
        total.addcmul_(self.weight, u)


class _Detail:
    """The picture's curvature, smoothed by the kernel, against what noise alone would give it.

    ratio: that of their powers, around each pixel. peaks: in deviations, how far each pixel stands out.
    empty: near 1 where a wide neighbourhood holds nothing but noise, and else near 0.
    unit: the ratio of the noise's variance to that of the scene's slopes, at which they would give as much.
    passed: the share of white noise's deviation that the kernel passes.
    """

    def __init__(self, data: LightTerm) -> None:
        blur, bends, shares = data.blur, torch.zeros_like(data.image), _shares(data)
        passed, rough = power(blur.transfer), bends.new_zeros(())
        for axis, share in shares.items():
            # Steps are taken before the smoothing, which would bend a plain slope at the border.
            steps = _steps(data.image, axis)
            if blur.canvas[axis] != blur.frame[axis]:
                steps.select(axis, -1).zero_()
            _add_adjoint(steps, axis, share, bends)
            turns = torch.arange(passed.shape[axis]).to(bends) * (torch.pi / blur.canvas[axis])
            rough = rough[..., None] + 4 * share * turns.sin().square()
        from_noise, from_scene = (
            (passed * rough.square()).mean().clamp_min(1e-20),
            (passed.square() * rough).mean(),
        )
        bends = blur.adjoint(bends if data.trust is None else bends * data.trust)
        peaks = blur.crop(bends).div_(data.variance().mul_(from_noise).sqrt_())
        ratio = peaks.square().clamp_max_(100 * _CLEAREST)
        self.ratio = blur.adjoint(ratio).div_(data.seen + 1e-3).clamp_(1, _CLEAREST)
        self.empty = blur.embed(_emptiness(ratio))
        self.peaks, self.unit, self.passed = blur.embed(peaks), from_scene / from_noise, passed.mean().sqrt()


def _below(values: Tensor, limit: float) -> Tensor:
    """A smooth step from 1 to 0 at the limit, in place."""
    return values.clamp_(0, 100).div_(limit).square_().square_().square_().add_(1).reciprocal_()


def _emptiness(ratio: Tensor) -> Tensor:
    """Near 1 where the detail's power over the noise's averages about 1 in a square of its plane."""
    cells = functional.avg_pool2d(ratio.clamp_max(_SIGNIFICANT**2).flatten(1, -3), _CELL, ceil_mode=True)
    empty = _below(box_mean(cells, _AROUND // _CELL, "replicate"), _TEXTURED)
    return functional.interpolate(empty, ratio.shape[-2:], mode="bilinear").view_as(ratio)


def _significance(peaks: Tensor) -> Tensor:
    """Near 0 where noise could have made the peak, and near 1 on and beside a source."""
    for axis in range(2, peaks.ndim):
        peaks = peaks.maximum(peaks.roll(1, axis)).maximum(peaks.roll(-1, axis))
    return 1 - _below(peaks, _SIGNIFICANT)


@dataclass(frozen=True)
class Linear:
    """Against the data's hold on a pixel, the penalty weighs `weight` over a `power` of the detail.

    In a volume the best weight grows only as the root of what the kernel passes, by the factor `deep`. Away
    from significant peaks the weight is at least `guard` times what noise could overcome.
    """

    penalty: Callable[[LightTerm, Tensor], RootPenalty]
    weight: float
    power: float
    deep: float = 0.09
    guard: float = 0.0

    def formulate(self, data: LightTerm, weight: float | None, holds_points: bool = False) -> Formulation:
        """If it `holds_points`, sources are hardly smoothed, so faint ones get as narrow as bright ones."""
        detail, axes = _Detail(data), len(data.blur.axes)
        unit = detail.unit if axes == 2 else self.deep * detail.unit.sqrt()
        weights = detail.ratio.log().mul_(-self.power).exp_().mul_(data.hold()).mul_(unit * self.weight)
        # Under this weight, a blob that noise can pay for is too broad to stand out of the noise.
        least = data.scatter(_PSF_ERROR * holds_points).div_(sum(_shares(data).values()))
        least.mul_(self.guard * detail.passed ** (1 - 2 / axes))
        # On a bright background the same roughness would buy a higher blob.
        least.addcmul_(least, data.brightness().sub_(1).clamp_(0, _BRIGHTEST).mul_(detail.empty))
        if not holds_points:
            least.mul_(detail.ratio.mul_(data.seen.square()).clamp_min_(1).log_().mul_(-_YIELDING).exp_())
        at_sources = weights * _AT_POINTS if holds_points else weights
        weights = least.maximum(weights).lerp_(at_sources, _significance(detail.peaks))
        weights.mul_(1 if weight is None else weight / self.weight)
        operator = Rooted(data, self.penalty(data, weights))
        start = operator.start()
        return Formulation(
            Inclusion(operator), start, operator.scene, ILL_CONDITIONED, _TOLERANCE * norm(start), _LIMIT
        )


LINEAR = {
    # Twice this weight gains 0.2 dB in the fit's mean, on thick specimens, but blurs thin and dim ones.
    "roughness": Linear(Roughness, 10.0, 1.0, guard=1.8),
    "tv": Linear(Variation, 3.0, 0.8),
    "l1": Linear(Total, 0.1, 0.8),
}
