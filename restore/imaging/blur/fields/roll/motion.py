"""A camera's motion: the poses that it passed through, as a linear function of a few dozen weights.

Through any but the widest lens, pitch and yaw shift the whole picture alike, while roll turns it (Whyte et
al. 2012). So a pose is a roll, a shift down and a shift across. All three are in pixels, the roll as it moves
a corner of the frame.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.blur.search import stacks
from restore.imaging.operators.fourier import frequencies

_SAMPLED_VARIANCE = 1 / 6
"""In pixels²: that of linear interpolation. A narrower Gaussian cannot be drawn on pixels."""
_FAINT = 0.004
"""Pixels under this share of a kernel's peak are dropped. Set by hand."""
_WAVES = 1.7
"""A curve has so many waves to bend by, times the root of its length in pixels. Set by hand."""
_SPARE_POSES = 12
"""Enough to leave no gaps in the shortest curve. Set by hand."""
_SPEED_PENALTY = 10.0
"""On a curve's squared speed, where that on its squared acceleration is 1. Set by hand."""
_ROLL_PENALTY = 60.0
"""On the squared weights that roll the parts of a kernel apart, in the same units. Set by hand."""
_SHIFT_PENALTY = 2e4
"""On those that shift its parts, which would otherwise take in the scene's own pattern. Set by hand."""


