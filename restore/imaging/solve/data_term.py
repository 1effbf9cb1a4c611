"""The data term of one convolution under even noise, which the FFT makes diagonal but for the border."""

from functools import cached_property

import torch
from torch import Tensor

from restore.imaging.operators.channels import pixels_of
from restore.imaging.operators.colour import opponent
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import fast_size, power, transfer

_STRIP_SHARE = 0.3
"""Strips pay off while they cover less of the canvas than this."""


class _Strip:
    """The band of canvas around the margin along one axis: all that the unseen part of k∗x depends on."""

    def __init__(self, blur: Convolution, axis: int, inverse_weight: Tensor) -> None:
        reach, length, total = blur.kernel.shape[axis], blur.frame[axis], blur.canvas[axis]
        self.axis, self.start = axis, length - (reach - 1) // 2
        self.inside = total - self.start
        self.wrapped = fast_size(total - length + reach - 1, 4) - self.inside
        size = list(blur.canvas)
        size[axis] = self.inside + self.wrapped
        self.size = (size[0], size[1])
        self.transfer = transfer(blur.kernel, self.size)
        self.back = self.transfer.conj() * inverse_weight
        self.unseen = blur.kernel.new_zeros(self.size)
        self.unseen.narrow(axis, length - self.start, total - length).fill_(1)
        if axis == -1:
            self.unseen[blur.frame[0] :] = 0  # The corner belongs to the other strip.

    def _parts(self, canvas: Tensor) -> tuple[Tensor, Tensor]:
        return canvas.narrow(self.axis, self.start, self.inside), canvas.narrow(self.axis, 0, self.wrapped)

    def excess(self, x: Tensor) -> Tensor:
        band = torch.fft.rfft2(torch.cat(self._parts(x), self.axis)).mul_(self.transfer)
        band = torch.fft.irfft2(band, s=self.size).mul_(self.unseen)
        return torch.fft.irfft2(torch.fft.rfft2(band).mul_(self.back), s=self.size)

    def subtract(self, band: Tensor, total: Tensor) -> None:
        shares = band.split([self.inside, self.wrapped], self.axis)
        for part, share in zip(self._parts(total), shares, strict=True):
            part.sub_(share)


class DataTerm:
    """The gradient of the data term, as KᵀKx − Kᵀy, which is diagonal in Fourier space, less an excess.

    The excess is what the first part counts and the likelihood does not: the margin, and `clipped` pixels
    once the model is brighter. Colour images come in opponent colours, but `clipped` is for RGB.
    """

    def __init__(self, blur: Convolution, image: Tensor, clipped: Tensor | None = None) -> None:
        self.blur, self.image = blur, image
        self.power = power(blur.transfer)
        self.back = blur.transfer.conj().resolve_conj()
        self.target = torch.fft.rfft2(blur.embed(image)).mul_(self.back)
        self.clipped = None if clipped is None else clipped.to(image.dtype)

    @property
    def is_even(self) -> bool:
        """Whether every pixel of the frame has full weight."""
        return self.clipped is None

    def unseen(self) -> Tensor:
        """The share of each pixel's light that fell outside the frame, as (1, 1, H, W)."""
        return 1 - self.blur.adjoint(self.power.new_ones(1, 1, *self.blur.frame))

    @cached_property
    def passed(self) -> Tensor:
        """The share of white noise's power that the kernel passes, over 0.03, which is typical of shake."""
        return self.power.mean((-2, -1)).flatten() / 0.03

    @property
    def has_excess(self) -> bool:
        return not self.is_even or self.blur.canvas != self.blur.frame

    def excess(self, spectrum: Tensor) -> Tensor:
        """The spectrum of the excess, from that of x, by one FFT pair."""
        blurred = pixels_of(spectrum * self.blur.transfer, self.blur.canvas)
        seen = self.blur.crop(blurred)
        if self.clipped is None:
            seen.zero_()
        else:
            misfit = opponent(seen - self.image, inverse=True)
            seen.copy_(opponent(misfit.clamp_min_(0) * self.clipped))
        return torch.fft.rfft2(blurred) * self.back

    def gradient(self, spectrum: Tensor) -> Tensor:
        """The spectrum of the whole gradient, from that of x."""
        linear = self.power * spectrum - self.target
        return linear - self.excess(spectrum) if self.has_excess else linear

    def strips(self, weight: Tensor) -> list[_Strip]:
        """Strips that subtract the excess over `weight` in pixels; none where `excess` is cheaper."""
        blur = self.blur
        sides = zip(blur.frame, blur.canvas, blur.kernel.shape[-2:], strict=True)
        share = sum((total - length + reach) / total for length, total, reach in sides)
        if not self.has_excess or not self.is_even or share > _STRIP_SHARE:
            return []
        return [_Strip(blur, axis, 1 / weight) for axis in (-2, -1)]
