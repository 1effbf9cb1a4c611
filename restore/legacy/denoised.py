"""The problem that the U-Nets of weight format 1 were trained in."""

from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor

from restore.imaging.camera.noise_laws import Law
from restore.imaging.priors.denoiser import LEAST_SIGMA
from restore.imaging.solve.formulation import Formulation
from restore.imaging.solve.method_parameters import DENOISER
from restore.imaging.solve.model import Model
from restore.imaging.solve.preconditioner import Preconditioner
from restore.solvers import Inclusion

_BLEND = 2 / 3
"""β in `Denoised`. Training that was left free to choose it settled near this."""
_FIRST_STEP = 1.7
"""The length of the data step that makes the start. Chosen on validation photographs."""
_ANCHOR = 0.06
"""δ in `Denoised`, for a grey picture. Chosen on validation photographs."""
_COLOUR_ANCHOR = 0.2
"""The same for colour, which drifts more."""
_TOLERANCE = Law(0.003, 0.45)
"""The root mean square residual at which a run stops. Chosen on validation photographs."""
_SHARE = 0.38
"""It also stops at this share of its first residual. What is left is a slow drift that N hardly sees."""
_LIMIT = 40
"""The most iterations of a run."""


class Residual(Protocol):
    """E(x) = x − N(x) for a denoiser N. `weight` is μ, as (B, 1, 1, 1) or (B, C, 1, 1)."""

    weight: Tensor

    def __call__(self, x: Tensor) -> Tensor: ...


class Denoised:
    """D(x) = P⁻¹[KᵀM(K(x − βE(x)) − y) + μE(x)] + δu, with P = |K̂|² + μ, as an operator on u = x − x₀.

    β = 0 would be regularisation by denoising, and β = 1 the Douglas–Rachford operator, which tests N(x)
    against the data. For a periodic blur and a firmly nonexpansive N, D is monotone for any β between them.

    The small δ stops a slow drift in what neither the data nor N decides, which would spoil a long run.

    x₀ is a long data step from `guess`. The solution x holds the noise that N removes, so the picture is
    N(x).
    """

    def __init__(self, model: Model, prior: Residual, guess: Tensor) -> None:
        curvature = prior.weight * torch.ones_like(model.laplacian)
        self.model, self.prior, self.inverse = (
            model,
            prior,
            1 / Preconditioner(model.operator, curvature).spectrum,
        )
        self.anchor = _COLOUR_ANCHOR if guess.shape[1] == 3 else _ANCHOR
        self.start = guess - _FIRST_STEP * model.pixels(model.gradient(model.spectrum(guess)) * self.inverse)

    def formulation(self, finish: Callable[[Tensor], Tensor]) -> Formulation:
        """`finish` is the way from its scenes to those of the model that was given."""
        sigma = self.model.likelihood.sigma.detach().flatten().clamp_min(LEAST_SIGMA)
        tolerance, origin = _TOLERANCE(sigma) * self.start[0].numel() ** 0.5, torch.zeros_like(self.start)
        return Formulation(
            Inclusion(self), origin, lambda u: finish(self.scene(u)), DENOISER, tolerance, _LIMIT, _SHARE
        )

    def scene(self, u: Tensor) -> Tensor:
        x = self.start + u
        return x - self.prior(x)

    def __call__(self, u: Tensor) -> Tensor:
        model, x = self.model, self.start + u
        error = self.prior(x)
        fit = model.gradient(model.spectrum(x.sub(error, alpha=_BLEND)))
        value = model.pixels((fit + self.prior.weight * model.spectrum(error)) * self.inverse).add(
            u, alpha=self.anchor
        )
        # A firmer anchor makes the operator steeper, and the same steps would then overshoot.
        return value * ((1 + _ANCHOR) / (1 + self.anchor))
