"""Power spectra of small patches, and what a kernel does to them."""

import torch
from torch import Tensor

from restore.imaging.kernels import power, transfer


def _window(size: tuple[int, int], like: Tensor) -> Tensor:
    """A Hann window of unit energy that stops short of zero."""
    down, across = (torch.hann_window(n + 2, False, dtype=like.dtype, device=like.device)[1:-1] for n in size)
    window = torch.outer(down, across)
    return window / window.norm()


def patches(image: Tensor, side: int, most: int, overlap: int = 1) -> Tensor:
    """An even grid of at most `most` squared patches from (C, H, W), as (C, count, side, side)."""
    for axis in (1, 2):
        length = image.shape[axis]
        size = min(side, length)
        count = min(most, overlap * (length - size) // size + 1)
        image = image.unfold(axis, size, max((length - size) // (count - 1), 1) if count > 1 else length)
        image = image.narrow(axis, 0, count)
    return image.flatten(1, 2)


def unclipped(tiles: Tensor, ceiling: float | None) -> Tensor:
    """The (C, count, side, side) patches that stay under `ceiling`, or else the least clipped fifth."""
    if ceiling is None:
        return tiles
    clipped = (tiles >= ceiling).sum((0, 2, 3))
    return tiles[:, clipped <= clipped.kthvalue(len(clipped) // 5 + 1).values]


def periodograms(tiles: Tensor) -> Tensor:
    """The power in each patch by frequency, scaled so that white noise gives its variance."""
    window = _window((tiles.shape[-2], tiles.shape[-1]), tiles)
    return power(torch.fft.rfft2((tiles - tiles.mean((-2, -1), keepdim=True)) * window))


def passed_power(kernel: Tensor, size: tuple[int, int]) -> Tensor:
    """|K̂|² as the periodogram of a patch of `size` sees it, with its zeros partly filled by the window."""
    fine = (2 * size[0], 2 * size[1])
    lags = torch.fft.irfft2(power(transfer(kernel, fine)), s=fine)
    overlap = torch.fft.irfft2(power(torch.fft.rfft2(_window(size, kernel), s=fine)), s=fine)
    return torch.fft.rfft2(lags * overlap).real[..., ::2, ::2].clamp_min(0)
