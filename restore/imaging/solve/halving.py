"""Solve at half the size a picture that holds little but noise at finer scales.

That is so of most large photographs that are blurred: the lens, the blur and the camera's own smoothing leave
hardly any detail of two pixels. One linear step at full size restores what there is.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.observation import Observation
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import laplacian, power
from restore.imaging.operators.shapes import Kernel
from restore.imaging.solve.residual import unexplained

_FEWEST_PIXELS = 2**20
"""A smaller picture is quick anyway."""
_LEAST_SPREAD = 6.0
"""A kernel must spread a point over so many pixels. Set by hand."""
_BLOCK = 16
"""The side, in pixels, of the blocks in which the dropped power is measured."""
_USUAL = 1.15
"""Over all, what halving drops may be so many times what noise would give. Set by hand."""
_IN_BUSY = 5.0
"""The same for the busiest hundredth of the blocks. Set by hand."""
_LOST = 0.75
"""The share of white noise's power that halving drops."""
_REACH = 6
"""The radius, in pixels, of Lanczos's filter for pictures. That for kernels is 2 more."""
_BAND = 256
"""So many rows are filtered at a time, which spares memory."""
_DROPPED = 3.0
"""Beyond this |∇̂|², nearly every frequency is one that halving drops."""
_WIENER = 70.0
"""The last step's least weight on ‖∇x‖², over the noise's variance. Set by hand."""
_FINE = 0.6
"""The |∇̂|² from which that step acts in full. Set by hand."""
_MOST = 3.0
"""It takes no misfit beyond so many sigmas for detail. Set by hand."""


def _sinc(apart: np.ndarray, reach: int) -> np.ndarray:
    """Lanczos's weights on samples so far `apart`, summing to 1 along the last axis."""
    weights = np.sinc(apart) * np.sinc(apart / reach) * (abs(apart) < reach)
    return np.asarray(weights / weights.sum(-1, keepdims=True))


_TAPS = _sinc(np.arange(-_REACH, _REACH) + 0.5, _REACH).tolist()


def _midway(values: Tensor, axis: int, first: int, count: int) -> Tensor:
    """What lies half a pixel before each of `count` places of (C, H, W), from the `first` on."""
    sides = (_REACH, _REACH + 1)
    padded = functional.pad(values, (*sides, 0, 0) if axis == 2 else (0, 0, *sides), "replicate")
    total = padded.narrow(axis, first, count) * _TAPS[0]
    for shift, tap in enumerate(_TAPS[1:], first + 1):
        total.add_(padded.narrow(axis, shift, count), alpha=tap)
    return total


def _half(values: Tensor) -> Tensor:
    """Every other pixel of (C, H, W), without the detail that would alias."""
    for axis in (1, 2):
        even, odd = (values[:, at::2] if axis == 1 else values[..., at::2] for at in (0, 1))
        values = _midway(odd, axis, 0, even.shape[axis]).lerp_(even, 0.5)
    return values


def _double(values: Tensor, size: tuple[int, ...]) -> Tensor:
    for axis in (2, 1):
        pair = [values, _midway(values, axis, 1, values.shape[axis])]
        values = torch.stack(pair, axis + 1).flatten(axis, axis + 1).narrow(axis, 0, size[axis - 1])
    return values


def _noise_over_detail(spectrum: Tensor, mtf2: Tensor, roughness: Tensor, lag: int) -> Tensor:
    """Wiener's weight, from how the power that halving dropped rises where the kernel passes more.

    Frequencies are compared with those `lag` rows away, since a camera's noise falls with the frequency too.
    """
    spectrum, mtf2, roughness = (each[..., ::3] for each in (spectrum, mtf2, roughness))
    is_fine = roughness > _DROPPED
    expected, found = mtf2 / roughness.clamp_min(1), power(spectrum)
    run, rise = ((2 * each - each.roll(lag, 0) - each.roll(-lag, 0))[is_fine] for each in (expected, found))
    detail = ((rise @ run) / (run @ run + 1e-20)).clamp_min(1e-20)
    return (found[is_fine].mean() / detail - expected[is_fine].mean()).clamp_max(1e6)


