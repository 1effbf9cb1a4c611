"""The weight of a prior for amounts of light at each pixel, which is fixed before the run.

It falls where the picture shows detail above its noise, so that a bright star and the smooth galaxy beside it
are both served. Away from significant peaks it has a lower bound, which keeps noise from growing into points.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import frequencies
from restore.imaging.operators.total_variation import add_rolled
from restore.imaging.operators.windows import box_mean

LEAST_GAIN = 0.05
"""Even noise is taken to grow by this variance for each sigma of light, since least squares leaves a bright
star's flux loose. Set by hand."""
_FAINT = 0.3
"""The back-projection holds at least this much light, in sigmas, as nothing would grow from none."""
_CLEAREST = 5e4
"""Beyond this ratio of the detail's power to the noise's, the kernel's error counts for more. Set by hand."""
_SIGNIFICANT = 7.0
"""A peak that stands out by so many sigmas is a source. Noise reaches 5.5 in a large volume. Set by hand."""
_NARROW = 0.65
"""A point stands out by at least this share before the second smoothing, and a broad hill does not."""
_OWN = 0.55
"""Its curvature is also over this share of that around it, unlike a brighter source's haze. Set by hand."""
_POINTED = 1.2
"""For each axis, a point's curvature is so many times that around it, and a filament's less. Set by hand."""
_SHOWN = 3.5
"""A frame shows the detail of its series if it has so many sigmas where that peaks. Set by hand."""
_LOUDEST = 20.0
"""A pixel counts for at most so many times the noise's power in a texture. Set by hand."""
_BOLDEST = 40.0
"""A peak of the series counts for at most so many sigmas there, which keeps its cube within a float."""
_BRIGHTER = 2.0
"""A frame follows its own detail where that has so many times the power of its series'. Set by hand."""
_YIELDING = 0.35
"""The bound falls as this power of the detail, as texture may be real where no peak stands out. Set by
hand."""
_BRIGHTEST = 100.0
"""A bright, empty background raises the bound up to so many times. Set by hand."""
_TEXTURED = 1.4
"""Detail of so many times the noise's power, over 28 pixels a side, is the scene's. Set by hand."""
_AT_POINTS = 0.05
"""For a scene of points: the share of the weight that is left on them, and of their light that the PSF may
misplace. Set by hand."""


class Exposure:
    """A `picture` of light under a `blur`, in sigmas. Its variance is `dark` plus `gain` times the light.

    depth: how far the floor under that light was sunk, on the canvas. `level` is the picture without that.
    inside: the share of each pixel's light that fell into the frame.
    backprojection: the picture, smoothed by the kernel and continued over the canvas.
    axes: what a squared step counts for along each axis, which is less where the pixels lie further apart.
    series: the mean picture of the series that this is a frame of, and how many frames' noise that has.
    """

    def __init__(
        self,
        blur: Convolution,
        picture: Tensor,
        dark: Tensor,
        gain: Tensor,
        spacing: tuple[float, ...],
        series: tuple[Tensor, Tensor] | None = None,
        depth: Tensor | None = None,
    ) -> None:
        self.blur, self.dark, self.gain, self.series, self.depth = blur, dark, gain, series, depth
        self.axes = {axis: (spacing[-1] / spacing[axis]) ** 2 for axis in blur.axes}
        # Below this, a value would stand for fewer photons than none.
        self.picture = picture.maximum(
            -dark.mean(blur.axes, True) / gain.mean(blur.axes, True).clamp_min(LEAST_GAIN)
        )
        self.inside = blur.adjoint(torch.ones_like(picture[:1, :1])).clamp_min_(0)
        # Where photons are rarer still it holds their mean, or the margin would keep the excess.
        faint = picture.abs().mean(blur.axes, True).clamp_(_FAINT / 100, _FAINT)
        self.level = self.picture if depth is None else self.picture - blur(depth)
        smooth = blur.adjoint(self.level).div_(self.inside + 1e-3)
        self.backprojection = (smooth if depth is None else smooth.add_(depth)).maximum(faint)

    def variance(self, gain: Tensor) -> Tensor:
        return torch.addcmul(self.dark, gain, self.backprojection)

    @cached_property
    def information(self) -> Tensor:
        """Fisher's, in √x and over 4, at a pixel that is seen in full."""
        return self.backprojection / self.variance(self.gain.clamp_min(LEAST_GAIN))


def _below(values: Tensor, limit: float) -> Tensor:
    """A smooth step from 1 to 0 at the limit, in place."""
    return values.clamp_(0, 100).div_(limit).square_().square_().square_().add_(1).reciprocal_()


def _dilated(values: Tensor, axes: tuple[int, ...]) -> Tensor:
    for axis in axes:
        values = values.maximum(values.roll(1, axis)).maximum(values.roll(-1, axis))
    return values


def _bends(exposure: Exposure, picture: Tensor) -> Tensor:
    """A picture's curvature, smoothed by the kernel. It is positive on a peak."""
    blur, bends = exposure.blur, torch.zeros_like(picture)
    for axis, share in exposure.axes.items():
        # Steps are taken before the smoothing, which would bend a plain slope at the border.
        steps = picture.roll(-1, axis).sub_(picture)
        if blur.canvas[axis] != blur.frame[axis]:
            steps.select(axis, -1).zero_()
        add_rolled(bends.sub_(steps, alpha=share), steps, axis, share)
    return blur.crop(blur.adjoint(bends))


