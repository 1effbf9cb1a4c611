"""One run of the unrolled network on one model."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import cast

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.networks.layers import LOUDEST, fold, unfold
from restore.imaging.operators.base import Grid
from restore.imaging.operators.colour import opponent
from restore.imaging.operators.fourier import laplacian, paired
from restore.imaging.operators.layout import CELL
from restore.imaging.operators.varying import Varying, has_local_inverse
from restore.imaging.priors.unrolled.network import Memory, Network, Settings, Stage
from restore.imaging.solve.likelihood import Counted, Gaussian
from restore.imaging.solve.model import Model
from restore.imaging.solve.preconditioner import DataStep, LocalStep

QUIETEST = 0.001
"""The least noise that the networks have been trained on."""
_PRECISE = 0.004
"""Under less noise than this, an exact grid of kernels is worth closer steps. Chosen on validation
photographs, like the next two."""
_DIRECTIONS = 3
"""Those of such a step."""
_UNEXPLAINED = 1.5
"""From this chi2 it ends with one step more."""
_BRIGHTEST = 5.0
"""A lamp is shown to the networks as no brighter than this, or its features would swamp its neighbours'."""


class Run:
    """The scene so far. `pose` makes a stage's problem, and `denoise` the next scene from its solution.

    The networks run under `precision`, and see scenes in `unit`s, which follow the noise. They see
    them mirrored along the `flips`.
    """

    def __init__(
        self,
        network: Network,
        model: Model,
        sigma: Tensor,
        precision: Callable[[], AbstractContextManager[object]] = nullcontext,
        flips: tuple[int, ...] = (),
    ) -> None:
        self.network, self.model, self.precision, self.flips = network, model, precision, flips
        operator, likelihood = model.operator, model.likelihood
        assert isinstance(likelihood, Gaussian)
        self.likelihood = likelihood
        self.scene, self.grid, self.light = model.start, operator.domain, likelihood.light(model.data)
        sigma = sigma.clamp_min(QUIETEST)
        self.unit = 0.3 * sigma.sqrt()
        is_exact = has_local_inverse(operator) and likelihood.mismatch is None
        self._directions = _DIRECTIONS if is_exact and sigma.min() < _PRECISE else 1
        coverage = model.coverage
        self.conditioning = self._conditioning(sigma, coverage)
        if likelihood.exponent is not None:
            # The noise would bias weights that were read from the data themselves.
            self._data_slope = likelihood.log_slope(operator(self.scene))
        high_pass = model.laplacian / (model.laplacian + 0.1) * (0.5 / self.unit)
        details = self._shown(
            opponent(irfft2(rfft2(self.scene.clamp_max(_BRIGHTEST)) * high_pass, self.grid))
        )
        unseen = self._shown((2 - 2 * coverage).expand_as(self.scene))
        conditioning = self.conditioning.repeat_interleave(len(details) // len(self.conditioning), 0).float()
        with precision():
            self.memory = network.first_memory(details, unseen, conditioning)

    def _conditioning(self, sigma: Tensor, coverage: Tensor) -> Tensor:
        likelihood, zero = self.likelihood, torch.zeros_like(self.scene[:, :1, :1, :1])
        conditioning = (
            (sigma.clamp_max(LOUDEST) / 0.01).log(),
            zero if likelihood.mismatch is None else likelihood.mismatch,
            (self.model.bandwidth * self.model.operator.tightness).log() / 2,
            zero if likelihood.exponent is None else likelihood.exponent - 1,
            # Weighted by itself, the coverage leaves out the margin.
            (
                coverage.square().sum((1, 2, 3), True) / coverage.sum((1, 2, 3), True).clamp_min(1e-6) + 1e-3
            ).log(),
        )
        return torch.cat([zero + each for each in conditioning], 1).flatten(1)

    def _mirrored(self, image: Tensor) -> Tensor:
        return image.flip(self.flips) if self.flips else image

    def _in_cells(self, image: Tensor) -> Tensor:
        image, (rows, columns) = self._mirrored(image).float(), (-length % CELL for length in self.grid)
        return functional.pad(image, (0, columns, 0, rows), "replicate") if rows or columns else image

    def _shown(self, scene: Tensor) -> Tensor:
        """As a network takes it: folded, and with as many channels to a sample as it has."""
        return fold(self._in_cells(scene.reshape(-1, self.network.channels, *self.grid)))

    def pose(self, index: int) -> DataStep | LocalStep:
        """The problem before the network of this number."""
        stage = cast(Stage, self.network.stages[index])
        model, likelihood = self.model, self.likelihood
        self.stage, self.settings = stage, stage.settings(self.conditioning)
        residual = in_values = self.light - model.operator(likelihood.light(self.scene))
        if likelihood.exponent is not None:
            in_values = residual.detach() / self._data_slope.exp()
            residual = residual * (self._data_slope * -self.settings.warp).exp()
        weights = likelihood.weights(in_values, self.settings.outlier)
        self.problem: DataStep | LocalStep
        if has_local_inverse(model.operator):
            self.problem = LocalStep(model.operator, residual, weights, self._curvature, self._directions)
        else:
            self.problem = DataStep(model.operator, residual, weights, self._curvature(self.grid))
        return self.problem

    def _curvature(self, size: Grid) -> Tensor:
        roughness = self.model.laplacian if size == self.grid else laplacian(size, self.scene)
        return torch.addcmul(self.settings.on_pixels, self.settings.on_gradients, roughness)

    def _step(self, u: Tensor, settings: Settings) -> Tensor:
        """The data step in the scene's own terms, with its colour held more firmly than its brightness."""
        spectrum, likelihood = self.problem.step(u), self.likelihood
        if self.network.channels == 3:
            held = self.problem.held.mean(1, keepdim=True)
            firmer = torch.addcmul(settings.on_chroma, settings.on_chroma_gradients, self.model.laplacian)
            parts = torch.view_as_real(spectrum)
            spectrum = torch.view_as_complex(parts.mean(1, True).lerp(parts, paired(held / (held + firmer))))
        step = irfft2(spectrum, self.grid)
        if likelihood.exponent is None:
            return step
        return step * (likelihood.log_slope(self.scene.detach()) * (settings.warp - 1)).exp()

    def _maps(self) -> Tensor:
        """At half size: how bright the scene is, in three terms, and how much of its light was discounted."""
        scene, weights = (
            self.scene.detach().reshape(-1, self.network.channels, *self.grid),
            self.problem.weights,
        )
        level = functional.avg_pool2d(self._in_cells(scene.mean(1, keepdim=True)), 2).clamp_max(_BRIGHTEST)
        lost = torch.zeros_like(level)
        if weights is not None and not isinstance(self.likelihood, Counted):
            spread = self.model.operator.adjoint(1 - weights.detach().mean(1, keepdim=True))
            lost = functional.avg_pool2d(self._in_cells(spread.mean(1, keepdim=True)), 2)
            lost = lost.repeat_interleave(len(level) // len(lost), 0)
        maps = torch.stack([2 * level - 1, (1 - 8 * level).relu(), (4 * level - 4).relu(), 4 * lost], -1)
        return maps[:, 0].permute(0, 3, 1, 2)

    def denoise(self, u: Tensor) -> tuple[Tensor, Memory]:
        step = self._shown(opponent(self._step(u, self.settings) / self.unit))
        maps = self._maps()
        with self.precision():
            change, memory = self.stage(step, maps, self.memory)
        change = self._mirrored(unfold(change)[..., : self.grid[0], : self.grid[1]]).reshape(self.scene.shape)
        scene = torch.addcmul(self.scene, opponent(change.to(self.scene), inverse=True), self.unit)
        return self.model.bounded(scene), memory

    def explaining(self, scene: Tensor) -> Tensor:
        """With what the networks have left in precise data. They take the blur to be the same everywhere."""
        model, likelihood = self.model, self.likelihood
        if self._directions == 1 or likelihood.exponent is not None:
            return scene
        residual = model.data - model.operator(scene)
        weights = likelihood.weights(residual, self.settings.outlier)
        squares = residual.square() if weights is None else residual.square() * weights
        is_open = squares.mean((1, 2, 3), True) > _UNEXPLAINED * likelihood.sigma.square()
        if not is_open.any():
            return model.bounded(scene)
        closing = LocalStep(cast(Varying, model.operator), residual, weights, self._curvature, _DIRECTIONS)
        return model.bounded(scene + is_open * model.pixels(closing.step(closing.solution)))

    def advance(self, u: Tensor) -> None:
        self.scene, self.memory = self.denoise(u)