@dataclass(frozen=True)
class Motion:
    """The M poses `anchors + weights @ basis`, on a picture `factor` times smaller than the one at full size.

    Attributes:
        anchors: (3, M), the poses under weights of 0.
        basis: (W, M). Like the anchors, it has a mean of 0 over the exposure.
        shares: (M,), the share of the exposure that each pose lasted.
        penalties: (3, W), on the square of each weight.
        weights: (3, W).
        radius: half the frame's diagonal, in pixels at full size.
        variance: that of a Gaussian which is as soft as the scene and the lens together, in pixels².
    """

    anchors: Tensor
    basis: Tensor
    shares: Tensor
    penalties: Tensor
    weights: Tensor
    factor: float
    radius: float
    variance: float = _SAMPLED_VARIANCE

    @classmethod
    def of_kernel(cls, kernel: Tensor, radius: float) -> Self:
        """A pose for each pixel of a kernel at full size. The weights move each by a quadratic in its place.

        This keeps what the kernel holds of a jerky hand and a real lens, which a smooth curve loses.
        """
        is_lit = kernel > _FAINT * kernel.max()
        pixels, shares = is_lit.nonzero().to(kernel).T, kernel[is_lit] / kernel[is_lit].sum()
        pixels = pixels - (pixels @ shares)[:, None]
        v, u = pixels / (2 * (pixels.square().sum(0) @ shares).sqrt()).clamp_min(1)
        basis = torch.stack([v, u, v * v, u * u, u * v])
        penalties = kernel.new_tensor([_ROLL_PENALTY, _SHIFT_PENALTY, _SHIFT_PENALTY]).expand(len(basis), 3).T
        anchors, basis = functional.pad(pixels, (0, 0, 1, 0)), basis - (basis @ shares)[:, None]
        return cls(anchors, basis, shares, penalties, torch.zeros_like(penalties), 1.0, radius)

    @classmethod
    def of_curve(cls, weights: Tensor, factor: float, radius: float, spare: int = _SPARE_POSES) -> Self:
        """Poses at even times on a smooth curve: a straight move from −w to w, and ever faster waves.

        It has a pose for each wave and each pixel of travel, and so many to `spare`.
        """
        orders = torch.arange(weights.shape[1]).to(weights)
        travel = (weights.norm(dim=0) * (math.pi * orders).clamp_min(2)).norm()
        count = math.ceil(travel) + spare + len(orders)
        time = (torch.arange(count).to(weights) + 0.5) / count
        basis = torch.cat([2 * time[None] - 1, (math.pi * orders[1:, None] * time).sin()])
        basis, shares = basis - basis.mean(1, keepdim=True), torch.full_like(time, 1 / count)
        penalties = (_SPEED_PENALTY * orders.clamp_min(1).square() + orders**4).expand(3, -1)
        return cls(time.new_zeros(3, count), basis, shares, penalties, weights, factor, radius)

    def at_scale(self, factor: float) -> Self:
        ratio = self.factor / factor
        return replace(self, anchors=self.anchors * ratio, weights=self.weights * ratio, factor=factor)

    def redrawn(self, factor: float, may_bend: bool = True) -> Self:
        """A curve at another scale, with the poses that its length there calls for, and the waves."""
        scaled = self.at_scale(factor)
        weights = functional.pad(scaled.weights, (0, may_bend * max(scaled.waves - len(self.basis), 0)))
        return replace(self.of_curve(weights, factor, self.radius), variance=self.variance)

    @property
    def poses(self) -> Tensor:
        return self.anchors + self.weights @ self.basis

    @property
    def sweep(self) -> float:
        """The roll in radians, as an even one of the same variance would span."""
        return math.sqrt(12 * self.poses[0].square() @ self.shares) * self.factor / self.radius

    def _corner_shifts(self) -> Tensor:
        """(2, 2, M): the shifts of two opposite corners of a square frame."""
        return self._shifts(self.shares.new_tensor([[1, -1], [-1, 1]]) * self.radius / math.sqrt(2))

    @property
    def length(self) -> float:
        """About that of the longest kernel, in pixels at full size."""
        shifts = self._corner_shifts()
        return (float((shifts.amax(2) - shifts.amin(2)).max()) + 1) * self.factor

    @property
    def waves(self) -> int:
        """How many a curve of this length needs at this scale."""
        return round(_WAVES * math.sqrt(self.length / self.factor))

    def side(self, margin: int = 0) -> int:
        """Of a window that holds the kernel of every place, with a `margin` of pixels around."""
        return 2 * (math.ceil(self._corner_shifts().abs().max()) + 2 + margin) + 1

    def _shifts(self, places: Tensor) -> Tensor:
        """(2, P, M): how far down and across each pose takes each place."""
        (roll, down, across), (y, x) = self.poses, (places.to(self.shares) / self.radius).T[..., None]
        return torch.stack([down - roll * x, across + roll * y])

    def kernels(self, places: Tensor, side: int) -> Tensor:
        """(P, side, side), at `places` (P, 2) in pixels from the middle at full size."""
        apart = torch.arange(side).to(self.shares) - side // 2 - self._shifts(places)[..., None]
        is_sharp = self.variance < _SAMPLED_VARIANCE
        rows, columns = _cubic(apart) if is_sharp else (apart.square() / (-2 * self.variance)).softmax(-1)
        kernels = (rows.mT * self.shares) @ columns
        return stacks.normalised(kernels * (kernels > _FAINT * kernels.amax((1, 2), keepdim=True)))

    def otfs(self, places: Tensor, grid: tuple[int, int]) -> Tensor:
        """The half-spectrum of the kernel at each place, and its slopes: (P, 2 + 2W, n, n/2 + 1).

        The slopes are in the variance, in the weights of the shift down, and in those of the shift across.
        """
        (downs, acrosses), (down, across) = self._shifts(places), frequencies(grid, self.shares)
        down, across = math.tau * down, math.tau * across
        rows, columns = phasors(-down * downs[:, None]), phasors(-acrosses[..., None] * across)
        softening = -(down**2 + across**2) / 2
        planes = torch.stack(
            [(rows * each) @ columns for each in (self.shares, *self.basis * self.shares)], 1
        )
        otf, parts = planes.mul_((self.variance * softening).exp()).split([1, len(self.basis)], 1)
        return torch.cat([otf, otf * softening, parts * (-1j * down), parts * (-1j * across)], 1)

    def with_roll(self, slopes: Tensor, places: Tensor) -> Tensor:
        """From slopes (P, 1 + 2W, F) like those of `otfs` to those in the variance and in all 3W weights."""
        y, x = (places.to(self.shares) / self.radius).T[..., None, None]
        softening, down, across = slopes.expand(len(y), -1, -1).split([1, *[len(self.basis)] * 2], 1)
        return torch.cat([softening, across * y - down * x, down, across], 1)


def phasors(angles: Tensor) -> Tensor:
    """exp(i·angles), which torch is slow to take of complex numbers."""
    return torch.complex(angles.cos(), angles.sin())


def _cubic(apart: Tensor) -> Tensor:
    """Keys's weights, for samples that lie so far apart from a place."""
    t = apart.abs().clamp_max(2)
    return torch.where(t < 1, (1.5 * t - 2.5) * t * t + 1, ((2.5 - 0.5 * t) * t - 4) * t + 2)
