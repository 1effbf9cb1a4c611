"""Features that a kernel would spoil a picture."""

from torch import Tensor

from restore.imaging.blur.search.regions import clear_of
from restore.imaging.camera.patches import passed_power, periodograms
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import laplacian
from restore.imaging.priors.tv import warm_start
from restore.imaging.solve.data_term import DataTerm

_STREAKY = 1.5


def _without_streaks(tiles: Tensor) -> Tensor:
    """(count, side, side) with the patches of thin lights on a dark ground blanked.

    A lamp's streak is as sharp as the lens, and shows every small change of a shake over the frame.
    """
    centred = tiles - tiles.mean((1, 2), keepdim=True)
    return tiles * (centred.pow(3).mean((1, 2), True) < _STREAKY * centred.square().mean((1, 2), True) ** 1.5)


def sharp_share(tiles: Tensor, kernel: Tensor, noise: float, is_round: bool) -> float:
    """The share of (count, side, side) patches that hold far more fine detail than `kernel` lets through.

    Railings or print put strong peaks into the narrow dips of a shake, so there the excess must be broad.
    """
    tiles = tiles if is_round else _without_streaks(tiles)
    size = (tiles.shape[-2], tiles.shape[-1])
    roughness, passed = laplacian(size, tiles), passed_power(kernel, size)
    band = (roughness > 0.1) & (roughness < 3)
    powers, roughness, passed = periodograms(tiles)[:, band], roughness[band], passed[band]
    stopped, let_through = passed <= passed.quantile(0.4), passed >= passed.quantile(0.85)
    strength = (powers * roughness)[:, let_through].sum(1) / passed[let_through].sum()
    allowed = strength[:, None] * (passed + 0.005 * passed[let_through].mean()) / roughness + noise**2
    excess = (powers / allowed)[:, stopped]
    return float(((excess.mean(1) > 6) & ((excess.median(1).values > 1.5) | is_round)).float().mean())


def undershoot(
    regions: Tensor, holes: Tensor | None, kernel: Tensor, noise: float, black: float, ceiling: float | None
) -> float:
    """How far, on average, a trial deconvolution of (B, 1, H, W) rings well below `black`.

    Rings around pixels clipped at `ceiling`, or around `holes`, say nothing of the kernel, and do not count.
    """
    blur = Convolution(kernel, (regions.shape[-2], regions.shape[-1]))
    level = regions.new_full((len(regions),), max(noise, 0.01))
    depth = (black - 0.08 - blur.crop(warm_start(DataTerm(blur, regions), level))).clamp_min(0)
    return float((depth * clear_of(regions, ceiling, 2 * max(kernel.shape), holes)).mean())
