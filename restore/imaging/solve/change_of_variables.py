"""The change of variables that makes deblurring an ordinary, well-conditioned problem for any method."""

from typing import Protocol

import torch
from torch import Tensor

from restore.imaging.operators.fourier import column_weights, paired
from restore.imaging.solve.data_term import DataTerm


class Penalty(Protocol):
    """The term μ·G(x) of the forward operator. `weight` is μ, as (B, 1, 1, 1) or (B, C, 1, 1)."""

    weight: Tensor

    def __call__(self, x: Tensor) -> Tensor:
        """G(x), which may take x's place in memory."""

    def curvature(self, size: tuple[int, ...]) -> Tensor:
        """A half-spectrum that stands for the slope of μ·G."""


class Whitened:
    """The operator D(x) = KᵀM(Kx − y) + μ·G(x), seen in u, where x = x₀ + P^(−1/2)u.

    P = |K̂|² + the prior's curvature is diagonal in Fourier space, so u is kept there, as the real view of a
    half-spectrum. It is scaled so that ‖u‖ is the root mean square over pixels of P^(1/2)(x − x₀). The start
    is u = 0, and so the methods' pull toward 0 is a pull toward x₀, whose spectrum is `start`.
    """

    def __init__(self, data: DataTerm, prior: Penalty, start: Tensor) -> None:
        self.data, self.prior, self.canvas = data, prior, data.blur.canvas
        self.strips = data.strips(prior.weight)
        self.start = torch.view_as_real(start)
        root = (data.power + prior.curvature(self.canvas)).rsqrt()
        unit = column_weights(self.canvas, root) / (self.canvas[0] * self.canvas[1] * start.shape[1] ** 0.5)
        self.lift, self.drop = paired(root / unit), paired(root * unit)
        self.gain = paired(data.power) * self.drop
        self.offset = torch.view_as_real(data.target) * self.drop.neg()
        self.drop_prior = self.drop * prior.weight[..., None]

    def origin(self) -> Tensor:
        return torch.zeros_like(self.start)

    def spectrum(self, u: Tensor) -> Tensor:
        return torch.view_as_complex(torch.addcmul(self.start, self.lift, u))

    def scene(self, u: Tensor) -> Tensor:
        return torch.fft.irfft2(self.spectrum(u), s=self.canvas)

    def __call__(self, u: Tensor) -> Tensor:
        spectrum = self.spectrum(u)
        value = torch.addcmul(self.offset, self.gain, torch.view_as_real(spectrum))
        if self.data.has_excess and not self.strips:
            value.addcmul_(self.drop, torch.view_as_real(self.data.excess(spectrum)), value=-1)
        x = torch.fft.irfft2(spectrum, s=self.canvas)
        bands = [strip.excess(x) for strip in self.strips]
        term = self.prior(x)
        for strip, band in zip(self.strips, bands, strict=True):
            strip.subtract(band, term)
        return value.addcmul_(self.drop_prior, torch.view_as_real(torch.fft.rfft2(term)))
