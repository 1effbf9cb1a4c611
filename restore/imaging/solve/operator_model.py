"""The model of data under any operator. Gradients flow through its scale."""

import math
from collections.abc import Callable
from statistics import fmean
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from restore.imaging.camera.capture import Capture
from restore.imaging.camera.light import LEAST_NOISE_OF_LIGHT, Light, observe_light
from restore.imaging.camera.noise import LEAST_NOISE
from restore.imaging.camera.observation import observe
from restore.imaging.operators.base import REGULAR, Operator, StructuredComposition
from restore.imaging.operators.convolution import Convolution, blur_and_picture
from restore.imaging.operators.fourier import laplacian, power
from restore.imaging.operators.layout import Layout
from restore.imaging.operators.probed import Probed, white_noise
from restore.imaging.operators.sampling import Mask
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.varying import Varying
from restore.imaging.solve.least_squares import (
    CALM,
    FIRMEST,
    explained,
    fitted,
    in_blocks,
    noise_of_fit,
    softened,
)
from restore.imaging.solve.likelihood import Counted, Gaussian, Likelihood
from restore.imaging.solve.model import Model
from restore.imaging.solve.start import smooth_inverse, with_soft_colour
from restore.options import Sensing
from restore.solvers.vectors import column, norm

Map = Callable[[Tensor], Tensor]
Bounds = tuple[float, float]
_USUAL_STEP = 0.1
"""The deviation of a picture's steps from pixel to pixel, as a share of its contrast. Set by hand."""
_LEAST_NOISE = 2e-5
"""That which is assumed of clean data under an operator of the user's, as a share of the contrast."""
_LEAST_PHASE = 2e-3
"""A real scene that leaves under this share of the data unexplained is right. Set by hand."""
_SMOOTHER = 2.0
"""A picture has so many times the share of its power at low frequencies that noise has. Set by hand."""
_INVISIBLE = 0.005
"""A residual under this share of the data does not matter."""


def _noise_of(operator: Operator, data: Tensor, start: Tensor) -> Tensor:
    """Its deviation, from the residual's second differences along every axis, which leave little scene."""
    # The start may have followed some of the noise.
    spectrum = torch.fft.rfftn(start, dim=operator.axes) * (-4 * laplacian(operator.domain, start)).exp()
    residual, count = data - operator.apply_spectrum(spectrum), (data != 0).to(data)
    for axis in range(2, residual.ndim):
        if residual.shape[axis] > 2:
            residual, count = residual.diff(2, axis) / 6**0.5, count.narrow(axis, 1, count.shape[axis] - 2)
    counts = in_blocks(count)
    variances = (in_blocks(residual.square()) / counts.clamp_min(1)).masked_fill(counts == 0, math.inf)
    rank = (CALM * (counts > 0).sum(1, keepdim=True)).long()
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


class _Seen(NamedTuple):
    """A first estimate, the picture that the data show, and numbers for each sample.

    They are the least value, the contrast, the noise, that with what a mismatch adds, and the mismatch.
    """

    start: Tensor
    picture: Tensor
    low: Tensor
    unit: Tensor
    noise: Tensor
    sigma: Tensor
    mismatch: Tensor | None = None


def _structured(operator: Operator, data: Tensor, stated: Tensor | None, is_light: bool) -> _Seen:
    """Neighbouring data are related, so that their differences show the noise."""
    start, blurred = smooth_inverse(operator, data), blur_and_picture(operator, data)
    blur, picture = blurred or (None, start)
    tones = _tones(picture, is_recorded=blur is not None)
    is_picture = picture.shape == data.shape and operator.inner_iterations == REGULAR
    # `deblur`'s own estimates pass no gradient.
    if blur and is_picture and not (start.requires_grad or (stated is not None and stated.requires_grad)):
        pairs = zip(picture.cpu(), [None] * len(data) if stated is None else stated.tolist(), strict=True)
        return _Seen(
            start, picture, *tones, *data.new_tensor([_observed(*pair, blur, is_light) for pair in pairs]).T
        )
    noise = _noise_of(operator, data, start) if stated is None else stated
    return _Seen(start, picture, *tones, noise, noise)


