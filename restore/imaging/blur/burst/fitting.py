"""A frame's kernel, from a sharp estimate of a part of its scene."""

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.blur.search.window import prune
from restore.imaging.operators.filters import soften
from restore.imaging.operators.fourier import around_origin, fast_size, laplacian, transfer
from restore.imaging.operators.total_variation import gradients
from restore.imaging.operators.windows import box_max
from restore.solvers import Inclusion, solve

Window = tuple[slice, slice]
WHOLE: Window = slice(None), slice(None)
_SIDE, _CELL = 640, 8
"""Kernels are fitted in a window of this side."""
_GLARE = 0.95
_SMOOTHNESS, _SMOOTHEST = 0.5, 0.06
"""A penalty on its gradients keeps noise out of a kernel. It is the first times the noise over the scene's
deviation, up to the second. More would widen the kernel, and oversharpen the scene."""
_COARSE, _WEAK = 12, 0.02
"""Spectra are compared over lags of so many pixels, and where they have about this share of their peak."""
_STEPS, _FURTHER_STEPS, _SOFTNESS, _FAINT = 90, 30, 0.8, 0.07
"""After the first steps, a kernel is held to where its softened copy has over the last share of its peak."""


def boldest_window(picture: Tensor) -> Window:
    """That of (C, H, W) with the most edges away from clipped light. One little larger is taken whole."""
    if picture[0].numel() < 2 * _SIDE**2:
        return WHOLE
    cells = functional.avg_pool2d(picture, _CELL)
    glare = box_max((cells.amax(0) > _GLARE * picture.max()).float()[None, None], 4)[0]
    # Many faint edges tell more than a few bold ones.
    edges = (torch.hypot(*gradients(cells.mean(0))).sqrt_() * (1 - 0.9 * glare))[:, :-1, :-1]
    sums = functional.avg_pool2d(edges, [min(_SIDE // _CELL, length) for length in edges.shape[1:]], 1)[0]
    top, left = (_CELL * at for at in divmod(int(sums.argmax()), sums.shape[1]))
    return slice(top, top + _SIDE), slice(left, left + _SIDE)


def _correlations(scene: Tensor, frame: Tensor, weights: Tensor, reach: int) -> tuple[Tensor, Tensor]:
    """That of the slopes of `scene` with themselves, to twice the `reach`, and with those of `frame`."""
    taper = torch.outer(*(torch.hann_window(n, False).to(scene) ** 0.25 for n in scene.shape)) * weights
    size = [fast_size(length, 8) for length in taper.shape]
    # Central differences would be blind to the finest detail.
    slopes = (torch.stack([each.diff(dim=0)[:, 1:], each.diff(dim=1)[1:]]) for each in (scene, frame))
    x, y = (rfft2(each * taper[1:, 1:], size) for each in slopes)
    auto, cross = (
        around_origin(irfft2((x.conj() * each).sum(0), size), (2 * n + 1,) * 2)
        for each, n in ((x, 2 * reach), (y, reach))
    )
    return auto, cross


def greatest_gain(scene: Tensor, frame: Tensor, weights: Tensor) -> float:
    """How many times as strong some detail is in `frame` as in `scene`. Neither one's noise adds to it."""
    auto, cross = _correlations(scene, frame, weights, reach := min(_COARSE, min(scene.shape) // 5))
    lags, grid = torch.bartlett_window(2 * reach + 3, False)[1:-1].to(cross), (4 * reach,) * 2
    auto = auto[reach:-reach, reach:-reach]
    own, shared = (transfer(each * lags.outer(lags), grid).abs() for each in (auto, cross))
    return float((shared / (own + _WEAK * own.max()).clamp_min(1e-30)).max())


def fitted_kernel(
    scene: Tensor, frame: Tensor, weights: Tensor, reach: int, noise: float, is_sharp: bool = False
) -> Tensor:
    """The non-negative kernel that best takes the slopes of `scene` to those of `frame`, both (H, W).

    A scene that `is_sharp` is itself a frame. It has the lens's softness already, and a shift by part of a
    pixel takes negative values.
    """
    auto, cross = _correlations(scene, frame, weights, reach)
    grid, side = (fast_size(4 * reach + 1),) * 2, 2 * reach + 1
    smoothness = 0 if is_sharp else min(_SMOOTHNESS * noise / (float(scene.std()) + 1e-30), _SMOOTHEST)
    gain = transfer(auto, grid).real + smoothness * auto.max() * laplacian(grid, auto)
    gain, cross = gain / (bound := gain.abs().max().clamp_min(1e-30)), cross / bound

    def slope(kernel: Tensor) -> Tensor:
        return irfft2(rfft2(kernel, grid) * gain, grid)[:, :side, :side] - cross

    def within(support: Tensor, start: Tensor, steps: int, least: float = 0.0) -> Tensor:
        problem = Inclusion(slope, lambda k, _: k.clamp_min(least) * support, lipschitz=1.0, cocoercive=True)
        return solve(problem, (start * support)[None], "fista", steps, 0).x[0].clamp_min(least)

    kernel = within(torch.ones_like(cross), torch.zeros_like(cross), _STEPS)
    if kernel.sum() > 0:
        support = prune(torch.from_numpy(soften(kernel.numpy(), _SOFTNESS)), _FAINT) > 0
        if is_sharp:
            kernel = within(box_max(support.to(kernel)[None, None], 2)[0, 0], kernel, _FURTHER_STEPS, -1.0)
        else:
            kernel = within(support, kernel, _FURTHER_STEPS)
    if not kernel.sum() > 0:  # A flat scene shows no blur.
        kernel = torch.zeros_like(kernel)
        kernel[reach, reach] = 1
    return kernel / kernel.sum()
