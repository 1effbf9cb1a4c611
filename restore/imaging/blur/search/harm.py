"""Signs that a kernel would spoil a picture."""

from torch import Tensor

from restore.imaging.blur.search.regions import Regions, clear_of
from restore.imaging.camera.patches import patch_mtf2, periodograms
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import laplacian
from restore.imaging.priors.sparse import warm_scene
from restore.imaging.solve.likelihood import Gaussian
from restore.imaging.solve.model import Model

_STREAKY = 1.5
"""The skewness from which a patch holds thin lights on a dark ground. Set by hand."""


def _without_streaks(tiles: Tensor) -> Tensor:
    """(count, side, side) with the patches of thin lights on a dark ground blanked.

    A lamp's streak is as sharp as the lens, and shows every small change of a shake over the frame.
    """
    centred = tiles - tiles.mean((1, 2), keepdim=True)
    return tiles * (centred.pow(3).mean((1, 2), True) < _STREAKY * centred.square().mean((1, 2), True) ** 1.5)


def sharp_share(tiles: Tensor, kernel: Tensor, sigma: float, is_round: bool) -> float:
    """The share of (count, side, side) patches that hold far more fine detail than `kernel` lets through.

    Railings or print put strong peaks into the narrow dips of a shake, so there the excess must be broad.
    """
    tiles = tiles if is_round else _without_streaks(tiles)
    size = (tiles.shape[-2], tiles.shape[-1])
    response, mtf2 = laplacian(size, tiles), patch_mtf2(kernel, size)
    band = (response > 0.1) & (response < 3)
    powers, response, mtf2 = periodograms(tiles)[:, band], response[band], mtf2[band]
    stopped, let_through = mtf2 <= mtf2.quantile(0.4), mtf2 >= mtf2.quantile(0.85)
    strength = (powers * response)[:, let_through].sum(1) / mtf2[let_through].sum()
    allowed = strength[:, None] * (mtf2 + 0.005 * mtf2[let_through].mean()) / response + sigma**2
    excess = (powers / allowed)[:, stopped]
    return float(((excess.mean(1) > 6) & ((excess.median(1).values > 1.5) | is_round)).float().mean())


def undershoot(regions: Regions, halvings: int, kernel: Tensor, sigma: float, black: float) -> float:
    """How far, on average, a trial deconvolution at 2^(−halvings) of the size rings well below `black`.

    Rings around lamps or holes say nothing of the kernel, and do not count.
    """
    parts, holes = regions.around(halvings, kernel)
    blur = Convolution(kernel, (parts.shape[-2], parts.shape[-1]))
    noise = parts.new_full((len(parts), 1, 1, 1), sigma)
    scene = warm_scene(Model(blur, Gaussian(sigma=noise), parts, black=0 * noise))
    depth = (black - 0.08 - blur.crop(scene)).clamp_min(0)
    return float((depth * clear_of(parts, regions.ceiling, 2 * max(kernel.shape), holes)).mean())