def _unstructured(
    operator: Operator, data: Tensor, stated: Tensor | None, is_datum: Tensor, ones: Tensor
) -> _Seen:
    """Only a fit shows the noise. The first estimate is that fit, as close as the noise allows."""
    start = fitted(operator, data, data.new_full((len(data),), FIRMEST), 0 * ones)
    unit = _tones(start, is_recorded=False)[1]
    if (noise := stated) is None:
        # In steps, as a share of the contrast, it stays put under a small change, and so passes no gradient.
        share = noise_of_fit(operator, data, is_datum, start) / unit.detach()
        noise = unit * (8 * share.clamp_min(1e-9).log2()).round().div(8).exp2()
    start = softened(operator, data, (noise / (_USUAL_STEP * unit)).square(), start, noise)
    return _Seen(start, start, *_tones(start, is_recorded=False), noise, noise)


def _data_of(operator: Operator, data: Tensor, like: Tensor) -> Tensor:
    """True where the data hold a value, and not the zero that an operator pads them with."""
    return (data != 0) | (operator(white_noise(like, 3)).detach() != 0)


@torch.no_grad()
def leaves_a_picture(
    data: Tensor, apply: Map, adjoint: Map, whole_adjoint: Map, noise: Tensor | None
) -> bool:
    """Whether what the best real scene leaves of complex data is more than noise.

    That is so if `whole_adjoint`, which keeps the imaginary part, makes a smoother picture of it.
    """
    zero = torch.zeros_like(adjoint(data))
    operator, weight = Probed(apply, adjoint, zero), data.new_full((len(data),), 1e-5)
    size = data.abs().flatten(1).amax(1).clamp_min(torch.finfo(data.dtype).tiny)
    data, is_datum, shares, sizes = data / column(size, data), _data_of(operator, data, zero), [], []
    for each in data, white_noise(data, 4) * is_datum:
        left = each - operator(softened(operator, each, weight, zero))
        picture = whole_adjoint(left).chunk(2, 1)[1]
        spectrum = power(torch.fft.rfftn(picture, dim=operator.axes))
        smooth = spectrum * (-4 * laplacian(operator.domain, data)).exp()
        shares.append(smooth.flatten(1).sum(1) / spectrum.flatten(1).sum(1))
        sizes.append(norm(left))
    is_more = sizes[0] > _LEAST_PHASE * norm(data)
    if noise is not None:
        return bool(
            (is_more & (sizes[0] > 1.25 * sizes[1] * noise / size) & (shares[0] > 1.25 * shares[1])).any()
        )
    return bool((is_more & (shares[0] > _SMOOTHER * shares[1])).any())


def _gain_of(counts: Tensor, sigma: Tensor, is_stated: bool) -> Tensor:
    """The value of a photon: the step between the counts, unless their noise says clearly otherwise."""
    of_noise = sigma.square() / counts.flatten(1).mean(1).clamp_min(1e-30)
    steps = counts.detach().flatten(1).sort(1).values.diff()
    least = steps.masked_fill(steps <= 0, math.inf).amin(1)
    is_whole = (steps == 0).float().mean(1) > 0.2
    return (
        of_noise
        if is_stated
        else least.where(is_whole & least.isfinite() & (least > of_noise / 10), of_noise)
    )