def _finest(picture: Tensor, seen: Observation, kernel: Kernel) -> Tensor:
    """Wiener's estimate of the fine detail that `picture` lacks, (H, W)."""
    blur = Convolution(kernel, picture.shape[1:], step=8, device=picture.device)
    rest = unexplained(picture, seen, blur)
    rows, columns = (length // 2 + 1 for length in kernel.shape)
    rest[:rows] = rest[-rows:] = rest[:, :columns] = rest[:, -columns:] = 0
    spectrum = torch.fft.rfft2(blur.embed(rest.clamp_(-_MOST * seen.noise, _MOST * seen.noise)))
    roughness, mtf2 = laplacian(blur.canvas, rest), power(blur.transfer)
    weight = _noise_over_detail(spectrum, mtf2, roughness, len(spectrum) // len(kernel) + 1)
    gain = mtf2.addcmul_(roughness, weight.clamp_min(_WIENER * seen.sigma**2)).reciprocal_()
    spectrum.mul_(blur.transfer.conj()).mul_(gain.mul_(roughness.div_(_FINE).clamp_max_(1).square_()))
    return blur.crop(torch.fft.irfft2(spectrum, s=blur.canvas))


def doubled(picture: Tensor, seen: Observation, kernel: Kernel) -> Tensor:
    """A restored (C, h, w) at the size of the observation that was halved for it, within its own range."""
    large = picture.new_empty(seen.values.shape)
    for plane, small in zip(large.split(1), picture.split(1), strict=True):
        plane.copy_(_double(small, large.shape[1:]))
    large += _finest(large, seen, kernel)
    return large.clamp_(picture.amin((1, 2), True), picture.amax((1, 2), True))


def _dropped(values: Tensor) -> Tensor:
    """The power that halving takes from the blocks of the mean channel, in bands that spare memory."""
    powers = []
    for band in values.tensor_split(values.shape[1] // _BAND + 1, 1):
        grey = band.mean(0, keepdim=True).float()
        rest = (grey - _double(_half(grey), grey.shape[1:]))[:, _REACH:-_REACH, _REACH:-_REACH].square_()
        powers.append(functional.avg_pool2d(rest, _BLOCK, ceil_mode=True).flatten())
    return torch.cat(powers)


def _halved_kernel(kernel: Kernel) -> Kernel:
    for _ in range(2):
        reach = len(kernel) // 4 + _REACH + 2
        apart = (np.arange(len(kernel))[:, None] - len(kernel) // 2) / 2 - np.arange(-reach, reach + 1)
        kernel = kernel.T @ _sinc(apart, _REACH + 2)
    return kernel


def halved(seen: Observation, kernel: Kernel) -> tuple[Observation, Kernel] | None:
    """The observation and its kernel at half the size, unless that would lose detail."""
    is_small = seen.values[0].numel() < _FEWEST_PIXELS or (kernel**2).sum() > 1 / _LEAST_SPREAD
    if is_small or seen.tones.is_sparse or seen.curve.photon_noise:
        return None
    powers = _dropped(seen.values) * (len(seen.values) / (_LOST * seen.noise**2 + 1e-30))
    powers *= 1 + seen.mismatch  # The noise of a camera's picture holds an allowance for the kernel's error.
    if powers.mean() > _USUAL or powers.topk(len(powers) // 100 + 1).values.mean() > _IN_BUSY:
        return None
    values, coarse = torch.cat([_half(plane) for plane in seen.values.split(1)]), seen.values[:, ::2, ::2]
    if seen.ceiling is not None:
        values = coarse.where(coarse >= seen.ceiling.to(coarse), values)
    known = None if seen.known is None else seen.known[:, ::2, ::2]
    return replace(seen, values=values, known=known, noise=seen.noise / 2), _halved_kernel(kernel)
