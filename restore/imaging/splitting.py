"""The forward operator for a prior that is a denoiser."""

from typing import Protocol

import torch
from torch import Tensor

from restore.imaging.fidelity import Fidelity

_BLEND = 2 / 3
_FIRST_STEP = 1.7
_ANCHOR, _COLOUR_ANCHOR = 0.06, 0.2


class Residual(Protocol):
    """E(x) = x − N(x) for a denoiser N. `weight` is μ, as (B, 1, 1, 1) or (B, C, 1, 1)."""

    weight: Tensor

    def __call__(self, x: Tensor) -> Tensor: ...


class Denoised:
    """D(x) = P⁻¹[KᵀM(K(x − βE(x)) − y) + μE(x)] + δu, with P = |K̂|² + μ, as an operator on u = x − x₀.

    β = 0 would be regularisation by denoising, and β = 1 the Douglas–Rachford operator, which tests N(x)
    against the data. Training that was left free to choose β settled near 2/3. For a periodic blur and a
    firmly nonexpansive N, D is monotone for any β between the two.

    The small δ stops a slow drift in what neither the data nor N decides, which would spoil a long run.
    Colour drifts more.

    x₀ is a long data step from `guess`. The solution x holds the noise that N removes, so the picture is
    N(x).
    """

    def __init__(self, data: Fidelity, prior: Residual, guess: Tensor) -> None:
        self.data, self.prior = data, prior
        self.anchor = _COLOUR_ANCHOR if guess.shape[1] == 3 else _ANCHOR
        self.inverse = 1 / (data.power + prior.weight)
        self.start = guess - _FIRST_STEP * self._solve(data.gradient(torch.fft.rfft2(guess)))

    def _solve(self, spectrum: Tensor) -> Tensor:
        return torch.fft.irfft2(spectrum * self.inverse, s=self.data.blur.canvas)

    def scene(self, u: Tensor) -> Tensor:
        x = self.start + u
        return x - self.prior(x)

    def __call__(self, u: Tensor) -> Tensor:
        x = self.start + u
        error = self.prior(x)
        fit = self.data.gradient(torch.fft.rfft2(x.sub(error, alpha=_BLEND)))
        value = self._solve(fit + self.prior.weight * torch.fft.rfft2(error)).add(u, alpha=self.anchor)
        # A firmer anchor makes the operator steeper, and the same steps would then overshoot.
        return value * ((1 + _ANCHOR) / (1 + self.anchor))
