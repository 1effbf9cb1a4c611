"""A frame's kernel, from a sharp estimate of a part of its scene."""

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.blur.fitting import NormalEquations, Penalties
from restore.imaging.blur.search.stacks import dots
from restore.imaging.blur.search.window import prune, softened
from restore.imaging.operators.fourier import around_origin, fast_size, transfer
from restore.imaging.operators.total_variation import gradients
from restore.imaging.operators.windows import boldest_windows, box_max

Window = tuple[slice, slice]
WHOLE: Window = slice(None), slice(None)
_SIDE = 640
"""The side, in pixels, of the window in which kernels are fitted. Set by hand."""
_CELL = 8
"""The window is chosen on a copy that is so many times smaller. Set by hand."""
_GLARE = 0.95
"""Light over this share of the brightest is taken to be clipped. Set by hand."""
_SMOOTHNESS = 0.5
"""The penalty on a kernel's gradients is this times the noise's deviation over the scene's. Set by hand."""
_SMOOTHEST = 0.06
"""The greatest such penalty. More would widen the kernel, and oversharpen the scene. Set by hand."""
_COARSE = 12
"""Two frames' spectra are compared over lags of so many pixels. Set by hand."""
_WEAK = 0.02
"""They count where they have about this share of their peak. Set by hand."""
_COUPLING = 0.02
"""ADMM's, as a share of the Hessian's greatest eigenvalue. Set by hand."""
_STEPS = 20
"""Steps of ADMM, in the whole window and then again on the kernel's own pixels. Set by hand."""
_SOFTNESS = 0.8
"""Those pixels are found on a copy under a Gaussian of this deviation, in pixels. Set by hand."""
_FAINT = 0.07
"""They are where that copy exceeds this share of its peak. Set by hand."""


def boldest_window(picture: Tensor) -> Window:
    """That of (C, H, W) with the most edges away from clipped light. One little larger is taken whole."""
    if picture[0].numel() < 2 * _SIDE**2:
        return WHOLE
    cells = functional.avg_pool2d(picture, _CELL)
    glare = box_max((cells.amax(0) > _GLARE * picture.max()).float()[None, None], 4)[0, 0]
    # Many faint edges tell more than a few bold ones.
    edges = torch.hypot(*gradients(cells.mean(0))).sqrt_() * (1 - 0.9 * glare)
    return next(boldest_windows(edges[:-1, :-1], (_SIDE, _SIDE), _CELL))


def _slopes(scene: Tensor, frame: Tensor, weights: Tensor) -> tuple[Tensor, Tensor, tuple[int, ...]]:
    """Half-spectra (2, ·, ·) of the weighted slopes of each, which fade at the border, and their canvas."""
    taper = torch.outer(*(torch.hann_window(n, False).to(scene) ** 0.25 for n in scene.shape)) * weights
    canvas = tuple(fast_size(length, 8) for length in taper.shape)
    # Central differences would be blind to the finest detail.
    slopes = (torch.stack([each.diff(dim=0)[:, 1:], each.diff(dim=1)[1:]]) for each in (scene, frame))
    sharp, blurred = (rfft2(each * taper[1:, 1:], canvas) for each in slopes)
    return sharp, blurred, canvas


def greatest_gain(scene: Tensor, frame: Tensor, weights: Tensor) -> float:
    """How many times as strong some detail is in `frame` as in `scene`. Neither one's noise adds to it."""
    (sharp, blurred, canvas), reach = _slopes(scene, frame, weights), min(_COARSE, min(scene.shape) // 5)
    taper = torch.bartlett_window(2 * reach + 3, False)[1:-1].to(scene)

    def smoothed(spectra: Tensor) -> Tensor:
        lags = around_origin(irfft2((sharp.conj() * spectra).sum(0), canvas), (len(taper),) * 2)
        return transfer(lags * taper.outer(taper), (4 * reach,) * 2).abs()

    own = smoothed(sharp)
    return float((smoothed(blurred) / (own + _WEAK * own.max()).clamp_min(1e-30)).max())


def fitted_kernel(
    scene: Tensor, frame: Tensor, weights: Tensor, reach: int, sigma: float, is_sharp: bool = False
) -> Tensor:
    """The non-negative kernel that best takes the slopes of `scene` to those of `frame`, both (H, W).

    `sigma` is the deviation of the frame's noise. A scene that `is_sharp` is itself a frame. It has the
    lens's softness already, and a shift by part of a pixel takes negative values.
    """
    spread = float(scene.std()) + 1e-30
    sharp, blurred, canvas = _slopes(scene / spread, frame / spread, weights)
    smoothness = 0 if is_sharp else min(_SMOOTHNESS * sigma / spread, _SMOOTHEST)

    def refitted(kernel: Tensor, support: Tensor, least: float = 0.0) -> Tensor:
        edges, residual = (
            each[:, None, None] for each in (sharp, blurred - sharp * transfer(kernel, canvas))
        )
        equations = NormalEquations.of(kernel, edges, residual, canvas, is_exact=True)
        penalties = Penalties(_COUPLING * equations.hessian.max(), smoothness=smoothness)
        return equations.fit(kernel * support, support, penalties, _STEPS, least).kernels

    window = scene.new_ones(1, 2 * reach + 1, 2 * reach + 1)
    if (kernel := refitted(torch.zeros_like(window), window)).sum() > 0:
        support = window * (prune(softened(kernel[0], _SOFTNESS), _FAINT) > 0)
        kernel = (
            refitted(kernel, box_max(support[None], 2)[0], -1.0) if is_sharp else refitted(kernel, support)
        )
    # A flat scene shows no blur.
    return kernel[0] / kernel.sum() if kernel.sum() > 0 else dots(1, 2 * reach + 1, scene)[0]
