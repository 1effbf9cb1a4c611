"""The model of data under any operator, with even Gaussian noise. Gradients flow through all of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from restore.imaging.camera.observation import LEAST_NOISE
from restore.imaging.estimation.start import with_soft_colour
from restore.imaging.operators.base import Operator
from restore.imaging.operators.fourier import laplacian
from restore.imaging.operators.probed import Probed, checked_scene_shape
from restore.imaging.solve.likelihood import Likelihood
from restore.imaging.solve.model import Model
from restore.imaging.solve.preconditioned import with_tikhonov_start
from restore.solvers.vectors import column, dot, ratio

_BLOCK, _CALM = 12, 0.25
"""The noise is read in the calmest quarter of the blocks of this side."""


@dataclass(frozen=True)
class Estimated:
    """A model, whose scene x stands for `origin` + `unit`·x, and the `noise` (B,) in the data's own units."""

    model: Model
    origin: Tensor
    unit: Tensor
    noise: Tensor


def _in_blocks(values: Tensor) -> Tensor:
    """The sums over blocks, as (B, count)."""
    for axis in range(2, values.ndim):
        side = min(round(_BLOCK ** (2 / (values.ndim - 2))), values.shape[axis])
        values = values.unfold(axis, side, side).sum(-1)
    return values.flatten(1)


def _smoothed(scene: Tensor) -> Tensor:
    """Without the noise that a first estimate may have followed."""
    grid, axes = scene.shape[2:], tuple(range(2, scene.ndim))
    return torch.fft.irfftn(
        torch.fft.rfftn(scene, dim=axes) * (-4 * laplacian(grid, scene)).exp(), grid, axes
    )


def _noise_of(residual: Tensor, is_sampled: Tensor) -> Tensor:
    """Its deviation, from second differences along every axis, which leave little of a scene."""
    count = is_sampled.to(residual)
    for axis in range(2, residual.ndim):
        if residual.shape[axis] > 2:
            residual, count = residual.diff(2, axis) / 6**0.5, count.narrow(axis, 1, count.shape[axis] - 2)
    counts = _in_blocks(count)
    variances = (_in_blocks(residual.square()) / counts.clamp_min(1)).masked_fill(counts == 0, math.inf)
    rank = (_CALM * (counts > 0).sum(1, keepdim=True)).long()
    return (variances.sort(1).values.gather(1, rank).nan_to_num(posinf=0) + 1e-30).sqrt().flatten()


def _structured(operator: object, like: Tensor) -> Operator | None:
    if not isinstance(operator, Operator) or len(operator.domain) != 2:
        return None
    white = torch.ones_like(torch.fft.rfft2(like[:1, :1]).real)
    return None if operator.gram(white, operator.domain) is None else operator


def estimate(
    data: Tensor,
    apply: Callable[[Tensor], Tensor],
    adjoint: Callable[[Tensor], Tensor],
    noise: Tensor | None,
    is_from_black: bool,
) -> Estimated:
    """Scenes get a contrast near 1. If a prior `is_from_black`, 0 stays 0 and the peak is near 1."""
    ones = data.new_ones(checked_scene_shape(apply, adjoint, data))
    operator, gain = _structured(apply, ones), data.new_ones(len(data))
    if operator is None:
        probed = operator = Probed(apply, adjoint, ones)
        data, gain = probed.scaled(data), probed.gain
    # Squares of very large or very small values would leave the range of floats.
    size = data.detach().abs().flatten(1).amax(1)
    size = size.where(size > 0, 1).log2().round().exp2()
    data, gain, flat = data / column(size, data), gain * size, operator(ones)
    start = operator.rough_inverse(data)
    if start is None:
        mean = column(ratio(dot(flat, data), dot(flat, flat) + 1e-6 * flat[0].numel(), 0), ones)
        start = with_tikhonov_start(Model(operator, Likelihood(mean), data, mean * ones)).start
    low, high = start.flatten(1).amin(1), start.flatten(1).amax(1)
    origin = torch.zeros_like(low) if is_from_black else low
    unit = torch.maximum(high - origin, origin - low).clamp_min(1e-6)
    level = _noise_of(data - operator(_smoothed(start)), data != 0) if noise is None else noise / gain
    likelihood = Likelihood(column((level / unit).clamp(LEAST_NOISE, 1), ones))
    start = with_soft_colour((start - column(origin, ones)) / column(unit, ones), operator, likelihood.noise)
    model = Model(operator, likelihood, (data - column(origin, data) * flat) / column(unit, data), start)
    return Estimated(model, column(origin * size, ones), column(unit * size, ones), level * gain)
