"""The fit of a kernel: least squares between the edges of a latent image and those of the blurred one.

A free kernel, and a frame's in a burst, are fitted pixel by pixel. A camera's roll is fitted in a basis that
gives each region its own kernel.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.operators.fourier import fast_size, frequencies, laplacian, power, transfer

_MARGIN = 12
"""Pixels by which a small grid exceeds the kernel's window. The search's network was trained with it."""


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
    """ADMM's two iterates: the `kernels`, and the `free` ones, which have no lower bound."""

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
    def of(
        cls, kernels: Tensor, edges: Tensor, residual: Tensor, canvas: tuple[int, ...], is_exact: bool = False
    ) -> Self:
        """From a latent image's `edges`, and the `residual` of the picture's own under `kernels` (B, h, w).

        Both are half-spectra (2, B, R, ·, ·) on the `canvas`: two directions in R regions for each kernel.
        The Hessian is the edges' autocorrelation, tapered by Bartlett's window to a small grid. One that
        `is_exact` keeps every lag between two pixels of a kernel, on a grid twice as wide.
        """
        auto = irfft2(power(edges).sum((0, 2)), s=canvas)
        cross = irfft2((residual * edges.conj()).sum((0, 2)), s=canvas)
        rows, columns = (
            min(fast_size(2 * side - 1 if is_exact else side + _MARGIN), length)
            for side, length in zip(kernels.shape[1:], canvas, strict=True)
        )
        grid, energy = (rows, columns), auto[:, :1, :1] + 1e-9
        lags = _regridded(auto, grid, grid)
        if not is_exact:
            down, across = (1 - 2 * frequencies((length, 1), kernels)[0].abs() for length in grid)
            lags = lags * down * across.T
        hessian = rfft2(lags).real.clamp_min(0) / energy
        descent = rfft2(_regridded(cross, kernels.shape[1:], grid)) / energy
        return cls(hessian, hessian * transfer(kernels, grid) + descent, energy, grid)

    def solved_by(self, kernels: Tensor) -> Self:
        """The equations with this Hessian whose solution is `kernels` (B, h, w)."""
        return replace(self, target=self.hessian * transfer(kernels, self.grid))

    def fit(
        self, start: Tensor, support: Tensor, penalties: Penalties, steps: int, least: float = 0.0
    ) -> Fit:
        """Free kernels (B, h, w) that are 0 wherever the `support` is, and nowhere under `least`."""
        inverse = 1 / (self.hessian + self._diagonal(penalties))
        return self._admm(
            lambda pull: (self.target + pull) * inverse, start, support, penalties, steps, (1, 2), least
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
        least: float = 0.0,
    ) -> Fit:
        """Alternate a linear `solve` of spectra with the constraints. A peak is taken over the `axes`."""
        rows, columns = start.shape[1:]
        padding = 0, self.grid[1] - columns, 0, self.grid[0] - rows
        fitted, support = (
            functional.pad(each, padding).roll((-(rows // 2), -(columns // 2)), (1, 2))
            for each in (start, support)
        )
        free, dual = fitted, torch.zeros_like(fitted)
        for _ in range(steps):
            free = irfft2(solve(penalties.coupling * rfft2(fitted - dual)), s=self.grid) + dual
            fitted = (free - penalties.sparsity * free.amax(axes, keepdim=True)).clamp_min(least) * support
            dual = free - fitted
        both = torch.stack([fitted, free * support]).roll((rows // 2, columns // 2), (2, 3))
        return Fit(*both[..., :rows, :columns])


def _regridded(planes: Tensor, window: tuple[int, ...], grid: tuple[int, int]) -> Tensor:
    """Periodic (B, H, W) on a smaller periodic `grid`, which holds a `window` around their origin."""
    down, across = window[0] // 2, window[1] // 2
    return planes.roll((down, across), (1, 2))[:, : grid[0], : grid[1]].roll((-down, -across), (1, 2))
