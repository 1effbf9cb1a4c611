"""The model of data under any operator, with even Gaussian noise. Gradients flow through its scale."""

import math
from collections.abc import Callable
from statistics import fmean

import numpy as np
import torch
from torch import Tensor

from restore.imaging.camera.capture import Capture
from restore.imaging.camera.light import LEAST_NOISE_OF_LIGHT, Light, observe_light
from restore.imaging.camera.noise import LEAST_NOISE
from restore.imaging.camera.observation import observe
from restore.imaging.operators.base import REGULAR, Operator, StructuredComposition
from restore.imaging.operators.convolution import Convolution, blur_and_picture
from restore.imaging.operators.fourier import laplacian
from restore.imaging.operators.layout import Layout
from restore.imaging.operators.probed import Probed, checked_scene_shape
from restore.imaging.operators.sampling import Mask
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.varying import Varying
from restore.imaging.solve.likelihood import Gaussian
from restore.imaging.solve.model import Model
from restore.imaging.solve.start import smooth_inverse, with_soft_colour
from restore.options import Sensing
from restore.solvers.vectors import column

Map = Callable[[Tensor], Tensor]
_BLOCK = 12
"""The side, in values, of the flat blocks in which the noise is read. Set by hand."""
_CALM = 0.25
"""The noise is that of the block which ranks at this share, from the calmest on. Set by hand."""


def _in_blocks(values: Tensor) -> Tensor:
    """The sums over blocks, as (B, count)."""
    for axis in range(2, values.ndim):
        side = min(round(_BLOCK ** (2 / (values.ndim - 2))), values.shape[axis])
        values = values.unfold(axis, side, side).sum(-1)
    return values.flatten(1)


def _noise_of(operator: Operator, data: Tensor, start: Tensor) -> Tensor:
    """Its deviation, from the residual's second differences along every axis, which leave little scene."""
    # The start may have followed some of the noise.
    spectrum = torch.fft.rfftn(start, dim=operator.axes) * (-4 * laplacian(operator.domain, start)).exp()
    residual, count = data - operator.apply_spectrum(spectrum), (data != 0).to(data)
    for axis in range(2, residual.ndim):
        if residual.shape[axis] > 2:
            residual, count = residual.diff(2, axis) / 6**0.5, count.narrow(axis, 1, count.shape[axis] - 2)
    counts = _in_blocks(count)
    variances = (_in_blocks(residual.square()) / counts.clamp_min(1)).masked_fill(counts == 0, math.inf)
    rank = (_CALM * (counts > 0).sum(1, keepdim=True)).long()
    return (variances.sort(1).values.gather(1, rank).nan_to_num(posinf=0) + 1e-30).sqrt().flatten()


def _has_structure(operator: object, like: Tensor) -> bool:
    if not isinstance(operator, Operator) or len(operator.domain) < 2:
        return False
    return (
        operator.gram(torch.ones_like(laplacian(operator.domain, like))[None, None], operator.domain)
        is not None
    )


def _is_same_for_all(operator: object) -> bool:
    """Whether it is a blur, maybe under one mask, that treats all samples and channels alike."""
    if isinstance(operator, StructuredComposition) and isinstance(operator.outer, Mask):
        return operator.outer.known.shape[:2] == (1, 1) and _is_same_for_all(operator.inner)
    return isinstance(operator, Convolution)


def _laid_out(operator: Operator, layout: Layout, like: Tensor, period: int) -> tuple[Operator, Map]:
    """The same on the canvas that a prior wants, and the way from its scenes to those of the given one."""
    if isinstance(operator, StructuredComposition):
        inner, back = _laid_out(operator.inner, layout, like, period)
        return operator.outer @ inner, back
    if not isinstance(operator, Convolution) or operator.canvas == operator.frame:
        return operator, lambda scene: scene
    kernel = operator.grid if isinstance(operator, Varying) else operator.kernel
    blur = layout.blur(kernel, operator.frame, "unknown", like, period)
    blur.learned = operator.learned

    def moved(scene: Tensor) -> Tensor:
        for axis in operator.axes:
            total, before = operator.canvas[axis], (operator.kernel.shape[axis] - 1) // 2
            places = (torch.arange(total, device=scene.device) + before) % total - before
            scene = scene.index_select(axis, (places + blur.corner[axis]) % blur.canvas[axis])
        return scene

    return blur, moved


