"""Find whether the blur acted on light before a tone curve, by whether that explains a few patches better.

A blurred edge is lopsided under the wrong exponent, and undoing it leaves a ghost. A fit's energy shows
that. Most pictures need only a cheap test: whether the energy falls at all as the exponent leaves 1.
"""

from itertools import islice

import numpy as np
import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.camera.noise_laws import usual_weight
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import laplacian, power
from restore.imaging.operators.total_variation import gradients, gradients_adjoint
from restore.imaging.operators.windows import boldest_windows, box_max, box_mean

_GAMMA = 2.2
"""The exponent of a camera's tone curve: that of the power law nearest to sRGB."""
_MILD_GAMMA = 1.5
"""The exponent that is taken if there is a hint of a curve, but a camera's is too steep. Set by hand."""
_SIDE = 112
"""Of a patch, in pixels. Set by hand."""
_SMALLEST = 48
"""A picture with a shorter side, in pixels, is taken to have no curve. Set by hand."""
_PATCHES = 4
"""The most patches that are fitted. Set by hand."""
_CELL = 4
"""Patches are chosen on a copy that is so many times smaller. Set by hand."""
_TOE = 0.02
"""Added to the values, so that black has a finite slope, as a share of the contrast. Set by hand."""
_SMOOTHING = 0.015
"""The slope under which the total variation is rounded off, in contrasts a pixel. Set by hand."""
_NOISIER = 1.5
"""A part's weight falls once its finest detail has so many times the noise's power. Set by hand."""
_HINT = 2.5
"""By so many standard errors the energy must fall in the cheap test. Set by hand."""
_HINT_STEPS = 4
"""Of accelerated gradient descent, for the cheap test. Set by hand."""
_STEPS = 20
"""Of L-BFGS, for a fit. Set by hand."""
_MARGIN = 0.015
"""The least difference in the mean logarithm of the energy that tells two fits apart. Set by hand."""


class _Patches:
    """(B, 1, H, W) values on their canvas, under smoothed total variation of the values."""

    def __init__(self, values: Tensor, usable: Tensor, sigma: float, kernel: Tensor) -> None:
        self.blur = Convolution(kernel, (values.shape[2], values.shape[3]), step=8, device=values.device)
        self.values, usable = self.blur.extend(values).clamp_min_(0) + _TOE, self.blur.embed(usable)
        # A tone curve magnifies the noise in shadows, and an exponent of 1 would win by fitting that.
        finest = self.values.diff(n=2, dim=2).diff(n=2, dim=3).square_().div_(36 * _NOISIER * sigma**2)
        self.weights = usable / functional.pad(box_mean(finest, 3), (1, 1, 1, 1)).clamp_min_(1)
        self.mtf2, self.laplacian = power(self.blur.transfer), laplacian(self.blur.canvas, values)
        self.sigma, self.weight = sigma, 2 * float(usual_weight(sigma, self.mtf2))
        self.start = rfft2(self.values) * self.blur.transfer.conj() / (self.mtf2 + 0.1 * self.laplacian)
        self.coverage = self.blur.around(usable, adjoint=True).square_().square_()

    def _variation(self, scene: Tensor, smoothing: float) -> tuple[Tensor, Tensor]:
        field = gradients(scene)
        length = torch.addcmul(field[0].square().add_(smoothing**2), field[1], field[1]).sqrt_()
        return length, gradients_adjoint(field.div_(length))

    def hint(self) -> float:
        """How many standard errors the energy falls by as the exponent rises from 1."""
        blur, size, back = self.blur, self.blur.canvas, self.blur.transfer.conj()
        spectrum = previous = self.start
        for k in range(_HINT_STEPS):
            smoothing = max(0.08 / 2**k, 0.02)
            ahead = torch.add(spectrum, spectrum - previous, alpha=k / (k + 3))
            excess = irfft2(ahead * blur.transfer, s=size).sub_(self.values).mul_(self.weights)
            slope = rfft2(excess).mul_(back)
            slope.add_(rfft2(self._variation(irfft2(ahead, s=size), smoothing)[1]), alpha=self.weight)
            scale = torch.add(self.mtf2, self.laplacian, alpha=0.8 * self.weight / smoothing).reciprocal_()
            previous, spectrum = spectrum, ahead.sub_(slope.mul_(scale))
        residual = self.values - irfft2(spectrum * blur.transfer, s=size)
        scene = irfft2(spectrum, s=size).clamp_min_(_TOE)
        model = blur.around(scene).clamp_min_(_TOE)
        # This is how the model moves with the exponent, and the scene's own move counts for nothing at first.
        move = blur.around(scene * scene.log()) - model * model.log()
        gains = functional.avg_pool2d(residual * move * self.weights * self.coverage, 16)
        return float(gains.sum() / (gains.norm() + 1e-20))

    def energy(self, exponent: float) -> float:
        """The mean logarithm of the least energy, which no few pixels can decide."""
        from scipy.optimize import minimize  # Most pictures end at the cheap test, and need not load it.

        blur, size, limit = self.blur, self.blur.canvas, 3 * self.sigma
        start = irfft2(self.start, s=size).clamp_min_(_TOE)
        whitening = (self.mtf2 + 0.5 * self.weight / _SMOOTHING * self.laplacian + 0.002).rsqrt()
        roots = self.weights.sqrt()

        def evaluate(point: np.ndarray) -> tuple[Tensor, Tensor]:
            """Each pixel's energy, and the gradient of their sum. `point` is the scene's whitened change."""
            scene = start + irfft2(
                rfft2(torch.from_numpy(point).to(start).view_as(start)) * whitening, s=size
            )
            tone = scene.abs().clamp_min_(1e-4)
            light = tone.log().mul_(exponent).exp_()
            blurred = blur.around(light).clamp_min_(1e-6)
            model = blurred.log().div_(exponent).exp_()
            excess = (model - self.values) * roots
            damping = (1 + (excess / limit).square()).sqrt_()
            length, pull = self._variation(scene, _SMOOTHING)
            slope = blur.around(excess * roots / damping * model / blurred, adjoint=True)
            slope *= (light / tone).copysign(scene)
            parts = (damping - 1) * limit**2 + self.weight * (length - _SMOOTHING)
            return parts, irfft2(rfft2(slope.add_(pull, alpha=self.weight)) * whitening, s=size)

        def total(point: np.ndarray) -> tuple[float, np.ndarray]:
            parts, slope = evaluate(point)
            return float(parts.sum()), slope.flatten().cpu().double().numpy()

        options = {"maxiter": _STEPS, "maxcor": 3, "ftol": 0, "gtol": 0}
        least = minimize(total, np.zeros(start.numel()), method="L-BFGS-B", jac=True, options=options)
        parts = evaluate(least.x)[0]
        return float(
            ((box_mean(parts, 2) / self.sigma**2 + 0.5).log() * self.coverage).sum() / self.coverage.sum()
        )


