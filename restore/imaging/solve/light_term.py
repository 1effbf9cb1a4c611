"""The data term for amounts of light, and the change of variables that keeps them from turning negative.

The scene is a floor plus x ≥ 0. With m = k∗x, and y the picture less the floor, the term's gradient is
Kᵀ[T(m − y) / (dark + gain·m)]: Poisson's likelihood with read noise, or least squares where m is faint.
"""

from collections.abc import Sequence
from typing import Protocol, cast

import torch
from torch import Tensor

from restore.imaging.camera.curves import signed_power
from restore.imaging.camera.light import Light
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.varying import operator
from restore.imaging.solve.floor import floor_of, underlying
from restore.psf.grid import KernelGrid

_FAINT, _FAINTEST = 0.3, 0.003
"""The start holds at least this much light, in deviations of the noise: nothing would grow from none.
Where photons are so rare that the mean is less, it holds the mean, or the margin would keep the excess."""
_LEAST_SEEN = 0.03
"""A pixel of the margin takes steps as if this share of its light, at least, fell into the frame."""
_LEAST_GAIN = 0.05
"""Even noise is taken to grow a little with the light. Least squares leaves a bright star's flux loose."""
_FIRST_STEPS = 4
_USUAL_SPACING = (2.0, 1.0, 1.0)


class LightTerm:
    """A batch as (B, 1, H, W) or (B, 1, Z, H, W), in units of each one's noise on its ground.

    `haze` is the picture smoothed by the kernel and continued over the canvas, and `seen` is the share of
    each pixel's light that was recorded.
    """

    def __init__(
        self, lights: Sequence[Light], kernel: Kernel | KernelGrid, boundary: str, dtype: torch.dtype
    ) -> None:
        values = torch.stack([one.values for one in lights])
        frame, self.lights = values.shape[2:], lights
        self.blur = blur = operator(
            kernel, frame, boundary, margin=2, shared=(-2, -1), dtype=dtype, device=values.device
        )
        self.spacing = lights[0].spacing or _USUAL_SPACING[-len(frame) :]
        facts = values.new_tensor([(one.ground, one.dark**0.5, one.gain / one.dark**0.5) for one in lights])
        ground, self.unit, gain = facts.T.reshape(3, -1, *[1] * (values.ndim - 1))
        self.floor = under = ground
        if len(frame) == 2:
            # The sky is seldom even over a frame. In a volume, haze would pass for it.
            floors = [floor_of(one, blur, each) - each for one, each in zip(lights, ground, strict=True)]
            sky = torch.cat(floors).maximum(underlying(values - ground, blur)).to(dtype)
            self.floor, under = ground + blur.crop(sky), ground + blur(sky)
        self._grain, self.gain = gain.to(dtype), gain.to(dtype).clamp_min(_LEAST_GAIN)
        self.dark = (1 + gain * (under - ground) / self.unit).to(dtype)
        if lights[0].variance is not None:
            self.dark = (torch.stack([cast(Tensor, one.variance) for one in lights]) / self.unit**2).to(dtype)
        # Below this, a value would stand for fewer photons than none.
        self.image = ((values - under) / self.unit).to(dtype).maximum(-self.dark / self.gain)
        self.trust, self.unclipped = (
            None if masks[0] is None else torch.stack(masks).to(dtype)  # type: ignore[arg-type]
            for masks in ([one.known for one in lights], [one.clipped() for one in lights])
        )
        self.unclipped = None if self.unclipped is None else 1 - self.unclipped
        trust = torch.ones_like(self.image[:1]) if self.trust is None else self.trust
        self.seen = blur.adjoint(trust).clamp_min_(0)
        spread = blur.adjoint(self.image * trust)
        faint = ((values - ground).abs().mean(blur.axes, True) / self.unit).clamp(_FAINTEST, _FAINT)
        self.haze = spread.div_(self.seen + 1e-3).maximum(faint.to(dtype))
        self._usual_dark = self.dark.mean(blur.axes, keepdim=True)
        if lights[0].variance is not None:
            self._usual_dark = (self.seen + 1e-3) / (blur.adjoint(trust / self.dark).clamp_min_(0) + 1e-3)
        # Where the model is far too dark, the likelihood goes on as a parabola, or its slope had no bound.
        self._least = (self.image / 3 - 3 * self.gain.clamp_min(1)).clamp_min_(0)

    def hold(self) -> Tensor:
        """Roughly a quarter of the term's curvature in √x, at a pixel that is seen in full."""
        return self.haze / torch.addcmul(self._usual_dark, self.gain, self.haze)

    def scatter(self, error: float) -> Tensor:
        """On the canvas, the deviation of the term's slope, from noise and a model's relative `error`."""
        measured = torch.addcmul(self._usual_dark, self._grain + error**2 * self.haze, self.haze).sqrt_()
        return measured.div_(torch.addcmul(self._usual_dark, self.gain, self.haze))

    def brightness(self) -> Tensor:
        """On the canvas, the haze in deviations of its own noise."""
        return torch.addcmul(self._usual_dark, self._grain, self.haze).rsqrt_().mul_(self.haze)

    def variance(self) -> Tensor:
        """That of the noise in the frame, as it was measured."""
        return torch.addcmul(self.dark, self._grain, self.blur.crop(self.haze))

    def gradient(self, x: Tensor) -> Tensor:
        model = self.blur(x)
        misfit = (model - self.image).div_(model.maximum(self._least).mul_(self.gain).add_(self.dark))
        return self._spread(misfit)

    def _spread(self, misfit: Tensor) -> Tensor:
        if self.unclipped is not None:
            torch.minimum(misfit, misfit * self.unclipped, out=misfit)
        if self.trust is not None:
            misfit.mul_(self.trust)
        return self.blur.adjoint(misfit)

    def first_guess(self) -> Tensor:
        """A few of Richardson and Lucy's steps with inertia, which are safe however far the start is."""
        x, inverse = self.haze.clone(), self.seen.clamp_min(_LEAST_SEEN).reciprocal_()
        inside = self.blur.crop(x)
        torch.maximum(inside / 2, self.image, out=inside)
        ahead = x
        for _ in range(_FIRST_STEPS):
            model = self.blur(ahead).clamp_min_(0)
            excess = self._spread((model - self.image).div_(model + 1)).mul_(inverse)
            previous, x = x, excess.neg_().add_(1).clamp_min_(0.2).mul_(ahead)
            ahead = (x / previous).clamp_(0.5, 2).mul_(0.8).add_(0.2).mul_(x)
        return x

    def _balanced(self, x: Tensor) -> Tensor:
        """The frame of x, with as much light as was recorded.

        What is over is mostly the faint ground, which noise lifts and a run is slow to empty. So no pixel
        gives or takes more than a deviation of the noise, and stars stay as they are.
        """
        if self.unclipped is not None:
            return self.blur.crop(x)
        axes, faint = self.blur.axes, x / (x + 1)
        recorded = (self.image if self.trust is None else self.image * self.trust).sum(axes, True)
        share = (recorded - (x * self.seen).sum(axes, True)) / (faint * self.seen).sum(axes, True)
        return torch.addcmul(self.blur.crop(x), self.blur.crop(faint), share.nan_to_num_(0).clamp_(-1, 1))

    def picture(self, x: Tensor) -> Tensor:
        """The frame in its own units."""
        light = torch.addcmul(self.floor, self._balanced(x), self.unit)
        for each, curve in zip(light, (one.curve for one in self.lights), strict=True):
            if curve.gamma != 1:
                each.copy_(signed_power(each / curve.white, 1 / curve.gamma) * curve.white)
        return light


