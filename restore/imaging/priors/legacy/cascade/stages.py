"""The forward operator of a cascade, which is affine within a stage."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.channels import by_channel, pixels_of
from restore.imaging.operators.fourier import column_weights, laplacian
from restore.imaging.priors.layers import CELL
from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.formulation import Conditions, Formulation
from restore.imaging.solve.method_parameters import STAGED
from restore.imaging.solve.noise_laws import NETWORK_WEIGHT
from restore.imaging.solve.scaling import Layout
from restore.solvers import Inclusion

LAYOUT = Layout(margin=16, slack=12)
_SHARE, _LIMIT = 0.1, 150


def level_for(conditions: Conditions, weight: float | None) -> Tensor:
    """A cascade sets its own weights from the noise, so a user's weight stands for a noise level."""
    level = conditions.level
    return level if weight is None else torch.full_like(level, min(NETWORK_WEIGHT.level_for(weight), 1.0))


class Staged(ABC):
    """D(x) = KᵀM(Kx − y) + μ(x − N), seen in u, where x = N + P^(−1/2)u and P = |K̂|² + μ.

    N is a network's estimate of the scene, first `guess`, a half-spectrum. It is held while the method
    iterates, so D is affine, symmetric and monotone, with slopes up to 1, and an evaluation needs no
    network. `renew` has the next of `length` stages denoise the iterate, which gives the next N and μ. The
    picture is the denoised iterate too. If `turned`, each network sees the picture upside down as well, and
    the two answers, whose errors differ, are averaged.

    u is the real view of a half-spectrum, as in `Whitened`. The networks take float32, in `unit`s.
    """

    def __init__(self, data: DataTerm, guess: Tensor, noise: Tensor, length: int, turned: bool) -> None:
        self.data, self.estimate, self.canvas = data, guess, data.blur.canvas
        self.stage, self.length, self.turned = 0, length, turned
        # Shifts are whole cells, so that tiles with different margins agree.
        self.shifts = [
            (c - f) // (2 * CELL) * CELL for c, f in zip(self.canvas, data.blur.frame, strict=True)
        ]
        self.roughness = laplacian(self.canvas, noise)
        self.say = column_weights(self.canvas, noise)
        self.unit = (0.03 * (noise / 0.01).sqrt()).view(-1, 1, 1, 1)
        self.details = self.roughness / (self.roughness + 0.1) * (0.5 / self.unit)

    @abstractmethod
    def stage_weights(self) -> Tensor:
        """μ on pixels and on gradients, as (2, B, C, 1, 1)."""

    @abstractmethod
    def denoise(self, u: Tensor) -> tuple[Tensor, Any]:
        """What this stage's network would add to the estimate, and the memory it would hand to the next."""

    @abstractmethod
    def remember(self, memory: Any) -> None:
        """Take over the memory of the stage before."""

    def _begin(self) -> None:
        self._pose()
        # One plain step all but solves the first problem, since the guess fits the border.
        self.start = -self(torch.zeros_like(self.offset))
        self.renew(self.start)

    @property
    def renewals_left(self) -> int:
        return self.length - 1 - self.stage

    def _pose(self) -> None:
        on_pixels, on_gradients = self.stage_weights().to(self.unit.dtype)
        self.weight = torch.addcmul(on_pixels, on_gradients, self.roughness)
        root = (self.data.power + self.weight).rsqrt_()
        self.lift, self.drop = root / self.say, root * self.say
        self.offset = torch.view_as_real(self.drop * (self.data.power * self.estimate).sub_(self.data.target))

    def __call__(self, u: Tensor) -> Tensor:
        if not self.data.has_excess:
            return u + self.offset
        parts = u, self.offset, self.estimate, self.lift, self.drop
        return by_channel(self._with_excess, *parts) if self.data.is_even else self._with_excess(*parts)

    def _with_excess(self, u: Tensor, offset: Tensor, estimate: Tensor, lift: Tensor, drop: Tensor) -> Tensor:
        excess = self.data.excess(torch.addcmul(estimate, lift, torch.view_as_complex(u)))
        return (u + offset).sub_(torch.view_as_real(drop * excess))

    def _shown(self, x: Tensor, channels: int) -> Tensor:
        """The canvas as a network sees it: with a margin on all sides, and `channels` to a sample."""
        x = x.reshape(-1, channels, *self.canvas).float()
        x = x.roll(self.shifts, (2, 3)) if any(self.shifts) else x
        rows, columns = (-length % CELL for length in self.canvas)
        x = functional.pad(x, (0, columns, 0, rows), "replicate") if rows or columns else x
        return torch.cat([x, x.flip(2, 3)]) if self.turned else x

    def _agreed(self, change: Tensor) -> Tensor:
        """The mean of the answers to a picture and to its turned copy, upright."""
        if not self.turned:
            return change
        upright, turned = change.chunk(2)
        return upright.lerp(turned.flip(2, 3), 0.5)

    def _placed(self, change: Tensor) -> Tensor:
        """An upright answer on the canvas, in the scene's own units."""
        change = change[..., : self.canvas[0], : self.canvas[1]]
        change = change.roll([-shift for shift in self.shifts], (2, 3)) if any(self.shifts) else change
        return change.reshape(len(self.estimate), -1, *self.canvas) * self.unit

    def advance(self, change: Tensor, memory: Any) -> None:
        """Go to the next stage, with what `denoise` gave."""
        self.estimate = by_channel(lambda new, old: torch.fft.rfft2(new).add_(old), change, self.estimate)
        self.stage += 1
        self.remember(memory)
        self._pose()

    def renew(self, u: Tensor) -> None:
        self.advance(*self.denoise(u))

    def scene(self, u: Tensor) -> Tensor:
        return self.denoise(u)[0].add_(pixels_of(self.estimate, self.canvas))

    def formulation(self) -> Formulation:
        # The tolerance is only there for a residual that starts near 0.
        tolerance = 1e-3 * self.unit.flatten() * self.start[0].numel()
        return Formulation(Inclusion(self), self.start, self.scene, STAGED, tolerance, _LIMIT, _SHARE, self)
