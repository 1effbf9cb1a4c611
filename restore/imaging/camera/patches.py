"""Power spectra of small patches, and what a kernel does to them."""

from functools import lru_cache

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from restore.imaging.operators.fourier import power, transfer


@lru_cache(8)
def _window(size: tuple[int, int]) -> tuple[NDArray, NDArray]:
    """A Hann window of unit energy that stops short of zero, and its overlap with itself at every lag.

    They are arrays, since a cached tensor would keep the device and the modes of its first caller.
    """
    sides = [np.hanning(length + 2)[1:-1] for length in size]
    sides = [side / np.linalg.norm(side) for side in sides]
    overlaps = [np.fft.ifftshift(np.pad(np.correlate(side, side, "full"), (1, 0))) for side in sides]
    return np.outer(*sides), np.outer(*overlaps)


def patches(image: Tensor, side: int, most: int, overlap: int = 1) -> Tensor:
    """An even grid of at most `most` squared patches from (C, H, W), as (C, count, side, side)."""
    for axis in (1, 2):
        length = image.shape[axis]
        size = min(side, length)
        count = min(most, overlap * (length - size) // size + 1)
        image = image.unfold(axis, size, max((length - size) // (count - 1), 1) if count > 1 else length)
        image = image.narrow(axis, 0, count)
    return image.flatten(1, 2)


def sound_patches(
    image: Tensor, known: Tensor | None, ceiling: float | None, side: int, most: int, overlap: int = 1
) -> tuple[Tensor, float]:
    """The `patches` that are about as `known` as any and under `ceiling`, and their share that is known.

    If few stay under the ceiling, it takes the least clipped fifth.
    """
    share = 1.0
    if known is None:
        tiles = patches(image, side, most, overlap)
    else:
        box = bounds(known)
        tiles = patches(image[box], side, most, 2 * overlap)
        shares = patches(known[box], side, most, 2 * overlap).float().mean((0, 2, 3))
        chosen = shares >= 0.9 * shares.max()
        tiles, share = tiles[:, chosen], max(float(shares[chosen].mean()), 0.01)
    if ceiling is None:
        return tiles, share
    clipped = (tiles >= ceiling).sum((0, 2, 3))
    return tiles[:, clipped <= clipped.kthvalue(len(clipped) // 5 + 1).values], share


def bounds(known: Tensor) -> tuple[slice, slice, slice]:
    """The least box around what is known of (C, H, W), as an index."""
    rows, columns = (known.any(0).any(axis).nonzero()[:, 0] for axis in (1, 0))
    return slice(None), slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)


def periodograms(tiles: Tensor) -> Tensor:
    """The power in each patch by frequency, scaled so that white noise gives its variance."""
    window = tiles.new_tensor(_window((tiles.shape[-2], tiles.shape[-1]))[0])
    return power(torch.fft.rfft2((tiles - tiles.mean((-2, -1), keepdim=True)) * window))


def patch_mtf2(kernel: Tensor, size: tuple[int, int]) -> Tensor:
    """|K̂|² as the periodogram of a patch of `size` sees it, with its zeros partly filled by the window."""
    fine = (2 * size[0], 2 * size[1])
    lags = torch.fft.irfft2(power(transfer(kernel, fine)), s=fine)
    return torch.fft.rfft2(lags.mul_(lags.new_tensor(_window(size)[1]))).real[..., ::2, ::2].clamp_min(0)
