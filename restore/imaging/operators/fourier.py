"""Half-spectra: their fast sizes, their frequencies, and those of kernels."""

from functools import reduce
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from restore.errors import UsageError


def fast_size(least: int, step: int = 2) -> int:
    """The first multiple of `step` from `least` on with no prime factor above 7, as MKL and cuFFT favour."""
    if step < 1 or 210**32 % step:
        raise UsageError(f"`step` is {step}: choose a positive whole number with no prime factor above 7")
    size = least + -least % step
    while 210**32 % size:
        size += step
    return size


def transfer(kernel: Tensor, size: tuple[int, ...]) -> Tensor:
    """The half-spectrum of `kernel` on a periodic grid of `size`, with index `shape // 2` at the origin."""
    axes = tuple(range(-len(size), 0))
    grid = functional.pad(kernel, [n for axis in axes[::-1] for n in (0, -kernel.shape[axis] % size[axis])])
    for axis in axes:
        if grid.shape[axis] > size[axis]:
            grid = grid.unflatten(axis, (-1, size[axis])).sum(axis - 1)
    return torch.fft.rfftn(grid.roll([-(kernel.shape[axis] // 2) for axis in axes], axes), dim=axes)


def whole_spectrum(half: Tensor, size: tuple[int, ...]) -> Tensor:
    """That of real pictures of this `size`, from their half-spectrum.

    >>> picture = torch.rand(4, 5)
    >>> torch.allclose(whole_spectrum(torch.fft.rfft2(picture), (4, 5)), torch.fft.fft2(picture), atol=1e-5)
    True
    """
    mirrored = half[..., 1 : (size[1] + 1) // 2].flip(-2, -1).roll(1, -2)
    return torch.cat([half, mirrored.conj()], -1)


def power(spectrum: Tensor) -> Tensor:
    """The squared magnitude, without the square root that `abs` would take."""
    return torch.add(*torch.view_as_real(spectrum.resolve_conj()).square().unbind(-1))


def frequencies(size: tuple[int, ...], like: Tensor) -> tuple[Tensor, ...]:
    """Cycles per pixel along each axis of a half-spectrum, shaped to broadcast against each other."""
    kind: dict[str, Any] = {"dtype": like.dtype, "device": like.device}
    whole = (
        torch.fft.fftfreq(n, **kind).view(-1, *[1] * (len(size) - at)) for at, n in enumerate(size[:-1], 1)
    )
    return *whole, torch.fft.rfftfreq(size[-1], **kind)


def column_weights(size: tuple[int, ...], like: Tensor) -> Tensor:
    """Factors that give a half-spectrum the norm of the whole one, since most columns stand for two."""
    weights = like.new_ones(size[-1] // 2 + 1)
    weights[1 : (size[-1] + 1) // 2] *= 2**0.5
    return weights


def paired(factors: Tensor) -> Tensor:
    """Real factors laid out like the (real, imaginary) pairs they multiply, so that products vectorise."""
    return torch.view_as_real(torch.complex(factors, factors))


def laplacian(size: tuple[int, ...], like: Tensor) -> Tensor:
    """|∇̂|², the half-spectrum of the negative discrete Laplacian."""
    return reduce(torch.add, (4 * torch.sin(torch.pi * axis).square() for axis in frequencies(size, like)))


def around_origin(lags: Tensor, shape: tuple[int, ...]) -> Tensor:
    """The part of a periodic plane that has this `shape`, with the origin at index `shape // 2`."""
    return lags.roll((shape[0] // 2, shape[1] // 2), (0, 1))[: shape[0], : shape[1]]
