"""The fit of a kernel: least squares between the edges of a latent image and those of the blurred one.

A free kernel is fitted pixel by pixel, and a camera's path in a basis that gives each region its kernel.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2

from restore.imaging.operators.fourier import fast_size, frequencies, laplacian, power, transfer

_MARGIN = 12
"""Pixels by which the equations' grid exceeds the kernel's window. The search's network learned with it."""


class Penalties(NamedTuple):
    """The weights of a fit, for equations whose Hessian has a diagonal of 1.

    Attributes:
        coupling: ADMM's penalty on the difference between its two iterates.
        ridge: on the squares of the kernel.
        smoothness: on the squares of its gradients.
        sparsity: the share of its peak that each step takes off every pixel.
    """

    coupling: Tensor | float
    ridge: Tensor | float = 0.0
    smoothness: Tensor | float = 0.0
    sparsity: Tensor | float = 0.0


class Fit(NamedTuple):
    """ADMM's two iterates: the non-negative `kernels`, and the `free` ones, which have either sign."""

    kernels: Tensor
    free: Tensor


@dataclass(frozen=True)
class NormalEquations:
    """Each of B kernels should minimise Σ hessian·|k̂|² − 2·Re(target*·k̂), where k̂ = transfer(k, grid).

    `hessian` and `target` are half-spectra (B, n, m/2 + 1) on the `grid`. Both have been divided by `energy`
    (B, 1, 1), the sum of the squared edges.
    """

    hessian: Tensor
    target: Tensor
    energy: Tensor
    grid: tuple[int, int]

    @classmethod
    def of(cls, kernels: Tensor, edges: Tensor, residual: Tensor, canvas: tuple[int, ...]) -> Self:
        """From a latent image's `edges`, and the `residual` of the picture's own under `kernels` (B, h, w).

        Both are half-spectra (2, B, R, ·, ·) on the `canvas`: two directions in R regions for each kernel.
        The gradient at `kernels` is exact. The Hessian is circulant: the edges' autocorrelation under
        Bartlett's window, which keeps it positive.
        """
        auto = irfft2(power(edges).sum((0, 2)), s=canvas)
        cross = irfft2((residual * edges.conj()).sum((0, 2)), s=canvas)
        rows, columns = (
            min(fast_size(side + _MARGIN), length)
            for side, length in zip(kernels.shape[1:], canvas, strict=True)
        )
        grid, energy = (rows, columns), auto[:, :1, :1] + 1e-9
        down, across = (1 - 2 * frequencies((length, 1), kernels)[0].abs() for length in grid)
        hessian = rfft2(_lags(auto, grid, grid) * down * across.T).real.clamp_min(0) / energy
        descent = rfft2(_lags(cross, kernels.shape[1:], grid)) / energy
        return cls(hessian, hessian * transfer(kernels, grid) + descent, energy, grid)

    def solved_by(self, kernels: Tensor) -> Self:
        """The equations with this Hessian whose solution is `kernels` (B, h, w)."""
        return replace(self, target=self.hessian * transfer(kernels, self.grid))

    def fit(self, start: Tensor, support: Tensor, penalties: Penalties, steps: int) -> Fit:
        """Free kernels (B, h, w) that are non-negative, and 0 wherever the `support` is."""
        inverse = 1 / (self.hessian + self._diagonal(penalties))
        return self._admm(
            lambda pull: (self.target + pull) * inverse, start, support, penalties, steps, (1, 2)
        )

    def fit_in_basis(
        self, basis: Tensor, weights: Tensor, start: Tensor, support: Tensor, penalties: Penalties, steps: int
    ) -> Fit:
        """Non-negative planes (A, h, w) that serve all B equations, which have `weights` (B, 1, 1).

        The spectrum of kernel b is Σₐ basis[b, a]·(that of plane a), for a `basis` (B, A, n, m/2 + 1).
        """
        target = (basis.conj() * (weights * self.target)[:, None]).sum(0)
        # Each frequency has a small system of its own, over the planes.
        rooted = (basis * (weights * self.hessian).sqrt()[:, None]).permute(2, 3, 0, 1).contiguous()
        identity = torch.eye(len(start), device=start.device)
        inverse = torch.linalg.inv(rooted.mH @ rooted + self._diagonal(penalties)[..., None, None] * identity)

        def solve(pull: Tensor) -> Tensor:
            return (inverse * (target + pull).permute(1, 2, 0)[:, :, None]).sum(-1).permute(2, 0, 1)

        return self._admm(solve, start, support, penalties, steps, (0, 1, 2))

    def _diagonal(self, penalties: Penalties) -> Tensor:
        return penalties.smoothness * laplacian(self.grid, self.energy) + penalties.coupling + penalties.ridge

    def _admm(
        self,
        solve: Callable[[Tensor], Tensor],
        start: Tensor,
        support: Tensor,
        penalties: Penalties,
        steps: int,
        axes: tuple[int, ...],
    ) -> Fit:
        """Alternate a linear `solve` of spectra with the constraints. A peak is taken over the `axes`."""
        fitted, support = _wrapped(start, self.grid), _wrapped(support, self.grid)
        free, dual = fitted, torch.zeros_like(fitted)
        for _ in range(steps):
            free = irfft2(solve(penalties.coupling * rfft2(fitted - dual)), s=self.grid) + dual
            fitted = (free - penalties.sparsity * free.amax(axes, keepdim=True)).clamp_min(0) * support
            dual = free - fitted
        return Fit(_window(fitted, start.shape[1:]), _window(free * support, start.shape[1:]))


def _wrapped(planes: Tensor, grid: tuple[int, int], middle_of: tuple[int, ...] | None = None) -> Tensor:
    """(B, h, w) on a periodic grid, with the middle of their window, or of the one given, at its origin."""
    rows, columns = middle_of or planes.shape[1:]
    padded = torch.nn.functional.pad(planes, (0, grid[1] - planes.shape[2], 0, grid[0] - planes.shape[1]))
    return padded.roll((-(rows // 2), -(columns // 2)), (1, 2))


def _window(planes: Tensor, shape: tuple[int, ...], size: tuple[int, ...] | None = None) -> Tensor:
    """The window of this `shape` around the origin of periodic planes, continued to a `size` if given."""
    rows, columns = size or shape
    return planes.roll((shape[0] // 2, shape[1] // 2), (1, 2))[:, :rows, :columns]


def _lags(planes: Tensor, shape: tuple[int, ...], grid: tuple[int, int]) -> Tensor:
    """Periodic planes on a smaller `grid`, which holds the window of this `shape` around their origin."""
    return _wrapped(_window(planes, shape, grid), grid, shape)