class OperatorModel:
    """The `model` of data (B, C, ...) under a pair of maps, their `noise` (B,), and the way back."""

    def __init__(
        self, data: Tensor, apply: Map, adjoint: Map, noise: Tensor | None, layout: Layout, is_light: bool
    ) -> None:
        """The scene of data that are amounts of light lies above their ground, and any other above 0."""
        shape = checked_scene_shape(apply, adjoint, data)
        # As in `deblur`, each channel of light is a sample of its own.
        self._apart = shape[1] if is_light and _is_same_for_all(apply) else 1
        data, shape = (
            data.unflatten(1, (self._apart, -1)).flatten(0, 1),
            (len(data) * self._apart, shape[1] // self._apart, *shape[2:]),
        )
        ones, gain = data.new_ones(shape), data.new_ones(len(data))
        self._moved: Map = lambda scene: scene
        if isinstance(apply, Operator) and _has_structure(apply, data):
            operator, self._moved = _laid_out(apply, layout, data, math.gcd(apply.stride, 840))
            ones = data.new_ones(*ones.shape[:2], *operator.domain)
        else:
            probed = operator = Probed(apply, adjoint, ones)
            data, gain = probed.scaled(data), probed.gain
        # Squares of very large or very small values would leave the range of floats.
        size = data.detach().abs().flatten(1).amax(1)
        size = size.where(size > 0, 1).log2().round().exp2()
        data, gain = data / column(size, data), gain * size
        start, blurred = smooth_inverse(operator, data), blur_and_picture(operator, data)
        blur, picture = blurred or (None, start)
        low, unit = _tones(picture, is_recorded=blur is not None)
        stated, mismatch = None if noise is None else noise.repeat_interleave(self._apart) / gain, None
        is_picture = picture.shape == data.shape and operator.inner_iterations == REGULAR
        # `deblur`'s own estimates pass no gradient.
        if blur and is_picture and not (start.requires_grad or (stated is not None and stated.requires_grad)):
            pairs = zip(picture.cpu(), [None] * len(data) if stated is None else stated.tolist(), strict=True)
            found, sigma, mismatch = data.new_tensor([_observed(*pair, blur, is_light) for pair in pairs]).T
        else:
            found = sigma = _noise_of(operator, data, start) if stated is None else stated
        black, darkest = _grounds(picture.detach().cpu(), sigma) if is_light else (0, -unit)
        likelihood = Gaussian(
            sigma=column((sigma / unit).clamp(LEAST_NOISE_OF_LIGHT if is_light else LEAST_NOISE, 1), ones),
            mismatch=column(mismatch, ones) if mismatch is not None and mismatch.any() else None,
        )
        start = with_soft_colour((start - column(low, ones)) / column(unit, ones), operator, likelihood.sigma)
        data = (data - column(low, data) * operator(ones)) / column(unit, data)
        self.model = Model(
            operator,
            likelihood,
            data,
            column((black - low) / unit, ones),
            start,
            darkest=column((darkest - black) / unit, ones),
        )
        self.origin, self.unit, self.noise = column(low * size, ones), column(unit * size, ones), found * gain

    def scenes(self, scene: Tensor) -> Tensor:
        """The model's scenes as the given operator takes them, in their own units."""
        return (
            torch.addcmul(self.origin, self._moved(scene), self.unit)
            .unflatten(0, (-1, self._apart))
            .flatten(1, 2)
        )

    def for_each_sample(self, numbers: Tensor) -> Tensor:
        """A number for each of the given samples, shaped to broadcast against the model's scenes."""
        return column(numbers.repeat_interleave(self._apart), self.unit)


def _lights(picture: Tensor, kernel: Kernel, sigma: float | None) -> list[Light]:
    """Each channel of (C, ...), as a measurement's is observed."""
    frame, sensing = (1, *picture.shape[1:])[-max(picture.ndim - 1, 2) :], Sensing(sigma, "gaussian", 1)
    return [
        observe_light(Capture(each.reshape(1, -1, frame[-1])), frame, kernel, sensing, ()) for each in picture
    ]


def _observed(
    picture: Tensor, stated: float | None, blur: Convolution, is_light: bool
) -> tuple[float, float, float]:
    """As `deblur` finds them: the noise, the same with what the mismatch adds, and the mismatch."""
    kernel = blur.kernel.double().cpu().numpy()
    if is_light or kernel.ndim != 2:
        noise = fmean(one.noise for one in _lights(picture, kernel, None)) if stated is None else stated
        return noise, noise, 0.0
    (seen,) = observe(Capture(picture), kernel, Sensing(stated, "gaussian", 1, is_joint=True))
    return seen.reported_noise, seen.noise, seen.mismatch


def _grounds(pictures: Tensor, sigmas: Tensor) -> Tensor:
    """That of each sample's darkest channel, and how dark narrow structure can be there."""
    pairs = zip(pictures, sigmas.tolist(), strict=True)
    lights = (min(_lights(each, np.ones((1, 1)), sigma), key=lambda one: one.ground) for each, sigma in pairs)
    return sigmas.new_tensor([(one.ground, one.darkest) for one in lights]).T


def _tones(picture: Tensor, is_recorded: bool) -> tuple[Tensor, Tensor]:
    """Each sample's least value and contrast. A recorded picture's are as in `Tones`, with gradients."""
    low, high = picture.flatten(1).amin(1), picture.flatten(1).amax(1)
    spread = (picture.flatten(2).var(2, correction=0).mean(1) + 1e-20).sqrt()
    return low, (6 * spread).clamp((0.05 if is_recorded else 1) * (high - low), high - low).clamp_min(1e-6)