def _boldest(image: Tensor, usable: Tensor | None, reach: int, count: int) -> list[tuple[slice, slice]]:
    """Squares of (C, H, W), by their edges between light and dark, clear of unusable pixels."""
    tones = functional.avg_pool2d(image, _CELL).mean(0).float()
    edges = torch.hypot(*gradients((tones.clamp_min_(0) / tones.max().clamp_min(1e-30) + 0.1).sqrt_()))
    if usable is not None:
        spoiled = functional.avg_pool2d((~usable)[None, None].float(), _CELL).ceil_()
        if spoiled.mean() < 0.5:
            edges *= 1 - box_max(spoiled, reach // (2 * _CELL) + 1)[0, 0]
    # Each edge lies between two cells, so a window of them spans one cell more.
    edges, side = edges[:-1, :-1], min(max(_SIDE, 2 * reach), *image.shape[1:]) // _CELL - 1
    windows = boldest_windows(edges, (_CELL * side,) * 2, _CELL)
    return [
        (slice(rows.start, rows.stop + _CELL), slice(columns.start, columns.stop + _CELL))
        for rows, columns in islice(windows, min(count, _PATCHES, round(edges.numel() / side**2)))
    ]


def find_gamma(
    image: Tensor, usable: Tensor | None, contrast: float, sigma: float, kernel: Tensor, has_streaks: bool
) -> float:
    """The exponent that turns (C, H, W) into light: 1, unless another fits the `usable` part better.

    In a picture that `has_streaks` of lamps, the cheap test says nothing and the fits alone decide.
    """
    if min(image.shape[1:]) < max(_SMALLEST, *kernel.shape):
        return 1.0

    def patches(count: int) -> _Patches:
        places = _boldest(image, usable, max(kernel.shape), count)
        parts = [(image[:, rows, columns] / contrast).float() for rows, columns in places]
        values = torch.stack([part[part.std((1, 2)).argmax()] for part in parts])[:, None]
        known = (
            torch.ones_like(values) if usable is None else torch.stack([usable[at] for at in places])[:, None]
        )
        return _Patches(values, known.to(values), sigma, kernel)

    # A small picture gets a first look at fewer patches, which keeps the test a small part of its time.
    count = _PATCHES if has_streaks else 1 + image.numel() // (24 * _SIDE**2)
    hint = (some := patches(count)).hint()
    if count < _PATCHES and hint > _HINT / 2:
        hint = (some := patches(_PATCHES)).hint()
    if hint <= _HINT and not has_streaks:
        return 1.0
    plain = some.energy(1)
    if (mild := plain - some.energy(_MILD_GAMMA)) <= 0:  # Under any true curve, a mild one beats none.
        return 1.0
    # A false curve costs more than a missed one, so it must be clearly better. But a few steps fit a curve
    # less well than none, so after a hint it need only keep up.
    if (steep := plain - some.energy(_GAMMA)) > (-_MARGIN if hint > _HINT else _MARGIN):
        return _GAMMA
    # Under a true mild curve the steep one is about as far off as none. Light print on black fails that.
    return _MILD_GAMMA if hint > _HINT and mild > max(3 * _MARGIN, -2 * steep) else 1.0
