"""Any denoiser as the prior, by plug-and-play: the chosen method solves a data step, and it cleans up."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from restore.errors import UsageError
from restore.imaging.operators.base import IRREGULAR
from restore.imaging.operators.layout import ROOMY, Layout
from restore.imaging.priors.sparse import warm_scene
from restore.imaging.solve.formulation import LEAST_WEIGHT, Formulation
from restore.imaging.solve.linearised import linearised
from restore.imaging.solve.method_parameters import ILL_CONDITIONED, STAGED
from restore.imaging.solve.model import Model
from restore.imaging.solve.preconditioner import DataStep
from restore.solvers import Inclusion

LEAST_SIGMA = 0.002
"""Told of less noise than this, at a contrast of 1, a denoiser barely holds the border. Set by hand."""
_STAGES = 12
_FIRST_SIGMA = 49 / 255
"""The level that a denoiser is told at first, as in Zhang et al.'s DPIR (2021)."""
_LAST_SHARE = 1.2
"""The last level, over the noise. Chosen on validation photographs."""
_WEIGHT = 0.23
"""A data step is held by this times the noise's variance over the level's, as in DPIR."""
_FIXED_WEIGHT = 5.0
"""For a denoiser that is told no level, it is held by this times the noise's deviation. Set by hand."""
_BEYOND = 1.0
"""What lies further outside the data's range, at a contrast of 1, is a lamp."""
_FIXED_STAGES = 16
_FLIPS: tuple[tuple[int, ...], ...] = (), (-1,), (-2, -1), (-2,)
"""Each stage shows the scene mirrored another way, so that the denoiser's errors do not pile up."""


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


def _checked(denoiser: Callable[..., Tensor], picture: Tensor, *sigma: Any) -> Tensor:
    clean = denoiser(picture.clone(), *sigma)
    if getattr(clean, "shape", None) != picture.shape:
        found = tuple(clean.shape) if hasattr(clean, "shape") else type(clean).__name__
        raise UsageError(f"the denoiser returned {found}: it must keep the shape {tuple(picture.shape)}")
    return torch.as_tensor(clean).to(picture)


class _Stages:
    """The data steps, as one forward operator. The denoiser sees (B, C, ...) with values of about 0 to 1.

    One that takes a level gets one picture at a time, and a level that falls over the run: half-quadratic
    splitting. One that takes none is always as strong, so the run keeps what it has removed and shows it that
    again, as ADMM does. The level is a float, or a tensor of one number if gradients flow through it.
    """

    longest, is_solved = 10**9, None

    def __init__(self, model: Model, denoiser: Callable[..., Tensor], weight: Tensor | None) -> None:
        self.model, self.denoiser, self.told = model, denoiser, _told_sigma(denoiser)
        self.sigma = model.likelihood.sigma.clamp_min(LEAST_SIGMA)
        usual = _WEIGHT / _LAST_SHARE**2 + 0 * self.sigma if self.told else _FIXED_WEIGHT * self.sigma
        self.weight = usual if weight is None else weight.clamp_min(LEAST_WEIGHT)
        self.anchor, self.index = warm_scene(model), 0
        self.removed, axes = torch.zeros_like(self.anchor), tuple(range(1, self.anchor.ndim))
        # A sharp scene has a wider range than its data, and a network knows nothing beyond black and white.
        self.low = self.anchor.amin(axes, True).clamp(-_BEYOND, 0.25)
        self.span = self.anchor.amax(axes, True).clamp(0.75, 1 + _BEYOND) - self.low
        self.sigma = self.sigma / self.span
        self.count = _STAGES if self.told else _FIXED_STAGES
        self._pose()

    def plan(self, count: int | None) -> int:
        if count and count != self.count:
            self.count = count
            self._pose()
        return self.count

    def _over_last(self) -> Tensor:
        """This stage's level, over the last one's."""
        left = (self.count - 1 - self.index) / max(self.count - 1, _STAGES // 2) * bool(self.told)
        return (_FIRST_SIGMA / (_LAST_SHARE * self.sigma)).clamp_min(1) ** left

    def _pose(self) -> None:
        model, likelihood = self.model, self.model.likelihood
        prediction = model.operator(self.anchor)
        curvature = self.weight / self._over_last().square() * torch.ones_like(model.laplacian)
        weights = likelihood.robust_weights(prediction, model.data)  # type: ignore[attr-defined]
        self.problem = DataStep(model.operator, model.data - prediction, weights, curvature)

    def _denoised(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """What the denoiser is shown after a data step, and what it makes of that."""
        shown = self.anchor + self.model.pixels(self.problem.step(u)) + self.removed
        clean = self._cleaned((shown - self.low) / self.span)
        return shown, self.model.bounded(torch.addcmul(self.low, clean, self.span))

    def _cleaned(self, shown: Tensor) -> Tensor:
        if self.told is None:
            return _checked(self.denoiser, shown)
        levels, flips = (_LAST_SHARE * self.sigma * self._over_last()).flatten(), _FLIPS[self.index % 4]
        flips = tuple(axis for axis in flips if -axis <= shown.ndim - 2)
        pairs = zip(
            shown.flip(flips).split(1), levels if levels.requires_grad else levels.tolist(), strict=True
        )
        return torch.cat([_checked(self.told, *pair) for pair in pairs]).flip(flips)

    def advance(self, u: Tensor) -> Tensor:
        shown, clean = self._denoised(u)
        self.removed = self.removed if self.told else shown - clean
        self.anchor, self.index = clean - self.removed, self.index + 1
        self._pose()
        return self.problem.origin

    def scene(self, u: Tensor) -> Tensor:
        return self._denoised(u)[1]

    def __call__(self, u: Tensor) -> Tensor:
        return self.problem(u)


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
        stages, steps = _Stages(model, self._ready(model.data), weight), model.operator.inner_iterations
        return Formulation(
            Inclusion(stages),
            stages.problem.origin,
            lambda u: in_values(stages.scene(u)),
            ILL_CONDITIONED if steps > IRREGULAR else STAGED,
            torch.zeros_like(stages.sigma.flatten()),
            stages.count * steps,
            patience=steps,
            unrolling=stages,
        )