class _Detail:
    """The picture's curvature, smoothed by the kernel, against what noise alone would give it.

    ratio: that of their powers, around each pixel.
    significance: near 0 where noise could have made a peak, and near 1 on and beside a source.
    pointed: on the frame, the curvature over that around it.
    empty: near 1 where a wide neighbourhood in the plane holds nothing but noise, and else near 0.
    unit: the ratio of the noise's variance to that of the scene's slopes, at which they would give as much.
    """

    def __init__(self, exposure: Exposure) -> None:
        blur, cycles = exposure.blur, frequencies(exposure.blur.canvas, exposure.picture)
        pairs = zip(exposure.axes.values(), cycles, strict=True)
        roughness = reduce(torch.add, (4 * share * (torch.pi * each).sin().square() for share, each in pairs))
        from_noise = (blur.power * roughness.square()).mean(blur.axes, True).clamp_min(1e-20)
        self.unit = (blur.power.square() * roughness).mean(blur.axes, True) / from_noise
        noise = blur.crop(exposure.variance(exposure.gain)).mul(from_noise).sqrt_()
        twice_smoothed = (blur.power * roughness).square().mean(blur.axes, True).clamp_min(1e-30)

        def around(values: Tensor) -> Tensor:
            return blur.adjoint(values).div_(exposure.inside + 1e-3)

        def sources(bends: Tensor, usual: Tensor) -> Tensor:
            """Smoothed once more, a point stands out by 90% of what a matched filter would give it."""
            heights = (
                blur.crop(blur.adjoint(bends))
                .mul((from_noise / twice_smoothed).sqrt())
                .minimum(bends / _NARROW)
                .maximum(bends)
            )
            return heights * (1 - _below(bends / blur.crop(usual).sqrt(), _OWN))

        bends = _bends(exposure, exposure.level) / noise
        ratio = bends.square().clamp_max_(100 * _CLEAREST)
        self.ratio = around(ratio).clamp_(1, _CLEAREST)
        peaks = sources(bends, self.ratio)
        self.pointed = bends / blur.crop(self.ratio).add(4).sqrt()  # Noise alone has no shape.
        if exposure.series:
            mean, frames = exposure.series
            shared = _bends(exposure, mean) / noise
            usual = around(shared.square().clamp_max_(100 * _CLEAREST)).clamp_min_(1e-6)
            # The series vouches for a source only in the frames that show something of it.
            votes = shared.clamp(-_BOLDEST, _BOLDEST).pow_(3)
            is_shown = 1 - _below(around(peaks * votes) / around(votes.abs()).clamp_min_(1e-2), _SHOWN)
            vouched = sources(shared, usual.clamp_max(_CLEAREST)) * frames.sqrt() * blur.crop(is_shown)
            usual = usual.add_(1 - 1 / frames).clamp_(1, _CLEAREST).maximum(self.ratio / _BRIGHTER)
            self.ratio = self.ratio.log().lerp_(usual.log_(), is_shown).exp_()
            peaks = peaks.maximum(vouched)
        plane = (1, *blur.frame)[-2:]
        cells = functional.avg_pool2d(
            ratio.clamp_max(_LOUDEST).view(len(ratio), -1, *plane), 4, ceil_mode=True
        )
        empty = _below(box_mean(cells, 3, "replicate"), _TEXTURED)
        self.empty = blur.embed(functional.interpolate(empty, plane, mode="bilinear").view_as(ratio))
        self.significance = 1 - _below(_dilated(blur.embed(peaks), blur.axes), _SIGNIFICANT)


@dataclass(frozen=True)
class Weighting:
    """Against Fisher's information, the weight is `weight` over a `power` of the detail.

    In a volume the best weight grows only as the root of what the kernel passes, by the factor `deep`.
    On points it has the share `sharp`, which keeps close pairs apart. Elsewhere in a volume it is `extended`
    times greater, or a surface would break up into spots. Away from significant peaks it is at least `guard`
    times what noise could overcome.
    """

    weight: float
    power: float
    deep: float = 0.09
    guard: float = 0.0
    sharp: float = 1.0
    extended: float = 1.0

    def of(self, exposure: Exposure, holds_points: bool) -> Tensor:
        """The weights on the canvas."""
        detail, blur, light = _Detail(exposure), exposure.blur, exposure.backprojection
        unit = detail.unit if len(blur.axes) == 2 else self.deep * detail.unit.sqrt()
        weights = (
            detail.ratio.log().mul_(-self.power).exp_().mul(exposure.information).mul_(unit * self.weight)
        )
        pointed = _dilated(detail.pointed, (*blur.axes, -2, -1))
        is_extended = blur.embed(_below(pointed, _POINTED ** len(blur.axes)))
        extended = self.extended if len(blur.axes) == 3 else 1
        weights = weights * (self.sharp + (extended - self.sharp) * is_extended)
        # Under this bound, a blob that noise can pay for is too broad to stand out of the noise.
        scatter = exposure.variance(exposure.gain + (_AT_POINTS * holds_points) ** 2 * light).sqrt_()
        least = scatter.mul(exposure.information).div_(light).div_(sum(exposure.axes.values()))
        least.mul_(self.guard * blur.power.mean(blur.axes, True) ** (0.5 - 1 / len(blur.axes)))
        # On a bright background the same roughness would buy a higher blob.
        brightness = exposure.variance(exposure.gain).rsqrt_().mul(light)
        least.mul_(brightness.sub_(1).clamp_(0, _BRIGHTEST).mul_(detail.empty).add_(1))
        if not holds_points:
            least.mul_(
                detail.ratio.mul(exposure.inside.square()).clamp_min_(1).log_().mul_(-_YIELDING).exp_()
            )
        return least.maximum(weights).lerp_(
            weights * _AT_POINTS if holds_points else weights, detail.significance
        )