class RootPenalty(Protocol):
    """A penalty on x, seen in u = √x. `curvature` bounds a quarter of its second derivative in u."""

    curvature: Tensor

    def add_gradient(self, u: Tensor, total: Tensor) -> None:
        """Add half of its gradient in u."""


class Rooted:
    """The gradient of the data term and a penalty, seen in v, where x = (s·v)².

    A step in √x is a product in x, as Richardson–Lucy's is, so a point grows fast. The fixed scale s makes
    the Lipschitz constant near 1 at every pixel, bright or faint. It holds only while the model is near the
    picture, so the data's pull is capped at what would move a pixel by about its own size.
    """

    def __init__(self, data: LightTerm, penalty: RootPenalty) -> None:
        self.data, self.penalty = data, penalty
        steepness = data.seen.clamp_min(_LEAST_SEEN) * data.hold()
        self.scale = (steepness * data.blur.gain**2 + penalty.curvature).mul_(2).rsqrt_()

    def start(self) -> Tensor:
        return self.data.first_guess().sqrt_().div_(self.scale)

    def scene(self, v: Tensor) -> Tensor:
        return (v * self.scale).square_()

    def __call__(self, v: Tensor) -> Tensor:
        u = v * self.scale
        pull = self.data.gradient(u.square()).mul_(self.scale).mul_(self.scale).clamp_(-1, 1)
        total = pull.mul_(v).div_(self.scale)
        self.penalty.add_gradient(u, total)
        return total.mul_(self.scale)