class OperatorModel:
    """The `model` of data (B, C, ...) under a pair of maps, their `noise` (B,), and the way back."""

    def __init__(
        self,
        data: Tensor,
        apply: Map,
        adjoint: Map,
        shape: tuple[int, ...],
        noise: Tensor | None,
        layout: Layout,
        is_light: bool,
        are_counts: bool,
        bounds: Bounds | None,
    ) -> None:
        """The scene of data that are amounts of light lies above their ground, and any other above 0."""
        # As in `deblur`, each channel of light is a sample of its own.
        self._apart = shape[1] if is_light and _is_same_for_all(apply) else 1
        data = data.unflatten(1, (self._apart, -1)).flatten(0, 1)
        ones, gain = data.new_ones(len(data), shape[1] // self._apart, *shape[2:]), data.new_ones(len(data))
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
        stated = None if noise is None else noise.repeat_interleave(self._apart) / gain
        self._is_datum = _data_of(operator, data, ones)
        seen = (
            _unstructured(operator, data, stated, self._is_datum, ones)
            if isinstance(operator, Probed)
            else _structured(operator, data, stated, is_light)
        )
        start, picture, low, unit, found, sigma, mismatch = seen
        if are_counts:
            photon = _gain_of(data, found, stated is not None)
            found = sigma = (photon * data.flatten(1).sum(1) / self._is_datum.flatten(1).sum(1)).sqrt()
        black, darkest = _grounds(picture.detach().cpu(), sigma) if is_light else (0, -unit)
        least = (
            LEAST_NOISE_OF_LIGHT
            if is_light
            else _LEAST_NOISE
            if isinstance(operator, Probed)
            else LEAST_NOISE
        )
        likelihood: Likelihood = Gaussian(
            sigma=column((sigma / unit).clamp(least, 1), ones),
            mismatch=column(mismatch, ones) if mismatch is not None and mismatch.any() else None,
        )
        start = with_soft_colour((start - column(low, ones)) / column(unit, ones), operator, likelihood.sigma)
        if are_counts:
            likelihood = Counted(
                sigma=likelihood.sigma, counts=data / column(unit, data), gain=column(photon / unit, data)
            )
        self._visible = _INVISIBLE * norm(data.detach()) / unit.detach()
        data = (data - column(low, data) * operator(ones)) / column(unit, data)
        self.origin, self.unit, self.noise = column(low * size, ones), column(unit * size, ones), found * gain
        self._bounds, self._sigma = (
            bounds,
            column((found / unit).clamp_min(max(least, LEAST_NOISE / 10)), data),
        )
        limits = bounds and tuple((each - self.origin.detach()) / self.unit.detach() for each in bounds)
        black, darkest = (column(each / unit, ones) for each in (black - low, darkest - black))
        self.model = Model(operator, likelihood, data, black, start, darkest=darkest, bounds=limits)  # type: ignore[arg-type]

    def explaining(self, scene: Tensor) -> Tensor:
        """With what the prior has left in the data, which an operator of no structure may hide from it."""
        model = self.model
        if not isinstance(model.operator, Probed) or isinstance(model.likelihood, Counted):
            return scene
        energy = self._is_datum.flatten(1).sum(1) * self._sigma.detach().flatten().square()
        residual, first = (model.data - model.operator(each) for each in (scene, model.start))
        return model.bounded(scene + explained(model.operator, residual, energy, norm(first).square(), scene))

    @torch.no_grad()
    def fit(self, scene: Tensor) -> tuple[Tensor, Tensor]:
        """Each sample's chi2, and whether its residual is large enough to matter if there is no noise."""
        model, likelihood = self.model, self.model.likelihood
        residual, count = model.data - model.operator(scene), self._is_datum.flatten(1).sum(1).clamp_min(1)
        variance = likelihood.variance(residual) if isinstance(likelihood, Counted) else self._sigma.square()
        chi2 = (residual.square() / variance).flatten(1).sum(1) / count
        return chi2, norm(residual) > self._visible

    def scenes(self, scene: Tensor) -> Tensor:
        """The model's scenes as the given operator takes them, in their own units."""
        scene = torch.addcmul(self.origin, self._moved(scene), self.unit)
        scene = scene.clamp(*self._bounds) if self._bounds else scene  # Rounding must not pass them.
        return scene.unflatten(0, (-1, self._apart)).flatten(1, 2)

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
