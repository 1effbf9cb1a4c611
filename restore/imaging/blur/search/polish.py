"""The last rounds on a kernel, at full size: sharpen the edges by an ℓ0 prior, and fit the kernel to them.

The guided search finds a kernel's path, under penalties that dim its faint parts. These rounds weigh them.
"""

import cmath
import math

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.blur.fitting import NormalEquations
from restore.imaging.blur.search import stacks
from restore.imaging.blur.search.regions import Regions, clear_of
from restore.imaging.blur.search.window import centred, prune, surroundings
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.filters import small_convolution
from restore.imaging.operators.fourier import (
    around_origin,
    fast_size,
    frequencies,
    laplacian,
    power,
    transfer,
)
from restore.imaging.operators.total_variation import gradients, gradients_adjoint

_SPARE, _REGION, _ROUNDS, _STEPS = 4, 256, 3, 25
_FLATNESS, _SHARE = 1e-3, 0.17
"""The ℓ0 weight on the scene's gradients, and the share of them that the kernel is fitted to."""
_EVENNESS, _WHITENING = 0.7, 12
"""How far parts that fit badly, and frequencies that the kernel passes well, are played down."""
_RIDGE, _SMOOTHNESS, _FLOOR, _LAST_FLOOR = 0.005, 0.012, 0.03, 0.002
"""Penalties on the kernel, and the shares of its peak below which it is cut."""
_HALVING_NOISE = 0.027
_AGREED = 2.5
"""The blocks of a picture agree on a grid if their sum is so many times what chance would give."""


def _squared_length(field: Tensor) -> Tensor:
    return torch.addcmul(field[0].square(), field[1], field[1])


