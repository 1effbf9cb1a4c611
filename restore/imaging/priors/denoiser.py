"""Any denoiser as the prior."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import torch
from torch import Tensor, nn

from restore.errors import UsageError
from restore.imaging.operators.colour import opponent
from restore.imaging.priors.tv import warm_scene, warm_start
from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.formulation import LEAST_NETWORK_LEVEL, LEAST_WEIGHT, Conditions, Formulation
from restore.imaging.solve.linearised import linearised
from restore.imaging.solve.method_parameters import DENOISER
from restore.imaging.solve.model import Model
from restore.imaging.solve.noise_laws import Law
from restore.imaging.solve.preconditioned import Preconditioner
from restore.imaging.solve.scaling import Layout
from restore.solvers import Inclusion

_BLEND = 2 / 3
_FIRST_STEP = 1.7
_ANCHOR, _COLOUR_ANCHOR = 0.06, 0.2
_TOLERANCE, _SHARE = Law(0.003, 0.45), 0.38
"""The picture N(x) has settled by then. What is left of the residual is a slow drift that N hardly sees."""
_LIMIT = 40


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

    def __init__(
        self, gradient: Callable[[Tensor], Tensor], curvature: Tensor, prior: Residual, guess: Tensor
    ) -> None:
        """`gradient` is the data term's, between half-spectra, and `curvature` is P."""
        self.gradient, self.prior, self.inverse = gradient, prior, 1 / curvature
        self.anchor = _COLOUR_ANCHOR if guess.shape[1] == 3 else _ANCHOR
        self.grid, self.axes = guess.shape[2:], tuple(range(2, guess.ndim))
        self.start = guess - _FIRST_STEP * self._solve(gradient(self._spectrum(guess)))

    def _spectrum(self, x: Tensor) -> Tensor:
        return torch.fft.rfftn(x, dim=self.axes)

    def _solve(self, spectrum: Tensor) -> Tensor:
        return torch.fft.irfftn(spectrum * self.inverse, self.grid, self.axes)

    def formulation(self, level: Tensor) -> Formulation:
        tolerance, origin = _TOLERANCE(level) * self.start[0].numel() ** 0.5, torch.zeros_like(self.start)
        return Formulation(Inclusion(self), origin, self.scene, DENOISER, tolerance, _LIMIT, _SHARE)

    def scene(self, u: Tensor) -> Tensor:
        x = self.start + u
        return x - self.prior(x)

    def __call__(self, u: Tensor) -> Tensor:
        x = self.start + u
        error = self.prior(x)
        fit = self.gradient(self._spectrum(x.sub(error, alpha=_BLEND)))
        value = self._solve(fit + self.prior.weight * self._spectrum(error)).add(u, alpha=self.anchor)
        # A firmer anchor makes the operator steeper, and the same steps would then overshoot.
        return value * ((1 + _ANCHOR) / (1 + self.anchor))


def denoised(
    prior: Residual, data: DataTerm, level: Tensor, guess: Tensor, weight: float | None = None
) -> Formulation:
    """The problem whose prior is a denoiser, started from an earlier estimate of the scene."""
    if weight is not None:
        prior.weight = prior.weight / prior.weight[:, :1] * max(weight, LEAST_WEIGHT)
    return Denoised(data.gradient, data.power + prior.weight, prior, guess).formulation(level)


def _told_level(denoiser: Callable[..., Tensor]) -> Callable[..., Tensor] | None:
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
        return lambda picture, level: denoiser(picture, sigma=level)
    return None


class Plugged:
    """x − N(x) for a user's N, which sees (B, C, ...) in RGB or grey, with values of about 0 to 1.

    An N that takes the noise to remove gets one picture at a time, with that deviation as a float, or as a
    tensor of one number if gradients flow through it.
    """

    def __init__(self, denoiser: Callable[..., Tensor], noise: Tensor) -> None:
        self.denoiser, strength = denoiser, 0.04 * (noise / 0.01) ** 0.5
        self.weight, self.levels = 0.8 * (noise / strength).square(), list[Any]()
        if (told := _told_level(denoiser)) is not None:
            self.denoiser = told
            self.levels = list(strength.flatten()) if strength.requires_grad else strength.flatten().tolist()

    def _checked(self, picture: Tensor, *level: Any) -> Tensor:
        clean = self.denoiser(picture.clone(), *level)
        if getattr(clean, "shape", None) != picture.shape:
            found = tuple(clean.shape) if hasattr(clean, "shape") else type(clean).__name__
            raise UsageError(f"the denoiser returned {found}: it must keep the shape {tuple(picture.shape)}")
        return torch.as_tensor(clean).to(picture)

    def __call__(self, x: Tensor) -> Tensor:
        if not self.levels:
            return x - self._checked(x)
        return x - torch.cat([self._checked(*pair) for pair in zip(x.split(1), self.levels, strict=True)])


class _InOpponentColours(Plugged):
    """The same for centred scenes, whose 0 lies at `brightness`."""

    def __init__(self, denoiser: Callable[..., Tensor], noise: Tensor, brightness: Tensor) -> None:
        super().__init__(denoiser, noise.view(-1, 1, 1, 1))
        self.brightness = brightness.view(-1, 1, 1, 1)

    def __call__(self, x: Tensor) -> Tensor:
        return opponent(super().__call__(opponent(x, inverse=True) + self.brightness))


@dataclass(frozen=True)
class Denoiser:
    """A user's denoiser as a prior."""

    denoise: Callable[..., Tensor]
    keeps_gradients: bool = False
    layout: Layout = Layout()

    def _ready(self, like: Tensor) -> Callable[..., Tensor]:
        if self.keeps_gradients or not isinstance(self.denoise, nn.Module):
            return self.denoise
        # A copy, so that the user's module keeps its mode, its device and its running statistics.
        return copy.deepcopy(self.denoise).to(like.device, like.dtype).eval()

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        model, in_values = linearised(model)
        level = model.likelihood.noise.clamp_min(LEAST_NETWORK_LEVEL)
        residual = Plugged(self._ready(level), level)
        if weight is not None:
            residual.weight = weight.clamp_min(LEAST_WEIGHT)
        curvature = Preconditioner(model, residual.weight * torch.ones_like(model.laplacian)).spectrum
        operator = Denoised(model.gradient, curvature, residual, warm_scene(model))
        task = operator.formulation(level.detach().flatten())
        return replace(task, scene=lambda u: in_values(operator.scene(u)))

    def formulate(self, data: DataTerm, conditions: Conditions, weight: float | None) -> Formulation:
        guess, level = warm_start(data, conditions.level), conditions.level.clamp_min(LEAST_NETWORK_LEVEL)
        return denoised(
            _InOpponentColours(self._ready(level), level, conditions.brightness), data, level, guess, weight
        )
