"""Quick tests of the plain model: one blur of the stored values, under even noise.

Where the kernel passes next to nothing, such a picture holds only noise and a trace of its scene. A lamp's
clipped streak, a passer-by or a wrong kernel leaves more there.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.patches import patch_mtf2, patches, periodograms
from restore.imaging.camera.processing import ramp
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import laplacian, power
from restore.imaging.operators.windows import box_max, box_mean

_BLOCK = 8
"""The side, in pixels, of the blocks whose energy is compared. Set by hand."""
_FEW_BLOCKS = 2**14
"""With more blocks the worst is discounted: by chance it grows as their count's logarithm. Set by hand."""
_SCENE = 0.01
"""The power of a busy scene's steps, at a contrast of 1. Set by hand."""
_MANY = 0.02
"""The share of the blocks that counts as many. Set by hand."""
_PAGE = 0.08
"""The share of the blocks that print covers on a page, and a caption does not. Set by hand."""
_LOUDER = 4
"""The factor on the noise's deviation under which `misfits` sees the scene, not the kernel. Set by hand."""
_SIDE = 128
"""Of a patch in which dips are sought, in pixels. It is doubled for a long kernel. Set by hand."""
_SMOOTH_MTF = 0.1
"""Under this root mean square of the expected dips' logarithm, they are only the bend of a smooth MTF, such
as a mild Gaussian's. Chosen on validation photographs."""
_SHALLOW = 0.9, 0.75
"""The ramp over which dips count as missing: their depth over the expected. Set by hand."""


def misfits(
    grey: Tensor, sigma: float, kernel: Tensor, known: Tensor | None, many: float = _MANY
) -> tuple[float, float]:
    """The energy that `kernel` cannot have passed, over what is expected: at worst, and in `many` places.

    The picture (H, W) has a contrast near 1, and noise of deviation `sigma`. What is not `known` does not
    count.
    """
    rows, columns = (max(length // 2, 3) for length in kernel.shape)
    inner = (..., slice(rows, len(grey) - rows), slice(columns, grey.shape[1] - columns))
    if min(grey[inner].shape) < 2 * _BLOCK:
        return 0.0, 0.0
    blur = Convolution(kernel, (len(grey), grey.shape[1]), step=8, device=grey.device)
    response, mtf2 = laplacian(blur.canvas, grey), power(blur.transfer)
    stopped = response * (sigma**2 / _SCENE)
    stopped /= stopped + mtf2
    rest = torch.fft.irfft2(torch.fft.rfft2(blur.extend(grey)).mul_(stopped), s=blur.canvas)

    def blocks(values: Tensor) -> Tensor:
        return functional.avg_pool2d(values[: len(grey), : grey.shape[1]][inner][None, None].square(), _BLOCK)

    few = (slice(None, None, 1 + len(mtf2) // 256),) * 2
    kept = stopped[few].square()
    trace = (kept * mtf2[few]).div_(response[few] + 1e-3).mean() / float(kernel.square().sum())
    steps = blocks(grey.diff(dim=0, prepend=grey[:1])) + blocks(grey.diff(dim=1, prepend=grey[:, :1]))
    steps = box_mean(steps, max(kernel.shape) // (2 * _BLOCK) + 1, "replicate").sub_(4 * sigma**2)
    ratios = (blocks(rest) / (sigma**2 * kept.mean() + trace * steps.clamp_min_(0))).flatten()
    if known is not None:
        ratios *= box_max(blocks((~known).any(0).float()), 1).flatten() == 0
    worst = ratios.topk(int(many * len(ratios)) + 1).values
    return float(worst[0]) / max(math.log(len(ratios), _FEW_BLOCKS), 1), float(worst[-1])


def fineness(grey: Tensor, sigma: float, kernel: Tensor, known: Tensor | None) -> float:
    """The scene's fine detail over what `misfits` expects. Print has much, whose trace looks like misfit.

    It is the same test as if under more noise. That looks where the kernel passes more, and so sees the scene
    and hardly the kernel's errors. Print gives over 1, and few photographs do.
    """
    return misfits(grey, _LOUDER * sigma, kernel, known, _PAGE)[1]


def missing_dips(grey: Tensor, sigma: float, kernel: Tensor) -> float:
    """From 0 to 1, how clearly the spectrum of (H, W) lacks the dips that `kernel` would have cut into it.

    An estimate has its dips a little out of place, and a blur that varies over the frame fills them in.
    """
    tiles = patches(grey[None], _SIDE * (1 + (max(kernel.shape) > _SIDE / 3)), 3, 2)[0]
    size = rows, columns = tiles.shape[-2], tiles.shape[-1]
    if min(size) < 3 * max(*kernel.shape, 16):
        return 0.0
    powers, mtf2, steps = (
        each.roll(rows // 4, -2)[..., : rows // 2, : columns // 4]
        for each in (
            periodograms(tiles),
            patch_mtf2(kernel.to(grey), size)[None],
            laplacian(size, grey)[None],
        )
    )
    weights = (powers * steps).mean((1, 2), True).add_(1e-20).rsqrt_()
    powers = (powers * weights).sum(0, True) / weights.sum()

    def around(values: Tensor) -> Tensor:
        return box_mean(values, min(max(3, round(rows / max(kernel.shape))), columns // 8), "replicate")

    smooth = around((powers - sigma**2).clamp_min_(0) * steps) / (steps + 1e-4)
    dips = torch.cat([smooth * mtf2 / (around(mtf2) + 1e-12) + sigma**2, powers + 1e-20])
    dips = dips.div_(smooth + sigma**2).log_()
    expected, seen = (dips - around(dips)) * (steps > 0.02)
    if (energy := expected.square().sum()) < _SMOOTH_MTF**2 * expected.numel():
        return 0.0
    depth = (expected * seen).sum() / energy
    error = 2 * ((seen - depth * expected).var() / energy).sqrt()
    return ramp(float(depth + 2 * error), *_SHALLOW)
