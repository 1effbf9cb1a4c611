"""A camera's motion as poses that are linear in a few dozen numbers, which a picture's regions can fix.

Through any but the widest lens, pitch and yaw shift the whole picture alike, while roll turns it. So a pose
is a roll, a move down and a move across. All three are in pixels of a picture `factor` times smaller than the
one at full size, the roll as it moves a place that is `radius` from the middle at full size.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.blur.fields.roll.demand import Demand, turned
from restore.imaging.blur.fields.spectra import Explanation, Spectra
from restore.imaging.blur.search import stacks
from restore.imaging.operators.fourier import column_weights, frequencies, power

_ON_EDGES, _ON_SPECTRA = 1e-6, 5e-7
"""The weight of the `efforts` against a demand, and against the misfit of spectra."""
_DAMPINGS, _SETTLED = (3e-3, 5e-2, 1.0), 1e-4
_SOFTEST, _FAINT = 2.0, 0.004


class Poses(NamedTuple):
    """The `values` (M, 3), their slopes in the weights as a `basis` (M, W), and their `shares` of time."""

    values: Tensor
    basis: Tensor
    shares: Tensor


@dataclass(frozen=True)
class Motion(ABC):
    """`weights` are (W, 3). The scene and the lens are together as soft as a Gaussian of `variance`."""

    weights: Tensor
    factor: float
    radius: float
    variance: float

    @abstractmethod
    def poses(self) -> Poses:
        """Near enough to each other to leave no gaps. Their mean is no move."""

    @abstractmethod
    def efforts(self) -> Tensor:
        """How unlikely the square of each weight is, (W, 3)."""

    @abstractmethod
    def _spread(self, apart: Tensor) -> Tensor:
        """What a pose gives to the pixels that lie so far `apart` from it, along the last axis."""

    def finished(self) -> Self:
        """At full size, and only as soft as is to be undone."""
        return self.at_scale(1)

    def at_scale(self, factor: float) -> Self:
        return replace(self, weights=self.weights * (self.factor / factor), factor=factor)

    @property
    def sweep(self) -> float:
        """The roll in radians, as an even one of the same variance would span."""
        poses = self.poses()
        return float(12 * poses.shares @ poses.values[:, 0].square()) ** 0.5 * self.factor / self.radius

    @property
    def length(self) -> float:
        """About that of the longest kernel, at full size."""
        values = self.poses().values
        corners = torch.cat([values[:, 1:] + 0.7 * sign * values[:, :1] for sign in (-1, 1)], 1)
        return (float((corners.amax(0) - corners.amin(0)).max()) + 1) * self.factor

    def side(self, spare: int = 0) -> int:
        """Of a window that holds the kernel of every place."""
        values = self.poses().values.abs()
        return 2 * (math.ceil(float((values[:, 1:].amax(1) + 0.85 * values[:, 0]).max())) + 2 + spare) + 1

    def _moves(self, values: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
        """How far down and across (P, M) each pose takes each place."""
        y, x = (places.to(values) / self.radius).T[..., None]
        return values[:, 1] - values[:, 0] * x, values[:, 2] + values[:, 0] * y

    def kernels(self, places: Tensor, side: int) -> Tensor:
        """(P, side, side), at `places` (P, 2) in pixels from the middle at full size."""
        poses, pixels = self.poses(), torch.arange(side).to(self.weights) - side // 2
        rows, columns = (
            self._spread(pixels - moves[..., None]) for moves in self._moves(poses.values, places)
        )
        kernels = (rows.mT * poses.shares) @ columns
        return stacks.normalised(kernels * (kernels > _FAINT * kernels.amax((1, 2), keepdim=True)))

    def _spectra(self, places: Tensor, grid: tuple[int, int], with_slopes: bool = False) -> Tensor:
        """Of the kernels, (P, 1, n, n/2 + 1). Their slopes in each weight and in the variance may follow."""
        values, basis, shares = self.poses()
        downs, acrosses = self._moves(values, places)
        down, across = (math.tau * each for each in frequencies(grid, basis))
        rows, columns = turned(-down * downs[:, None]), turned(-acrosses[..., None] * across)
        planes = torch.cat([shares[None], basis.T * shares]) if with_slopes else shares[None]
        softening = -(down**2 + across**2) / 2
        spectra = torch.stack([(rows * each) @ columns for each in planes], 1).mul_(
            (self.variance * softening).exp()
        )
        if not with_slopes:
            return spectra
        y, x = (places.to(basis) / self.radius).T[..., None, None]
        turns = -1j * torch.stack(torch.broadcast_tensors(across * y - down * x, down, across), 1)
        own = spectra[:, :1]
        return torch.cat([own, (spectra[:, 1:, None] * turns[:, None]).flatten(1, 2), own * softening], 1)

    def _stepped(
        self, system: Tensor, slope: Tensor, stiffness: float, cost: Callable[[Self], float], now: float
    ) -> Self:
        """One step of Levenberg and Marquardt down the efforts and a `cost`, which is `now` here."""
        efforts = functional.pad(stiffness * self.efforts().flatten(), (0, 1))
        state = functional.pad(self.weights.flatten(), (0, 1), value=self.variance)
        scale = (system.diag() + system.diag().mean()) / 2 + 1e-9
        slope, now = slope + efforts * state, now + float(efforts @ state.square()) / 2
        for damping in _DAMPINGS:
            trial = state - torch.linalg.solve(system + (efforts + damping * scale).diag(), slope)
            moved = replace(
                self, weights=trial[:-1].view(-1, 3), variance=float(trial[-1].clamp(0, _SOFTEST))
            )
            is_sane = bool(trial.isfinite().all()) and moved.side() < 2 * self.side()
            if is_sane and cost(moved) + float(efforts @ trial.square()) / 2 < now:
                return moved
        return self

    def fitted(self, demand: Demand) -> Self:
        """A step toward the motion that best answers a demand.

        The kernels may also shift and scale all together, which means nothing.
        """
        down, across = frequencies(demand.grid, self.weights)
        root = (demand.say * (demand.hessian + 1e-3)).sqrt() * column_weights(demand.grid, down) / len(down)
        wanted = root * demand.target / (demand.hessian + 1e-3)

        def products(motion: Self, with_slopes: bool) -> Tensor:
            spectra = motion._spectra(demand.places, demand.grid, with_slopes).mul_(root[:, None])
            own = spectra[:, :1]
            parts = [own, own * (1j * down), own * (1j * across), own - wanted[:, None], spectra[:, 1:]]
            lines = torch.view_as_real(torch.cat(parts, 1)).flatten(2)
            gram = (lines @ lines.mT).sum(0).double()
            return (gram[3:, 3:] - gram[3:, :3] @ torch.linalg.solve(gram[:3, :3], gram[:3, 3:])).float()

        def cost(motion: Self) -> float:
            return float(products(motion, False)) / 2

        gram = products(self, True)
        return self._stepped(gram[1:, 1:], gram[1:, 0], _ON_EDGES, cost, float(gram[0, 0]) / 2)

    def _passed(self, spectra: Spectra, places: Tensor) -> Tensor:
        return spectra.seen(power(self._spectra(places, spectra.size)[:, 0]))

    def likeliest(self, spectra: Spectra, places: Tensor, steps: int) -> tuple[Self, float]:
        """The motion nearby that best explains the spectra of patches at `places`, and its misfit."""
        motion, found, before = self, spectra.explain(self._passed(spectra, places)), math.inf

        def explained(passed: Tensor) -> Explanation:
            return spectra.explain(passed, found.shares, 4)

        def cost(motion: Self) -> float:
            return float(spectra.misfits(explained(motion._passed(spectra, places))).mean())

        for _ in range(steps):
            planes = motion._spectra(places, spectra.size, True)
            seen = spectra.seen((planes * planes[:, :1].conj()).real)
            now = float(spectra.misfits(found := explained(seen[:, 0])).mean())
            if now > before - _SETTLED:
                break
            motion, before = (
                motion._stepped(*spectra.scoring(found, 2 * seen[:, 1:]), _ON_SPECTRA, cost, now),
                now,
            )
        return motion, float(
            spectra.misfits(spectra.explain(motion._passed(spectra, places), rounds=16)).mean()
        )
