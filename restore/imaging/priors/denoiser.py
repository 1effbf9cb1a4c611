"""Any denoiser as the prior."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import torch
from torch import Tensor, nn

from restore.errors import UsageError
from restore.imaging.camera.noise_laws import Law
from restore.imaging.operators.layout import ROOMY, Layout
from restore.imaging.priors.sparse import warm_scene
from restore.imaging.solve.formulation import LEAST_WEIGHT, Formulation
from restore.imaging.solve.linearised import linearised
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
LEAST_SIGMA = 0.002
"""Told of less noise than this, at a contrast of 1, a denoiser barely holds the border. Set by hand."""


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


def _told_sigma(denoiser: Callable[..., Tensor]) -> Callable[..., Tensor] | None:
    """The denoiser as a function of a picture and the noise, if it has an argument for that.

    Any second argument is, but one that defaults to a count or a switch. Failing that, a keyword `sigma` is,
    unless it has a value already, as `functools.partial` gives it.
    """
    try:
        signature = inspect.signature(denoiser.forward if isinstance(denoiser, nn.Module) else denoiser)
    except (TypeError, ValueError):
        return None
    if any(
        each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
        and (each.default is each.empty or isinstance(each.default, float | None) or each.name == "sigma")
        for each in list(signature.parameters.values())[1:2]
    ):
        return denoiser
    named = signature.parameters.get("sigma")
    if named and named.kind == named.KEYWORD_ONLY and (named.default is named.empty or named.default is None):
        return lambda picture, sigma: denoiser(picture, sigma=sigma)
    return None


class Plugged:
    """x − N(x) for a user's N, which sees (B, C, ...) in RGB or grey, with values of about 0 to 1.

    An N that takes the noise to remove gets one picture at a time, with that deviation as a float, or as a
    tensor of one number if gradients flow through it.
    """

    def __init__(self, denoiser: Callable[..., Tensor], noise: Tensor) -> None:
        self.denoiser, strength = denoiser, 0.04 * (noise / 0.01) ** 0.5
        self.weight, self.sigmas = 0.8 * (noise / strength).square(), list[Any]()
        if (told := _told_sigma(denoiser)) is not None:
            self.denoiser = told
            self.sigmas = list(strength.flatten()) if strength.requires_grad else strength.flatten().tolist()

    def _checked(self, picture: Tensor, *sigma: Any) -> Tensor:
        clean = self.denoiser(picture.clone(), *sigma)
        if getattr(clean, "shape", None) != picture.shape:
            found = tuple(clean.shape) if hasattr(clean, "shape") else type(clean).__name__
            raise UsageError(f"the denoiser returned {found}: it must keep the shape {tuple(picture.shape)}")
        return torch.as_tensor(clean).to(picture)

    def __call__(self, x: Tensor) -> Tensor:
        if not self.sigmas:
            return x - self._checked(x)
        return x - torch.cat([self._checked(*pair) for pair in zip(x.split(1), self.sigmas, strict=True)])


@dataclass(frozen=True)
class Denoiser:
    """A user's denoiser as a prior."""

    denoise: Callable[..., Tensor]
    keeps_gradients: bool = False
    layout: Layout = ROOMY

    def _ready(self, like: Tensor) -> Callable[..., Tensor]:
        if self.keeps_gradients or not isinstance(self.denoise, nn.Module):
            return self.denoise
        # A copy, so that the user's module keeps its mode, its device and its running statistics.
        return copy.deepcopy(self.denoise).to(like.device, like.dtype).eval()

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        model, in_values = linearised(model)
        sigma = model.likelihood.sigma.clamp_min(LEAST_SIGMA)
        residual = Plugged(self._ready(sigma), sigma)
        if weight is not None:
            residual.weight = weight.clamp_min(LEAST_WEIGHT)
        return Denoised(model, residual, warm_scene(model)).formulation(in_values)
