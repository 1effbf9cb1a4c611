"""The last rounds on a kernel, at full size: sharpen the edges by an ℓ0 prior, and fit the kernel to them.

The guided search finds a kernel's path, under penalties that dim its faint parts. These rounds weigh them.
"""

import cmath
import math
from itertools import count, takewhile

import torch
from torch import Tensor
from torch.fft import rfft2
from torch.nn import functional

from restore.imaging.blur.fitting import NormalEquations, Penalties
from restore.imaging.blur.latent import Blurred, few_gradients, half_quadratic, squared_length
from restore.imaging.blur.search import stacks
from restore.imaging.blur.search.regions import clear_of
from restore.imaging.blur.search.search import Search
from restore.imaging.blur.search.window import centred, prune
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import frequencies, power, transfer
from restore.imaging.operators.total_variation import gradients

_SPARE = 4
"""Pixels by which a kernel may grow on each side. Set by hand."""
_ROUNDS = 3
"""Fits at each scale. Full size gets one more. Set by hand."""
_SPARSITY = 1e-3
"""The least weight of the ℓ0 penalty, for a contrast of 1. Set by hand."""
_EDGE_SHARE = 0.17
"""The kernel is fitted to this share of the scene's gradients, the strongest. Set by hand."""
_EVENNESS = 0.7
"""A place's weight in the fit falls as this power of the squared residual around it. Set by hand."""
_WHITENING = 12
"""A frequency's weight in the fit is 1 / (1 + this × the squared MTF). Set by hand."""
_PENALTIES = Penalties(coupling=0.1, ridge=0.005, smoothness=0.012)
"""The coupling is a share of the Hessian's greatest eigenvalue. Set by hand."""
_FIT_STEPS = 5
"""Steps of ADMM in a round. A fit that converges takes in more noise. Set by hand."""
_FLOOR = 0.03
"""A fitted kernel is cut under this share of its peak. Set by hand."""
_SIGNIFICANT = 2.5
"""The blocks of a picture agree on a grid if their sum is so many times what chance gives. Set by hand."""


