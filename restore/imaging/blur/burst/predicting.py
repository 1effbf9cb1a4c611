"""What a frame of a burst should look like, given an estimate of the scene."""

import math

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.blur.burst.aligning import Aligned, pyramid, refined
from restore.imaging.blur.burst.fitting import Window, fitted_kernel
from restore.imaging.blur.burst.outliers import agreement
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.curves import Curve
from restore.imaging.operators.fourier import fast_size, transfer
from restore.imaging.operators.windows import box_mean, ramped

_BRACKET = 0.1
"""Frames whose gains differ by more than this share lie apart on the tone curve. Set by hand."""
_GLOW = 12
"""A glow is read from five cells a side, each of so many pixels. Set by hand."""


def unclipped(frame: Aligned, values: Tensor, predicted: Tensor) -> Tensor:
    """The frame's `values`, of which a clipped one says only that the scene is no darker."""
    return values.maximum(predicted).where(frame.values >= frame.ceiling, values)


def exposed(frame: Aligned, predicted: Tensor, weights: Tensor) -> tuple[Tensor, float]:
    """The frame at the scene's exposure, and the gain that took. Ratios of spreads ignore the noise."""
    soft = [box_mean(each[:, ::2, ::2], 3, "replicate") for each in (frame.values, predicted)]
    weights = weights * (frame.values < frame.ceiling).all(0)
    # A mean that takes in something else is spoilt, however little of it.
    weights = box_mean(weights[:, ::2, ::2], 3, "replicate") ** 8
    weights = weights / weights.sum().clamp_min(1e-30)
    means = [(each * weights).sum((1, 2), True) for each in soft]
    spreads = [
        float(((each - mean).square() * weights).sum()) for each, mean in zip(soft, means, strict=True)
    ]
    gain = (spreads[1] / spreads[0]) ** 0.5 if min(spreads) > 0 else 1.0
    return unclipped(frame, (frame.values - means[0]) * gain + means[1], predicted), gain


def other_lighting(rest: Tensor, predicted: Tensor, weights: Tensor, gain: float) -> Tensor:
    """The part of a frame's `rest` (C, H, W) that is no news of the scene.

    That is a smooth glow, as of the sky. In a bracket it is also the bend of the camera's tone curve.
    """
    bend = torch.zeros_like(rest)
    for own, plane, tones, weight in (
        zip(bend, rest, predicted, weights, strict=True) if abs(math.log(gain)) > _BRACKET else ()
    ):
        tones = (tones - tones.mean()) / (tones.max() - tones.min() + 1e-20)
        terms = torch.linalg.vander(tones[::3, ::3].flatten().double(), N=5)
        weighed = terms.T * weight[::3, ::3].flatten()
        factors = torch.linalg.solve(
            weighed @ terms + 1e-6 * torch.eye(5), weighed @ plane[::3, ::3].flatten().double()
        )
        for factor in factors.flip(0).tolist():
            own.mul_(tones).add_(factor)
    sums, shares = (
        box_mean(box_mean(functional.avg_pool2d(each, _GLOW, ceil_mode=True), 1), 1)
        for each in ((rest - bend) * weights, weights)
    )
    glow = functional.interpolate((sums / (shares + 0.01))[None], scale_factor=_GLOW, mode="bilinear")
    return bend + glow[0, :, : rest.shape[1], : rest.shape[2]]


class Predictor:
    """Each frame is the `scene` (C, H, W) under a kernel within `reach` and a `curve`, plus noise of `sigma`.

    The kernels are fitted to the `guide`, the best estimate of what lies in a `window` of the scene. One that
    `is_sharp` is a frame as it was taken.
    """

    def __init__(
        self,
        scene: Tensor,
        guide: Tensor,
        window: Window,
        reach: int,
        curve: Curve,
        sigma: float,
        is_sharp: bool = False,
    ) -> None:
        self.reach, self.curve, self.is_sharp, self._sigma = reach, curve, is_sharp, sigma
        self._frame, self._window, self._guide = scene.shape[1:], window, curve.light(guide).mean(0)
        self.canvas = tuple(fast_size(length + 4 * reach, 8) for length in self._frame)
        self.spectrum = rfft2(ramped(curve.light(scene), self.canvas))

    def picture(self, spectrum: Tensor) -> Tensor:
        return self.curve.stored(irfft2(spectrum, self.canvas)[:, : self._frame[0], : self._frame[1]])

    def under(self, blur: Tensor) -> Tensor:
        """The frame whose kernel has this spectrum."""
        return self.picture(self.spectrum * blur)

    def _fitted(self, inside: Tensor, weights: Tensor) -> Tensor:
        grey = self.curve.light(inside).mean(0)
        return transfer(
            fitted_kernel(self._guide, grey, weights[0], self.reach, self._sigma, self.is_sharp), self.canvas
        )

    def blur_of(self, values: Tensor, weights: Tensor) -> Tensor:
        """The spectrum of an aligned frame's kernel."""
        return self._fitted(values[:, *self._window], weights[:, *self._window])

    def realigned(self, frame: Capture, matrix: Tensor) -> Tensor:
        """A better map for a frame. That between two frames is biased a pixel or two by their blurs."""
        inside = Aligned.of(frame, matrix, self._window)
        predicted = self.picture(
            self.spectrum.mean(0, keepdim=True) * self._fitted(inside.values, inside.seen)
        )
        return refined(pyramid(predicted)[-1], pyramid(frame.values)[-1], inside.matrix)

    def misfit(self, frame: Aligned) -> float:
        """How ill the scene explains a frame, above the scale of its noise."""
        predicted = self.under(self.blur_of(frame.values, frame.seen))
        rest = box_mean(exposed(frame, predicted, frame.seen)[0] - predicted, 1).mean(0)
        rest = (rest.abs_() * frame.seen[0])[self.reach : -self.reach, self.reach : -self.reach]
        return float(rest.mean())

    def explains(self, frame: Aligned, kernel: Tensor, variance: Tensor | float) -> Tensor:
        """(1, H, W): near 1 where the scene leaves only noise of a frame, whose `variance` has this form."""
        predicted = self.under(transfer(kernel, self.canvas))
        rest = (
            (unclipped(frame, frame.values, predicted) - predicted)
            * frame.seen
            / torch.as_tensor(variance).sqrt()
        )
        usable = frame.seen * (frame.values < frame.ceiling).all(0)
        return box_mean(agreement(rest, usable)[0], 3, "replicate")