class Level:
    """Regions (B, 1, H, W) of a grey picture with a contrast near 1, which share a kernel of size `window`.

    Pixels from `ceiling` up are clipped, and the edges that their light reaches are left out. So are
    those around `holes`, which the model fills as it does the margin.
    """

    def __init__(
        self, image: Tensor, holes: Tensor | None, window: tuple[int, ...], ceiling: float | None
    ) -> None:
        blur = Convolution(torch.ones(window), (image.shape[-2], image.shape[-1]), dtype=image.dtype)
        self.size, self.extended = blur.canvas, blur.extend(image)
        self.frame = blur.embed(torch.ones_like(image))
        self.mask = self.frame * (gradients(self.frame) == 0)
        if holes is not None:
            self.frame *= 1 - blur.embed(holes.clamp(0, 1))
        self.slopes, self.roughness = gradients(self.extended), laplacian(self.size, image)
        self.neighbourhood = (self.roughness * (-(max(window) ** 2) / 8)).exp()
        self.mask *= blur.embed(clear_of(image, ceiling, max(window) // 4, holes))

    def _latent(self, spectrum: Tensor, flatness: float) -> Tensor:
        """The gradients of a picture with few of them that fits the data, by half-quadratic splitting."""
        passed, target = power(spectrum), rfft2(self.extended).mul_(spectrum.conj())
        latent, coupling = target * (1 / (passed + 0.02 * self.roughness)), 2 * flatness
        while coupling < 10:
            field = gradients(irfft2(latent, s=self.size))
            field *= _squared_length(field).gt_(flatness / coupling)
            latent = torch.add(target, rfft2(gradients_adjoint(field)), alpha=coupling)
            latent *= torch.add(passed, self.roughness, alpha=coupling).reciprocal_()
            coupling *= 3
        self.extended = torch.lerp(irfft2(latent * spectrum, s=self.size), self.extended, self.frame)
        return gradients(irfft2(latent, s=self.size)).mul_(self.mask)

    def _edges(self, spectrum: Tensor, flatness: float) -> Tensor:
        field = self._latent(spectrum, flatness)
        strength = _squared_length(field)
        sample = strength[..., ::3, ::3].flatten()
        return field.mul_(strength > sample.kthvalue(int(len(sample) * (1 - _SHARE))).values)

    def grid_offset(self, kernel: Tensor) -> tuple[float, float] | None:
        """The fraction of a pixel to move a kernel by, so that the scene's edges fall on the pixels' own.

        Only a scene that was drawn on this grid, as screen text is, has one. Off the grid it comes out soft.
        """
        spectrum = transfer(kernel, self.size)
        scene = rfft2(self.extended) * spectrum.conj() / (power(spectrum) + 0.002 * self.roughness)
        offset = []
        for axis, cycles in enumerate(frequencies(self.size, kernel)):
            # How crisp each block is rises and falls once as the scene moves by a pixel.
            waves = torch.zeros((), dtype=scene.dtype)
            for turn in (0, 1j * math.tau / 3, 2j * math.tau / 3):
                steps = gradients(irfft2(scene * (turn * cycles).exp(), s=self.size))[axis] * self.mask[axis]
                waves = waves + cmath.exp(turn) * functional.avg_pool2d(steps.square_().square_(), 16)
            is_agreed = waves.sum().abs() > _AGREED * waves.norm()
            offset.append(float(waves.sum().angle() * is_agreed) / math.tau)
        return (offset[0], offset[1]) if any(offset) else None

    def demands(self, kernel: Tensor, flatness: float) -> tuple[Tensor, Tensor]:
        """Spectra of each region's pull on a kernel, or on its own of (B, 1, h, w), and of its Hessian."""
        spectrum = transfer(kernel, self.size)
        edges = self._edges(spectrum, flatness)
        misfit = (self.slopes - irfft2(rfft2(edges) * spectrum, s=self.size)).mul_(self.mask)
        local = irfft2(rfft2(misfit.square()) * self.neighbourhood, s=self.size).clamp_min_(0)
        weight = (local / (local.mean() + 1e-12) + 0.2) ** (-_EVENNESS / 2)
        edges, misfit = rfft2(edges * weight), rfft2(misfit * weight)
        trust = 1 / (1 + _WHITENING * power(spectrum))
        return (misfit * edges.conj()).sum(0) * trust, power(edges).sum(0) * trust

    def equations(self, kernels: Tensor, sparsity: float) -> NormalEquations:
        """For one kernel (1, h, w) of all regions, or one for each. `sparsity` is the ℓ0 prior's weight."""
        spectrum = transfer(kernels[:, None], self.size)
        edges = self._edges(spectrum, sparsity)
        misfit = (self.slopes - irfft2(rfft2(edges) * spectrum, s=self.size)).mul_(self.mask)
        local = irfft2(rfft2(misfit.square()) * self.neighbourhood, s=self.size).clamp_min_(0)
        weight = (local / (local.mean() + 1e-12) + 0.2) ** (-_EVENNESS / 2)
        whitening = (1 + _WHITENING * power(spectrum)).rsqrt()
        edges, misfit = (
            (rfft2(each * weight) * whitening)[:, :, 0].unflatten(1, (len(kernels), -1))
            for each in (edges, misfit)
        )
        return NormalEquations.of(kernels, edges, misfit, self.size)

    def refine(self, kernel: Tensor, flatness: float, support: Tensor, floor: float) -> Tensor:
        """One round: the kernel ≥ 0, within `support`, that best blurs the sharp edges into the picture."""
        pull, lags = (irfft2(each.sum((0, 1)), s=self.size) for each in self.demands(kernel, flatness))
        fitted = fitted_kernel(kernel, pull, lags, support)
        return prune(fitted / fitted.sum(), floor) if fitted.sum() > 0 else kernel


def fitted_kernel(kernel: Tensor, pull: Tensor, lags: Tensor, support: Tensor) -> Tensor:
    """Least squares about `kernel`, with descent direction `pull` and a Hessian Toeplitz in `lags`."""
    rows, columns = kernel.shape
    energy, grid = float(lags[0, 0]), (fast_size(2 * rows - 1), fast_size(2 * columns - 1))
    if energy < 1e-8:
        return kernel
    reach = min(2 * rows - 1, lags.shape[0] - 1), min(2 * columns - 1, lags.shape[1] - 1)
    hessian = transfer(around_origin(lags, reach), grid).real / energy
    convolve = small_convolution(kernel, grid)
    target = (around_origin(pull, kernel.shape) / energy + convolve(kernel, hessian)) * support
    hessian += _RIDGE + _SMOOTHNESS * laplacian(grid, kernel)
    keep, target = (1 - hessian / hessian.max()) + 0j, target / hessian.max()
    fitted = ahead = kernel
    for k in range(_STEPS):
        latest = torch.addcmul(target, convolve(ahead, keep), support).clamp_min_(0)
        fitted, ahead = latest, torch.lerp(latest, fitted, -k / (k + 3))
    return fitted


def descend(regions: Regions, noise: float, kernel: Tensor, reached: int) -> Tensor:
    """A long kernel at full size that is known down to the scale `reached`, through the scales between."""
    for step in range(reached - 1, 0, -1):
        factor = 2 ** (step / 2)
        small = centred(stacks.shrink(kernel, factor, int(max(kernel.shape) / factor + 4) | 1)[0], _SPARE)
        level = Level(*regions.at(step / 2, max(_REGION, 4 * max(small.shape))), small.shape, regions.ceiling)
        for _ in range(_ROUNDS):
            small = level.refine(
                small, max(_FLATNESS, 6 * (noise / factor) ** 2), torch.ones_like(small), _FLOOR
            )
        side = max(small.shape)
        kernel = stacks.magnify(stacks.shrink(small, 1, side), factor, int(side * factor) | 1)[0]
    return kernel


def polish(regions: Regions, noise: float, kernel: Tensor) -> Tensor:
    """The kernel, refined and centred. The more `noise`, as a share of the contrast, the less it moves."""
    kernel = centred(kernel, _SPARE)
    level = Level(*regions.at(0, max(_REGION, 4 * max(kernel.shape))), kernel.shape, regions.ceiling)
    offset = level.grid_offset(kernel)
    kernel = given = kernel if offset is None else centred(kernel, _SPARE, offset)
    flatness = max(_FLATNESS, 6 * noise**2)
    for _ in range(_ROUNDS):
        kernel = level.refine(kernel, flatness, torch.ones_like(kernel), _FLOOR)
    kernel = level.refine(kernel, flatness, surroundings(kernel), _LAST_FLOOR)
    kernel = given.lerp(kernel, 1 / (1 + (noise / _HALVING_NOISE) ** 2))
    return centred(kernel, 0.5) if offset is None else centred(kernel, 0.5, None)