class Level:
    """Regions (B, 1, H, W) of a grey picture with a contrast near 1, for kernels of size `window`.

    Pixels from `ceiling` up are clipped, and the edges that their light reaches are left out. So are
    those around `holes`, which the model fills as it does the margin. It works on the image's device.
    """

    def __init__(
        self, image: Tensor, holes: Tensor | None, window: tuple[int, ...], ceiling: float | None
    ) -> None:
        holes, sides = None if holes is None else holes.to(image), (image.shape[-2], image.shape[-1])
        blur = Convolution(torch.ones(window), sides, dtype=image.dtype, device=image.device)
        self.size, frame = blur.canvas, blur.embed(torch.ones_like(image))
        known = frame if holes is None else frame * (1 - blur.embed(holes.clamp(0, 1)))
        self.blurred = Blurred.of(blur.extend(image), known)
        self.slopes, clear = gradients(self.blurred.data), clear_of(image, ceiling, max(window) // 4, holes)
        self.mask = (gradients(frame) == 0) * blur.embed(clear)
        self.neighbourhood = (self.blurred.laplacian * (-(max(window) ** 2) / 8)).exp()

    def _edges(self, otf: Tensor, sparsity: float) -> Tensor:
        """The strongest gradients of a scene that has few. What it predicts fills the margin for the next."""
        couplings = takewhile(lambda coupling: coupling < 10, (2 * sparsity * 3**k for k in count()))
        blurred = self.blurred
        start = blurred.spectrum * blurred.wiener(otf, 0.02)
        scene = half_quadratic(blurred, otf, start, few_gradients(blurred, sparsity), list(couplings))
        self.blurred = blurred.refilled(scene * otf)
        field = gradients(blurred.image(scene)).mul_(self.mask)
        strength = squared_length(field)
        sample = strength[..., ::3, ::3].flatten()
        strongest = sample.topk(len(sample) + 1 - int(len(sample) * (1 - _EDGE_SHARE)), sorted=False).values
        return field.mul_(strength > strongest.min())

    def equations(self, kernels: Tensor, sparsity: float, is_exact: bool = False) -> NormalEquations:
        """For one kernel (1, h, w) of all regions, or one for each. `sparsity` is the ℓ0 penalty's weight."""
        otf = transfer((kernels := kernels.to(self.mask))[:, None], self.size)
        edges = self._edges(otf, sparsity)
        residual = (self.slopes - self.blurred.image(rfft2(edges) * otf)).mul_(self.mask)
        local = self.blurred.image(rfft2(residual.square()) * self.neighbourhood).clamp_min_(0)
        weight = (local / (local.mean() + 1e-12) + 0.2) ** (-_EVENNESS / 2)
        whitening = (1 + _WHITENING * power(otf)).rsqrt()
        spectra = (rfft2(each * weight) * whitening for each in (edges, residual))
        edges, residual = (each[:, :, 0].unflatten(1, (len(kernels), -1)) for each in spectra)
        return NormalEquations.of(kernels, edges, residual, self.size, is_exact)

    def grid_offset(self, kernel: Tensor) -> tuple[float, float] | None:
        """The fraction of a pixel to move a kernel by, so that the scene's edges fall on the pixels' own.

        Only a scene that was drawn on this grid, as screen text is, has one. Off the grid it comes out soft.
        """
        kernel = kernel.to(self.mask)
        scene = self.blurred.spectrum * self.blurred.wiener(transfer(kernel, self.size), 0.002)
        offset = []
        for axis, cycles in enumerate(frequencies(self.size, kernel)):
            # How crisp each block is rises and falls once as the scene moves by a pixel.
            waves = torch.zeros((), dtype=scene.dtype)
            for turn in (0, 1j * math.tau / 3, 2j * math.tau / 3):
                steps = gradients(self.blurred.image(scene * (turn * cycles).exp()))[axis] * self.mask[axis]
                waves = waves + cmath.exp(turn) * functional.avg_pool2d(steps.square_().square_(), 16)
            waves = waves.cpu()
            is_agreed = waves.sum().abs() > _SIGNIFICANT * waves.norm()
            offset.append(float(waves.sum().angle() * is_agreed) / math.tau)
        return (offset[0], offset[1]) if any(offset) else None


def refitted(kernel: Tensor, equations: NormalEquations, floor: float) -> Tensor:
    """A kernel that meets the equations better, cut under `floor` times its peak."""
    penalties = _PENALTIES._replace(coupling=_PENALTIES.coupling * equations.hessian.max())
    start = kernel[None].to(equations.energy)
    fitted = equations.fit(start, torch.ones_like(start), penalties, _FIT_STEPS).kernels[0].to(kernel)
    return prune(fitted / fitted.sum(), floor) if fitted.sum() > 0 else kernel


def _level(search: Search, step: int, kernel: Tensor) -> Level:
    image, holes = search.regions.around(step / 2, kernel)
    return Level(image.to(search.device), holes, kernel.shape, search.regions.ceiling)


def _refined(level: Level, kernel: Tensor, sigma: float, rounds: int) -> Tensor:
    for _ in range(rounds):
        equations = level.equations(kernel[None], max(_SPARSITY, 6 * sigma**2), is_exact=True)
        kernel = refitted(kernel, equations, _FLOOR)
    return kernel


def descend(search: Search, sigma: float, kernel: Tensor, reached: int) -> Tensor:
    """A long kernel at full size that is known down to the scale `reached`, through the scales between."""
    for step in range(reached - 1, 0, -1):
        factor = 2 ** (step / 2)
        small = centred(stacks.shrink(kernel, factor, int(max(kernel.shape) / factor + 4) | 1)[0], _SPARE)
        small = _refined(_level(search, step, small), small, sigma / factor, _ROUNDS)
        side = max(small.shape)
        kernel = stacks.magnify(stacks.shrink(small, 1, side), factor, int(side * factor) | 1)[0]
    return kernel


def polish(search: Search, sigma: float, kernel: Tensor) -> Tensor:
    """The kernel, refined and centred, on a picture whose noise is `sigma` times its contrast."""
    level = _level(search, 0, kernel := centred(kernel, _SPARE))
    if (offset := level.grid_offset(kernel)) is None:
        return centred(_refined(level, kernel, sigma, _ROUNDS + 1), 0.5)
    return centred(_refined(level, centred(kernel, _SPARE, offset), sigma, _ROUNDS + 1), 0.5, None)
