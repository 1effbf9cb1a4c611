"""A run of a cascade: data steps by the chosen method, with one of its networks after each."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, cast

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.noise_laws import NETWORK_WEIGHT, Law
from restore.imaging.operators.colour import opponent
from restore.imaging.operators.layout import CELL, Layout
from restore.imaging.priors.denoiser import LEAST_SIGMA
from restore.imaging.solve.formulation import Formulation
from restore.imaging.solve.likelihood import Gaussian
from restore.imaging.solve.method_parameters import STAGED
from restore.imaging.solve.preconditioner import DataStep
from restore.imaging.solve.sharp_start import Recipe, Step, sharp_start
from restore.legacy.plain import Plain
from restore.solvers import Inclusion

LAYOUT = Layout(margin=16, slack=12)
"""The canvas that the cascades were trained on."""
_START = Recipe(
    (Law(0.215, 0.0461),),
    1.0,
    (
        Step(Law(0.00641, 0.381), 0.0529, 2.2, 4.41, 0, 1.06),
        Step(Law(0.00231, 0.841), 0.0614, 0.641, 1.8, 0.211, 1.04),
        Step(Law(0.00103, 1.17), 0.044, 0.961, 4.12, 0.74, 1.28),
        Step(Law(0.000741, 1.52), 0.0221, 0.401, 1.59, 0.226, 0.881),
    ),
)
"""The start that they were trained from."""
_NOISY = 0.02
"""From this sigma they take a picture for noisy."""


class Staged(ABC):
    """The `estimate` so far, in opponent colours. The networks take float32, in `unit`s.

    A cascade sets its own weights from the noise, so a user's weight stands for a sigma. If `turned`, each
    network sees the picture upside down as well, and the two answers, whose errors differ, are averaged.
    """

    longest: int
    turned = False

    is_solved = None

    def __init__(self, plain: Plain, weight: Tensor | None) -> None:
        self.plain, self.model, self.canvas, self.stage = plain, plain.opposed, plain.blur.canvas, 0
        sigma = (
            plain.sigma
            if weight is None
            else NETWORK_WEIGHT.sigma_for(weight).clamp_max(1).expand_as(plain.sigma)
        )
        told = replace(plain.model, likelihood=replace(plain.model.likelihood, sigma=sigma))
        self.estimate = opponent(told.pixels(cast(Tensor, sharp_start(told, _START))))
        self.sigma, self.is_noisy = sigma.clamp_min(LEAST_SIGMA), bool(plain.sigma.max() >= _NOISY)
        self.unit, self.conditioning = 0.3 * self.sigma.sqrt(), plain.conditioning(self.sigma)

    @abstractmethod
    def stage_weights(self) -> Tensor:
        """The prior's weights on pixels and on gradients, as (2, B, C, 1, 1)."""

    @abstractmethod
    def denoise(self, step: Tensor) -> tuple[Tensor, Any]:
        """What this stage's network makes of a data step, and the memory it would hand to the next."""

    @abstractmethod
    def remember(self, memory: Any) -> None:
        """Take over the memory of the stage before."""

    def details(self) -> Tensor:
        roughness = self.model.laplacian
        return self.model.pixels(self.model.spectrum(self.estimate) * (roughness / (roughness + 0.1))) * (
            0.5 / self.unit
        )

    def shown(self, x: Tensor, channels: int) -> Tensor:
        """The canvas as a network sees it, with `channels` to a sample."""
        x, (rows, columns) = x.reshape(-1, channels, *self.canvas).float(), (-n % CELL for n in self.canvas)
        x = functional.pad(x, (0, columns, 0, rows), "replicate")
        return torch.cat([x, x.flip(2, 3)]) if self.turned else x

    def agreed(self, change: Tensor) -> Tensor:
        """The mean of the answers to a picture and to its turned copy, upright."""
        if not self.turned:
            return change
        upright, turned = change.chunk(2)
        return upright.lerp(turned.flip(2, 3), 0.5)

    def _pose(self) -> Tensor:
        model, (on_pixels, on_gradients) = self.model, self.stage_weights().to(self.unit)
        prediction = model.operator(self.estimate)
        weights = cast(Gaussian, model.likelihood).robust_weights(prediction, model.data)
        curvature = torch.addcmul(on_pixels, on_gradients, model.laplacian).expand(
            -1, prediction.shape[1], -1, -1
        )
        self.problem = DataStep(model.operator, model.data - prediction, weights, curvature)
        return self.problem.origin

    def _next(self, u: Tensor) -> tuple[Tensor, Any]:
        change, memory = self.denoise(self.model.pixels(self.problem.preconditioner.lift(u)) / self.unit)
        change = change[..., : self.canvas[0], : self.canvas[1]].reshape(self.estimate.shape)
        return torch.addcmul(self.estimate, change.to(self.unit), self.unit), memory

    def plan(self, count: int | None) -> int:
        return count or self.longest

    def advance(self, u: Tensor) -> Tensor:
        self.estimate, memory = self._next(u)
        self.stage += 1
        self.remember(memory)
        self._pose()
        return u  # They were trained with each stage going on from the last one's iterate.

    def formulation(self) -> Formulation:
        problem, origin = Inclusion(lambda u: self.problem(u)), self._pose()
        tolerance = torch.zeros_like(self.unit.flatten())
        return Formulation(
            problem,
            origin,
            lambda u: self.plain.scene(self._next(u)[0]),
            STAGED,
            tolerance,
            self.longest,
            unrolling=self,
        )
