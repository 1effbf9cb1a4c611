"""The model of observed pictures or volumes: a blur, then whatever sampled it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor

from restore.imaging.camera.light import Light
from restore.imaging.camera.observation import Observation
from restore.imaging.operators.base import Operator
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.layout import Layout
from restore.imaging.operators.sampling import Decimation, Mask, Mosaic, enlarged, is_nearly_whole
from restore.imaging.operators.shapes import Kernel
from restore.imaging.solve.floor import floor_of, with_all_flux
from restore.imaging.solve.likelihood import Gaussian, Likelihood, Poisson
from restore.imaging.solve.model import Model
from restore.imaging.solve.start import first_estimate
from restore.options import Solving
from restore.psf.grid import KernelGrid

Blur = Kernel | list[Kernel] | KernelGrid
"""That of a batch: one for all its pictures, or a kernel for each."""


def blur_on_canvas(
    kernel: Blur, frame: Sequence[int], choices: Solving, layout: Layout, like: Tensor
) -> Convolution:
    """For scenes that are `choices.scale` times as large as the `frame`."""
    size = tuple(choices.scale * length for length in frame)
    period = math.lcm(choices.scale, math.isqrt(len(choices.mosaic or "1")))
    kernels = kernel if isinstance(kernel, list) else [kernel]
    return Convolution.joined([layout.blur(one, size, choices.boundary, like, period) for one in kernels])


def kind_of(seen: Observation) -> tuple[object, ...]:
    """What the pictures of a batch must agree on, if each is to come out as it would alone."""
    holes = None if seen.known is None else is_nearly_whole(seen.known[None])
    light = None
    if isinstance(seen, Light):
        light = seen.variance is None, seen.response is None, seen.series is None, seen.spacing
    return (
        holes,
        light,
        seen.ceiling is None,
        seen.curve.exponent == 1,
        seen.is_noisy,
        math.ceil(2 * seen.mismatch),
    )


class PictureModel:
    """The `model` of a batch of one kind, at a contrast near 1, and the way back to their own units."""

    def __init__(
        self,
        observations: Sequence[Observation],
        kernel: Blur,
        choices: Solving,
        layout: Layout,
        dtype: torch.dtype,
    ) -> None:
        self.observations, self.scale, first = observations, choices.scale, observations[0]
        values = self._like = torch.stack([one.values for one in observations])
        self.origin = self._column(_origin(one) for one in observations)
        self.unit = self._column(one.tones.contrast for one in observations)
        data = filled = (values - self.origin).div_(self.unit).to(dtype)
        self.blur = blur_on_canvas(kernel, data.shape[2:], choices, layout, data)
        known, clipped = (
            _stacked([one.known for one in observations]),
            _stacked([one.clipped() for one in observations]),
        )
        clipped = None if clipped is None else clipped.to(data)
        mosaic = Mosaic(data.shape[2:], choices.mosaic) if choices.mosaic and data.shape[1] == 3 else None
        if mosaic and self.scale > 1:  # One lattice after another has no `gram`, but a mask before one has.
            sampled = mosaic.adjoint(torch.ones_like(data[:, :1])) > 0
            known = sampled if known is None else sampled & known
        operator: Operator = self.blur
        if known is not None:
            operator, data = Mask(enlarged(known, self.scale)) @ operator, data * known
        if self.scale > 1:
            operator = (decimation := Decimation(self.blur.frame, self.scale)) @ operator
        elif mosaic:
            operator, data = mosaic @ operator, mosaic(data)
            clipped = None if clipped is None else mosaic(clipped)
        likelihood, guess = self._likelihood(clipped, dtype), None
        if self.scale > 1:  # The zeros of gaps would spread, and the reduction's negative lobes break a lamp.
            guess = first_estimate(decimation @ self.blur, replace(likelihood, clipped=None), filled)
        self.model = Model(operator, likelihood, data, (-self.origin / self.unit).to(dtype), guess)
        self._mosaic = mosaic if self.scale == 1 else None
        self._known = known
        if isinstance(first, Light):
            self.model = self._of_light(cast(Sequence[Light], observations))

    def _of_light(self, lights: Sequence[Light]) -> Model:
        model, first = self.model, lights[0]
        darkest = self._column(one.darkest - one.ground for one in lights)
        series = None
        if first.series is not None:
            means = (torch.stack([cast(Tensor, one.series) for one in lights]) - self.origin) / self.unit
            series = means.to(model.data), self._column(one.frames for one in lights).to(model.data)
        darkest = (darkest / self.unit).to(model.data)
        return replace(model, black=0 * model.black, spacing=first.spacing, darkest=darkest, series=series)

    def _column(self, numbers: Iterable[float]) -> Tensor:
        """One number for each picture, shaped to broadcast against them."""
        return self._like.new_tensor(list(numbers)).view(-1, *[1] * (self._like.ndim - 1))

    def _likelihood(self, clipped: Tensor | None, dtype: torch.dtype) -> Likelihood:
        observations, first = self.observations, self.observations[0]
        if isinstance(first, Light):
            lights = cast(Sequence[Light], observations)
            dark = self._column(one.dark / one.tones.contrast**2 for one in lights).to(dtype)
            gain, sigma = self._column(one.gain / one.tones.contrast for one in lights).to(dtype), dark.sqrt()
            if first.variance is not None:
                dark = (torch.stack([cast(Tensor, one.variance) for one in lights]) / self.unit**2).to(dtype)
            if first.response is not None:
                gain = gain * torch.stack([cast(Tensor, one.response) for one in lights]).to(dtype)
            return Poisson(sigma=sigma, clipped=clipped, gain=gain, dark=dark)
        sigma, exponent, mismatch = (
            self._column(numbers).to(dtype)
            for numbers in zip(
                *((one.sigma, one.curve.exponent, one.mismatch) for one in observations), strict=True
            )
        )
        return Gaussian(
            sigma=sigma,
            clipped=clipped,
            exponent=None if first.curve.exponent == 1 else exponent,
            mismatch=mismatch if first.mismatch else None,
        )

    def _floored(self, scene: Tensor, seen: Observation, blur: Convolution) -> Tensor:
        """A frame, nowhere darker than its ground, and with all the light that was counted."""
        black = seen.curve.stabilise(scene.new_zeros(len(scene), 1, 1))
        floor = floor_of(seen.values[None], seen.sigma * seen.tones.contrast, _darkest(seen, black), blur)
        held = (
            with_all_flux(scene[None], floor, seen, blur) if seen.curve.photon_noise else scene.maximum(floor)
        )
        picture = seen.curve.unstabilise(blur.crop(held)[0])
        # Rounding on the way back must not take black below 0.
        return picture.clamp_min(0).where(blur.crop(floor)[0] >= black, picture)

    def predictions(self, scene: Tensor) -> Tensor:
        """What the observations would hold of the model's scenes, and NaN where they hold no data."""
        seen, known = self.model.prediction(scene), self._known
        if self._mosaic:
            seen, known = self._mosaic.adjoint(seen), self._mosaic.adjoint(torch.ones_like(seen)) > 0
        seen = torch.addcmul(self.origin, seen.to(self.unit), self.unit)
        return seen if known is None else seen.where(known, torch.nan)

    def pictures(self, scene: Tensor) -> Tensor:
        """The frames of the model's scenes, in the pictures' own units."""
        pictures = torch.addcmul(self.origin, self.blur.crop(scene).to(self.unit), self.unit)
        blurs = self.blur.of_samples(len(scene))
        for index, seen in enumerate(self.observations):
            if isinstance(seen, Light):
                pictures[index] = seen.curve.stored(pictures[index])
            elif self.scale == 1 and (seen.curve.photon_noise or seen.tones.is_sparse):
                whole = torch.addcmul(self.origin[index], scene[index].to(self.unit), self.unit[index])
                pictures[index] = self._floored(whole, seen, blurs[index])
            elif seen.curve.exponent != 1:
                pictures[index] = seen.curve.unstabilise(pictures[index].clamp_min_(min(seen.tones.low, 0)))
        return pictures


def _origin(seen: Observation) -> float:
    """The value that becomes 0. A curve has its own."""
    return seen.ground if isinstance(seen, Light) else seen.tones.low * (seen.curve.exponent == 1)


def _darkest(seen: Observation, black: Tensor) -> Tensor:
    """The stabilised value of no light at all, or one far below the picture if its values have any sign."""
    tones, curve = seen.tones, seen.curve
    is_above = black < tones.low + 6 * seen.sigma * tones.contrast
    if not curve.photon_noise:
        return black.where(is_above, 2 * tones.low - tones.high)
    # Counts whose offset was taken off too generously lie below 0, and then so may the scene.
    least = curve.stabilise_light(
        black.new_tensor([each.black for each in curve.photon_noise]).view_as(black)
    )
    return black.maximum(least).where(is_above, least)


def _stacked(masks: Sequence[Tensor | None]) -> Tensor | None:
    """The masks of a batch as one. Each has one channel or all."""
    return None if masks[0] is None else torch.stack(torch.broadcast_tensors(*masks))
